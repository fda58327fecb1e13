"""`--to mat`: continuous and discrete matrices for MATLAB and Simulink."""

from typing import Any

import numpy as np

from synth.design.model import UnitDesign
from synth.export.discrete import Sampled
from synth.export.job import Job
from synth.export.mat_file import mat_bytes
from synth.export.signals import ASKED_POWER, FOLLOWING_INPUTS, INPUTS, OUTPUTS
from synth.linear.system import System
from synth.plant.converter import Converter


def mat_files(job: Job) -> dict[str, bytes]:
    """One level 5 MAT-file, with a struct for each unit."""
    design, plant = job.design, job.design.plant
    units = [_unit(job, *pair) for pair in zip(design.units, plant.units, strict=True)]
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
    }
    sides = {"input": INPUTS, "output": OUTPUTS[:2]}
    if job.sets_power:
        sides |= {"following_input": FOLLOWING_INPUTS, "following_output": ASKED_POWER}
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
        "measurement_scale": unit.measurement_scale,
        "power_scale": np.zeros((0, 0)) if unit.power_scale is None else unit.power_scale,
        **{key: _matrices(getattr(unit, key)) for key in ("m", "mv", "T", "Tv")},
        "continuous": _matrices(loop),
        "discrete": discrete | {"A_minus_I": g.delta, "Ts": job.sample_time_s},
    }


def _matrices(g: System) -> dict[str, Any]:
    return {name: getattr(g, name) for name in "ABCD"}
