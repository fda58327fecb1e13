"""Fitting a table's columns into a terminal, without breaking a number or a word."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from rich.cells import cell_len

_GAP = 2  # between columns, and for both edges together
_UNBROKEN = 16  # a cell as short as this stays on one line
_LONGEST_WORD = 30


@dataclass(frozen=True)
class Column:
    name: str
    cells: Sequence[str]

    @property
    def is_prose(self) -> bool:
        return any(cell[:1].isalpha() for cell in self.cells)

    @cached_property
    def widest_cell(self) -> int:
        return max(map(cell_len, self.cells), default=0)

    @cached_property
    def least_width(self) -> int:
        """Long cells wrap, but not to a word a line."""
        words = (word for text in (self.name, *self.cells) for word in text.split())
        longest = min(max(map(cell_len, words), default=1), _LONGEST_WORD)
        return max(longest, min(self.widest_cell, _UNBROKEN))


def fitted(columns: Sequence[Column], width: int) -> Iterator[list[tuple[Column, int]]]:
    """Tables of columns with their widths. Each starts with the first column."""
    first, *others = columns
    part = [first]
    for column in others:
        if part[1:] and sum(each.least_width + _GAP for each in (*part, column)) > width:
            yield _widened(part, width)
            part = [first]
        part.append(column)
    yield _widened(part, width)


def _widened(columns: Sequence[Column], width: int) -> list[tuple[Column, int]]:
    """The room that is left goes to the cells, and then to the headings."""
    widths = [column.least_width for column in columns]
    for wanted in [c.widest_cell for c in columns], [cell_len(c.name) for c in columns]:
        for n in sorted(range(len(columns)), key=lambda n: wanted[n] - widths[n]):
            room = width - sum(widths) - _GAP * len(columns)
            widths[n] += max(min(wanted[n] - widths[n], room), 0)
    return list(zip(columns, widths, strict=True))
