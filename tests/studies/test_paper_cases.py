"""The paper's results in EMT. In an island they also follow from the target by hand."""

from functools import cache

import numpy as np
import pytest
from PIL import Image

import synth
from studies import flexible_target, paper_case_1, paper_case_2
from studies.flexible_target import rebound_percent
from studies.manual_figures import save
from studies.paper_case_1 import GRIDS, rise_time_ms

INERTIA_S, DAMPING_PU, VOLTAGE_GAIN_PU = 2, 50, 5


@cache
def converter(control):
    return paper_case_1.single_converter(**flexible_target.CONTROLS[control])


@cache
def step(control, grid):
    return paper_case_1.load_step(converter(control), grid)


@pytest.mark.parametrize("control", flexible_target.CONTROLS)
def test_each_control_of_case_1_is_proved_and_confirmed(control):
    assert converter(control).verdict == "confirmed" and all(converter(control).proved.values())


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("signal", ["frequency_mhz", "rocov_percent_per_s"])
def test_static_droop_jumps_and_dynamic_control_ramps(grid, signal):
    assert rise_time_ms(step("static droop", grid)[signal]) < 2
    assert rise_time_ms(step("dynamic control", grid)[signal]) > 15


@pytest.mark.parametrize("control", ["dynamic control", "2×2 target"])
def test_the_ramp_has_the_time_constant_of_the_target_and_ends_at_the_droop(control):
    ramp, jump = (step(name, "island").frequency_mhz for name in (control, "static droop"))
    assert rise_time_ms(ramp) == pytest.approx(1000 * INERTIA_S / DAMPING_PU, rel=0.03)
    assert ramp.iloc[-1] == pytest.approx(jump.iloc[-1], rel=1e-3)


def test_the_voltage_of_case_1_rings_as_its_own_loop_predicts():
    """s·(M·s + D) + ω_b·α = 0, so the first trough and the next crest are half a period apart."""
    root = np.roots([INERTIA_S, DAMPING_PU, 2 * np.pi * 50 * VOLTAGE_GAIN_PU])[0]
    voltage = step("dynamic control", "island").voltage_pu
    trough_s = voltage.idxmin()
    crest_s = voltage.loc[trough_s:].idxmax()
    assert crest_s - trough_s == pytest.approx(np.pi / abs(root.imag), rel=0.05)


def test_the_flexible_target_removes_that_oscillation():
    def rebound(control, grid):
        return rebound_percent(step(control, grid).voltage_pu)

    assert rebound("dynamic control", "island") > 0.5
    assert rebound("2×2 target", "island") < 0.001
    # On the grid the power still swings against the machines, and the voltage with it.
    assert rebound("2×2 target", "nine-bus") < 0.55 * rebound("dynamic control", "nine-bus")


def test_the_converters_of_case_2_follow_the_target_together(ran, tmp_path):
    result = ran("paper-case-2")
    terminal, pcc, gap_mw, _ = paper_case_2.measure(result).values()
    assert terminal < 1 and pcc < 5 and gap_mw < 1e-6
    save(paper_case_2.chart(result), tmp_path / "figure.png")
    assert Image.open(tmp_path / "figure.png").width > 900


def test_three_thirds_act_as_the_one_converter_of_case_1(ran):
    one, three = (r.trace().pcc_p_pu for r in (converter("dynamic control"), ran("paper-case-2")))
    assert np.abs(one - three).max() < 0.01 * np.ptp(one)


def test_a_mesh_with_local_voltage_feedback_is_proved_and_confirmed(ran, run_folder, problems):
    problem = synth.load_problem(problems / "meshed-collector.toml")
    nodes = {node for branch in problem.branches for node in (branch.start, branch.end)}
    assert len(problem.branches) >= len(nodes)  # a tree has one fewer
    result = ran("meshed-collector")
    assert result.verdict == "confirmed"
    assert result.proved["stability"] and result.proved["voltage-passivity"]
    assert not synth.verify(run_folder("meshed-collector")).faults
