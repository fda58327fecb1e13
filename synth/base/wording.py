"""Phrases that messages share."""

from collections.abc import Sequence


def listed(names: Sequence[str], most: int = 4) -> str:
    """Quoted names for a sentence, which stays short however many there are."""
    shown = [f'"{name}"' for name in names[:most]]
    if len(names) > most:
        shown.append(f"{len(names) - most} more")
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def rounded(value: float) -> str:
    """Three digits, and 1050 in place of 1.05e+03."""
    return f"{float(f'{value:.3g}'):g}"
