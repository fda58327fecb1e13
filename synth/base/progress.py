"""How long work tells its caller where it is."""

from collections.abc import Callable

Progress = Callable[[str, float], None]
"""Called with the name of the current stage and the fraction of it that is done."""


def silent(stage: str, fraction: float) -> None:
    """The default: report to nobody."""
