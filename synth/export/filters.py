"""A filter as the table of coefficients that the C runs."""

import numpy as np

from synth.base.errors import Refusal
from synth.control.primitives import Filter
from synth.export.discrete import Sampled, decoupled
from synth.export.job import Precision
from synth.export.printer.records import literal

_ROUNDING_ALLOWANCE = 1e-4  # of a filter's gain, at any frequency
_NEGLIGIBLE = 1e-30  # what rounding leaves in place of 0; it would underflow in a float


def terms_of(name: str, g: Filter, precision: Precision) -> list[str]:
    """The nonzero entries of [[delta, B], [C, D]], each as {row, column, gain}."""
    sampled, sample_s = Sampled.tustin(decoupled(g.system), g.period_s), g.period_s
    if (
        precision == "single"
        and (error := _rounding_error(sampled, sample_s)) > _ROUNDING_ALLOWANCE
    ):
        raise Refusal(
            f'unit "{name}": single precision would change the gain of its controller by '
            f"{error:.2%}. Export it in double precision."
        )
    matrix = np.block([[sampled.delta, sampled.B], [sampled.C, sampled.D]])
    places = np.argwhere(np.abs(matrix) > _NEGLIGIBLE).tolist()
    terms = [f"{{{i}, {j}, {literal(matrix[i, j], precision)}}}" for i, j in places]
    return terms or ["{0, 0, 0}"]  # C has no empty arrays


def _rounding_error(sampled: Sampled, sample_s: float) -> float:
    """Relative to the largest gain at or above each frequency, so that a notch does not count."""
    poles = np.abs(np.linalg.eigvals(sampled.delta).imag)
    angles = np.unique([*np.geomspace(1e-3 * sample_s, 3, 24), *poles[poles > 0]])[::-1]
    exact, rounded = sampled.response(angles), sampled.in_single_precision().response(angles)
    gain = np.maximum.accumulate(np.abs(exact).max(axis=(1, 2)))
    gain = np.maximum(gain, _ROUNDING_ALLOWANCE * gain[-1] + _NEGLIGIBLE)
    return float((np.abs(rounded - exact).max(axis=(1, 2)) / gain).max())
