"""Participation factors that need no optimisation: two hand rules, and the user's own."""

import numpy as np

from synth.design.controllers import summing_to_one
from synth.design.model import Design
from synth.design.target import DesiredResponse, as_ratio
from synth.errors import Refusal
from synth.linear.passivity import format_root, rightmost_root
from synth.linear.rational import ratios, realise
from synth.linear.roots import is_hurwitz
from synth.linear.system import Array, System
from synth.problem.model import Problem
from synth.problem.target import TransferFunction

Factors = tuple[list[System], list[System]]

# The low-pass rule leaves some units no share at some frequency, where T_k would be infinite.
LOW_PASS_FLOOR = 1e-4
# Given factors whose sum is this close to 1 differ from it only by how they were typed.
TYPING_ERROR = 1e-6


def rating_shares(problem: Problem) -> Array:
    ratings = np.array([unit.rating_mva for unit in problem.units])
    return np.asarray(ratings / ratings.sum())


def rating_factors(problem: Problem) -> Factors:
    """Constant shares in proportion to rating."""
    m = summing_to_one([System.gain(share) for share in rating_shares(problem)])
    return m, m


def low_pass_factors(problem: Problem) -> Factors:
    """Sources without an energy limit share by headroom, behind their lags.

    The fastest unit gets the rest.
    """
    units = problem.units
    lasting_mw = np.array([0 if unit.energy_mj else unit.headroom_mw for unit in units])
    shares = (1 - LOW_PASS_FLOOR) * lasting_mw / (lasting_mw.sum() or 1)
    floors = LOW_PASS_FLOOR * rating_shares(problem)
    m = [
        System.of([[-1 / lag_s]], 1 / lag_s, share, floor)
        if share and (lag_s := unit.source_lag_s)
        else System.gain(share + floor)
        for unit, share, floor in zip(units, shares, floors, strict=True)
    ]
    fastest = min(range(len(units)), key=lambda k: (units[k].source_lag_s, -units[k].headroom_mw))
    m[fastest] = System.gain(1)  # the largest share, so that it is replaced by the remainder
    m = summing_to_one(m)
    if problem.design.voltage_feedback == "local":  # only constant factors keep it passive
        return m, summing_to_one([System.gain(factor(0).real[0]) for factor in m])
    return m, m


def given_factors(problem: Problem) -> Factors:
    """The user's own. A sum that is not 1 stays as it is, for the certificate to reject."""
    m, mv = [], []
    for unit in problem.units:
        assert unit.participation is not None
        m.append(_realised(unit.name, unit.participation))
        mv.append(_realised(unit.name, unit.voltage_participation or unit.participation))
    m, mv = (summing_to_one(f) if sum_error(f)[0] <= TYPING_ERROR else f for f in (m, mv))
    return m, mv


RULES = {"rating": rating_factors, "low-pass": low_pass_factors, "given": given_factors}


def share_by_rating(problem: Problem) -> Design:
    """The design that shares by rating, whatever method the problem asks for."""
    return Design.from_factors(problem, DesiredResponse.of(problem), *rating_factors(problem))


def sum_error(factors: list[System]) -> tuple[float, float]:
    """The largest |Σm_k − 1| found, and its frequency. Every resonance is among those tried."""
    poles = np.concatenate([np.linalg.eigvals(m.A) for m in factors])
    omega = np.unique(np.concatenate([[0], np.geomspace(1e-6, 1e9, 300), np.abs(poles.imag)]))
    error = np.abs(sum(m(1j * omega)[:, 0, 0] for m in factors) - 1)
    return float(error.max()), float(omega[error.argmax()])


def _realised(name: str, stated: TransferFunction) -> System:
    factor = as_ratio(stated)
    if factor.relative_degree < 0:
        raise Refusal(f'unit "{name}": its factor has more zeros than poles. Add a lag to its den.')
    if not is_hurwitz(factor.den):
        raise Refusal(
            f'unit "{name}": its factor has a pole at {format_root(rightmost_root(factor.den))}, '
            "so its share never settles and T_k is not strictly positive real."
        )
    return realise(ratios([[factor]])).rounded()
