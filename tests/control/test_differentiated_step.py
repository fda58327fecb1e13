"""The verifier's models are written by hand. Here they meet the controller that really runs."""

from copy import deepcopy
from dataclasses import fields, is_dataclass, replace
from functools import cache

import numpy as np
import pytest

from synth.certificate.check.over_range.cells import Cells
from synth.certificate.check.over_range.frame import Frame
from synth.certificate.check.over_range.unit import EnclosedUnit
from synth.control.controller import start
from synth.control.primitives import FilterState
from synth.control.records import Meters, Sample, State
from synth.design.rules import share_by_rating
from synth.design.settings import controller_settings
from synth.linear.system import real_form
from synth.plant.model import DroopLimits
from synth.smallsignal.converter import converter_model
from synth.units import KINDS

# So fast that the rules of integration hardly show, while the wait and hold still do.
PERIOD_S = 2e-6
OMEGA_RAD_S = np.array([0.5, 3, 20, 100, 600, 3000])
TOLERANCE = 3e-4
SIGMA, LEVEL, ANGLE, AS_BUILT = 0.4 - 0.3j, 0.97, 0.1, (1.1, 0.95, 1.04)


def as_reals(value):
    if is_dataclass(value):
        return [x for field in fields(value) for x in as_reals(getattr(value, field.name))]
    if isinstance(value, complex):
        return [value.real, value.imag]
    return [] if isinstance(value, bool) else list(np.atleast_1d(value))


def from_reals(like, numbers):
    if is_dataclass(like):
        parts = {f.name: from_reals(getattr(like, f.name), numbers) for f in fields(like)}
        return replace(like, **parts)
    if isinstance(like, complex):
        return complex(next(numbers), next(numbers))
    if isinstance(like, tuple):
        return tuple(next(numbers) for _ in like)
    return like if isinstance(like, bool) else next(numbers)


def differentiated(settings, seen, bridge):
    """[[A, B], [C, D]] of one step, from the state and the sample to the state and the command."""
    state = State()
    start(state, settings, seen, bridge)
    state.T, state.Tv = (FilterState((0.0,) * g.system.order) for g in (settings.T, settings.Tv))
    assert settings.law.step(deepcopy(state), settings, seen, Meters()) == pytest.approx(bridge)

    def stepped(point):
        numbers = iter(point.tolist())
        moved, sample = from_reals(state, numbers), from_reals(seen, numbers)
        command = settings.law.step(moved, settings, sample, Meters())
        assert not moved.limited
        return np.array(as_reals(moved) + as_reals(command))

    rest = np.array(as_reals(state) + as_reals(seen))
    steps = 1e-4 * np.eye(len(rest))
    # These memories of the limiter are at an end here, and their least change would start it.
    idle = {"drop": 1 + 1j, "freeze_factor": 0.0}
    idle["dip"] = replace(state.dip, stale_s=1.0, support=1.0)
    steps[: len(as_reals(state))][np.array(as_reals(replace(state, **idle))) != as_reals(state)] = 0
    return np.array([stepped(rest + h) - stepped(rest - h) for h in steps]).T / 2e-4


def by_the_step(task, unit, own, v0):
    """The current out of the unit, over its node's voltage and the size of the PCC's."""
    R, L, C = np.multiply(AS_BUILT, [unit.filter_r_pu, unit.filter_l_pu, unit.filter_c_pu])
    current = (SIGMA + 1j * C) * v0
    seen = Sample(v0, current, SIGMA * v0, 1.0, 1.0)
    settings = controller_settings(task, unit, own, PERIOD_S)
    plant = task.plant
    M = differentiated(settings, seen, v0 + complex(R, L) * current)
    n, eye, zero = len(M) - 2, np.eye(2), np.zeros((2, 2))
    for s in 1j * OMEGA_RAD_S:
        z, p = np.exp(s * PERIOD_S), real_form(1j) + s / plant.base_rad_s * eye
        K = M[n:, :n] @ np.linalg.solve(z * np.eye(n) - M[:n, :n], M[:n, n:]) + M[n:, n:]
        K *= (1 - 1 / z) / (s * PERIOD_S) / z  # it waits one sample, and is held for one
        line = unit.impedance_pu.real * eye + unit.impedance_pu.imag * p
        circuit = np.block([[eye, R * eye + L * p, zero], [C * p, -eye, eye], [-eye, zero, line]])
        circuit[:2] -= K[:, :6]
        driven = np.zeros((6, 3), complex)
        driven[4:, :2], driven[:2, 2] = -eye, K[:, 7]
        yield np.linalg.solve(circuit, driven)[4:]


def in_state_space(task, unit, own, v0):
    """The model of the stability claim."""
    plant = task.plant
    unit, pair = replace(unit, filter_as_built=AS_BUILT), v0 * np.array([1, -1j])
    model = converter_model(plant, unit, pair.real, (SIGMA * unit.size_pu * pair).real)
    system, _ = model.closed(own, 1.0)
    for s, G in zip(1j * OMEGA_RAD_S, system(1j * OMEGA_RAD_S), strict=True):
        line = real_form(
            unit.impedance_pu
        ) + unit.impedance_pu.imag * s / plant.base_rad_s * np.eye(2)
        given = np.hstack([-np.eye(2), G[:2, 2:3]])
        yield np.linalg.solve(line - G[:2, :2] * unit.size_pu, given)


def as_equations(task, unit, own, v0):
    """The model of the claim over the ranges."""
    plant = replace(task.plant, reactive_range_mvar=(0, 0))  # only an envelope has reactive power
    power = SIGMA.conjugate() * LEVEL**2
    ends = np.array([[power.real, power.imag, LEVEL, ANGLE, *AS_BUILT, 1, 1]] * 2)
    cells = Cells(*[np.outer([0, 1], OMEGA_RAD_S)] * 2)
    with np.errstate(all="ignore"):
        frame = Frame.plain(cells.s * (1 / plant.base_rad_s))
        taken = EnclosedUnit.of(plant, unit, own, ends).behaviour(cells, frame).taken
    return -np.moveaxis(taken.centre, -1, 0)


def holding(unit, weight):
    held = (weight, weight)
    return replace(unit, schedule=replace(unit.schedule, weights=held, weight_range=held))


@pytest.fixture(
    scope="module", params=["i/v", "counted at the PCC", "in the dead band", "weighted"]
)
def largest_error(designed, changed, request):
    """`in_step` changes the inner loops in the controller alone."""
    running = designed("hybrid")
    if request.param != "i/v":
        running = share_by_rating(changed("hybrid", {"headroom_mw": 0.3}, format=3))
        assert all(unit.compensation_pu and unit.T(0).any() for unit in running.units)
    if request.param == "in the dead band":
        running = running.on(replace(running.plant, droop_limits=DroopLimits(dead_band_hz=5.0)))
    if running.is_scheduled:
        weights = (
            [0.9] * len(running.units) if request.param == "weighted" else running.steady_shares
        )
        running = replace(running, units=tuple(map(holding, running.units, weights)))
    every = {"output_filter_s": 0.001, "virtual_r_pu": 0.02, "virtual_x_pu": 0.1}
    every |= {"current_feedforward": 0.8, "voltage_feedforward": 0.9, "active_damping_pu": 0.4}
    every |= {"capacitor_feedback_pu": 0.3}

    @cache
    def answer(model, kind, local, **changes):
        design = running if model is by_the_step else running.at_nominal_frequency()
        if model is in_state_space:
            design = design.weighted(design.weights[0])
        k = [unit.kind for unit in design.plant.units].index(KINDS[kind])
        unit = design.plant.units[k]
        settings = {key: every[key] for key in every if key in unit.kind.settings} | changes
        unit = replace(unit, sample_s=PERIOD_S, loops=replace(unit.loops, **settings))
        plant = replace(design.plant, voltage_delay_s=0.0, local_feedback=local)
        v0 = complex(LEVEL * np.exp(1j * (ANGLE + SIGMA.real * unit.impedance_pu.imag)))
        return np.array(list(model(design.on(plant).task, unit, design.units[k], v0)))

    def error(model, kind, local=False, **in_step):
        true, modelled = answer(by_the_step, kind, local, **in_step), answer(model, kind, local)
        return (abs(modelled - true).max(axis=(1, 2)) / abs(true).max(axis=(1, 2))).max()

    return error


@pytest.mark.parametrize("model", [in_state_space, as_equations])
@pytest.mark.parametrize("kind", [name for name, kind in KINDS.items() if not kind.is_machine])
def test_each_model_of_each_kind_is_the_differentiated_step(largest_error, kind, model):
    assert largest_error(model, kind) < TOLERANCE
    assert largest_error(model, kind, local=True) < TOLERANCE
    assert largest_error(model, kind, voltage_feedforward=0.895) > 3 * TOLERANCE
    assert largest_error(model, kind, capacitor_feedback_pu=0.0) > 3 * TOLERANCE
