"""From a machine's data sheet and its power flow to the records that the loop steps."""

import cmath

import numpy as np

from synth.base.errors import InputError
from synth.emt.grid import NO_LIMIT_PU, Machine
from synth.emt.kernel.compiling import records
from synth.emt.kernel.machine import MACHINE, MACHINE_STATE, STATES, Machines


def empty_machines(count: int) -> Machines:
    numbers = np.zeros((3, count * STATES))
    states, midpoints, rates = (row.view(MACHINE_STATE) for row in numbers)
    return Machines(records(MACHINE, count), states, midpoints, rates, numbers)


def start_machine(
    machines: Machines, k: int, sheet: Machine, voltage: complex, current: complex, place: str
) -> None:
    """Fill in machine k, at rest in the nominal frame with these terminal phasors."""
    angle = cmath.phase(voltage + complex(sheet.ra_pu, sheet.xq_pu) * current)
    d_axis = -1j * cmath.exp(1j * angle)
    v, i = voltage / d_axis, current / d_axis
    eq1 = v.imag + sheet.ra_pu * i.imag + sheet.xd1_pu * i.real
    ed1 = (sheet.xq_pu - sheet.xq1_pu) * i.imag
    field = eq1 + (sheet.xd_pu - sheet.xd1_pu) * i.real
    power = (v * i.conjugate()).real + sheet.ra_pu * abs(i) ** 2
    if exciter := sheet.exciter:
        ceiling = abs(v) * exciter.most_pu - exciter.rectifier_drop_pu * field
        if not abs(v) * exciter.least_pu < field < ceiling:
            raise InputError(
                f"{place}: the power flow needs a field voltage of {field:.3g} pu, outside the "
                "exciter's limits. Widen least_pu and most_pu, or lower the dispatch."
            )
    machines.states[k] = records(
        MACHINE_STATE,
        1,
        angle=angle,
        speed=1,
        eq1=eq1,
        ed1=ed1,
        psi_kd=eq1 - (sheet.xd1_pu - sheet.xl_pu) * i.real,
        psi_kq=ed1 + (sheet.xq1_pu - sheet.xl_pu) * i.imag,
    )[0]
    machines.data[k] = records(
        MACHINE,
        1,
        d_axis=d_axis,
        initial_voltage=abs(v),
        initial_field=field,
        initial_power=power,
        shaft_power=power,
        **_rotor(sheet),
        **_exciter(sheet),
        **_stabiliser(sheet),
        **_governor(sheet),
    )[0]


def _per_s(time_constant_s: float) -> float:
    return 1 / time_constant_s if time_constant_s else 0.0


def _rotor(sheet: Machine) -> dict[str, float]:
    d_leakage, q_leakage = sheet.xd1_pu - sheet.xl_pu, sheet.xq1_pu - sheet.xl_pu
    return {
        "acceleration_per_s": 1 / (2 * sheet.inertia_s),
        "damping": sheet.damping_pu,
        "d_share": (sheet.x2_pu - sheet.xl_pu) / d_leakage,
        "q_share": (sheet.x2_pu - sheet.xl_pu) / q_leakage,
        "d_coupling": (sheet.xd1_pu - sheet.x2_pu) / d_leakage**2,
        "q_coupling": (sheet.xq1_pu - sheet.x2_pu) / q_leakage**2,
        "d_transient": sheet.xd_pu - sheet.xd1_pu,
        "q_transient": sheet.xq_pu - sheet.xq1_pu,
        "d_leakage": d_leakage,
        "q_leakage": q_leakage,
        "field_per_s": 1 / sheet.td01_s,
        "q_transient_per_s": 1 / sheet.tq01_s,
        "d_damper_per_s": 1 / sheet.td02_s,
        "q_damper_per_s": 1 / sheet.tq02_s,
    }


def _exciter(sheet: Machine) -> dict[str, float]:
    if not (exciter := sheet.exciter):
        return {"least_field": -NO_LIMIT_PU, "most_field": NO_LIMIT_PU}
    return {
        "exciter_gain": exciter.gain,
        "sensor_per_s": _per_s(exciter.sensor_s),
        "exciter_lag_per_s": _per_s(exciter.lag_s),
        "exciter_lead": exciter.lead_s * _per_s(exciter.lag_s),
        "regulator_per_s": _per_s(exciter.regulator_s),
        "feedback_gain": exciter.feedback_gain_s,
        "feedback_per_s": 1 / exciter.feedback_s if exciter.feedback_gain_s else 0.0,
        "least_field": exciter.least_pu,
        "most_field": exciter.most_pu,
        "rectifier_drop": exciter.rectifier_drop_pu,
    }


def _stabiliser(sheet: Machine) -> dict[str, float]:
    if not (stabiliser := sheet.stabiliser):
        return {}
    return {
        "stabiliser_gain": stabiliser.gain,
        "speed_sensor_per_s": _per_s(stabiliser.sensor_s),
        "washout_per_s": 1 / stabiliser.washout_s,
        "first_lag_per_s": 1 / stabiliser.first_lag_s,
        "first_lead": stabiliser.first_lead_s / stabiliser.first_lag_s,
        "second_lag_per_s": 1 / stabiliser.second_lag_s,
        "second_lead": stabiliser.second_lead_s / stabiliser.second_lag_s,
        "stabiliser_limit": stabiliser.limit_pu,
    }


def _governor(sheet: Machine) -> dict[str, float]:
    if not (governor := sheet.governor):
        return {}
    return {
        "governor_gain": 1 / governor.droop_pu,
        "valve_per_s": _per_s(governor.valve_s),
        "chest_per_s": _per_s(governor.chest_s),
        "reheat_per_s": _per_s(governor.reheat_s),
        "high_pressure_fraction": governor.high_pressure_fraction,
    }
