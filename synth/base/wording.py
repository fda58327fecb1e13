"""Phrases that messages share."""

from collections.abc import Sequence


def listed(names: Sequence[str], most: int = 4) -> str:
    """Quoted names for a sentence, which stays short however many there are."""
    shown = [f'"{name}"' for name in names[:most]]
    if len(names) > most:
        shown.append(f"{len(names) - most} more")
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))
