"""The command line. It parses, calls the API and prints.

Exit status: 0 holds; 1 a clean "no"; 2 bad input, or output that cannot be written.
"""

import atexit
import gc
import io
import logging
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module

from synth.base.errors import Refusal, SynthError
from synth.cli import commands
from synth.cli.parser import build_parser

_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    if argv is None:  # the process is synth's own
        _collect_garbage_seldom()
    _keep_the_terminal()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # names need not fit the terminal's encoding
            stream.reconfigure(errors="backslashreplace")
    arguments = vars(build_parser().parse_args(argv))
    command = arguments.pop("command")
    logging.basicConfig(format="synth: %(message)s")
    try:
        if argv is None and command is commands.design:
            _load_only(arguments["solver"])
        return 0 if command(**arguments) else 1
    except Refusal as refusal:
        print(f"Refused: {refusal}", file=sys.stderr)
        return 1
    except SynthError as error:
        print(f"synth: error: {error}", file=sys.stderr)
        return 2
    except MemoryError:
        print("synth: error: out of memory; use a smaller problem.", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("synth: interrupted; earlier results are untouched.", file=sys.stderr)
        return _INTERRUPTED


def _collect_garbage_seldom() -> None:
    """Python would look through all the libraries' objects again and again, and at the end."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)


def _load_only(solver: str) -> None:
    """cvxpy would import every solver that it can find, which is a tenth of a small design."""
    hidden = {"highspy", "mosek", "osqp", "scipy.optimize", "scs"} - {solver, *sys.modules}
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    gc.disable()
    with suppress(ImportError):  # a cvxpy that needs one of them loads later, in the usual way
        import_module("synth.synthesis")
    gc.freeze()  # none of that is garbage
    gc.enable()
    for name in hidden:
        del sys.modules[name]


def _keep_the_terminal() -> None:
    """Descriptor 2 is held back during a solve, so the progress bar needs one of its own.

    Older Windows consoles can be drawn on only through the first, so there the bar pauses.
    """
    encoding = getattr(sys.stderr, "encoding", None)
    if os.name == "posix" and sys.stderr is sys.__stderr__ and os.isatty(2):
        sys.stderr = os.fdopen(os.dup(2), "w", buffering=1, encoding=encoding)
