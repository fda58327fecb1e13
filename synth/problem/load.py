"""Problem files."""

from pathlib import Path

from synth.problem.model import Problem
from synth.problem.reading import read_toml


def load_problem(path: str | Path) -> Problem:
    """Read and check a problem file."""
    return read_toml(Path(path), Problem)
