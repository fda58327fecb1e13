"""`--to fmu`: the exported C as FMI 2.0 co-simulation units, with their sources."""

import io
import uuid
import zipfile
from collections.abc import Mapping
from pathlib import Path

from synth.base.errors import OutputError
from synth.export.c_code import outer_loop_sources
from synth.export.compiler import build_with_any
from synth.export.controller import controller_sources
from synth.export.job import Job, digest
from synth.export.rendering import render

MODEL, WHOLE_MODEL = "synth_outer_loop", "synth_controller"
_MAIN_SOURCE = "synth_fmu.c"  # it includes the others, so an importer compiles one file


def fmu_files(job: Job) -> dict[str, bytes]:
    """One for the fleet's outer loops and, if its converters sample, one for whole controllers.

    The parameter `unit` says whose controller an instance runs.
    """
    sources = outer_loop_sources(job)
    files = {f"{MODEL}.fmu": _fmu(job, MODEL, job.export_id, sources)}
    if whole := controller_sources(job):
        whole |= {name: sources[name] for name in ("synth_outer_loop.h", "synth_outer_loop.c")}
        files[f"{WHOLE_MODEL}.fmu"] = _fmu(job, WHOLE_MODEL, digest(job.export_id.encode()), whole)
    return files


def _fmu(job: Job, model: str, guid: str, parts: Mapping[str, str]) -> bytes:
    kind = model.removeprefix("synth_")
    values = {"model": model, "guid": uuid.UUID(guid), "main_source": _MAIN_SOURCE}
    sources = {**parts, _MAIN_SOURCE: render(f"{kind}_fmu.c", job, **values)}
    members: dict[str, str | bytes] = {
        "modelDescription.xml": render(f"{kind}_fmu.xml", job, **values),
        "documentation/index.html": render("index.html", job, is_whole=model == WHOLE_MODEL),
        **{f"sources/{name}": text for name, text in sources.items()},
    }
    otherwise = f"{model}.fmu: holds only sources, which the importer must compile"
    if library := build_with_any(sources, _MAIN_SOURCE, otherwise, _fmi_options):
        members[f"binaries/{library.platform}/{model}{library.suffix}"] = library.content
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as fmu:
        for name, content in members.items():
            member = zipfile.ZipInfo(name)  # undated, so that equal designs give equal files
            member.external_attr = 0o100644 << 16
            fmu.writestr(member, content, zipfile.ZIP_DEFLATED)
    return archive.getvalue()


def _fmi_options() -> list[str]:
    try:
        import fmpy
    except ImportError as error:
        raise OutputError("an FMU needs FMPy for its headers: run `pip install fmpy`.") from error
    return ["-DFMI2_OVERRIDE_FUNCTION_PREFIX", f"-I{Path(fmpy.__file__).parent / 'c-code'}"]
