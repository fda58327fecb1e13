"""The battery, and each way in which a case can fail."""

import json
from dataclasses import replace

import pandas as pd
import pytest

from studies.emt_fleets import divided, with_gains
from synth.design.task import Task
from synth.emt import simulate
from synth.instruments import stress
from synth.instruments.disturbance_tests import MOST_TRIPS, Case, plan_trips
from synth.instruments.ride_through import RECORDING, Ride
from synth.instruments.stressing import LONG_WATCH_S, examine
from synth.problem.scenario import Fault, FrequencyRamp, PhaseJump, Scenario, UnitTrip, VoltageDip

AMPLE = {"headroom_mw": 60}


def ramp(hz):
    return FrequencyRamp(time_s=0.1, rate_hz_per_s=2 * hz, duration_s=0.5)


def ride(design, *events, duration_s=3):
    scenario = Scenario(grid="infinite-bus", duration_s=duration_s, sample_s=0.005, events=events)
    return Ride.of(design, scenario, simulate(scenario, design, record=RECORDING))


def causes(design, *events, **keys):
    return [failure.cause for failure in ride(design, *events, **keys).failures]


def test_the_battery_first_fails_where_the_droop_asks_for_more_than_the_headroom(equal, tmp_path):
    # A damping of 50 asks for about 25 MW at −0.25 Hz and 50 MW at −0.5 Hz. The fleet has 36.
    fractions = []
    result = stress(equal, tmp_path, progress=lambda _, fraction: fractions.append(fraction))
    assert not result.holds
    assert "outside the certificate" in result.summary
    failing = result.table[result.table["first fails"] != ""]
    assert failing[["large-signal test", "first fails", "why"]].to_numpy().tolist() == [
        ["2 Hz/s ramp down", "0.5 Hz", "dc link collapse"]
    ]
    assert (min(fractions), max(fractions)) == (0, 1)

    document = json.loads((tmp_path / "stress.json").read_text(encoding="utf-8"))
    table = pd.read_csv(tmp_path / "stress.csv")
    assert (document["format"], document["holds"]) == (1, False)
    assert table.rides_through.tolist() == [case["rides_through"] for case in document["cases"]]
    assert {"10°", "60°", "three phases", "converter 1", "SCR 10", "SCR 1.25"} <= set(table.level)
    assert table.scope.str.contains("outside the certificate").all()


def test_with_enough_headroom_the_battery_holds_and_names_stay_text(variant, tmp_path):
    design = variant(AMPLE | {"dispatch_mw": 0})
    units = [unit.model_copy(update={"name": f"={unit.name}"}) for unit in design.problem.units]
    design = replace(
        design,
        task=Task.of(design.problem.model_copy(update={"units": tuple(units)})),
        units=tuple(replace(unit, name=f"={unit.name}") for unit in design.units),
    )
    assert stress(design, tmp_path).holds
    assert "'=converter 1" in set(pd.read_csv(tmp_path / "stress.csv").level)


def test_an_unstable_fleet_rides_through_nothing_although_a_run_would_pass_it(swinging):
    assert causes(swinging, PhaseJump(time_s=0.1, angle_deg=2)) == []
    result = stress(swinging)
    assert result.summary.startswith("Rides through 0 of")
    assert set(result.table["why"]) == {"unstable"}


def test_a_mesh_survives_the_loss_of_each_unit(meshed):
    cases = [Case("loss", u.name, (UnitTrip(time_s=0.1, unit=u.name),)) for u in meshed.units]
    assert [finding.outcome for finding in examine(meshed, cases)] == ["rides through"] * 3


def test_a_slow_fleet_is_watched_for_longer(equal):
    case = Case("jump", "10°", (PhaseJump(time_s=0.1, angle_deg=10),))
    slow, stuck = (examine(with_gains(equal, [gain] * 3), [case])[0] for gain in (0.01, 1e-3))
    assert slow.rides_through
    assert slow.ride.simulated_s > LONG_WATCH_S
    assert not stuck.rides_through


def test_a_fault_is_ridden_through_in_current_limit(equal):
    found = ride(equal, Fault(time_s=0.1, duration_s=0.15))
    assert (found.failures, found.limited_units, found.pole_slips) == ((), 3, 0)


def test_a_store_that_runs_out_fails_before_its_link_does(variant):
    assert causes(variant({"energy_mj": 5}), ramp(-0.25))[:2] == [
        "store runs out",
        "dc link collapse",
    ]


def test_a_fleet_that_cannot_follow_the_grid_slips_a_pole(variant):
    design = with_gains(variant(AMPLE | {"current_limit_pu": 50, "headroom_mw": 900}), [0.01] * 3)
    found = causes(design, ramp(-1))
    assert found[0] == "pole slip"
    assert "lost synchronism" in found


@pytest.mark.parametrize(
    ("unit", "event", "cause"),
    [
        (AMPLE, ramp(-1), "stuck in current limit"),
        ({}, ramp(1), "dc link does not recover"),
        ({}, VoltageDip(time_s=0.1, retained_pu=0.6, duration_s=9), "voltage does not recover"),
        ({}, PhaseJump(time_s=2.5, angle_deg=3), "does not settle"),
    ],
)
def test_each_kind_of_failure_is_noticed(variant, unit, event, cause):
    assert cause in causes(variant(unit), event)


def test_a_run_that_stops_early_fails(equal):
    runaway = with_gains(equal, [-100] * 3)
    assert "divergence" in causes(runaway, PhaseJump(time_s=0.1, angle_deg=1))


def test_identical_units_are_tripped_once(equal):
    trips = plan_trips(divided(equal, 4, spread=0))
    assert len(trips.tripped) <= 3
    assert (len(trips.tripped) + len(trips.twins), trips.left_out) == (12, ())


def test_of_many_kinds_the_largest_is_tripped_and_the_rest_are_named(equal):
    fleet = divided(equal, 10)
    units = list(fleet.problem.units)
    units[25] = units[25].model_copy(update={"dispatch_mw": 3.0})
    trips = plan_trips(
        replace(fleet, task=Task.of(fleet.problem.model_copy(update={"units": units})))
    )
    assert units[25].name in trips.tripped
    assert (len(trips.tripped), len(trips.left_out)) == (MOST_TRIPS, 30 - MOST_TRIPS)
