"""`--to mat`: continuous and discrete matrices for MATLAB and Simulink."""

from dataclasses import asdict
from typing import Any

import numpy as np

from synth.control.droop import RESIDUAL_SLOPE
from synth.control.outer_loop import LOSS_LAG_S
from synth.control.transfer import MOST_COVER, WEIGHT_LAG_S
from synth.design.flat_droop import Shift, droop_settings
from synth.design.model import UnitDesign
from synth.design.schedule import UnitSchedule
from synth.export.discrete import Sampled
from synth.export.job import Job
from synth.export.machine_data import machine_data
from synth.export.mat_file import mat_bytes
from synth.export.notice import own_limits
from synth.export.signals import OUTPUTS
from synth.linear.system import System
from synth.plant.converter import Converter

_FLAT_DROOP = (
    "With w the unit's frequency deviation in pu, d is w beyond the dead band, clipped to "
    "[-response_mw(2), response_mw(1)] * droop_per_power / base_mva, and then to [least, most]. "
    "The shift is (1 - residual_slope) * (w - d) through the system `shift`, which is prompt + "
    "(1 - prompt) / (1 + lag_s * s) unless the droop lags. A "
    "grid-forming unit adds the shift to delta_omega_pu, which gives w. A grid-following unit "
    "takes it off pll_delta_omega_pu, which is w. With p the PCC's export in MW, least and most "
    "follow d + (p - pcc_range_mw([2 1])) * droop_per_power / base_mva through "
    "1 / (1 + s / pcc_per_s), within what the fleet can give."
)
_TRANSFER = (
    "Each unit adds a power to its active set point, on the system base. A grid-forming unit takes "
    "it off delta_rho_pu, and a grid-following unit adds it to asked_rho_pu. With the values of "
    "units(k).schedule, it is (weight - steady_share) * droop + size_pu * p_shift, and moves by at "
    "most ramp_limit_pu_per_s. Here droop is -droop_pu * d / (1 + (lag_s + extra_lag_s) * s), "
    "where d is that of "
    "flat_droop, or without one the unit's frequency deviation in pu. The weight is weights(2) + "
    "weight_up while droop > 0, and otherwise weights(1) + weight_down, clipped to "
    "[weight_range(1), most_cover * weight_range(2)]. weight_down, weight_up and p_shift are the "
    "plant controller's order through 1 / (1 + order_lag_s * s), or 0. The plant controller is not "
    "in this file: export it as C or as an FMU."
)


def mat_files(job: Job) -> dict[str, bytes]:
    """One level 5 MAT-file, with a struct for each unit."""
    design, plant = job.design, job.design.plant
    units = [_unit(job, *pair) for pair in zip(design.units, plant.units, strict=True)]
    if plant.droop_limits:
        for stored, flat in zip(units, design.without_droop().units, strict=True):
            stored["continuous_flat"] = _matrices(flat.outer_loop)
    variables = {
        "name": design.problem.name,
        "notice": " ".join(job.notice),
        "verdict": job.status.verdict,
        "confirmed": job.status.confirmed,
        "base_mva": plant.base_mva,
        "frequency_hz": plant.frequency_hz,
        "base_rad_s": plant.base_rad_s,
        "sample_time_s": job.sample_time_s,
        "angle_deg": design.angle_deg,
        "utilisation": design.utilisation,
        "voltage_feedback": design.problem.design.voltage_feedback,
        "units": units,
        "counts_at_pcc": plant.counts_at_pcc,
        "loss_lag_s": LOSS_LAG_S,
        **({"flat_droop": _flat_droop(job)} if plant.droop_limits else {}),
    }
    if plant.is_machine.any():  # all structs of an array have the same fields
        for stored, unit in zip(units, plant.units, strict=True):
            stored["machine"] = machine_data(unit) if unit.machine else np.zeros((0, 0))
    if design.is_scheduled:
        variables["transfer"] = {
            "law": _TRANSFER,
            "order_lag_s": WEIGHT_LAG_S,
            "most_cover": MOST_COVER,
        }
    inputs, following_inputs, asked_power = job.loop_signals
    sides = {"input": inputs[:3], "output": OUTPUTS[:2]}
    if job.sets_power:
        sides |= {"following_input": following_inputs[:3], "following_output": asked_power}
    for side, signals in sides.items():
        variables[f"{side}_names"] = [signal.name for signal in signals]
        variables[f"{side}_units"] = [signal.unit for signal in signals]
        variables[f"{side}_meanings"] = [signal.meaning for signal in signals]
    return {"synth_controllers.mat": mat_bytes(variables)}


def _unit(job: Job, unit: UnitDesign, stated: Converter) -> dict[str, Any]:
    loop = unit.outer_loop
    g = Sampled.tustin(loop, job.sample_time_s)
    discrete = _matrices(System(np.eye(g.order) + g.delta, g.B, g.C, g.D))
    return {
        "name": unit.name,
        "kind": stated.kind.name,
        "count": float(stated.count),
        "control_rate_hz": 1 / stated.sample_s if stated.sample_s else np.inf,
        "inner_loops": stated.settings,
        "rating_mva": stated.rating_mva,
        "dispatch_mw": stated.dispatch_mw,
        "limits": own_limits(stated),
        "current_limit_pu": stated.current_limit_pu,
        "modulation_limit_pu": stated.modulation_limit_pu,
        "measurement_scale": unit.measurement_scale,
        "compensation_pu": unit.compensation_pu,
        "power_scale": np.zeros((0, 0)) if unit.power_scale is None else unit.power_scale,
        **{key: _matrices(getattr(unit, key)) for key in ("m", "mv", "T", "Tv")},
        "continuous": _matrices(loop),
        "discrete": discrete | {"A_minus_I": g.delta, "Ts": job.sample_time_s},
        **({"schedule": _schedule(unit.schedule, stated)} if unit.schedule else {}),
    }


def _schedule(schedule: UnitSchedule, stated: Converter) -> dict[str, Any]:
    keys = "lag_s", "extra_lag_s", "droop_pu", "steady_share", "weights", "weight_range"
    figures = {key: np.asarray(getattr(schedule, key), float) for key in keys}
    return figures | {"ramp_limit_pu_per_s": schedule.ramp_limit_pu, "size_pu": stated.size_pu}


def _flat_droop(job: Job) -> dict[str, Any]:
    """What the matrices leave out."""
    plant, shift = job.design.plant, Shift.of(job.design.target)
    return {
        "law": _FLAT_DROOP,
        **{key: np.asarray(value, float) for key, value in asdict(plant.droop_limits).items()},
        **{key: getattr(shift, key) for key in ("prompt", "lag_s", "droop_per_power")},
        "shift": _matrices(shift.filter),
        "residual_slope": RESIDUAL_SLOPE,
        "pcc_per_s": droop_settings(plant, job.design.target, 1.0).pcc_weight,
    }


def _matrices(g: System) -> dict[str, Any]:
    return {name: getattr(g, name) for name in "ABCD"}
