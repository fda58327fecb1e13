"""The errors that a user is meant to read. Anything else that escapes is a bug."""

from typing import NoReturn


class SynthError(Exception):
    """Base of every error whose message is complete without a traceback."""


class InputError(SynthError, ValueError):
    """A file or argument is wrong. The message names the file, the place and the fix."""


class OutputError(SynthError):
    """A result could not be written. Earlier results are untouched."""


class SolverError(SynthError):
    """The chosen solver is missing, has no licence or gave up."""


class Refusal(SynthError):
    """A clean "no": the input is well formed, but no controller follows from it."""


def raise_solver_error(solver: str, error: BaseException) -> NoReturn:
    """A solver's exception says nothing about whether a solution exists, so it ends the work."""
    if not isinstance(error, Exception) or isinstance(error, MemoryError):
        raise error
    said = " ".join(str(error).split()).rstrip(".") or type(error).__name__
    raise SolverError(f"{solver} failed: {said}. Try again, or with another --solver.") from error


def is_panic(error: BaseException) -> bool:
    """Whether a solver written in Rust gave up. That is no Exception, and cannot be imported."""
    return type(error).__name__ == "PanicException"
