"""The output folder: no stale export stays in it, and nothing of the user's is lost.

A manifest lists the files that synth wrote, so it can tell them from all others.
"""

import logging
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from synth.base.errors import InputError, OutputError
from synth.disk.files import cannot_replace, read_json, to_json, write_files
from synth.export.job import Job, digest

MANIFEST = "synth_export.json"
FORMAT = 1

_OWN_NAME = re.compile(r"synth_\w+\.\w+", re.ASCII)
_log = logging.getLogger(__name__)


def write_export(folder: Path, job: Job, to: str, files: Mapping[str, str | bytes]) -> list[Path]:
    """Replace the export in format `to`, and remove those of any other design."""
    contents = {name: c.encode() if isinstance(c, str) else c for name, c in files.items()}
    design_id, exports = _read_manifest(folder)
    listed = {name: mark for export in exports.values() for name, mark in export["files"].items()}
    for name, content in contents.items():
        if name not in listed and _digest_of(folder / name) not in (None, digest(content)):
            raise OutputError(
                f"{folder / name} exists, and {MANIFEST} does not list it as exported. "
                "Remove it, or choose another folder with -o."
            )

    exports = exports if design_id == job.design_id else {}
    exports[to] = {
        "sample_time_s": job.sample_time_s,
        "precision": job.precision,
        "files": {name: digest(content) for name, content in contents.items()},
    }
    current = {name for export in exports.values() for name in export["files"]}
    outdated = []
    for name in sorted(listed.keys() - current):
        if _digest_of(folder / name) in (None, listed[name]):
            outdated.append(name)
        else:
            _log.warning("%s: is from an earlier export, and was kept as edited.", folder / name)
    manifest = {
        "format": FORMAT,
        "notice": job.notice,
        "verdict": job.status.verdict,
        "confirmed": job.status.confirmed,
        "design_id": job.design_id,
        "units": dict(zip(job.identifiers, (unit.name for unit in job.design.units), strict=True)),
        "exports": exports,
    }
    # The manifest lands first, so that a rerun after a crash knows every file as its own.
    write_files(folder, {MANIFEST: to_json(manifest) + "\n"} | contents, outdated=outdated)
    return [folder / name for name in (*contents, MANIFEST)]


def _read_manifest(folder: Path) -> tuple[str | None, dict[str, Any]]:
    path = folder / MANIFEST
    if _digest_of(path) is None:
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


def _digest_of(path: Path) -> str | None:
    try:
        return digest(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        return None
    except OSError as error:
        raise cannot_replace(path, error) from error
