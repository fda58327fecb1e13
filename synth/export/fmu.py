"""`--to fmu`: the exported C as an FMI 2.0 co-simulation unit, with its sources."""

import io
import logging
import uuid
import zipfile
from collections.abc import Mapping

from synth.export.c_code import controller_sources
from synth.export.compiler import BuildFailed, Library, build, installed_compilers, stated_compiler
from synth.export.job import Job
from synth.export.rendering import render

MODEL = "synth_outer_loop"
_MAIN_SOURCE = "synth_fmu.c"  # it includes the others, so an importer compiles one file

_log = logging.getLogger(__name__)


def fmu_files(job: Job) -> dict[str, bytes]:
    """One FMU for the fleet. Its parameter `unit` says which controller an instance runs."""
    values = {"model": MODEL, "guid": uuid.UUID(job.export_id), "main_source": _MAIN_SOURCE}
    sources = controller_sources(job) | {_MAIN_SOURCE: render("fmu.c", job, **values)}
    members: dict[str, str | bytes] = {
        "modelDescription.xml": render("modelDescription.xml", job, **values),
        "documentation/index.html": render("index.html", job),
        **{f"sources/{name}": text for name, text in sources.items()},
    }
    if library := _library(sources):
        members[f"binaries/{library.platform}/{MODEL}{library.suffix}"] = library.content
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as fmu:
        for name, content in members.items():
            member = zipfile.ZipInfo(name)  # undated, so that equal designs give equal files
            member.external_attr = 0o100644 << 16
            fmu.writestr(member, content, zipfile.ZIP_DEFLATED)
    return {f"{MODEL}.fmu": archive.getvalue()}


def _library(sources: Mapping[str, str]) -> Library | None:
    """A compiler that the user names must work. Without any that does, the sources go alone."""
    if compiler := stated_compiler():
        return build(compiler, sources, _MAIN_SOURCE)
    cause = "No C compiler was found: install gcc or clang, or set CC to one."
    for compiler in installed_compilers():
        try:
            return build(compiler, sources, _MAIN_SOURCE)
        except BuildFailed as failure:
            cause = str(failure)
    _log.warning("%s.fmu: holds only sources, which the importer must compile. %s", MODEL, cause)
    return None
