"""`--to dll`: each whole controller and any plant controller as an IEEE/CIGRE library."""

import logging
import re
from collections.abc import Iterable, Iterator, Sequence

from synth.base.errors import Refusal
from synth.control.plant_controller import PLANT_PERIOD_S
from synth.design.model import UnitDesign
from synth.export.c_code import controller_sources, outer_loop_sources, plant_sources
from synth.export.compiler import BuildFailed, build, build_with_any, windows_compiler
from synth.export.job import Job
from synth.export.parameters import Parameter, parameters
from synth.export.plant_ports import PlantPorts
from synth.export.rendering import render
from synth.export.signals import further_inputs, interface_of
from synth.export.text import c_comment
from synth.files.manifest import digest

_SHARED = ("synth_outer_loop.h", "synth_controller.h", "synth_outer_loop.c", "synth_controller.c")
_OF_THE_PLANT = ("synth_outer_loop.h", "synth_plant.h", "synth_plant.c", "synth_plant_settings.c")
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
    files: dict[str, str | bytes] = {}
    can_build, count = True, len(job.units) + job.design.is_scheduled
    for number, (identifier, source) in enumerate(_sources(job)):
        job.progress("Building the libraries", number / count)
        files[f"{identifier}_dll.c"] = source
        built = dict(_libraries(source)) if can_build else {}
        can_build = bool(built)  # one notice is enough
        files |= {identifier + suffix: content for suffix, content in built.items()}
    return files


def _sources(job: Job) -> Iterator[tuple[str, str]]:
    """Each with the name of its library."""
    parts = outer_loop_sources(job) | controller_sources(job) | plant_sources(job)
    notice, allowed = c_comment(job.notice), parameters(job)

    def joined(names: Iterable[str], interface: str) -> str:
        own = (parts[name].removeprefix(notice) for name in names)
        return re.sub('(?m)^#include "synth_.*\n', "", "".join([notice, *own, "\n", interface]))

    for number, (identifier, unit, stated) in enumerate(job.units):
        ports = interface_of(stated)
        interface = render(
            "controller_dll.c",
            job,
            identifier=identifier,
            description=f"One {stated.kind} {ports.hardware} of {stated.name}",
            unit=stated,
            sample_s=stated.sample_s,
            ports=ports,
            inputs=ports.measurements + further_inputs(job.design, [stated]),
            outputs=ports.commands + ports.status,
            states="double_states" if job.precision == "double" else "float_states",
            room=_ROOM,
            orders=_filter_orders(unit),
            parameters=[allowed[number]],
            stamp=_stamp(f"{job.design_id} {number}"),
        )
        yield identifier, joined([*_SHARED, f"{identifier}_settings.c"], interface)
    if job.design.is_scheduled:
        yield "synth_plant", joined(_OF_THE_PLANT, _plant_interface(job, allowed))


def _plant_interface(job: Job, of_each_unit: Sequence[Sequence[Parameter]]) -> str:
    ports = PlantPorts.of(job, of_each_unit)
    inputs, outputs = ([port.signal for port in side] for side in (ports.inputs, ports.outputs))
    layout = " ".join(each.name for side in (inputs, ports.parameters) for each in side)
    return render(
        "plant_dll.c",
        job,
        identifier="synth_plant",
        description=f"The plant controller of {job.design.problem.name}",
        sample_s=PLANT_PERIOD_S,
        inputs=inputs,
        outputs=outputs,
        states="double_states",
        ports=ports,
        parameters=[ports.parameters],
        stamp=_stamp(job.export_id),
        marker=100_000 + _stamp(layout) % 800_000,  # six digits, which a host's form shows whole
    )


def _stamp(text: str) -> int:
    return 4 + 4 * int(digest(text.encode())[:5], 16)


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
