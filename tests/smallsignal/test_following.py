"""The grid-following converter, against models that share no code with it."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq, linear_sum_assignment

import synth
from studies.plants import hybrid_plant
from synth.design.model import Design
from synth.design.rules import share_by_rating
from synth.design.target import DesiredResponse
from synth.design.task import Task
from synth.emt import assess_stability, linearise, simulate
from synth.linear.arithmetic import RATIONALS
from synth.linear.system import System
from synth.plant.model import Plant, Source
from synth.problem.scenario import PhaseJump, Scenario
from synth.smallsignal.closed_loop import closed_loop
from synth.smallsignal.modes import eigenvalues

BASE_RAD_S, SAMPLE_S, POWER, X_OVER_R = 100 * np.pi, 2e-4, 0.9, 10
R, L, C, TRANSFORMER = 0.01, 0.11, 0.0942, 0.01 + 0.1j
LOOPS = [
    {"current_kp": 0.5, "current_ki": 4, "pll_kp": 50, "pll_ki": 1250},
    {"current_kp": 0.5, "current_ki": 40, "pll_kp": 180, "pll_ki": 16_000},
    {"current_kp": 0.4, "current_ki": 3, "pll_kp": 90, "pll_ki": 4000, "active_damping_pu": 0.5},
]


def textbook_growth(ratio, current_kp, current_ki, pll_kp, pll_ki, active_damping_pu=0):
    """The nonlinear equations with a delay of 1.5 samples, differentiated numerically."""
    grid = complex(1, X_OVER_R) / np.hypot(1, X_OVER_R) / ratio
    line, choke, delay_s, v0 = TRANSFORMER + grid, complex(R, L), 1.5 * SAMPLE_S, 1 + 0j
    for _ in range(100):  # the PCC is at 1 pu
        v0 = 1 + TRANSFORMER * POWER / v0.conjugate()
    out0 = POWER / v0.conjugate()
    source, i0 = 1 - grid * out0, out0 + 1j * C * v0

    def rates(x):
        i, v, out, log_estimate, pll_sum, current_sum, late, later = x.view(complex)
        estimate = np.exp(log_estimate)
        frame, slip = estimate / abs(estimate), v / estimate - 1
        wanted = POWER / estimate.conjugate() + 1j * C * v + active_damping_pu * (estimate - v)
        command = v + choke * i + current_kp * (wanted - i) + frame * current_sum
        bridge = command - delay_s * later  # Padé [2/2]
        return np.array(
            [
                BASE_RAD_S / L * (bridge - v - choke * i),
                BASE_RAD_S / C * (i - out - 1j * C * v),
                BASE_RAD_S / line.imag * (v - source - line * out),
                pll_kp * slip + pll_sum,
                pll_ki * slip,
                current_ki * (wanted - i) / frame,
                later,
                12 / delay_s**2 * (command - late) - 6 / delay_s * later,
            ]
        ).view(float)

    rest = np.array([i0, v0, out0, np.log(v0), 0, 0, v0 + choke * i0, 0]).view(float)
    assert np.abs(rates(rest)).max() < 1e-6
    slopes = [(rates(rest + step) - rates(rest - step)) / 2e-6 for step in 1e-6 * np.eye(16)]
    return np.linalg.eigvals(slopes).real.max()


def alone(loops):
    """No problem file may hold it, since nothing forms the grid."""
    unit = {"name": "solar", "kind": "grid-following", "rating_mva": 100, "headroom_mw": 0}
    unit |= {"dispatch_mw": 100 * POWER, "source_lag_s": 0.1, "current_limit_pu": 5} | loops
    target = {"inertia_s": 2, "damping_pu": 50, "voltage_gain_pu": 5, "angle_deg": 90}
    problem = synth.load_problem(
        {"format": 2, "target": target, "disturbance": {"active_mw": 1}, "unit": [unit]}
    )
    plant, nothing = Plant.of(problem), [System.gain(0)]
    task = Task(problem, plant, DesiredResponse.of(problem.target, plant))
    return Design.from_factors(task, nothing, nothing)


def on_a_source(ratio, **more):
    grid = {"short_circuit_ratio": ratio, "x_over_r": X_OVER_R, "voltage_pu": 1}
    return Scenario(grid="infinite-bus", duration_s=3, sample_s=0.001, **grid, **more)


@pytest.mark.parametrize("loops", LOOPS)
def test_alone_it_loses_stability_at_the_ratio_of_the_textbook_model(loops):
    design, edge = alone(loops), brentq(lambda ratio: textbook_growth(ratio, **loops), 0.7, 10)
    assert 0.9 < edge < 3

    def by_the_proof(ratio):
        loop = closed_loop(design.plant, design.units, Source(ratio, X_OVER_R, 1.0))
        return eigenvalues([loop]).real.max()

    def by_emt(ratio):
        return assess_stability(on_a_source(ratio), design).rightmost.eigenvalue.real

    for growth in (by_the_proof, by_emt):
        assert brentq(growth, 0.7, 10, xtol=1e-4) == pytest.approx(edge, rel=0.01)
    for side, grows in (0.96, True), (1.04, False):
        jump = PhaseJump(time_s=0, angle_deg=1e-4)
        trace = simulate(on_a_source(side * edge, event=(jump,)), design)
        moved = np.abs(trace["unit1_v_pu"] - trace["unit1_v_pu"][0])
        assert (trace.divergence is not None or moved[-300:].max() > moved[:300].max()) == grows


@pytest.mark.parametrize("feedback", ["pcc", "local"])
def test_a_hybrids_modes_are_those_of_the_emt_equations(changed, feedback):
    options = {"voltage_feedback": feedback, "voltage_delay_s": 0.05 * (feedback == "pcc")}
    design = share_by_rating(changed("offshore", {"tolerance_percent": 10}, design=options))
    design = design.on(dict(design.plant.corners())["most dispatch and largest filters"])
    own = eigenvalues([closed_loop(design.plant, design.units, Source(4, X_OVER_R, 1.0))])
    simulated = np.linalg.eigvals(linearise(on_a_source(4), design).system.A)
    slow = own[np.abs(own) < 70]
    gaps = np.abs(slow[:, None] - simulated) / np.abs(slow)[:, None]
    assert len(slow) >= 20
    assert gaps[linear_sum_assignment(gaps)].max() < 2e-3


def test_only_an_islands_angle_drifts_and_that_exactly(changed):
    design = share_by_rating(changed("offshore"))
    island = closed_loop(design.plant, design.units, "islanded", RATIONALS)
    assert island.drift.shape[1] == 1
    assert not (island.A @ island.drift).any()


@settings(max_examples=10)
@given(st.integers(0, 1000))
def test_the_power_scale_is_the_slope_of_the_power_flow(seed):
    plant = Plant.of(hybrid_plant(seed))
    collector, point, (k, scale) = plant.collector, plant.point, [*plant.power_scales.items()][-1]

    def normalised(change, voltage_pu=plant.pcc_voltage_pu):
        power = change * abs(point.terminal_voltage_pu[k]) ** 2 * np.eye(len(plant.units))[k]
        moved = replace(collector, dispatch_pu=collector.dispatch_pu + power.real)
        return moved.operating_point(voltage_pu, -power.imag).delivered_pu / voltage_pu

    slopes = np.array([(normalised(step) - normalised(-step)) / 2e-5 for step in (1e-5, 1e-5j)])
    np.testing.assert_allclose(scale, [slopes.real, slopes.imag], atol=1e-6)
    up, down = (normalised(0j, plant.pcc_voltage_pu + step) for step in (1e-5, -1e-5))
    assert plant.held_gain_pu == pytest.approx((down - up) / 2e-5, abs=1e-3)
