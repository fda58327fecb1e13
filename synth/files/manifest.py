"""The list of a folder's exported files, by which synth tells its own from all others."""

import hashlib
import logging
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from synth.base.errors import InputError, OutputError
from synth.files.atomic import cannot_replace, read_json

MANIFEST = "synth_export.json"
FORMAT = 1

_OWN_NAME = re.compile(r"synth_\w+\.\w+", re.ASCII)
_log = logging.getLogger(__name__)


def read_manifest(folder: Path) -> tuple[str | None, dict[str, Any]]:
    """The design's identifier, and each format's export."""
    path = folder / MANIFEST
    if digest_of(path) is None:
        return None, {}
    try:
        manifest = read_json(path, FORMAT)
        names = [name for one in manifest["exports"].values() for name, _ in one["files"].items()]
        if all(map(_OWN_NAME.fullmatch, names)):
            return manifest["design_id"], manifest["exports"]
    except (InputError, KeyError, TypeError, AttributeError):
        pass
    raise OutputError(
        f"{path} is damaged or from a newer version. Remove it with the files exported beside it, "
        "or choose another folder with -o."
    )


def listed_files(exports: dict[str, Any]) -> dict[str, str]:
    """Each name with the digest of what was written."""
    return {name: mark for export in exports.values() for name, mark in export["files"].items()}


def removable(folder: Path, listed: dict[str, str], staying: Collection[str] = ()) -> Iterator[str]:
    """The listed files that nobody has edited."""
    for name in sorted(listed.keys() - staying):
        if digest_of(folder / name) in (None, listed[name]):
            yield name
        else:
            _log.warning("%s: is from an earlier export, and was kept as edited.", folder / name)


def whole_export(folder: Path) -> list[str]:
    """What may be removed of it. Without a readable manifest, no file is known to be synth's."""
    try:
        listed = listed_files(read_manifest(folder)[1])
    except OutputError:
        return []
    return [*removable(folder, listed), MANIFEST]


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:32]


def digest_of(path: Path) -> str | None:
    try:
        return digest(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise cannot_replace(path, error) from error
