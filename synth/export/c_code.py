"""`--to c`: one kernel, one table of coefficients per unit, and test vectors with their runner."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from synth.base.errors import Refusal
from synth.design.model import UnitDesign
from synth.export.discrete import Sampled, decoupled
from synth.export.job import Job, Precision
from synth.export.rendering import render
from synth.export.vectors import segments
from synth.linear.system import System

TOLERANCE = {"double": 1e-8, "single": 1e-3}  # of each output's peak
_ROUNDING_ALLOWANCE = 1e-4  # of a filter's gain, at any frequency
_NEGLIGIBLE = 1e-30  # what rounding leaves in place of 0; it would underflow in a float


@dataclass(frozen=True)
class Filter:
    """The nonzero entries of [[delta, B], [C, D]], which acts on (states, inputs)."""

    order: int
    terms: list[tuple[int, int, float]]  # row, column, gain


def c_files(job: Job) -> dict[str, str]:
    """The controllers, and a program that checks them on the target."""
    vectors = [segments(job, unit) for unit in job.design.units]
    return controller_sources(job) | {
        "synth_test_vectors.h": render("test_vectors.h", job, vectors=vectors, doubles=_doubles),
        "synth_test.c": render("test.c", job, tolerance=TOLERANCE[job.precision]),
    }


def controller_sources(job: Job) -> dict[str, str]:
    """All that firmware needs, by file name."""
    real = partial(_literal, precision=job.precision)
    files, most_states = {}, 1
    for identifier, unit, stated in zip(
        job.identifiers, job.design.units, job.design.plant.units, strict=True
    ):
        filters = {name: _filter(job, unit, g) for name, g in _systems(unit).items()}
        most_states = max(most_states, *(one.order for one in filters.values()))
        values = {"identifier": identifier, "unit": unit, "stated": stated, "filters": filters}
        files[f"{identifier}.c"] = render("unit.c", job, real=real, **values)
    shared = ("outer_loop.h", "outer_loop.c", "fleet.c")
    return {f"synth_{name}": render(name, job, most_states=most_states) for name in shared} | files


def _systems(unit: UnitDesign) -> dict[str, System]:
    """Those of a grid-following unit include its scale, so that their outputs just add."""
    systems = {"T": unit.T, "Tv": unit.Tv}
    if unit.power_scale is None:
        return systems
    unscaled = System.gain(-np.linalg.inv(unit.power_scale))
    return {name: g.then(unscaled) for name, g in systems.items()}


def _filter(job: Job, unit: UnitDesign, g: System) -> Filter:
    sampled = Sampled.tustin(decoupled(g), job.sample_time_s)
    if job.precision == "single" and (error := _rounding_error(sampled, job)) > _ROUNDING_ALLOWANCE:
        raise Refusal(
            f'unit "{unit.name}": single precision would change the gain of its controller by '
            f"{error:.2%}. Export it in double precision."
        )
    matrix = np.block([[sampled.delta, sampled.B], [sampled.C, sampled.D]])
    terms = [(i, j, matrix[i, j]) for i, j in np.argwhere(np.abs(matrix) > _NEGLIGIBLE).tolist()]
    return Filter(g.order, terms or [(0, 0, 0.0)])  # C has no empty arrays


def _rounding_error(sampled: Sampled, job: Job) -> float:
    """Relative to the largest gain at or above each frequency, so that a notch does not count."""
    poles = np.abs(np.linalg.eigvals(sampled.delta).imag)
    angles = np.unique([*np.geomspace(1e-3 * job.sample_time_s, 3, 24), *poles[poles > 0]])[::-1]
    exact, rounded = sampled.response(angles), sampled.in_single_precision().response(angles)
    gain = np.maximum.accumulate(np.abs(exact).max(axis=(1, 2)))
    gain = np.maximum(gain, _ROUNDING_ALLOWANCE * gain[-1] + _NEGLIGIBLE)
    return float((np.abs(rounded - exact).max(axis=(1, 2)) / gain).max())


def _literal(value: float, precision: Precision) -> str:
    return repr(float(value)) if precision == "double" else f"{np.float32(value)!s}f"


def _doubles(values: Iterable[float]) -> str:
    return "{" + ", ".join(f"{value:.13g}" for value in values) + "}"
