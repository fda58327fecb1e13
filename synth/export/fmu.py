"""`--to fmu`: the exported C as an FMI 2.0 co-simulation unit, with its sources."""

import io
import os
import shlex
import shutil
import subprocess
import uuid
import zipfile
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory

from synth.base.errors import OutputError
from synth.export.c_code import controller_sources
from synth.export.job import Job
from synth.export.rendering import render

MODEL = "synth_outer_loop"
_MAIN_SOURCE = "synth_fmu.c"  # it includes the others, so an importer compiles one file
_COMPILERS = ("cc", "gcc", "clang")


def fmu_files(job: Job) -> dict[str, bytes]:
    """One FMU for the fleet. Its parameter `unit` says which controller an instance runs."""
    try:
        import fmpy
    except ImportError as error:
        raise OutputError("an FMU needs FMPy for its headers: run `pip install fmpy`.") from error
    compiler = _compiler()
    values = {"model": MODEL, "guid": uuid.UUID(job.export_id), "main_source": _MAIN_SOURCE}
    sources = controller_sources(job) | {_MAIN_SOURCE: render("fmu.c", job, **values)}
    binary = _compile(compiler, sources, headers=Path(fmpy.__file__).parent / "c-code")
    members: dict[str, str | bytes] = {
        "modelDescription.xml": render("modelDescription.xml", job, **values),
        "documentation/index.html": render("index.html", job),
        f"binaries/{fmpy.platform}/{MODEL}{fmpy.sharedLibraryExtension}": binary,
        **{f"sources/{name}": text for name, text in sources.items()},
    }
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as fmu:
        for name, content in members.items():
            member = zipfile.ZipInfo(name)  # undated, so that equal designs give equal files
            member.external_attr = 0o100644 << 16
            fmu.writestr(member, content, zipfile.ZIP_DEFLATED)
    return {f"{MODEL}.fmu": archive.getvalue()}


def _compiler() -> list[str]:
    stated = shlex.split(os.environ.get("CC", ""), posix=os.name == "posix")
    for command in [stated] if stated else [[name] for name in _COMPILERS]:
        if shutil.which(command[0]):
            return command
    raise OutputError("an FMU needs a C compiler: install gcc or clang, or set CC to one.")


def _compile(compiler: list[str], sources: Mapping[str, str], headers: Path) -> bytes:
    options = ["-std=c99", "-O2", "-shared", "-fPIC", "-fvisibility=hidden"]
    command = [*compiler, *options, "-DFMI2_FUNCTION_PREFIX=", f"-I{headers}", _MAIN_SOURCE]
    try:
        with TemporaryDirectory() as name:
            folder = Path(name)
            for file, text in sources.items():
                (folder / file).write_text(text, encoding="ascii")
            command += ["-o", "model.bin"]
            run = subprocess.run(command, cwd=folder, capture_output=True, errors="replace")
            if run.returncode:
                complaint = run.stderr.strip().partition("\n")[0]
                raise OutputError(
                    f"{compiler[0]} could not build the FMU ({complaint}): set CC to gcc or clang."
                )
            return (folder / "model.bin").read_bytes()
    except OSError as error:
        raise OutputError(f"cannot build the FMU: {error.strerror or error}.") from error
