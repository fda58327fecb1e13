"""Against ANDES, a phasor model that reproduces ANDES, and ngspice."""

import pytest

from studies import emt_andes, emt_governors, emt_ngspice
from studies.emt_andes import ANDES_STEP, LIMITS_PU, OTHER_STEPS, andes, largest_gaps, scenario_with
from studies.emt_phasor import simulate_phasors
from synth.problem.scenario import load_scenario


def broken_limits(gaps):
    return [kind for kind, gap in gaps.items() if not gap < LIMITS_PU[kind]]


def test_power_flow_and_initial_state_are_those_of_andes():
    assert emt_andes.power_flow_gap_pu() < 1e-5
    assert emt_andes.initial_state_gap_pu() < 1e-5


def test_electromechanical_frequencies_are_those_of_andes():
    modes = emt_andes.electromechanical_modes()
    assert len(modes) == 2
    for theirs, ours in modes:
        assert ours.imag == pytest.approx(theirs.imag, rel=0.01)
        assert ours.real == pytest.approx(theirs.real, rel=0.15)


def test_the_example_scenario_follows_andes(problems):
    ours = emt_andes.emt_table(load_scenario(problems / "load-step.scenario.toml"))
    assert list(andes("trace").columns.difference(ours.columns)) == []
    assert broken_limits(largest_gaps(ours, andes("trace"))) == []


def test_the_comparison_notices_a_wrong_step():
    ours = emt_andes.emt_table(scenario_with(ANDES_STEP.model_copy(update={"active_mw": 31}), 5))
    assert "w" in broken_limits(largest_gaps(ours, andes("trace")))


@pytest.mark.parametrize(("step_mw", "follows"), [(0.5, True), (0.55, False)])
def test_designed_governors_follow_andes(step_mw, follows):
    step = emt_governors.STEP.model_copy(update={"active_mw": step_mw})
    ours = emt_governors.in_emt(emt_governors.stored_design(), step)
    gaps = emt_governors.gaps(ours, andes("governors").set_index("t_s"))
    assert len(gaps) == 8 and list(gaps < emt_governors.MOST_GAP) == [follows] * 8


def test_the_phasor_model_can_stand_in_for_andes():
    gaps = largest_gaps(simulate_phasors(scenario_with(ANDES_STEP, 5)), andes("trace"))
    assert all(gap < LIMITS_PU[kind] / 100 for kind, gap in gaps.items())


@pytest.mark.parametrize("step", OTHER_STEPS, ids=lambda step: f"bus {step.bus}")
def test_other_buses_and_sizes_do_as_well(step):
    scenario = scenario_with(step, 7)
    gaps = largest_gaps(emt_andes.emt_table(scenario), simulate_phasors(scenario))
    assert broken_limits(gaps) == []


@pytest.mark.needs("ngspice")
def test_waveforms_are_those_of_ngspice():
    theirs = emt_ngspice.ngspice_waveforms()
    error = emt_ngspice.largest_error(emt_ngspice.scenario(), theirs)
    assert error < 0.01
    assert emt_ngspice.largest_error(emt_ngspice.scenario(25e-6), theirs) < error / 3
    assert emt_ngspice.largest_error(emt_ngspice.scenario(fault_pu=0.01), theirs) > 0.01
