"""Units stay on along the ride-through curves, and trip just beyond them."""

from dataclasses import replace

import numpy as np
import pytest

import synth
from synth.design.protection import protection_settings
from synth.design.rules import share_by_rating
from synth.design.task import Task
from synth.emt import Recording, TripCause, simulate
from synth.emt.trace import Limit
from synth.problem.model import Problem
from synth.problem.scenario import Fault, FrequencyRamp, LoadStep, PhaseJump, Scenario, VoltageDip

PCC_ONLY = Recording(grid=False, units=[])


def on_a_stiff_grid(duration_s, *events, voltage_pu=1.0):
    """So that the PCC has the source's voltage."""
    grid = {"grid": "infinite-bus", "short_circuit_ratio": 200, "voltage_pu": voltage_pu}
    return Scenario(duration_s=duration_s, sample_s=0.01, step_s=1e-4, events=events, **grid)


def dip(level, duration_s, time_s=0.1):
    return VoltageDip(time_s=time_s, retained_pu=level, duration_s=duration_s)


def ramp(hz):
    return FrequencyRamp(time_s=0.1, rate_hz_per_s=5 * np.sign(hz), duration_s=abs(hz) / 5)


def restated(design, **tables):
    problem = Problem(**design.problem.to_document() | tables)
    return replace(design, task=replace(design.task, problem=problem))


WITHIN = {
    "bolted": (1, Fault(time_s=0.1, duration_s=0.32, resistance_pu=0)),
    "two phases": (1, Fault(time_s=0.1, phases="bc", duration_s=0.32, resistance_pu=0)),
    "0.25": (2, dip(0.25, 1.2)),
    "0.5": (4, dip(0.5, 3)),
    "0.7": (7, dip(0.7, 6)),
    "0.9": (8, dip(0.9, 8)),
    "1.1": (3, dip(1.1, 3)),
    "1.2": (2, dip(1.2, 1)),
    "four dips": (5, *(dip(0, 0.32, 0.1 + k) for k in range(4))),
    "jumps": (2, PhaseJump(time_s=0.1, angle_deg=25), PhaseJump(time_s=1, angle_deg=-25)),
    "slow": (2.5, ramp(-2.5)),
    "fast": (2.5, ramp(2)),
}
BEYOND = {  # the curve's time, from 0.1 s, and for a ramp from when it leaves the curve
    "bolted": (0.32, Fault(time_s=0.1, duration_s=2, resistance_pu=0), TripCause.UNDER_VOLTAGE),
    "0.35": (1.2, dip(0.35, 2), TripCause.UNDER_VOLTAGE),
    "0.55": (3, dip(0.55, 4), TripCause.UNDER_VOLTAGE),
    "1.18": (1, dip(1.18, 2), TripCause.OVER_VOLTAGE),
    "1.4": (0.2, dip(1.4, 2), TripCause.OVER_VOLTAGE),
    "slow": (0.55 + 0.5, ramp(-3), TripCause.UNDER_FREQUENCY),
    "fast": (0.45 + 0.5, ramp(2.5), TripCause.OVER_FREQUENCY),
}


@pytest.mark.parametrize("case", WITHIN)
@pytest.mark.parametrize("name", ["hybrid", "merchant"])
def test_no_unit_trips_on_the_curves(designed, name, case):
    trace = simulate(on_a_stiff_grid(*WITHIN[case]), designed(name), record=PCC_ONLY)
    assert (trace.trips, trace.divergence) == ((), None)


@pytest.mark.parametrize("case", BEYOND)
def test_each_unit_trips_soon_after_the_curve_ends(designed, case):
    time_s, event, cause = BEYOND[case]
    scenario = on_a_stiff_grid(round(time_s + 1, 2), event)
    trace = simulate(scenario, design := designed("battery"))
    assert {trip.unit for trip in trace.trips} == {unit.name for unit in design.units}
    for k, unit in enumerate(trace.extremes):
        (trip,) = (trip for trip in trace.trips if trip.unit == unit.name)
        assert trip.cause == cause and unit.limited_at_s[Limit.TRIP] == trip.time_s
        assert time_s < trip.time_s - 0.1 < 1.1 * time_s + 0.15
        is_off = trace.time_s > trip.time_s - 1e-9
        assert (
            trace.units("trip_cause")[:, k] == is_off * (1 + list(TripCause).index(cause))
        ).all()
        assert not trace.units("current_pu")[trace.time_s > trip.time_s + 1e-9, k].any()
    assert not trace.divergence
    assert trace.pcc("v_pu")[trace.time_s > trace.trips[0].time_s].max() < 1.5


@pytest.mark.parametrize("name", ["mixed", "hybrid", "microgrid"])
def test_an_island_goes_dead_when_its_last_unit_trips(designed, name):
    fault = Fault(time_s=0.1, duration_s=0.8, resistance_pu=0)
    trace = simulate(Scenario(grid="island", duration_s=1.2, events=[fault]), designed(name))
    assert len(trace.trips) == len(trace.extremes) and not trace.divergence
    assert trace.pcc("v_pu")[-1] < 1e-3


def test_an_envelopes_search_may_hold_its_widest_frequency(designed):
    run = on_a_stiff_grid(3, ramp(2.5))
    assert not simulate(run, designed("merchant"), record=PCC_ONLY).trips
    assert simulate(run, designed("battery"), record=PCC_ONLY).trips


def test_the_design_step_in_an_island_may_pass_the_curves(designed):
    """A droop of 8 % takes it 4.8 % down and up."""
    target = {"inertia_constant_s": 2, "frequency_droop_percent": 8, "voltage_droop_percent": 10}
    document = designed("battery").problem.to_document()
    document |= {"target": target, "disturbance": {"active_mw": 90}}
    document["unit"] = [
        unit | own.settings
        for unit, own in zip(document["unit"], designed("battery").plant.units, strict=True)
    ]
    design = share_by_rating(Problem(**document))
    step = Scenario(grid="island", duration_s=4, events=[LoadStep(time_s=0.1, active_mw=-90)])
    trace = simulate(step, design)
    assert trace["unit1_omega_pu"][-1] > 0.04 and not trace.trips
    smaller = restated(design, disturbance={"active_mw": 30})
    assert simulate(step, smaller).trips[0].cause == TripCause.OVER_FREQUENCY


@pytest.mark.parametrize("name", ["merchant", "hybrid", "offshore", "microgrid"])
def test_at_rest_a_relay_sees_the_pcc_to_within_its_stated_error(designed, name):
    """Against the power flow, at the ends of the dispatch and of the reactive power."""
    design = designed(name)
    for powers_mw in design.plant.column("dispatch_range_mw").T:
        for reactive_mvar in design.plant.reactive_range_mvar or [None]:
            plant = replace(design.plant.dispatched(powers_mw), reactive_mvar=reactive_mvar)
            rests = zip(
                plant.units, plant.point.terminal_voltage_pu, plant.point.current_pu, strict=True
            )
            for unit, voltage, current in rests:
                seen = abs(voltage - unit.sight.to_pcc * current / unit.size_pu)
                assert abs(seen - plant.pcc_voltage_pu) < unit.sight.error_pu + 0.005


def test_a_file_states_stages_or_switches_them_off(designed, tmp_path, caplog):
    design, scenario = designed("merchant"), on_a_stiff_grid(1, dip(0.1, 0.7))
    quick = {"under_voltage": [{"voltage_pu": 0.8, "time_s": 0.1}]}
    frame = synth.simulate(scenario, design=restated(design, protection=quick))
    assert [trip["cause"] for trip in frame.attrs["trips"]] == ["under-voltage"] * 2
    assert frame.attrs["trips"][0]["time_s"] == pytest.approx(0.21, abs=0.01)
    assert 'unit "east" tripped on under-voltage at 0.2' in caplog.text
    assert simulate(scenario, design).trips[0].time_s > 0.42
    for table in {"enabled": False}, {"under_voltage": []}:
        assert not synth.simulate(scenario, design=restated(design, protection=table)).attrs[
            "trips"
        ]


def test_the_frequency_stages_follow_the_nominal_frequency(designed):
    document = designed("merchant").problem.to_document()
    document["system"]["frequency_hz"] = 60
    document["protection"] = {"over_frequency": [{"frequency_hz": 61.5, "time_s": 2}]}
    task = Task.of(Problem(**document))
    settings = protection_settings(task, task.plant.units[0])
    assert 56.5 < 60 * settings.under_frequency.second.level < 57
    assert 60 * settings.over_frequency.first.level == pytest.approx(61.5)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"under_voltage": [{"voltage_pu": 0.96, "time_s": 9000}]}, "below the PCC's 0.95"),
        ({"over_voltage": [{"voltage_pu": 120, "time_s": 1}]}, "not in per cent"),
        ({"over_voltage": [{"voltage_pu": 1.2, "time_s": 0}]}, "time_s"),
        ({"over_voltage": [{"voltage_pu": 1.2, "time_s": 1}] * 5}, "4"),
        ({"under_frequency": [{"frequency_hz": 57, "time_s": 1}]}, "must be below 50"),
        ({"over_frequency": [{"frequency_hz": 1.5, "time_s": 1}]}, "not its deviation"),
    ],
)
def test_a_wrong_stage_is_refused(designed, table, words):
    with pytest.raises(synth.InputError, match=words):
        synth.load_problem(designed("merchant").problem.to_document() | {"protection": table})


def test_the_table_needs_format_3_and_names_what_it_does_not_use(designed):
    off = {"protection": {"enabled": False, "over_voltage": []}}
    with pytest.raises(synth.InputError, match="protection needs format 3"):
        synth.load_problem(designed("battery").problem.to_document() | off)
    (unused,) = restated(designed("merchant"), **off).problem.without_effect()
    assert "over_voltage" in unused


def test_the_other_units_support_does_not_hide_a_swell(designed):
    """Each unit's own view of the PCC stays below the level."""
    design = restated(
        designed("merchant"), protection={"over_voltage": [{"voltage_pu": 1.14, "time_s": 1}]}
    )
    trace = simulate(on_a_stiff_grid(1.6, dip(1.16, 2)), design, record=PCC_ONLY)
    assert 1.14 < trace.pcc("v_pu")[100] < 1.16
    assert [trip.time_s for trip in trace.trips] == pytest.approx([1.2, 1.2], abs=0.08)
