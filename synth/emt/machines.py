"""From a machine's data sheet and its power flow to the records that the loop steps."""

import cmath
from collections.abc import Mapping
from typing import Any

import numpy as np

from synth.base.errors import InputError
from synth.emt.kernel.clock import Clock
from synth.emt.kernel.compiling import records
from synth.emt.kernel.machine import MACHINE, MACHINE_STATE, STATES, Machines
from synth.grid.at_rest import (
    LEAST_GATE_PU,
    AtRest,
    q_saturation,
    rotor_saturation,
    saturates_on_eq1,
)
from synth.grid.machine_data import Governor, Hydro, Machine
from synth.plant.converter import Converter
from synth.problem.machine_sheet import NO_LIMIT_PU, Sheet, saturation_curve
from synth.units.inner_loops import REACTIVE_SENSOR_S

# The weights of the speed, the electrical power and the shaft's power.
_SIGNALS = {"speed": (1, 0, 0), "power": (0, 1, 0), "accelerating-power": (0, -1, 1)}


def empty_machines(count: int) -> Machines:
    numbers = np.zeros((3, count * STATES))
    states, midpoints, rates = (row.view(MACHINE_STATE) for row in numbers)
    return Machines(records(MACHINE, count), states, midpoints, rates, numbers)


def start_machine(
    machines: Machines, k: int, sheet: Machine, rest: AtRest, size_pu: float, place: str
) -> None:
    """Fill in machine k as one of the grid's."""
    if sheet.hydro and rest.gate(sheet.hydro) <= LEAST_GATE_PU:
        raise InputError(
            f"{place}: a hydro turbine cannot give {rest.power:.3g} pu with its gate shut. Raise "
            "the dispatch, or remove [machine.hydro]."
        )
    drive = _governor(sheet, rest) | _hydro(sheet, rest)
    _start(machines, k, sheet, rest, place, drive | {"per_size": 1 / size_pu})


def _start(
    machines: Machines, k: int, sheet: Sheet, rest: AtRest, place: str, fields: Mapping[str, Any]
) -> None:
    if sheet.exciter and rest.is_past_a_limit(sheet.exciter):
        raise InputError(
            f"{place}: the power flow needs a field voltage of {rest.field:.3g} pu, outside "
            "the exciter's limits. Widen least_pu and most_pu, or lower the dispatch."
        )
    machines.states[k] = records(MACHINE_STATE, 1, **rest.states)[0]
    machines.data[k] = records(
        MACHINE,
        1,
        d_axis=-1j * cmath.exp(1j * rest.states["angle"]),
        initial_voltage=rest.voltage,
        initial_field=rest.field,
        initial_power=rest.power,
        shaft_power=rest.power,
        **_rotor(sheet),
        **_exciter(sheet, rest),
        **_stabiliser(sheet),
        **fields,
    )[0]


def start_unit_machine(
    machines: Machines, k: int, unit: Converter, voltage: complex, current: complex, clock: Clock
) -> None:
    """Fill in machine k as this unit, which has these terminal phasors on its own rating."""
    assert unit.machine
    own = unit.machine
    down, up = np.divide(unit.reserve_mw, unit.rating_mva)
    turbine_pu, rate = own.turbine_pu, min(own.ramp_pu_per_s, NO_LIMIT_PU)
    gate = unit.dispatch_mw / unit.rating_mva / turbine_pu
    fields = {
        "is_unit": True,
        "per_size": 1.0,
        "terminal": voltage * clock.half_turn.conjugate(),
        "initial_order": voltage * current.conjugate(),
        "reactive_sensor_per_s": 1 / REACTIVE_SENSOR_S,
        "reactive_droop": unit.loops.reactive_droop_pu,
        "reactive_ki": unit.loops.reactive_ki,
        "valve_per_s": _per_s(own.servo_s),
        "chest_per_s": _per_s(own.lag_s),
        "water_per_s": _per_s(own.water_s),
        "turbine_gain": turbine_pu,
        "initial_gate": max(gate, LEAST_GATE_PU) if own.water_s else gate,
        "least_opening": -down,
        "most_opening": up,
        "closing_per_s": rate,
        "opening_per_s": rate,
    }
    _start(machines, k, own.sheet, own.at_rest(voltage, current), f'unit "{unit.name}"', fields)


def _per_s(time_constant_s: float | None) -> float:
    return 1 / time_constant_s if time_constant_s else 0.0


def _rotor(sheet: Sheet) -> dict[str, float]:
    xl, x2, xd1, xd, xq1, xq = sheet.reactances_pu
    d_leakage, q_leakage = xd1 - xl, xq1 - xl
    knee, saturation, exponent = rotor_saturation(sheet)
    return {
        "acceleration_per_s": 1 / (2 * sheet.inertia_s),
        "damping": sheet.damping_pu,
        "d_share": (x2 - xl) / d_leakage,
        "q_share": (x2 - xl) / q_leakage,
        "d_coupling": (xd1 - x2) / d_leakage**2,
        "q_coupling": (xq1 - x2) / q_leakage**2,
        "d_transient": xd - xd1,
        "q_transient": xq - xq1,
        "d_leakage": d_leakage,
        "q_leakage": q_leakage,
        "field_per_s": _per_s(sheet.td01_s),
        "q_transient_per_s": _per_s(sheet.tq01_s),
        "d_damper_per_s": _per_s(sheet.td02_s),
        "q_damper_per_s": _per_s(sheet.tq02_s),
        "knee": knee,
        "saturation": saturation,
        "saturation_exponent": exponent,
        "saturates_on_eq1": saturates_on_eq1(sheet),
        "q_saturation" if sheet.rotor == "round" else "damper_saturation": q_saturation(sheet),
    }


def _exciter(sheet: Sheet, rest: AtRest) -> dict[str, float]:
    if not (exciter := sheet.exciter):
        return {"least_field": -NO_LIMIT_PU, "most_field": NO_LIMIT_PU}
    knee, saturation = saturation_curve(exciter.saturation)
    return {
        "initial_regulator": rest.regulator(exciter),
        "exciter_gain": exciter.gain,
        "sensor_per_s": _per_s(exciter.sensor_s),
        "exciter_lag_per_s": _per_s(exciter.lag_s),
        "exciter_lead": exciter.lead_s * _per_s(exciter.lag_s),
        "regulator_per_s": _per_s(exciter.regulator_s),
        "feedback_gain": exciter.feedback_gain_s,
        "feedback_per_s": 1 / exciter.feedback_s if exciter.feedback_gain_s else 0.0,
        "least_field": exciter.least_pu,
        "most_field": exciter.most_pu,
        "own_supply": not exciter.bus_fed,
        "rectifier_drop": exciter.rectifier_drop_pu,
        "rotating_per_s": _per_s(exciter.rotating_s),
        "self_excitation": rest.self_excitation(exciter),
        "exciter_knee": knee,
        "exciter_saturation": saturation,
    }


def _stabiliser(sheet: Sheet) -> dict[str, float]:
    if not (stabiliser := sheet.stabiliser):
        return {}
    groups = {
        "by_speed by_power by_shaft": _SIGNALS[stabiliser.signal],
        "filter_b1 filter_b2": stabiliser.filter_num,
        "filter_a1 filter_a2": stabiliser.filter_den,
        "second_filter_a1 second_filter_a2": stabiliser.second_filter_den,
    }
    least = -stabiliser.limit_pu if stabiliser.least_pu is None else stabiliser.least_pu
    return {
        **{key: x for keys in groups for key, x in zip(keys.split(), groups[keys], strict=True)},
        "filters": any((*stabiliser.filter_den, *stabiliser.second_filter_den)),
        "stabiliser_gain": stabiliser.gain,
        "speed_sensor_per_s": _per_s(stabiliser.sensor_s),
        "washout_per_s": _per_s(stabiliser.washout_s),
        "first_lag_per_s": _per_s(stabiliser.first_lag_s),
        "first_lead": stabiliser.first_lead_s * _per_s(stabiliser.first_lag_s),
        "second_lag_per_s": _per_s(stabiliser.second_lag_s),
        "second_lead": stabiliser.second_lead_s * _per_s(stabiliser.second_lag_s),
        "least_boost": least,
        "most_boost": stabiliser.limit_pu,
        "least_boosted_voltage": stabiliser.least_voltage_pu,
        "most_boosted_voltage": stabiliser.most_voltage_pu,
    }


def _opening(turbine: Governor | Hydro, initial: float) -> dict[str, float]:
    return {
        "least_opening": min(turbine.least_pu - initial, 0),
        "most_opening": max(turbine.most_pu - initial, 0),
        "closing_per_s": turbine.closing_pu_per_s,
        "opening_per_s": turbine.opening_pu_per_s,
        "turbine_damping": turbine.damping_pu,
    }


def _governor(sheet: Machine, rest: AtRest) -> dict[str, float]:
    if not (governor := sheet.governor):
        return {}
    return _opening(governor, rest.power) | {
        "governor_gain": 1 / governor.droop_pu,
        "governor_lag_per_s": _per_s(governor.lag_s),
        "governor_lead": governor.lead_s * _per_s(governor.lag_s),
        "valve_per_s": _per_s(governor.valve_s),
        "chest_per_s": _per_s(governor.chest_s),
        "reheat_per_s": _per_s(governor.reheat_s),
        "crossover_per_s": _per_s(governor.crossover_s),
        "last_stage_per_s": _per_s(governor.last_stage_s),
        "high_pressure_fraction": governor.high_pressure_fraction,
        "crossover_fraction": governor.crossover_fraction,
        "last_stage_fraction": governor.last_stage_fraction,
    }


def _hydro(sheet: Machine, rest: AtRest) -> dict[str, float]:
    if not (hydro := sheet.hydro):
        return {}
    return _opening(hydro, rest.gate(hydro)) | {
        "initial_gate": rest.gate(hydro),
        "gate_droop": hydro.droop_pu,
        "speed_filter_per_s": 1 / hydro.filter_s,
        "per_temporary_droop": 1 / hydro.temporary_droop_pu,
        "reset_per_s": 1 / hydro.reset_s,
        "gate_per_s": _per_s(hydro.gate_s),
        "water_per_s": 1 / hydro.water_s,
        "turbine_gain": hydro.turbine_gain,
        "no_load_flow": hydro.no_load_flow_pu,
    }
