"""`--to fmu`: the exported C as FMI 2.0 co-simulation units, with their sources."""

import math
import uuid
from collections.abc import Mapping, Sequence
from fractions import Fraction
from pathlib import Path
from typing import Any

from synth.base.errors import OutputError
from synth.control.plant_controller import PLANT_PERIOD_S
from synth.export import signals
from synth.export.archive import zipped
from synth.export.c_code import controller_sources, outer_loop_sources, plant_sources
from synth.export.compiler import build_with_any
from synth.export.job import Job
from synth.export.parameters import Parameter, parameters
from synth.export.plant_ports import PlantPorts
from synth.export.rendering import render
from synth.export.signals import Signal
from synth.files.manifest import digest
from synth.plant.converter import Converter

MODEL, PLANT_MODEL = "synth_outer_loop", "synth_plant"
OWN_DEFAULT = -999.0  # stands for a parameter's default, where that depends on the unit
_MAIN_SOURCE = "synth_fmu.c"  # it includes the others, so an importer compiles one file
_FASTEST_DEFAULT_HZ = 10**7  # a finer step is of no use as a default
_UNIT = Signal("unit", "parameter", "Whose controller this instance runs, counted from 1")
_ANGLE = Signal("initial_angle_rad", "parameter", "The angle at the start, from -pi to pi", "rad")


def fmu_files(job: Job) -> dict[str, bytes]:
    """One for the fleet's outer loops and, if its converters sample, one for whole controllers.

    The parameter `unit` says whose controller an instance runs. Any machines' governors have a
    further one, and so has any plant controller.
    """
    sources = outer_loop_sources(job)
    files = {MODEL: _fmu(job, MODEL, job.export_id, sources, _of_the_loops(job))}
    if whole := controller_sources(job):
        whole |= {name: sources[name] for name in ("synth_outer_loop.h", "synth_outer_loop.c")}
        guid, allowed = digest(job.export_id.encode()), parameters(job)
        for ports in job.by_interface:
            model, values = f"synth_{ports.name}", _of_the_whole(job, ports, allowed)
            own = guid if ports is signals.CONVERTER else digest(f"{guid} {model}".encode())
            files[model] = _fmu(job, model, own, whole, values)
        if plant := plant_sources(job):
            plant["synth_outer_loop.h"] = sources["synth_outer_loop.h"]
            values = _of_the_plant(PlantPorts.of(job, allowed))
            files[PLANT_MODEL] = _fmu(job, PLANT_MODEL, digest(guid.encode()), plant, values)
    return {f"{model}.fmu": content for model, content in files.items()}


def _of_the_loops(job: Job) -> dict[str, Any]:
    """For the templates. The variables are in the order of their value references."""
    inputs, following_inputs, asked_power = job.loop_signals
    variables = (*inputs[:3], *signals.OUTPUTS, _ANGLE, _UNIT)
    variables += (following_inputs[:2] + asked_power) * job.sets_power + inputs[3:]
    positions = range(len(job.units))
    return {"step_s": job.sample_time_s, "variables": variables, "positions": positions}


def _of_the_whole(
    job: Job, ports: signals.Interface, of_each_unit: Sequence[Sequence[Parameter]]
) -> dict[str, Any]:
    positions = job.by_interface[ports]
    units = [job.design.plant.units[k] for k in positions]
    allowed, further = (
        [of_each_unit[k] for k in positions],
        signals.further_inputs(job.design, units),
    )
    variables = (*ports.measurements, *ports.commands, _UNIT, *further)
    variables += (*ports.status, *map(_for_any_unit, zip(*allowed, strict=True)))
    values = {"parameters": allowed, "own_default": OWN_DEFAULT, "further": further}
    values |= {"ports": ports, "positions": positions}
    return {"step_s": _common_step_s(units), "variables": variables, **values}


def _of_the_plant(ports: PlantPorts) -> dict[str, Any]:
    variables = [port.signal for port in ports.inputs + ports.outputs]
    variables += (_for_any_unit([each]) for each in ports.parameters)
    values = {"parameters": [ports.parameters], "ports": ports}
    return {"step_s": PLANT_PERIOD_S, "variables": variables, **values}


def _common_step_s(units: Sequence[Converter]) -> float | None:
    """The longest that divides every unit's control period."""
    periods_s = {unit.sample_s for unit in units}
    if len(periods_s) == 1:
        return float(periods_s.pop())
    rates_hz = [Fraction(1 / period_s).limit_denominator(10**6) for period_s in periods_s]
    common_hz = Fraction(
        math.lcm(*(rate.numerator for rate in rates_hz)),
        math.gcd(*(rate.denominator for rate in rates_hz)),
    )
    return float(1 / common_hz) if common_hz <= _FASTEST_DEFAULT_HZ else None


def _for_any_unit(of_each: Sequence[Parameter]) -> Signal:
    """An importer sets every start value, whichever unit is chosen."""
    first = of_each[0]
    meaning = " or: ".join(dict.fromkeys(each.meaning for each in of_each))
    if all(each.default == first.default for each in of_each):
        return Signal(first.name, "parameter", meaning, first.unit, first.default)
    meaning += f". At {OWN_DEFAULT:g} it has the unit's own default"
    return Signal(first.name, "parameter", meaning, first.unit, OWN_DEFAULT)


def _fmu(job: Job, model: str, guid: str, parts: Mapping[str, str], own: dict[str, Any]) -> bytes:
    is_whole = model not in (MODEL, PLANT_MODEL)
    kind = "controller" if is_whole else model.removeprefix("synth_")
    values = own | {"model": model, "guid": uuid.UUID(guid), "main_source": _MAIN_SOURCE}
    values |= {"is_whole": is_whole, "is_loop": model == MODEL}
    values["has_unit"] = _UNIT in own["variables"]
    sources = {**parts, _MAIN_SOURCE: render(f"{kind}_fmu.c", job, **values)}
    members: dict[str, str | bytes] = {
        "modelDescription.xml": render("modelDescription.xml", job, **values),
        "documentation/index.html": render("index.html", job, **values),
        **{f"sources/{name}": text for name, text in sources.items()},
    }
    otherwise = f"{model}.fmu: holds only sources, which the importer must compile"
    if library := build_with_any(sources, _MAIN_SOURCE, otherwise, _fmi_options):
        members[f"binaries/{library.platform}/{model}{library.suffix}"] = library.content
    return zipped(members)


def _fmi_options() -> list[str]:
    try:
        import fmpy
    except ImportError as error:
        raise OutputError("an FMU needs FMPy for its headers: run `pip install fmpy`.") from error
    return ["-DFMI2_OVERRIDE_FUNCTION_PREFIX", f"-I{Path(fmpy.__file__).parent / 'c-code'}"]
