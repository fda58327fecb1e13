"""The export formats, and the one way in."""

import logging
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import get_args

from synth.base.errors import InputError
from synth.base.progress import Progress, silent
from synth.design.model import Design
from synth.export.c_code import c_files
from synth.export.dll import dll_files
from synth.export.fmu import fmu_files
from synth.export.folder import write_export
from synth.export.job import Job, Precision
from synth.export.mat import mat_files
from synth.export.pid_file import pid_files
from synth.export.review import review_files
from synth.export.sampling import checked_sample_time_s
from synth.export.signals import duties
from synth.export.status import Status
from synth.workflow.output_folder import Destination

# A format turns a job into files, whose names start with `synth_`.
FORMATS: dict[str, Callable[[Job], Mapping[str, str | bytes]]] = {
    "c": c_files,
    "dll": dll_files,
    "fmu": fmu_files,
    "mat": mat_files,
    "certificate": review_files,
}
_log = logging.getLogger(__name__)


def export_design(
    design: Design,
    status: Status,
    to: str,
    folder: str | Path,
    *,
    sample_time_s: float | None = None,
    precision: Precision = "double",
    progress: Progress = silent,
) -> list[Path]:
    """Write every unit's controller, and any plant controller, for another tool.

    Parameters
    ----------
    design, status
        The controllers, and what every file is to say about them.
    to
        One of `FORMATS`.
    folder
        Made if missing. Earlier exports of another design are removed from it.
    sample_time_s
        Of the outer loop alone. By default 50 µs, or less if the design needs it.
    precision
        Of the arithmetic in the C, and in all that is built from it.

    Returns
    -------
    The files written, with the manifest last.

    Raises
    ------
    Refusal
        If the sample time is too slow for the design, or the precision too low.
    OutputError
        If the folder cannot be written or holds another design, or a tool that the format needs is
        missing.
    """
    if to not in FORMATS:
        raise InputError(f'cannot export to "{to}"; choose one of {", ".join(FORMATS)}.')
    if precision not in get_args(Precision):
        raise InputError(f'precision must be "double" or "single", not "{precision}".')
    if to == "dll" and sample_time_s is not None:
        raise InputError(
            "a library runs at its unit's control_rate_hz, so a sample time would be ignored; "
            "leave it out."
        )
    holds_controllers = to != "certificate"
    if not holds_controllers and (sample_time_s is not None or precision != "double"):
        raise InputError("a certificate has no sample time and no precision; leave them out.")
    destination = Destination.of(design, folder)
    job = Job(design, status, checked_sample_time_s(design, sample_time_s), precision, progress)
    contents = {**FORMATS[to](job), **(pid_files(job) if holds_controllers else {})}
    files = write_export(destination, job, to, contents)
    for duty in duties(job.further_inputs) if holds_controllers and to != "mat" else ():
        _log.warning("%s", duty)
    return files
