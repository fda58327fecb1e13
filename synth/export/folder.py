"""The output folder: no stale export stays in it, and nothing of the user's is lost."""

from collections.abc import Mapping
from pathlib import Path

from synth.base.errors import OutputError
from synth.export.job import Job
from synth.files.atomic import to_json
from synth.files.manifest import (
    FORMAT,
    MANIFEST,
    digest,
    digest_of,
    listed_files,
    read_manifest,
    removable,
)
from synth.workflow.output_folder import Destination


def write_export(
    destination: Destination, job: Job, to: str, files: Mapping[str, str | bytes]
) -> list[Path]:
    """Replace the export in format `to`, and remove those of any other design."""
    contents = {name: c.encode() if isinstance(c, str) else c for name, c in files.items()}
    folder = destination.folder
    design_id, exports = read_manifest(folder)
    listed = listed_files(exports)
    for name, content in contents.items():
        if name not in listed and digest_of(folder / name) not in (None, digest(content)):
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
    outdated = list(removable(folder, listed, staying=listed_files(exports)))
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
    destination.write({MANIFEST: to_json(manifest) + "\n"} | contents, outdated=outdated)
    return [folder / name for name in (*contents, MANIFEST)]
