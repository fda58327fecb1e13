"""What each kind gives in a dip, a swell and an unbalanced fault, measured on the waveforms."""

from dataclasses import replace
from math import inf, tau

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from synth.confirmation.phasors import Phasors, fundamentals
from synth.emt import Recording, simulate
from synth.instruments.ride_through import Ride
from synth.plant.model import DroopLimits
from synth.problem.scenario import Scenario
from synth.problem.start import Start

WAVEFORMS = Recording(grid=False, waveforms=True)
START_S = 0.05


def dip(retained_pu, duration_s):
    return {
        "kind": "voltage-dip",
        "time_s": START_S,
        "retained_pu": retained_pu,
        "duration_s": duration_s,
    }


def between_two_phases(**keys):
    return dict(kind="fault", time_s=START_S, phases="bc", grounded=False, duration_s=0.3, **keys)


def run(design, *events, duration_s, ratio=10):
    grid = {"grid": "infinite-bus", "short_circuit_ratio": ratio}
    scenario = Scenario(**grid, duration_s=duration_s, sample_s=5e-4, events=events)
    trace = simulate(scenario, design, record=WAVEFORMS)
    assert not Ride.of(design, scenario, trace).damage
    return trace


def at_the_terminal(trace, design, k):
    def measured(quantity):
        phases = np.array([trace[f"unit{k + 1}_{quantity}{phase}_pu"] for phase in "abc"])
        return fundamentals(trace.time_s, phases, trace.frequency_hz)

    return Phasors(measured("v"), measured("i") / design.plant.units[k].size_pu)


def with_fault_gain(design, gain):
    units = (replace(u, fault_gain=gain) if u.kind.has_pll else u for u in design.plant.units)
    return design.on(design.plant.with_units(units))


@pytest.mark.parametrize(("retained_pu", "duration_s"), [(0.25, 1.2), (0.5, 3)])
def test_in_a_long_dip_an_idle_battery_gives_its_limit_as_reactive_current(
    designed, retained_pu, duration_s
):
    design = designed("battery")
    trace = run(design, dip(retained_pu, duration_s), duration_s=duration_s + 0.3)
    during = (trace.time_s > 0.3) & (trace.time_s < duration_s)
    assert trace.units("current_pu")[during] == pytest.approx(0.95 * 1.2, rel=0.01)
    assert (10 * abs(trace.pcc("p_pu")) < trace.pcc("q_pu"))[during].all()
    assert np.ptp(trace.units("reference_rad"), axis=0).max() < np.radians(20)


@pytest.mark.parametrize("gain", [0, 1, 3])
@pytest.mark.parametrize("retained_pu", [0.7, 1.2])
def test_a_following_unit_injects_by_its_gain(designed, gain, retained_pu):
    design = with_fault_gain(designed("hybrid"), gain)
    own = at_the_terminal(run(design, dip(retained_pu, 1), duration_s=0.6), design, 0)
    added, fall = (
        own.reactive_current[-1] - own.reactive_current[0],
        own.voltage[0] - own.voltage[-1],
    )
    assert abs(fall) > 0.08
    assert added == pytest.approx(gain * fall, abs=0.03)


@pytest.mark.parametrize("gain", [1, 2])
def test_the_same_gain_holds_in_the_negative_sequence(designed, gain):
    design = with_fault_gain(designed("hybrid"), gain)
    own = at_the_terminal(
        run(design, between_two_phases(retained_pu=0.9), duration_s=0.3), design, 0
    )
    capacitor_pu = design.plant.units[0].filter_c_pu
    assert own.negative_part(gain - capacitor_pu, inf)[-1] == pytest.approx(1, abs=0.03)


@settings(max_examples=12)
@given(
    name=st.sampled_from(["battery", "hybrid", "merchant"]),
    retained_pu=st.floats(0.02, 0.95),
    ratio=st.floats(3, 20),
)
def test_to_the_negative_sequence_a_plant_is_an_inductor_within_its_limit(
    designed, name, retained_pu, ratio
):
    design = designed(name)
    trace = run(design, between_two_phases(retained_pu=retained_pu), duration_s=0.3, ratio=ratio)
    late = trace.time_s > START_S + 0.1
    lead_deg = Phasors.of(trace, design.plant.size_pu).negative_lead_deg[late]
    assert lead_deg == pytest.approx(95, abs=5)
    assert (trace.units("current_pu")[late] < design.plant.column("current_limit_pu")).all()


def test_at_its_limit_the_current_stays_a_sine(designed):
    design = designed("merchant")
    trace = run(design, between_two_phases(), duration_s=0.3)
    last = trace.time_s > 0.2
    phasor = at_the_terminal(trace, design, 0).currents[1, -1] * design.plant.units[0].size_pu
    sine = (phasor * np.exp(1j * tau * 50 * trace.time_s[last])).real
    assert abs(trace["unit1_ib_pu"][last] - sine).max() < 0.01 * abs(phasor)


@pytest.mark.parametrize("retained_pu", [0.3, 0.7, 0.85])
def test_a_late_measurement_leaves_no_overshoot_at_clearing(designed, retained_pu):
    design = designed("merchant")
    trace = run(design, dip(retained_pu, 1), duration_s=2, ratio=3)
    voltage_pu = Phasors.of(trace, design.plant.size_pu).voltage
    assert voltage_pu[trace.time_s > START_S + 1.04].max() < voltage_pu[0] + 0.035


@pytest.mark.parametrize("name", ["battery", "hybrid"])
def test_near_the_operating_point_the_plant_stays_linear(designed, name):
    small, large = (
        run(designed(name), dip(1 - fall, 0.4), duration_s=0.8).pcc("q_pu") for fall in (3e-4, 0.03)
    )
    predicted = 100 * (small - small[0])
    assert abs(large - large[0] - predicted).max() < 0.06 * abs(predicted).max()


def test_a_step_of_its_own_set_point_is_no_swell(designed):
    step = {"kind": "set-point-step", "time_s": START_S, "voltage_pu": 0.1}
    scenario = Scenario(grid="island", duration_s=1, events=[step])
    voltage_pu = simulate(scenario, designed("mixed")).pcc("v_pu")
    assert voltage_pu[500:] == pytest.approx(voltage_pu[0] + 0.1, abs=0.015)


def test_an_island_climbs_out_of_a_dip_that_its_own_load_makes(designed):
    design = designed("merchant")
    load = {"kind": "load-step", "time_s": START_S, "active_mw": 20, "reactive_mvar": 70}
    trace = simulate(Scenario(grid="island", duration_s=6, events=[load]), design)
    voltage_pu, reactive_mvar = trace.pcc("v_pu"), 100 * trace.pcc("q_pu")[-1]
    assert voltage_pu[300:400].mean() < voltage_pu[-1] - 0.02
    assert voltage_pu[-1] == pytest.approx(voltage_pu[0] - 0.04 * reactive_mvar / 33, abs=0.01)


@pytest.mark.parametrize("name", ["hybrid", "merchant"])
def test_it_stays_in_step_if_the_frequency_moves_during_a_dip(designed, name):
    """The power then passes an import limit, whose loop must not wind up."""
    design = designed(name)
    design = design.on(replace(design.plant, droop_limits=DroopLimits(pcc_range_mw=(-1, inf))))
    ramps = [
        {"kind": "frequency-ramp", "time_s": time_s, "rate_hz_per_s": rate, "duration_s": 1}
        for time_s, rate in ((0.3, 1), (3, -1))
    ]
    trace = run(design, dip(0.6, 2.5), *ramps, duration_s=7)
    assert trace.pcc("p_pu")[-1000:] == pytest.approx(trace.pcc("p_pu")[0], abs=0.02)


def test_the_return_from_a_lasting_sag_is_no_swell(designed):
    """Within a minute the sag has become normal."""
    grid = {"grid": "infinite-bus", "short_circuit_ratio": 20, "voltage_pu": 1.05}
    scenario = Scenario(**grid, duration_s=125, sample_s=0.1, events=[dip(0.84, 120)])
    trace = simulate(scenario, designed("merchant"), record=Recording(columns=["pcc_?_pu"]))
    assert trace.pcc("v_pu")[1150] < 0.93
    assert trace.pcc("q_pu")[-10:] == pytest.approx(0, abs=0.02)


def test_at_its_modulation_limit_an_idle_unit_draws_no_active_power(designed):
    design = designed("merchant")
    units = (replace(unit, modulation_limit_pu=1.1) for unit in design.plant.units)
    trace = run(design.on(design.plant.with_units(units)), dip(0.75, 3), duration_s=3)
    assert all("modulation" in unit.limited_at_s for unit in trace.extremes)
    assert abs(trace.pcc("p_pu")[400:]).max() < 0.1


def test_a_unit_that_misjudges_the_pcc_is_put_right_by_the_measurement(designed):
    """It takes its own current for a dip, and would stay frozen at its limit."""
    design = designed("merchant")
    east, west = design.plant.units
    east = replace(east, sight=east.sight._replace(to_pcc_together=0.4j))
    misled, right = (
        run(each, dip(0.92, 9), duration_s=5).units("q_pu")[-1]
        for each in (design.on(design.plant.with_units([east, west])), design)
    )
    assert misled == pytest.approx(right, abs=0.02)


def test_a_drift_of_the_frequency_in_a_shallow_dip_leaves_most_of_the_export(designed):
    design = designed("merchant").started(Start(dispatch_mw={"east": 2.5, "west": 2.2}))
    drift = {"kind": "frequency-ramp", "time_s": 0.3, "rate_hz_per_s": 0.1, "duration_s": 0.5}
    power_pu = run(design, dip(0.8, 5), drift, duration_s=4).pcc("p_pu")
    assert power_pu[400:].min() > 0.45 * power_pu[0]
