"""Building a shared library with gcc or clang."""

import logging
import os
import re
import shlex
import shutil
import subprocess
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from synth.base.errors import OutputError

_USUAL_NAMES = ("cc", "gcc", "clang")
_OPTIONS = ("-std=c99", "-O2", "-shared")
_MINGW = "x86_64-w64-mingw32-gcc"
# Every DLL is relocatable and hides what it does not export, and clang for Windows refuses -fPIC.
_UNIX_OPTIONS = ("-fPIC", "-fvisibility=hidden")


class BuildFailed(OutputError):
    """The compiler ran, and gave no library."""


@dataclass(frozen=True)
class Library:
    platform: str  # as FMI 2.0 names its folders, such as win64
    suffix: str
    content: bytes


def stated_compiler() -> list[str] | None:
    """The command in `CC`. The program's path may hold spaces, with quotes or without."""
    if not (stated := os.environ.get("CC", "").strip()):
        return None
    try:
        words = shlex.split(stated, posix=os.name == "posix")
    except ValueError:  # a lone apostrophe, as in a folder's name
        words = stated.split()
    words = [word.strip('"') for word in words]
    readings = [[" ".join(words[:count]), *words[count:]] for count in range(1, len(words) + 1)]
    for program, *options in ([stated], *readings):
        if found := shutil.which(program):
            return [str(Path(found).absolute()), *options]
    raise OutputError(f"CC = {stated} names no program: set CC to gcc or clang, or unset it.")


def installed_compilers() -> list[list[str]]:
    return [[found] for name in _USUAL_NAMES if (found := shutil.which(name))]


def windows_compiler() -> list[str] | None:
    return [found] if (found := shutil.which(_MINGW)) else None


def build_with_any(
    sources: Mapping[str, str], main: str, otherwise: str, options: Callable[[], list[str]] = list
) -> Library | None:
    """A compiler that the user names must work. If none does, a notice says `otherwise`."""
    if compiler := stated_compiler():
        return build(compiler, sources, main, options())
    cause = "No C compiler was found: install gcc or clang, or set CC to one."
    for compiler in installed_compilers():
        try:
            return build(compiler, sources, main, options())
        except BuildFailed as failure:
            cause = str(failure)
    logging.getLogger(__name__).warning("%s. %s", otherwise, cause)
    return None


def build(
    compiler: list[str], sources: Mapping[str, str], main: str, further: Sequence[str] = ()
) -> Library:
    """For the platform that the compiler targets."""
    try:
        with TemporaryDirectory() as name:
            folder = Path(name)
            for file, text in sources.items():
                (folder / file).write_text(text, encoding="ascii")
            platform = _windows_target(compiler, folder) or _own_platform()
            is_windows = platform.startswith("win")
            suffix = ".dll" if is_windows else ".dylib" if sys.platform == "darwin" else ".so"
            options = [*_OPTIONS, *(() if is_windows else _UNIX_OPTIONS), *further]
            run = _run([*compiler, *options, main, "-o", f"model{suffix}"], folder)
            if run.returncode:
                lines = run.stderr.strip().split("\n")
                complaint = next((line for line in lines if "error" in line), lines[0])
                raise BuildFailed(
                    f"{compiler[0]} could not build the library ({complaint}): set CC to gcc or "
                    "clang."
                )
            return Library(platform, suffix, (folder / f"model{suffix}").read_bytes())
    except OSError as error:
        raise OutputError(f"cannot build the library: {error.strerror or error}.") from error


def _own_platform() -> str:
    system = {"win32": "win", "darwin": "darwin"}.get(sys.platform, "linux")
    return f"{system}{64 if sys.maxsize > 2**32 else 32}"


def _windows_target(compiler: list[str], folder: Path) -> str | None:
    """It need not be Python's own: MinGW is often 32-bit, and it also runs on Linux."""
    triple = _run([*compiler, "-dumpmachine"], folder).stdout
    if not re.search("windows|mingw|cygwin", triple):
        return None
    return "win64" if "64" in triple.partition("-")[0] else "win32"


def _run(command: list[str], folder: Path) -> subprocess.CompletedProcess[str]:
    return subprocess.run(command, cwd=folder, capture_output=True, errors="replace")
