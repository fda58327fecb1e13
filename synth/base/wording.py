"""Phrases that messages share."""

from collections.abc import Sequence


def listed(names: Sequence[str], most: int = 4) -> str:
    """Quoted names for a sentence, which stays short however many there are."""
    return in_a_row([f'"{name}"' for name in names], most)


def in_a_row(phrases: Sequence[str], most: int = 4) -> str:
    """Such as: a, b and 3 more."""
    shown = list(phrases[:most])
    if len(phrases) > most:
        shown.append(f"{len(phrases) - most} more")
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def limit_name(key: str, is_of_a_machine: bool = False) -> str:
    """For people. Stored files have the source-lag limit under an older word."""
    if is_of_a_machine:
        return {"power": "gate's range", "ramp": "gate's rate"}.get(key, key)
    return "source lag" if key == "timescale" else key


def rounded(value: float) -> str:
    """Three digits, and 1050 in place of 1.05e+03."""
    return f"{float(f'{value:.3g}'):g}"
