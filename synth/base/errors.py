"""The errors that a user is meant to read. Anything else that escapes is a bug."""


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


def is_panic(error: BaseException) -> bool:
    """Whether a solver written in Rust gave up. That is no Exception, and cannot be imported."""
    return type(error).__name__ == "PanicException"
