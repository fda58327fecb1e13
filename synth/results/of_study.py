"""What `tune`, `size`, `sweep`, `stress` and `scan` return."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from html import escape
from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False)
class StudyResult:
    holds: bool  # whether the command would exit with status 0
    summary: str  # a few plain lines
    table: pd.DataFrame = field(repr=False)  # short enough for a terminal
    figures: Mapping[str, Figure] = field(default_factory=dict, repr=False, kw_only=True)
    """Its plots, by the names of their files without ".png"."""

    def _repr_html_(self) -> str:
        return f"<pre>{escape(self.summary)}</pre>{self.table.to_html(index=False)}"
