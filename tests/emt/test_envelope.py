"""A format 3 plant anywhere in its envelope: absolute limits, charge, and the weather."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import synth
from synth.design.rules import share_by_rating
from synth.emt import Recording, simulate
from synth.instruments.ride_through import Ride
from synth.problem.model import Problem
from synth.problem.scenario import Scenario

# From merchant.toml: one converter's range, and each unit's.
NAMES, EACH_MW, COUNTS = ("east", "west"), np.array([3.65, 3.2]), np.array([14, 16])
RANGE_MW, CAPACITY_MJ = COUNTS * EACH_MW, 3600 * COUNTS * [7.3, 6.4]
EMPTY, FULL = np.array([5, 10]), np.array([95, 95])


@pytest.fixture(scope="module")
def merchant(designed):
    return designed("merchant")


@pytest.fixture(scope="module")
def rebuilt(merchant):
    """With keys changed on both units or on the first, and the loops as they are."""

    def build(both=None, first=None, dropped=(), **tables):
        document = merchant.problem.to_document()
        pairs = zip(document["unit"], merchant.plant.units, strict=True)
        units = [each | unit.settings | (both or {}) for each, unit in pairs]
        units[0] = {k: v for k, v in units[0].items() if k not in dropped} | (first or {})
        return share_by_rating(Problem(**document | tables | {"unit": units}))

    return build


@pytest.fixture(scope="module")
def sunny(merchant, rebuilt, designed):
    """Solar in place of "east", with 10 % in reserve."""
    loops = designed("hybrid").plant.units[0].settings
    sun = {"kind": "grid-following", "control_rate_hz": 5000, "power_range_mw": [0, 3.65]}
    sun |= loops | {"available_mw": 3, "reserve_percent": 10}
    dropped = "dispatch_mw", "capacity_mwh", "charge_range_percent", "filter_l_uh", "filter_c_uf"
    return rebuilt(first=sun, dropped=(*dropped, *merchant.plant.units[0].settings))


def scenario(*events, part=None, charge=None, duration_s=2.0, ratio=5, mvar=0, **start):
    """From that part of each unit's range. An event begins at 0.05 s unless it says otherwise."""
    if part is not None:
        start["dispatch_mw"] = dict(zip(NAMES, part * EACH_MW, strict=True))
    if charge is not None:
        start["charge_percent"] = dict(zip(NAMES, map(float, charge), strict=True))
    keys = {"grid": "infinite-bus", "short_circuit_ratio": ratio, "voltage_pu": 1}
    keys |= {"start": start | {"reactive_mvar": mvar}, "duration_s": duration_s}
    return Scenario(**keys, event=[{"time_s": 0.05} | event for event in events])


def ramp(hz, **keys):
    rate = {"rate_hz_per_s": 4 * np.sign(hz), "duration_s": abs(hz) / 4}
    return {"kind": "frequency-ramp"} | rate | keys


def jump(angle_deg):
    return {"kind": "phase-jump", "angle_deg": angle_deg}


def power_mw(trace):
    return trace.base_mva * trace.units("p_pu")


@pytest.mark.parametrize("lag_s", [0, 0.01])
@pytest.mark.parametrize(("part", "charge"), [(1, None), (-1, None), (0, EMPTY), (0, FULL)])
def test_at_the_end_of_its_range_a_unit_sits_at_rest(rebuilt, part, charge, lag_s):
    run = scenario(part=part, charge=charge, mvar=25, duration_s=1)
    trace = simulate(run, rebuilt({"source_lag_s": lag_s}))
    assert abs(power_mw(trace) - part * RANGE_MW).max() < 1e-3
    assert trace.pcc("q_pu") == pytest.approx(0.25, abs=1e-5)
    assert not any({"power", "current"} & set(unit.limited_at_s) for unit in trace.extremes)


@pytest.mark.parametrize(("part", "charge"), [(1, EMPTY), (-1, FULL)])
def test_storage_that_is_dispatched_beyond_its_end_starts_at_rest(merchant, part, charge):
    trace = simulate(scenario(part=part, charge=charge, mvar=25, duration_s=0.5), merchant)
    assert abs(power_mw(trace)).max() < 1e-3


def test_a_start_within_the_taper_has_the_power_that_is_left(merchant):
    charge = FULL - 100 * 0.4 * RANGE_MW / CAPACITY_MJ
    trace = simulate(scenario(part=-1, charge=charge, duration_s=0.5), merchant)
    parts = power_mw(trace) / RANGE_MW
    assert parts[0] == pytest.approx(-0.4, abs=0.01)
    assert abs(parts + 0.4 * np.exp(-trace.time_s)[:, None]).max() < 0.07


@pytest.mark.parametrize("times", [100, -100])
def test_a_set_point_far_out_of_reach_slips_no_pole(merchant, times):
    step = {"kind": "set-point-step", "active_mw": times * merchant.plant.rating_mva}
    trace = simulate(run := scenario(step, ratio=3), merchant)
    assert not Ride.of(merchant, run, trace).damage
    assert power_mw(trace)[-1] == pytest.approx(np.sign(times) * RANGE_MW, rel=0.005)


@pytest.mark.parametrize(("part", "sign"), [(0.9, 1), (0.9, -1), (-0.5, 1), (-1, -1)])
def test_the_limits_are_the_same_from_any_start(merchant, part, sign):
    step = {"kind": "set-point-step", "active_mw": 250 * sign}
    trace = simulate(scenario(step, part=part), merchant)
    assert power_mw(trace)[-500:] == pytest.approx(np.tile(sign * RANGE_MW, (500, 1)), rel=0.005)


def test_the_charge_is_the_integral_of_the_power(merchant):
    trace = simulate(scenario(ramp(1), part=0.5, charge=[60, 30]), merchant)
    given_mj = np.trapezoid(power_mw(trace), trace.time_s, axis=0)
    fall = [60, 30] - trace.units("charge_percent")[-1]
    assert fall == pytest.approx(100 * given_mj / CAPACITY_MJ, abs=1e-6)


@pytest.mark.parametrize(("sign", "end"), [(1, EMPTY), (-1, FULL)])
def test_storage_tapers_off_over_a_second_and_stops_at_its_end(merchant, sign, end):
    """It starts with 1.5 s of its power left, so the taper begins at 0.5 s."""
    charge = end + sign * 100 * 1.5 * 0.8 * RANGE_MW / CAPACITY_MJ
    trace = simulate(scenario(part=0.8 * sign, charge=charge, duration_s=7), merchant)
    tapered = 0.8 * np.exp(-(trace.time_s - 0.5).clip(0))
    assert abs(sign * power_mw(trace) / RANGE_MW - tapered[:, None]).max() < 0.1  # its allowance
    assert (sign * (trace.units("charge_percent") - end)).min() > 0
    assert all("energy" in unit.limited_at_s for unit in trace.extremes)


def test_stored_energy_is_a_capacity_that_starts_half_full(designed):
    design = designed("mixed")
    trace = simulate(
        Scenario(grid="infinite-bus", duration_s=1, event=[ramp(-1, time_s=0)]), design
    )
    assert trace["unit4_charge_percent"] == pytest.approx(50 - 50 * trace["unit4_energy_mj"] / 20)
    assert "unit1_charge_percent" not in trace.columns


def test_only_a_source_without_lag_holds_the_link(rebuilt):
    trace = simulate(scenario(jump(-10), duration_s=0.3), rebuilt(first={"source_lag_s": 0.02}))
    lagging, direct = trace.extremes
    assert lagging.least_dc_voltage_pu < 0.95
    assert direct.least_dc_voltage_pu == direct.most_dc_voltage_pu == 1


def test_the_bridges_voltage_stops_where_space_vector_modulation_does(rebuilt):
    step = {"kind": "set-point-step", "voltage_pu": 0.2}
    run, kept = scenario(step, duration_s=1.5, ratio=3), Recording(controller=0)
    trace = simulate(run, rebuilt(first={"dc_voltage_v": 1050}), record=kept)
    bridge_pu = abs(trace.controller.samples["command"])
    assert bridge_pu.max() == pytest.approx(1050 / (2**0.5 * 690))
    assert bridge_pu[-1000:] == pytest.approx(bridge_pu.max(), rel=1e-3)


@pytest.mark.parametrize("to_mw", [0.5, 3.6])
def test_solar_follows_what_is_available_less_its_reserve(sunny, to_mw):
    cloud = {"kind": "available-power", "unit": "east", "active_mw": to_mw, "duration_s": 2}
    trace = simulate(scenario(cloud, available_mw={"east": 2}, duration_s=3), sunny)
    available_mw = np.interp(trace.time_s, [0.05, 2.05], [2, to_mw])
    assert power_mw(trace)[:, 0] / 14 == pytest.approx(0.9 * available_mw, abs=0.1)
    assert power_mw(trace)[-1, 0] / 14 == pytest.approx(0.9 * to_mw, abs=0.03)


def test_solar_gives_its_reserve_and_no_more(sunny):
    trace = simulate(scenario(ramp(-1), available_mw={"east": 2}), sunny)
    assert power_mw(trace)[-500:, 0] / 14 == pytest.approx(2, rel=0.005)


@pytest.mark.parametrize(
    ("unit", "mw", "message"), [("west", 1, "states no available_mw"), ("east", 4, "0 to 3.65")]
)
def test_the_weather_must_suit_its_unit(sunny, unit, mw, message):
    cloud = {"kind": "available-power", "unit": unit, "active_mw": mw, "duration_s": 1}
    with pytest.raises(synth.InputError, match=message):
        simulate(scenario(cloud), sunny)


def test_a_jump_near_full_charging_power_starts_no_limit_cycle(rebuilt):
    """The small link of a lagging source cannot cover the swing."""
    design = rebuilt({"source_lag_s": 0.01})
    trace = simulate(scenario(jump(10), part=-0.97, ratio=10, duration_s=3), design)
    assert all("power" in unit.limited_at_s for unit in trace.extremes)
    assert abs(power_mw(trace)[-500:] + 0.97 * RANGE_MW).max() < 0.1


def test_a_unit_owes_no_inertia_that_its_limit_withheld(rebuilt, merchant):
    """Within a wide dead band, nothing else would bring its own frequency to the grid's."""
    target = merchant.problem.to_document()["target"] | {"frequency_deadband_hz": 1}
    trace = simulate(scenario(ramp(-0.9), part=0.98, duration_s=3), rebuilt(target=target))
    assert power_mw(trace)[200] == pytest.approx(RANGE_MW, rel=0.03)
    assert power_mw(trace)[-1] == pytest.approx(0.98 * RANGE_MW, rel=0.004)


@settings(max_examples=20)
@given(
    part=st.sampled_from([-1, 0, 1]),
    is_at_an_end=st.booleans(),
    mvar=st.sampled_from([-33, 33]),
    ratio=st.floats(3, 20),
    event=st.one_of(st.integers(-45, 45).map(jump), st.sampled_from([ramp(-2), ramp(2)])),
)
def test_at_any_corner_it_stays_in_step_within_its_range_and_comes_to_rest(
    merchant, part, is_at_an_end, mvar, ratio, event
):
    charge = (EMPTY if part < 0 else FULL) if is_at_an_end else None
    run = scenario(event, part=part, charge=charge, mvar=mvar, ratio=ratio, duration_s=4)
    trace = simulate(run, merchant)
    assert not Ride.of(merchant, run, trace).damage
    last_mw = power_mw(trace)[-300:]
    assert (abs(last_mw) < 1.005 * RANGE_MW).all()
    assert np.ptp(last_mw, axis=0).max() < 1
