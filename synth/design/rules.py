"""Participation factors that need no optimisation: two hand rules, and the user's own."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from synth.base.errors import Refusal
from synth.design.controllers import factor_passivity, summing_to_one
from synth.design.model import Design
from synth.design.target import as_ratio
from synth.design.task import Task
from synth.design.usage import utilisation
from synth.linear.passivity import format_root, rightmost_root
from synth.linear.rational import Ratio, ratios, realise, transfer_function
from synth.linear.roots import is_hurwitz
from synth.linear.system import Array, System
from synth.plant.converter import Converter
from synth.plant.model import Plant
from synth.problem.model import Problem
from synth.problem.target import TransferFunction

Factors = tuple[list[System], list[System]]

# The low-pass rule leaves some units no share at some frequency, where T_k would be infinite.
LOW_PASS_FLOOR = 1e-4
_FIRST_INSTANT_SHARE, _FIRST_INSTANT_S = 0.7, 0.1
LEAST_FOLLOWING_LAG_S, _LEAST_REACTIVE_LAG_S = 1.0, 0.2
# Given factors whose sum is this close to 1 differ from it only by how they were typed.
TYPING_ERROR = 1e-6


@dataclass(frozen=True)
class Comparison:
    """What a design's utilisation is measured against: what none can beat, and the hand rules'."""

    physical_bound: float
    rating: float
    low_pass: float


def rating_factors(task: Task) -> Factors:
    """Shares in proportion to rating.

    They are constant, except that the units that respond at once cover for the others at first.
    """
    plant = task.plant
    shares = plant.column("rating_mva") * plant.column("takes_part")
    m = _covered_at_first(plant, shares / shares.sum(), following_lag_s(task))
    if plant.is_machine.any():
        m = _through_the_turbines(plant, m)
    return _with_voltage_factors(task, m)


def reactive_factors(task: Task) -> list[System]:
    """m^v where it divides reactive power alone: by rating, with or without active headroom.

    The late units take over so slowly that, in an island, their loop stays below the target's own.
    """
    plant, c = task.plant, task.target.coefficients
    assert c is not None
    settling_s = c.voltage_damping_pu * abs(plant.own_impedance_pu()) / plant.base_rad_s
    lag_s = max(2 * plant.shares[~plant.responds_at_once].sum() * settling_s, _LEAST_REACTIVE_LAG_S)
    return summing_to_one(_covered_at_first(plant, plant.shares, float(f"{lag_s:.1g}")))


def _covered_at_first(plant: Plant, shares: Array, lag_s: float) -> list[System]:
    """These shares in the steady state. The late units take theirs behind a lag."""
    at_once = plant.responds_at_once
    if not (late := shares[~at_once].sum()):
        return [System.gain(share) for share in shares]
    rate, direct = 1 / lag_s, np.where(at_once, shares / (1 - late), 0)
    m = [System.of([-rate], rate, share - d, d) for share, d in zip(shares, direct, strict=True)]
    return [g if g.C.any() else System.gain(0) for g in m]


def _through_the_turbines(plant: Plant, m: list[System]) -> list[System]:
    """Each machine's gate takes its factor. The units that respond at once cover for the lag."""
    covering = plant.shares * plant.responds_at_once / plant.shares[plant.responds_at_once].sum()
    given = [transfer_function(factor) for factor in m]
    own = [
        x * u.machine.response if u.machine else x for u, x in zip(plant.units, given, strict=True)
    ]
    missing = sum(map(operator.sub, given, own), Ratio.of(0))
    each = (x + missing * float(part) for x, part in zip(own, covering, strict=True))
    return [realise(ratios([[factor]])).rounded() for factor in each]


def following_lag_s(task: Task) -> float:
    """Late units that took over sooner than the inertia fades would undamp the others."""
    rates = np.abs(np.linalg.eigvals(task.target.T.A))
    zeros_s = (2 * unit.machine.zero_s for unit in task.plant.units if unit.machine)
    lag_s = max([2 / rates.min(initial=np.inf), *zeros_s])
    return max(LEAST_FOLLOWING_LAG_S, float(f"{lag_s:.1g}"))


def low_pass_factors(task: Task, first_instant: float = 0.0) -> Factors:
    """Sources without an energy limit share by headroom, behind their lags.

    The fastest unit that responds at once gets the rest. The others may keep a part of their share
    by rating for the first instant; the lags then grow so that the fastest gives the same energy.
    """
    units, at_once = task.plant.units, np.flatnonzero(task.plant.responds_at_once)
    by_rating = task.plant.shares * task.plant.responds_at_once
    fastest = min(at_once, key=lambda k: (units[k].source_lag_s, -units[k].headroom_mw))
    lasting_mw = np.array([0 if unit.energy_mj else unit.headroom_mw for unit in units])
    shares = (1 - LOW_PASS_FLOOR) * lasting_mw / (lasting_mw.sum() or 1)
    early_s = first_instant * _FIRST_INSTANT_S * np.delete(by_rating, fastest).sum()
    longer_s = early_s / (np.delete(shares, fastest).sum() or 1)
    least_s = following_lag_s(task)

    def factor(unit: Converter, share: float, fair: float) -> System:
        lag_s = max(unit.source_lag_s + longer_s, 0 if unit.kind.responds_at_once else least_s)
        lags = [(share, lag_s), (-first_instant * fair, _FIRST_INSTANT_S)]
        direct = (LOW_PASS_FLOOR + first_instant) * fair + sum(g for g, lag in lags if not lag)
        rates, gains = np.reshape([(1 / lag, g) for g, lag in lags if g and lag], (-1, 2)).T
        return System.of(np.diag(-rates), rates, gains, direct)

    m = list(map(factor, units, shares, by_rating))
    m[fastest] = System.gain(1)  # the largest share, so that it is replaced by the remainder
    if task.plant.is_machine.any():
        m = _through_the_turbines(task.plant, summing_to_one(m))
    return _with_voltage_factors(task, m)


def _with_voltage_factors(task: Task, m: list[System]) -> Factors:
    """Only constants keep local feedback passive, so no grid-following unit has a share of it."""
    m = summing_to_one(m)
    if task.shares_reactive_by_rating:
        return m, reactive_factors(task)
    if not task.plant.local_feedback or not any(factor.order for factor in m):
        return m, m
    steady = np.array([factor(0).real[0, 0, 0] for factor in m]) * task.plant.responds_at_once
    of_machines = task.plant.shares * task.plant.is_machine
    shares = of_machines + steady / steady.sum() * (1 - of_machines.sum())
    return m, summing_to_one([System.gain(share) for share in shares])


def practical_low_pass_factors(task: Task) -> Factors:
    """The rule with a share at the first instant, if its utilisation and passivity survive that.

    A unit with no such share needs so much gain that it is unstable behind any transformer.
    """
    plain, eased = (low_pass_factors(task, part) for part in (0.0, _FIRST_INSTANT_SHARE))
    before, after = (utilisation(task, *factors) for factors in (plain, eased))
    return eased if abs(after - before) <= 0.01 * before and are_passive(task, eased[0]) else plain


def are_passive(task: Task, m: Sequence[System]) -> bool:
    return all(
        factor_passivity(transfer_function(factor), task.target, unit.kind.outer_law).grade
        in unit.kind.outer_law.passing_grades
        for unit, factor in zip(task.plant.units, m, strict=True)
    )


def given_factors(task: Task) -> Factors:
    """The user's own. A sum that is not 1 stays as it is, for the certificate to reject."""
    m, mv = [], []
    for unit in task.problem.units:
        assert unit.participation is not None
        m.append(_realised(unit.name, unit.participation))
        mv.append(_realised(unit.name, unit.voltage_participation or unit.participation))
    m, mv = (summing_to_one(f) if sum_error(f)[0] <= TYPING_ERROR else f for f in (m, mv))
    return m, mv


def pinned_factors(problem: Problem) -> dict[int, System]:
    """By the positions of their units."""
    units = enumerate(problem.units if problem.design.method == "optimal" else ())
    return {k: _realised(unit.name, unit.participation) for k, unit in units if unit.participation}


RULES = {"rating": rating_factors, "low-pass": practical_low_pass_factors, "given": given_factors}


def share_by_rating(problem: Problem) -> Design:
    """The design that shares by rating, whatever method the problem asks for."""
    task = Task.of(problem)
    return Design.from_factors(task, *rating_factors(task))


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
