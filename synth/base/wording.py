"""Phrases that messages share."""

from collections.abc import Sequence
from decimal import Decimal

_LEAST_PLAIN, _MOST_PLAIN = 1e-7, 1e12


def listed(names: Sequence[str], most: int = 4) -> str:
    """Quoted names for a sentence, which stays short however many there are."""
    return in_a_row([f'"{name}"' for name in names], most)


def in_a_row(phrases: Sequence[str], most: int = 4) -> str:
    """Such as: a, b and 3 more."""
    shown = list(phrases[:most])
    if len(phrases) > most:
        shown.append(f"{len(phrases) - most} more")
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def counted(count: int, noun: str) -> str:
    """Such as: 1 point, or 1,200 points."""
    return f"{count:,} {noun}" + "s" * (count != 1)


def limit_name(key: str, inlet: str = "") -> str:
    """For people. Stored files have the source-lag limit under an older word.

    A machine's limits are those of its inlet, which is a gate or a valve.
    """
    if inlet:
        return {"power": f"{inlet}'s range", "ramp": f"{inlet}'s rate"}.get(key, key)
    return "source lag" if key == "timescale" else key


def rounded(value: float, digits: int = 3) -> str:
    """1050 in place of 1.05e+03. Only a rounding residual or a runaway keeps its exponent."""
    text = f"{value + 0.0:.{digits}g}"
    return f"{Decimal(text):f}" if _LEAST_PLAIN <= abs(value) < _MOST_PLAIN else text


def duration(time_s: float) -> str:
    """Such as: 170 s, 65.8 min or 4.5 h."""
    if time_s < 999.5:
        return f"{rounded(time_s)} s"
    return f"{rounded(time_s / 60)} min" if time_s < 7200 else f"{rounded(time_s / 3600)} h"
