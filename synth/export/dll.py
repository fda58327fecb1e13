"""`--to dll`: each unit's whole controller as an IEEE/CIGRE library, with its source."""

import logging
import re
from collections.abc import Iterator

from synth.base.errors import Refusal
from synth.design.model import UnitDesign
from synth.export.c_code import controller_sources, outer_loop_sources
from synth.export.compiler import BuildFailed, build, build_with_any, windows_compiler
from synth.export.job import Job
from synth.export.parameters import parameters
from synth.export.rendering import render
from synth.export.signals import MEASUREMENTS, further_inputs
from synth.export.text import c_comment
from synth.files.manifest import digest

_SHARED = ("synth_outer_loop.h", "synth_controller.h", "synth_outer_loop.c", "synth_controller.c")
_ROOM = (
    1024  # reals in each of the host's arrays. Hosts keep it from their import: never change it.
)
_MOST_FILTER_STATES = 440  # each takes two reals, and the rest of the controller needs some too
_log = logging.getLogger(__name__)


def dll_files(job: Job) -> dict[str, str | bytes]:
    """Each source stands alone, so that any compiler builds it with one command."""
    if job.design.plant.is_ideal:
        raise Refusal(
            "a library holds the whole controller, and the ideal converters of format 1 have no "
            "control rate. Set format = 2 in the problem, leave out its gains, and design again."
        )
    parts, notice = outer_loop_sources(job) | controller_sources(job), c_comment(job.notice)
    files: dict[str, str | bytes] = {}
    can_build, allowed = True, parameters(job)
    for number, (identifier, unit, stated) in enumerate(job.units):
        job.progress("Building the libraries", number / len(job.units))
        own = (parts[name].removeprefix(notice) for name in (*_SHARED, f"{identifier}_settings.c"))
        interface = render(
            "dll.c",
            job,
            identifier=identifier,
            unit=stated,
            measurements=MEASUREMENTS + further_inputs(job.design, [stated]),
            room=_ROOM,
            orders=_filter_orders(unit),
            parameters=[allowed[number]],
            stamp=4 + 4 * int(digest(f"{job.design_id} {number}".encode())[:5], 16),
        )
        source = re.sub('#include "synth_.*\n', "", "".join([notice, *own, "\n", interface]))
        files[f"{identifier}_dll.c"] = source
        built = dict(_libraries(source)) if can_build else {}
        can_build = bool(built)  # one notice is enough
        files |= {identifier + suffix: content for suffix, content in built.items()}
    return files


def _filter_orders(unit: UnitDesign) -> dict[str, int]:
    if (order := unit.T.order + unit.Tv.order) > _MOST_FILTER_STATES:
        raise Refusal(
            f'unit "{unit.name}": its outer loop has {order} states, and a library has room for '
            f"{_MOST_FILTER_STATES}. Lower the order of the target or the factors, or export to c."
        )
    return {"T": unit.T.order, "Tv": unit.Tv.order}


def _libraries(source: str) -> Iterator[tuple[str, bytes]]:
    """For this computer or the target of `CC`, and for Windows where MinGW is installed."""
    sources, main = {"library.c": source}, "library.c"
    own = build_with_any(sources, main, "the export holds only sources")
    if own:
        yield own.suffix, own.content
    if (compiler := windows_compiler()) and not (own and own.suffix == ".dll"):
        try:
            yield ".dll", build(compiler, sources, main).content
        except BuildFailed as failure:
            _log.warning("There is no library for Windows: %s", failure)
