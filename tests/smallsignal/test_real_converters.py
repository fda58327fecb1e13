"""The model of the proof, for converters that sample, on cables and beside shunts."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

from studies.soundness import growth_per_s
from synth.certificate.check.per_unit import Conditions
from synth.certificate.search.issue import certify
from synth.design.rules import share_by_rating
from synth.emt import linearise
from synth.linear.arithmetic import RATIONALS
from synth.linear.rational import Ratio, determinant
from synth.plant.model import Source
from synth.problem.scenario import Scenario
from synth.smallsignal.closed_loop import BOUNDARIES, claimed_loops, closed_loop, state_count
from synth.smallsignal.control_rate import least_control_rate_hz
from synth.smallsignal.modes import eigenvalues

LOOPS = {
    "voltage_kp": 0.8,
    "voltage_ki": 2,
    "current_kp": 0.4,
    "current_ki": 3,
    "virtual_r_pu": 0.02,
    "virtual_x_pu": 0.1,
    "current_feedforward": 0.9,
    "voltage_feedforward": 0.95,
    "output_filter_s": 0.001,
}
BUSY = LOOPS | {"dispatch_mw": 1.2, "tolerance_percent": 10}
SHUNTS = {
    "cables alone": [],
    "behind the PCC": [
        {"node": "33 kV", "reactive_mvar": -10, "active_mw": 2},
        {"node": "phase 1", "active_mw": 8, "reactive_mvar": 3},
        {"node": "phase 2", "reactive_mvar": 6},
    ],
    "a capacitor at the PCC": [{"node": "pcc", "reactive_mvar": -10}],
    "a resistor and a coil at the PCC": [
        {"node": "pcc", "active_mw": 10},
        {"node": "pcc", "active_mw": 1, "reactive_mvar": 5},
    ],
}


def largest_gap(own, others):
    gaps = np.abs(own[:, None] - others) / np.abs(own)[:, None]
    return gaps[linear_sum_assignment(gaps)].max()


@pytest.mark.parametrize("shunts", SHUNTS)
def test_modes_on_a_source_are_those_of_the_emt_equations(changed, shunts):
    design = share_by_rating(changed("battery", BUSY, shunt=SHUNTS[shunts]))
    design = design.on(dict(design.plant.corners())["most dispatch and largest filters"])
    own = eigenvalues([closed_loop(design.plant, design.units, Source(4, 6, 0.97))])
    grid = Scenario(
        grid="infinite-bus", short_circuit_ratio=4, x_over_r=6, voltage_pu=0.97, duration_s=1
    )
    simulated = np.linalg.eigvals(linearise(grid, design).system.A)
    ringing = own[(own.real > -0.3 * np.abs(own)) | (np.abs(own) < 30)]
    assert len(ringing) >= 20
    assert largest_gap(ringing, simulated) < 2e-3


@pytest.mark.parametrize("shunts", SHUNTS)
def test_an_islands_drift_is_an_exact_symmetry(changed, shunts):
    design = share_by_rating(changed("battery", BUSY, shunt=SHUNTS[shunts]))
    exact = closed_loop(design.plant, design.units, "islanded", RATIONALS)
    rounded = closed_loop(design.plant, design.units, "islanded").without_drift()[0]
    assert len(exact.without_drift()[0]) == len(exact.A) - 1
    assert len(exact.A) <= state_count(design.plant, design.units)
    np.testing.assert_allclose(
        exact.without_drift()[0].astype(float), rounded, atol=1e-9 * np.abs(rounded).max()
    )


def test_a_count_has_the_modes_of_its_converters_written_out(changed):
    design = share_by_rating(changed("battery", BUSY | {"count": 2}))
    apart = design.with_one_apart()
    assert [unit.count for unit in apart.plant.units] == [1] * 4
    loops = dict(claimed_loops(design.plant, design.units))
    for boundary in BOUNDARIES:
        written_out = eigenvalues([closed_loop(apart.plant, apart.units, boundary)])
        folded = eigenvalues([loops[boundary], loops["equals 1"], loops["equals 2"]])
        assert len(folded) == len(written_out)
        assert largest_gap(folded[folded.real > -50], written_out) < 1e-6


def test_swings_that_merging_would_hide_are_not_proved(changed):
    """With one unit, nothing but its own converters can swing against each other."""
    problem = changed("battery", LOOPS | {"voltage_ki": 30, "virtual_x_pu": 0})
    problem = problem.model_copy(update={"units": problem.units[:1]})
    counted = share_by_rating(problem)
    merged = counted.on(counted.plant.with_units([replace(counted.plant.units[0], count=1)]))
    assert growth_per_s(merged) < 0
    assert certify(merged)["stability"].proved
    assert "between equal converters" in certify(counted).instability


@pytest.mark.parametrize("design_table", [{}, {"voltage_feedback": "local", "voltage_delay_s": 0}])
def test_the_ports_of_a_star_have_the_modes_of_the_state_matrix(changed, design_table):
    design = share_by_rating(changed("mixed", LOOPS, design=design_table))
    ports = Conditions.of(design).ports

    def on_a_stiff_grid(s):
        return np.prod([Ratio.of(port.stiff_polynomial)(s) for port in ports])

    def in_an_island(s):
        return determinant(sum(port.admittance(np.array([s / 1j]))[0] for port in ports))

    for boundary, vanishing in zip(BOUNDARIES, (on_a_stiff_grid, in_an_island), strict=True):
        modes = eigenvalues([closed_loop(design.plant, design.units, boundary)])
        swings = modes[(modes.imag > 5) & (np.abs(modes) < 60)]
        assert len(swings) >= 4
        assert all(abs(vanishing(s)) < 1e-3 * abs(vanishing(s + 0.01)) for s in swings)


@pytest.mark.parametrize(("frequency_hz", "rate_hz"), [(50, 13_000), (60, 15_500)])
def test_the_default_gains_need_about_ten_samples_in_a_period_of_their_bandwidth(
    changed, frequency_hz, rate_hz
):
    plant = share_by_rating(changed("mixed-fleet", system={"frequency_hz": frequency_hz})).plant
    assert least_control_rate_hz(plant, list(plant.units)) == pytest.approx(rate_hz, rel=0.03)
