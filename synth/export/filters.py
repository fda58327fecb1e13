"""A unit's T and Tv as the tables of coefficients that the C runs."""

from dataclasses import dataclass

import numpy as np

from synth.base.errors import Refusal
from synth.design.model import UnitDesign
from synth.export.discrete import Sampled, decoupled
from synth.export.job import Precision
from synth.linear.system import System

_ROUNDING_ALLOWANCE = 1e-4  # of a filter's gain, at any frequency
_NEGLIGIBLE = 1e-30  # what rounding leaves in place of 0; it would underflow in a float


@dataclass(frozen=True)
class Filter:
    """The nonzero entries of [[delta, B], [C, D]], which acts on (states, inputs)."""

    order: int
    terms: list[tuple[int, int, float]]  # row, column, gain


def filters_of(unit: UnitDesign, sample_s: float, precision: Precision) -> dict[str, Filter]:
    """Those of a grid-following unit include its scale, so that their outputs just add."""
    systems = {"T": unit.T, "Tv": unit.Tv}
    if unit.power_scale is not None:
        unscaled = System.gain(-np.linalg.inv(unit.power_scale))
        systems = {name: g.then(unscaled) for name, g in systems.items()}
    return {name: _filter(unit.name, g, sample_s, precision) for name, g in systems.items()}


def literal(value: float, precision: Precision) -> str:
    return repr(float(value)) if precision == "double" else f"{np.float32(value)!s}f"


def _filter(name: str, g: System, sample_s: float, precision: Precision) -> Filter:
    sampled = Sampled.tustin(decoupled(g), sample_s)
    if (
        precision == "single"
        and (error := _rounding_error(sampled, sample_s)) > _ROUNDING_ALLOWANCE
    ):
        raise Refusal(
            f'unit "{name}": single precision would change the gain of its controller by '
            f"{error:.2%}. Export it in double precision."
        )
    matrix = np.block([[sampled.delta, sampled.B], [sampled.C, sampled.D]])
    terms = [(i, j, matrix[i, j]) for i, j in np.argwhere(np.abs(matrix) > _NEGLIGIBLE).tolist()]
    return Filter(g.order, terms or [(0, 0, 0.0)])  # C has no empty arrays


def _rounding_error(sampled: Sampled, sample_s: float) -> float:
    """Relative to the largest gain at or above each frequency, so that a notch does not count."""
    poles = np.abs(np.linalg.eigvals(sampled.delta).imag)
    angles = np.unique([*np.geomspace(1e-3 * sample_s, 3, 24), *poles[poles > 0]])[::-1]
    exact, rounded = sampled.response(angles), sampled.in_single_precision().response(angles)
    gain = np.maximum.accumulate(np.abs(exact).max(axis=(1, 2)))
    gain = np.maximum(gain, _ROUNDING_ALLOWANCE * gain[-1] + _NEGLIGIBLE)
    return float((np.abs(rounded - exact).max(axis=(1, 2)) / gain).max())
