"""Two numbers in one cell, as people write them."""

import re

from synth.files.sheets.cells import is_number, parse_number
from synth.files.text import shortened

_LONGEST = 150  # characters
_EITHER_SIGN = re.compile(r"(?:±|\+/?[-−–]|[-−–]/?\+)\s*(?=[\d.,])")
# A dash that touches only the second number, as in "-10 -5", may be its sign, and so parts nothing.
_RANGE = re.compile(r"…|\.{2,3}|[~～〜]|\bto\b|(?<=\S)[-−–—]|[-−–—](?=\s)")
_LIST = re.compile(r"[;/]|,(?=[\s+−–-])")


def numbers_in(text: str) -> list[str]:
    """The two sides of a pair, or else the text itself."""
    return _sides(text, _LIST) or _sides(text, _RANGE) or [_EITHER_SIGN.sub("", text)]


def parse_pair(text: str, key: str, mark: str | None, is_range: bool) -> list[float] | None:
    """[least, most] of a range, or else [down, up]. None if the text is no pair."""
    if found := _EITHER_SIGN.match(text):
        size = parse_number(text[found.end() :], key, mark)
        return [-size if is_range else size, size]
    if sides := _sides(text, _LIST):
        is_as_in_toml = text.startswith("[") and not re.search("[;/]", text)
        mark = mark or ("." if is_as_in_toml else None)
    elif (sides := _sides(text, _RANGE)) and not is_range:
        raise ValueError(
            f'"{shortened(text)}" is a range, and {key} is none; write one number, or [down; up]'
        )
    return [parse_number(side, key, mark) for side in sides] or None


def no_range(text: str, key: str) -> ValueError:
    return ValueError(
        f'"{shortened(text)}" is not a range; write both ends of {key}, such as [5; 95], '
        "-10 to 10 or ±10"
    )


def _sides(text: str, separator: re.Pattern[str]) -> list[str]:
    """If just one of its separators stands between two numbers."""
    if len(text) > _LONGEST or is_number(text):
        return []
    inner = text[1:-1] if text[:1] + text[-1:] in ("[]", "()") else text
    splits = (
        [inner[: found.start()].strip(), inner[found.end() :].strip()]
        for found in separator.finditer(inner)
    )
    pairs = [sides for sides in splits if all(map(is_number, sides))]
    return pairs[0] if len(pairs) == 1 else []
