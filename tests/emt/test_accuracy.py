"""Order, energy, steady state and the absence of numerical ringing."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from studies.emt_accuracy import drift_pu, energy_terms, halving_ratios, imbalance
from synth.emt import Recording, simulate
from synth.problem.scenario import Fault, LoadStep, Scenario, UnitTrip

GRIDS = ("nine-bus", "island", "infinite-bus")


@pytest.mark.parametrize(("grid", "signal"), [("infinite-bus", "pcc_p_pu"), ("nine-bus", "w3_pu")])
def test_halving_the_step_cuts_the_error_fourfold(equal, grid, signal):
    assert halving_ratios(equal, grid, signal) == pytest.approx([4, 4], abs=0.6)


@pytest.mark.parametrize("active_mw", [25, -25, 90])
def test_energy_balances_even_at_the_limits(equal, active_mw):
    terms = energy_terms(equal, LoadStep(time_s=0.02, active_mw=active_mw))
    assert imbalance(terms) < 1e-3
    assert imbalance(terms | {"losses": 0}) > 1e-3


@pytest.mark.parametrize("grid", GRIDS)
def test_nothing_moves_without_an_event(optimised, meshed, grid):
    assert drift_pu(grid, optimised) < 1e-7
    assert drift_pu(grid, meshed) < 1e-7


def test_machines_alone_do_not_drift():
    assert drift_pu("nine-bus-machines", None) < 1e-7


@settings(max_examples=15)
@given(
    grid=st.sampled_from(GRIDS),
    rating_mva=st.sampled_from([0.1, 3, 33, 1000]),
    loading=st.sampled_from([-0.8, -0.1, 0, 0.3, 0.8]),
    step=st.sampled_from([0.3, -0.3, 0.1j, -0.2 - 0.1j]),
)
def test_any_fleet_starts_at_rest_and_settles_after_a_step(
    variant, grid, rating_mva, loading, step
):
    size = rating_mva / 33
    design = variant(
        {"rating_mva": rating_mva, "dispatch_mw": loading * rating_mva, "headroom_mw": 12 * size},
        target={"inertia_s": 2 * size, "damping_pu": 50 * size, "voltage_gain_pu": 5 * size},
    )
    power = complex(step) * rating_mva
    event = LoadStep(time_s=0.2, active_mw=power.real, reactive_mvar=power.imag)
    trace = simulate(Scenario(grid=grid, duration_s=3, events=[event]), design)
    shares = trace.units("p_pu")[0] * 100 / rating_mva, trace.units("q_pu")[0] * 100 / rating_mva
    assert shares[0] == pytest.approx(loading, abs=1e-9)
    assert abs(shares[1]).max() < 0.2 + 1e-9
    assert np.ptp(trace.pcc("v_pu")[:201]) < 1e-8
    assert np.ptp(trace.pcc("v_pu")[-200:]) < 1e-3
    assert not any(unit.limited_at_s for unit in trace.extremes)


@pytest.mark.parametrize(
    "event",
    [
        LoadStep(time_s=0.01, active_mw=0.5),
        UnitTrip(time_s=0.01, unit="converter 2"),
        Fault(time_s=0.01, bus=7, phases="a", duration_s=0.02),
    ],
    ids=lambda event: event.kind,
)
def test_a_bus_that_only_inductors_meet_does_not_ring(equal, event):
    scenario = Scenario(duration_s=0.1, sample_s=50e-6, events=[event])
    wave = simulate(scenario, equal, record=Recording(waveforms=True))["va2_pu"][-400:]
    alternating = np.diff(wave, 8) / 2**8  # passes half the sampling rate with a gain of 1
    assert abs(alternating).max() < 1e-6
