"""Writing results so that a crash or a full disk never leaves half of one."""

import contextlib
import json
import os
import tempfile
import uuid
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from synth.base import ceilings
from synth.base.errors import InputError, OutputError


def write_file(path: Path, content: str | bytes) -> None:
    """Replace one file atomically."""
    write_files(path.parent, {path.name: content})


def write_files(
    folder: Path, contents: Mapping[str, str | bytes], *, outdated: Iterable[str] = ()
) -> None:
    """Replace several files in a folder, and remove those that they make outdated.

    Everything is staged on disk before anything old is touched. The outdated files go first and
    the new ones arrive in the order given, so a caller that lists verdicts last never shows an
    old verdict beside a new design.
    """
    staged = {name: folder / f".{uuid.uuid4().hex[:12]}.part" for name in contents}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in contents.items():
            with staged[name].open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
        for name in outdated:
            (folder / name).unlink(missing_ok=True)
        for name, part in staged.items():
            part.replace(folder / name)
    except OSError as error:
        raise _cannot_write(folder, error) from error
    finally:
        for part in staged.values():
            with contextlib.suppress(OSError):
                part.unlink()


def require_writable(folder: Path) -> None:
    """Fail before long work, not after it. Nothing is left behind."""
    try:
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        with tempfile.TemporaryFile(dir=nearest):
            pass
    except OSError as error:
        raise _cannot_write(folder, error) from error


def _cannot_write(folder: Path, error: OSError) -> OutputError:
    cause = error.strerror or error
    return OutputError(f"cannot write to {folder}: {cause}. Choose another place with -o.")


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
    try:
        document = json.loads(read_bytes(path, ceilings.RESULT_BYTES))
    except InputError:
        raise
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
