"""Writing results so that a crash, a full disk or an open file never leaves half of one."""

import contextlib
import errno
import json
import os
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from synth.base import ceilings
from synth.base.errors import InputError, OutputError

# Windows neither renames nor removes a file that Excel has open, and Python reports that as EACCES.
_HELD = (errno.EACCES, errno.EPERM, errno.EBUSY, errno.ETXTBSY)


def write_file(path: Path, content: str | bytes) -> None:
    """Replace one file atomically."""
    write_files(path.parent, {path.name: content})


def write_files(
    folder: Path,
    contents: Mapping[str, str | bytes],
    *,
    outdated: Iterable[str] = (),
    last_check: Callable[[], None] = lambda: None,
    amended: Callable[[], Mapping[str, str | bytes]] = dict,
) -> None:
    """Replace several files in a folder, and remove those that they make outdated.

    All of it happens or none. The new files are staged on disk, and the old ones are set aside
    rather than removed, so that they can return if one of them is held open. The outdated files
    go first and the new ones arrive in the order given, so a caller that lists verdicts last never
    shows an old verdict beside a new design, even if it is killed.

    Writers to one folder take turns. `outdated` is read in that turn, and `last_check` is called in
    it, to raise if what the folder then holds forbids the files. So is `amended`, which gives
    further files that it makes from those in the folder. They arrive first.
    """
    staged: dict[Path, Path] = {}

    def stage(files: Mapping[str, str | bytes]) -> dict[Path, Path]:
        for name, content in files.items():
            staged[folder / name] = _spare_name(folder)
            with staged[folder / name].open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
        return {folder / name: staged[folder / name] for name in files}

    try:
        folder.mkdir(parents=True, exist_ok=True)
        given = stage(contents)
        with _in_turn(folder):
            last_check()
            _exchange(stage(amended()) | given, [folder / name for name in outdated])
    except OSError as error:
        raise _cannot_write(folder, error) from error
    finally:
        _discard(staged.values())


@contextlib.contextmanager
def _in_turn(folder: Path) -> Iterator[None]:
    """The lock is on the folder itself, so it leaves no file and ends with its process.

    Windows and some network drives have no such lock, and there nobody waits.
    """
    with contextlib.ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            with contextlib.suppress(OSError):
                stack.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
                fcntl.flock(descriptor, fcntl.LOCK_EX)
                stack.callback(fcntl.flock, descriptor, fcntl.LOCK_UN)  # a fork would keep it
        yield


def _exchange(staged: Mapping[Path, Path], outdated: Sequence[Path]) -> None:
    """By renames alone. Undone in reverse, they pass through the same safe states again."""
    replaced = list(staged) if len(staged) > 1 else []  # a lone file is replaced in one step
    leaving = filter(os.path.lexists, [*outdated, *reversed(replaced)])
    aside = {path: _spare_name(path.parent) for path in leaving}
    with contextlib.ExitStack() as undo:
        for path, spare in aside.items():
            with _taking_over(path):
                path.rename(spare)
            undo.callback(spare.rename, path)
        for path, part in staged.items():
            with _taking_over(path):
                part.replace(path)
            undo.callback(path.rename, part)
        undo.pop_all()
    _discard(aside.values())


@contextlib.contextmanager
def _taking_over(path: Path) -> Iterator[None]:
    try:
        if path.is_dir() and not path.is_symlink():
            raise IsADirectoryError(errno.EISDIR, "it is a folder")
        yield
    except OSError as error:
        raise cannot_replace(path, error) from error


def cannot_replace(path: Path, error: OSError) -> OutputError:
    """The error that names a file to close, if that is what stands in the way."""
    if error.errno not in _HELD or not os.path.lexists(path):
        return _cannot_write(path, error)
    return OutputError(
        f"cannot replace {path}: it is open in another program, such as Excel, or is protected. "
        "Close it, and run the command again. Earlier results are untouched."
    )


def _spare_name(folder: Path) -> Path:
    return folder / f".{uuid.uuid4().hex[:12]}.part"


def _discard(paths: Iterable[Path]) -> None:
    for path in paths:
        with contextlib.suppress(OSError):
            path.unlink()


def require_writable(folder: Path) -> None:
    """Fail before long work, not after it. Nothing is left behind."""
    try:
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        with tempfile.TemporaryFile(dir=nearest):
            pass
    except OSError as error:
        raise _cannot_write(folder, error) from error


def _cannot_write(place: Path, error: OSError) -> OutputError:
    cause = error.strerror or error
    return OutputError(f"cannot write to {place}: {cause}. Choose another place with -o.")


def to_json(document: Any, indent: str = "") -> str:
    """Strict JSON, indented for reading, with each list of plain values on one line."""
    inner = indent + " "
    if isinstance(document, Mapping) and document:
        rows = [f"{inner}{to_json(key)}: {to_json(item, inner)}" for key, item in document.items()]
        return "{\n" + ",\n".join(rows) + f"\n{indent}}}"
    if isinstance(document, list | tuple) and any(isinstance(item, Mapping) for item in document):
        rows = [inner + to_json(item, inner) for item in document]
        return "[\n" + ",\n".join(rows) + f"\n{indent}]"
    return json.dumps(document, ensure_ascii=False, allow_nan=False)


def read_bytes(path: Path, ceiling: int = ceilings.FILE_BYTES) -> bytes:
    """The content of an input file, refused before it is read in full if it is too large."""
    try:
        with path.open("rb") as file:
            content = file.read(ceiling + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}.") from error
    if len(content) > ceiling:
        raise InputError(f"{path}: larger than the limit of {ceiling / 1e6:g} MB.")
    return content


def read_json(path: Path, newest_format: int) -> dict[str, Any]:
    """A stored result whose `format` this version understands."""
    if not path.is_file():
        raise InputError(f"{path}: not found. Name a folder that `synth run` has written.")
    content = read_bytes(path, ceilings.RESULT_BYTES)
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid JSON ({error}). Make the file again.") from error
    version = document.get("format") if isinstance(document, dict) else None
    if type(version) is not int or version < 1:
        raise InputError(f"{path}: has no `format` number, so synth did not write it.")
    if version > newest_format:
        raise InputError(
            f"{path}: format {version} is newer than this version reads ({newest_format}). "
            "Upgrade synth."
        )
    return dict(document)
