"""PSS/E and MATPOWER cases as grids."""

from synth.grid.cases.reading import Case, is_case, read_case

__all__ = ["Case", "is_case", "read_case"]
