"""`--to c`: the outer loop, the whole controller and the plant controller, with their tests."""

from collections.abc import Iterable
from functools import cache
from typing import Any

from synth.control import (
    capability_chart,
    controller,
    dc_limits,
    droop,
    fault_current,
    fault_records,
    governor_ports,
    plant_controller,
    protection,
    records,
    standalone,
    start_records,
    transfer,
)
from synth.design.flat_droop import droop_settings
from synth.design.plant_settings import plant_settings
from synth.design.settings import outer_filters, transfer_settings
from synth.export import governor_vectors
from synth.export.droop_vectors import droop_runs
from synth.export.filters import terms_of
from synth.export.job import Job, Precision
from synth.export.notice import own_limits
from synth.export.plant_vectors import PERIOD_S, STEPS, plant_stretches
from synth.export.printer.functions import Program
from synth.export.printer.records import Field, fields_of, initialisers, struct, type_name
from synth.export.rendering import render
from synth.export.signals import CONVERTER, FURTHER_INPUTS, GOVERNOR
from synth.export.vectors import segments
from synth.export.whole_vectors import ORDER, QUICK_STAGE, START_UP, STARTED_AGAIN, stories
from synth.units import LAWS

TOLERANCE = {"double": 1e-8, "single": 1e-3}  # of each output's peak
WHOLE_TOLERANCE_PU = {"double": 1e-5, "single": 1e-3}
GOVERNOR_TOLERANCE_PU = {"double": 1e-9, "single": 1e-4}
_ENTRY_POINTS = {
    "outer_loop": (standalone.init, standalone.step, standalone.follow),
    "controller": (
        controller.controller_init,
        controller.controller_step,
        controller.controller_trip,
        controller.controller_running,
    ),
}
# The whole controller's files gain these only in a plant with a machine.
_GOVERNORS_ENTRY_POINTS = governor_ports.governor_init, governor_ports.governor_step
_GOVERNORS_STRUCTS = governor_ports.GovernorInputs, governor_ports.GovernorOrders
_SIGNALS = (
    standalone.Input,
    standalone.Output,
    standalone.FollowingInput,
    standalone.FollowingOutput,
)
_STRUCTS = {
    "outer_loop": (
        *_SIGNALS,
        droop.ShiftTerm,
        droop.Droop,
        droop.DroopState,
        *(transfer.Command, transfer.Transfer, transfer.TransferState),
        standalone.LoopSettings,
        standalone.LoopState,
    ),
    "controller": (
        *(fault_records.FaultSettings, fault_records.Sequences, fault_records.Dip),
        *(fault_records.Normal, capability_chart.Chart),
        *(controller.Measurements, controller.BridgeVoltage),
        *(protection.Stage, protection.Stages, protection.Protection),
        *(protection.Fundamental, protection.Timers, protection.Relay),
        *(start_records.Idling, start_records.StartUp, start_records.Starting),
        *(records.Settings, records.LinkEnergy, records.State, records.Sample, records.Meters),
        *(dc_limits.Range, fault_current.FaultCurrent),
    ),
}


def c_files(job: Job) -> dict[str, str]:
    """The controllers, and a program that checks them on the target."""
    vectors = {
        "vectors": [segments(job, unit) for unit in job.design.units],
        "droop_runs": [droop_runs(job, unit, stated) for _, unit, stated in job.units],
    }
    return {
        **outer_loop_sources(job),
        **controller_sources(job),
        "synth_test_vectors.h": render("test_vectors.h", job, **vectors, doubles=_doubles),
        "synth_test.c": render("test.c", job, **vectors, tolerance=TOLERANCE[job.precision]),
        **(_controller_test(job) if CONVERTER in job.by_interface else {}),
        **(_governor_test(job) if GOVERNOR in job.by_interface else {}),
        **plant_sources(job),
        **(_plant_test(job) if job.design.is_scheduled else {}),
    }


def _controller_test(job: Job) -> dict[str, str]:
    values = {
        "stories": stories(job),
        "whole_tolerance": WHOLE_TOLERANCE_PU[job.precision],
        "started_again": STARTED_AGAIN,
        "start_up": START_UP,
        "quick_stage": QUICK_STAGE,
        "order": ORDER if job.design.is_scheduled else {},
    }
    names = "controller_vectors.h", "controller_test.c"
    return {f"synth_{name}": render(name, job, **values, doubles=_doubles) for name in names}


def _governor_test(job: Job) -> dict[str, str]:
    values = {
        "stories": governor_vectors.governor_stories(job),
        "measured": list(fields_of(governor_ports.GovernorInputs)),
        "tolerance": GOVERNOR_TOLERANCE_PU[job.precision],
        "samples": governor_vectors.SAMPLES,
        "waited_samples": governor_vectors.WAITED_SAMPLES,
        "started_again": governor_vectors.STARTED_AGAIN,
    }
    names = "governor_vectors.h", "governor_test.c"
    return {f"synth_{name}": render(name, job, **values, doubles=_doubles) for name in names}


def _plant_test(job: Job) -> dict[str, str]:
    values = {
        "part": "plant",
        "stretches": plant_stretches(job.design),
        "reported": list(fields_of(plant_controller.Report)),
        "ordered": list(fields_of(plant_controller.Order)),
        "tolerance": TOLERANCE[job.precision],
        "period_s": PERIOD_S,
        "steps": STEPS,
    }
    names = "plant_vectors.h", "plant_test.c"
    return {f"synth_{name}": render(name, job, **values, doubles=_doubles) for name in names}


def outer_loop_sources(job: Job) -> dict[str, str]:
    """The code, and a file of constants for each unit, by file name."""
    files, turns = {}, job.design.plant.frequency_hz * job.sample_time_s
    flat = droop_settings(job.design.plant, job.design.target, job.sample_time_s)
    for identifier, unit, stated in job.units:
        scale, filters = unit.measurement_scale, outer_filters(unit, job.sample_time_s)
        sets_power = unit.kind.outer_law.sets_power
        settings = standalone.LoopSettings(
            unit.name,
            stated.rating_mva,
            scale.real,
            scale.imag,
            *filters,
            sets_power,
            turns,
            unit.compensation_pu,
            flat,
            transfer_settings(stated, unit, job.sample_time_s),
        )
        files[f"{identifier}.c"] = _constants(job, "outer_loop", identifier, unit.name, settings)
    return _code(job, "outer_loop") | {"synth_fleet.c": render("fleet.c", job)} | files


def controller_sources(job: Job) -> dict[str, str]:
    """Likewise, at each unit's own rate. They need the outer loop's. Ideal converters have none."""
    if job.design.plant.is_ideal:
        return {}
    files = _code(job, "controller")
    for (identifier, unit, stated), settings in zip(job.units, job.settings, strict=True):
        name = f"{identifier}_settings"
        files[f"{name}.c"] = _constants(
            job, "controller", name, unit.name, settings, own_limits(stated)
        )
    return files


def plant_sources(job: Job) -> dict[str, str]:
    """Those of a scheduled design's plant controller. They need the outer loop's header."""
    if not job.design.is_scheduled:
        return {}
    program, (settings, members) = _plant_program(job.precision), plant_settings(job.design)
    values = {
        "part": "plant",
        "structs": "\n\n".join(struct(kind, (), {}) for kind in program.records()),
        "prototypes": program.prototypes(),
        "functions": program.text(program.definitions),
        "settings": initialisers(settings, job.precision),
        "members": [initialisers(member, job.precision) for member in members],
    }
    names = "plant.h", "plant.c", "plant_settings.c"
    return {f"synth_{name}": render(name, job, **values) for name in names}


@cache
def _plant_program(precision: Precision) -> Program:
    return Program([plant_controller.plant_step], (), precision)


def _code(job: Job, part: str) -> dict[str, str]:
    most_states = max(1, *(g.order for unit in job.design.units for g in (unit.T, unit.Tv)))
    absent, meanings = _absent(job), {s.name: s.meaning for side in job.loop_signals for s in side}
    governs = part == "controller" and GOVERNOR in job.by_interface
    kinds = *_STRUCTS[part], *_GOVERNORS_STRUCTS * governs
    structs = "\n\n".join(struct(kind, absent, meanings) for kind in kinds)
    values = {"part": part, "most_states": most_states, "structs": structs}
    values |= _printed(
        (*_ENTRY_POINTS[part], *_GOVERNORS_ENTRY_POINTS * governs), job.precision, absent
    )
    return {f"synth_{part}.{end}": render(f"{part}.{end}", job, **values) for end in "hc"}


def _absent(job: Job) -> tuple[Field, ...]:
    """A struct grows only for a fleet that needs it to, since firmware may fill it by position."""
    absent: list[Field] = []
    if not job.design.is_scheduled:
        unread = transfer.Command._fields if job.further_inputs else FURTHER_INPUTS
        absent += [(controller.Measurements, name) for name in unread]
    present = {signal.name for side in job.loop_signals for signal in side}
    for kind in standalone.Input, standalone.FollowingInput:
        absent += [(kind, name) for name in kind._fields if name not in present]
    return tuple(absent)


@cache
def _printed(
    entry_points: tuple[Any, ...], precision: Precision, absent: tuple[Field, ...]
) -> dict[str, Any]:
    own = _program(entry_points, precision, absent)
    others = (_program(each, precision, absent).definitions for each in _ENTRY_POINTS.values())
    common = set(own.definitions).intersection(*others)
    return {
        "prototypes": own.prototypes(),
        "common": own.text(each for each in own.definitions if each in common),
        "functions": own.text(each for each in own.definitions if each not in common),
    }


@cache
def _program(
    entry_points: tuple[Any, ...], precision: Precision, absent: tuple[Field, ...]
) -> Program:
    return Program(entry_points, LAWS, precision, absent)


def _constants(
    job: Job, part: str, name: str, unit_name: str, settings: Any, remark: str = ""
) -> str:
    tables = {}

    def initialiser(key: str, value: Any) -> str:
        if isinstance(value, records.Law):
            return str(LAWS.index(value))
        terms = tables[f"{name}_{key}"] = terms_of(unit_name, value, job.precision)
        return (
            f"{{.order = {value.system.order}, .term_count = {len(terms)}, .terms = {name}_{key}}}"
        )

    members = initialisers(settings, job.precision, initialiser)
    declared = f"{type_name(type(settings))} {name}"
    values = {"declared": declared, "members": members, "tables": tables, "remark": remark}
    return render("constants.c", job, part=part, **values)


def _doubles(values: Iterable[float]) -> str:
    return "{" + ", ".join(f"{value:.13g}" for value in values) + "}"
