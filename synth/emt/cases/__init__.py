"""PSS/E and MATPOWER cases as grids."""

from synth.emt.cases.reading import Case, is_case, read_case

__all__ = ["Case", "is_case", "read_case"]
