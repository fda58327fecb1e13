"""The droop's dead band and limits in EMT runs, against what the operator's figures mean."""

from dataclasses import replace

import numpy as np
import pytest

import synth
from synth.plant.model import DroopLimits, Plant
from synth.synthesis.methods import synthesise

MW_PER_HZ = 100 / (0.04 * 50)  # merchant.toml's droop of 4 %
MW_PER_HZ_PER_S = 2 * 5 * 100 / 50  # and its H of 5 s


def ramp(change_hz, time_s=0.1, duration_s=1.0):
    rate = change_hz / duration_s
    return {
        "kind": "frequency-ramp",
        "time_s": time_s,
        "rate_hz_per_s": rate,
        "duration_s": duration_s,
    }


@pytest.fixture(scope="module")
def power_mw(designed):
    """At the PCC of the merchant battery, with other limits on its droop."""
    design = designed("merchant")

    def run(events, duration_s, start=None, **limits):
        plant = replace(design.plant, droop_limits=DroopLimits(**limits))
        scenario = {"format": 1, "grid": "infinite-bus", "duration_s": duration_s, "event": events}
        scenario |= {"short_circuit_ratio": 8, "sample_s": 0.01, "step_s": 1e-4, "start": start}
        return 100 * synth.simulate(scenario, design=design.on(plant))["pcc_p_pu"]

    return run


def test_inside_the_dead_band_only_the_inertia_acts(power_mw):
    p = power_mw([ramp(-0.4, duration_s=2)], 5, dead_band_hz=0.5)
    assert p.loc[1.6:2.1].mean() == pytest.approx(0.2 * MW_PER_HZ_PER_S, rel=0.1)
    assert abs(p.iloc[-1]) < 0.05


@pytest.mark.parametrize("sign", [1, -1])
def test_the_droop_acts_on_the_deviation_beyond_the_band(power_mw, sign):
    p = power_mw([ramp(-sign * 0.3)], 5, dead_band_hz=0.1)
    assert p.iloc[-1] == pytest.approx(sign * 0.2 * MW_PER_HZ, rel=0.01)


@pytest.mark.parametrize(("change_hz", "expected_mw"), [(0.4, -5), (-0.4, 8)])
def test_the_response_limit_has_two_sides(power_mw, change_hz, expected_mw):
    p = power_mw([ramp(change_hz)], 5, response_mw=(5, 8))
    assert p.iloc[-1] == pytest.approx(expected_mw, abs=0.05)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_pcc_ends_at_its_limit_and_leaves_it_without_wind_up(power_mw, sign):
    start = {"dispatch_mw": {"east": 2 * sign, "west": 2 * sign}}
    events = [ramp(-sign * 0.5), ramp(sign * 0.5, time_s=6)]
    p = sign * power_mw(events, 10, start, pcc_range_mw=(-65, 65))
    assert p.iloc[0] == pytest.approx(60, abs=0.5)
    assert p.loc[:2.1].max() > 70  # its inertia
    assert p.loc[2.1:].max() < 65.5
    assert p.loc[5.8:6].mean() == pytest.approx(65, abs=0.1)
    assert p.iloc[-1] == pytest.approx(p.iloc[0], abs=0.2)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("each_mw", "limit_mw", "step_mw"), [(3, 97, 0), (3, 97, 35), (1.5, 50, 0), (0.5, 50, 65)]
)
def test_the_pcc_is_back_at_its_limit_within_2_s(power_mw, sign, each_mw, limit_mw, step_mw):
    """In a long ramp, or after a step of the set point. The units' own limits are near 102 MW."""
    start = {"dispatch_mw": {"east": sign * each_mw, "west": sign * each_mw}}
    step = {"kind": "set-point-step", "time_s": 0.1, "active_mw": sign * step_mw}
    event = step if step_mw else ramp(-sign * 2.5, duration_s=2.5)
    p = sign * power_mw([event], 8, start, pcc_range_mw=(-limit_mw, limit_mw))
    assert 0.1 < 0.01 * (p > limit_mw + 1).sum() < 1.8
    assert p.iloc[-1] == pytest.approx(limit_mw, abs=0.5)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_pcc_is_back_within_2_s_when_one_unit_must_do_it_alone(power_mw, sign):
    """`west` runs against `east`, until its storage ends and it can do nothing for the limit."""
    start = {"dispatch_mw": {"east": 3.4 * sign, "west": -2.5 * sign}}
    start["charge_percent"] = {"west": 94.98 if sign > 0 else 10.02}
    p = sign * power_mw([], 12, start, pcc_range_mw=(-9, 9))
    assert 0.1 < np.diff(p.index[p < 10]).max() < 2
    assert p.iloc[-1] == pytest.approx(9, abs=0.1)


def test_the_export_limit_leaves_a_slow_swing_damped(designed):
    """Three times the inertia on a weak grid. An integrator of 1.5 1/s rings here for a minute."""
    document = designed("merchant").problem.to_document()
    document["target"]["inertia_constant_s"] = 15
    document["grid"] |= {"short_circuit_mva": 200, "export_limit_mw": 2}
    document["design"]["method"] = "rating"
    for table, unit in zip(document["unit"], designed("merchant").plant.units, strict=True):
        table |= unit.settings
    scenario = {"format": 1, "grid": "infinite-bus", "short_circuit_ratio": 1.7, "step_s": 1e-4}
    scenario |= {"duration_s": 10, "sample_s": 0.01, "event": [ramp(-0.3)]}
    design = synthesise(synth.load_problem(document))
    p = 100 * synth.simulate(scenario, design=design)["pcc_p_pu"]
    assert np.abs(p.loc[8:] - 2).max() < 1


@pytest.fixture(scope="module")
def sunny(designed):
    """The same plant, but `west` takes its power from the sun. It may export 60 MW."""
    design = designed("merchant")
    document = design.problem.to_document()
    del document["unit"][1]["dispatch_mw"]
    document["unit"][1] |= {"power_range_mw": [0, 3.2], "available_mw": 1}
    document["grid"]["export_limit_mw"] = 60
    plant = Plant.of(synth.load_problem(document))
    design = design.on(plant.with_loops(unit.loops for unit in design.plant.units))
    return replace(design, task=replace(design.task, problem=synth.load_problem(document)))


def test_the_sun_is_curtailed_at_the_export_limit_and_fills_no_room_that_the_droop_makes(sunny):
    rise = {"kind": "available-power", "unit": "west", "active_mw": 3.2, "duration_s": 4}
    scenario = {"format": 1, "grid": "infinite-bus", "duration_s": 12, "sample_s": 0.01}
    scenario |= {"start": {"dispatch_mw": {"east": 2.5}}, "step_s": 1e-4}
    trace = synth.simulate(
        scenario | {"event": [rise | {"time_s": 0.1}, ramp(0.215, 6)]}, design=sunny
    )
    p = 100 * trace["pcc_p_pu"]
    assert p.iloc[0] < 51
    assert p.max() < 62  # an integrator alone would lag this ramp by 6 MW
    assert 0.01 * (p > 60.5).sum() < 1
    assert p.loc[5:6].mean() == pytest.approx(60, abs=0.1)
    assert p.iloc[-1] == pytest.approx(60 - 0.2 * MW_PER_HZ, abs=0.2)
