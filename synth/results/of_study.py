"""What `tune`, `size`, `sweep`, `stress` and `scan` return."""

from dataclasses import dataclass, field
from html import escape

import pandas as pd


@dataclass(frozen=True, eq=False)
class StudyResult:
    holds: bool  # whether the command would exit with status 0
    summary: str  # a few plain lines
    table: pd.DataFrame = field(repr=False)  # short enough for a terminal

    def _repr_html_(self) -> str:
        return f"<pre>{escape(self.summary)}</pre>{self.table.to_html(index=False)}"
