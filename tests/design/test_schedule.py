"""The weights at the design point, the law of a weight, and limits that count each direction."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import synth
from synth.base.errors import InputError
from synth.design.blends import corner_blends
from synth.design.model import Design
from synth.design.plant_settings import weights_at_rest
from synth.design.rules import share_by_rating
from synth.design.scheduling import Role
from synth.design.task import Task
from synth.synthesis import compare, synthesise
from synth.synthesis.calibration import predicted_figures
from synth.synthesis.program.basis import rich_basis
from synth.synthesis.program.goal import Goal
from synth.synthesis.program.optimise import optimise
from synth.synthesis.program.unknowns import Program
from synth.workflow.schedule_notes import about_the_schedule
from tests.certificate.test_weights import rescheduled

SUN_MW, BATTERY_MW = 150, 28 * 3.65
RAMP = [{"kind": "ramp", "rate_hz_per_s": 0.05, "duration_s": 20}]
S = 1j * np.geomspace(0.01, 300, 9)


@pytest.fixture(scope="module")
def edited(changed):
    """An example with keys changed on single units, by their positions."""

    def problem(name, units=(), **tables):
        document = changed(name, **tables).to_document()
        for k, keys in dict(units).items():
            document["unit"][k] |= keys
        return synth.load_problem(document)

    return problem


def test_one_sided_room_takes_a_weight_in_proportion(designed):
    design, part = designed("solar-storage"), SUN_MW / (SUN_MW + BATTERY_MW)
    assert design.steady_shares == pytest.approx([0, 1])
    assert design.weights == pytest.approx(np.array([[part, 1 - part], [0, 1]]))
    assert design.units[0].usage.limits["power"] == pytest.approx(40 * part / SUN_MW, rel=2e-3)


@pytest.mark.parametrize("name", ["solar-storage", "wind-statcom", "merchant"])
def test_the_plant_controller_gives_the_designs_weights_at_the_design_point(designed, name):
    assert weights_at_rest(designed(name)) == pytest.approx(designed(name).weights, abs=1e-4)


@given(st.floats(0, 1))
def test_the_units_add_up_to_the_target_at_any_blend(designed, weight):
    design = rescheduled(designed("solar-storage"), extra_lag_s=0.0)
    solar, battery = design.weighted([weight, 1 - weight]).units
    total = solar.T(S) + np.linalg.inv(battery.T(S))
    assert total == pytest.approx(np.linalg.inv(design.target.T(S)), rel=1e-9, abs=1e-9)
    droop = 1 / design.target.T(0)[0, 1, 0]
    assert solar.T(0)[0, 0, 1] == pytest.approx(weight * droop, rel=1e-3, abs=1e-9)


def test_evened_lags_make_the_inertia_depend_less_on_who_carries_the_droop(edited):
    """A small battery's reactance hides much of it."""
    small = {"rating_mva": 1.7, "power_range_mw": [-1.5, 1.5], "dispatch_range_mw": [-1.5, 1.5]}
    design = synthesise(edited("solar-storage", {1: small}, design={"method": "rating"}))

    def spread_s(design):
        each = (predicted_figures(design.weighted([x, 1 - x])) for x in (0, 0.5, 1))
        return np.ptp([figures.inertia_constant_s for figures in each])

    assert spread_s(design) < 0.6 * spread_s(rescheduled(design, extra_lag_s=0.0))


def test_the_bound_and_the_hand_rules_count_each_direction(edited):
    """The battery charges at 3 of its 3.65 MW, so downwards it has 18.2 MW beside the sun's.

    Upwards it has more than both.
    """
    problem = edited("solar-storage", {1: {"dispatch_mw": -3.0}}, disturbance=RAMP)
    asked_mw = (1 - 0.017) / 60 / 0.05 * 200
    task = Task.of(problem)
    found = compare(task)
    assert found.physical_bound == pytest.approx(asked_mw / (SUN_MW + 18.2), rel=0.03)
    assert found.physical_bound < found.low_pass < 1.3 * found.physical_bound
    assert found.rating == pytest.approx(asked_mw * 117.6 / 337.6 / 18.2, rel=0.1)
    fixed = edited(
        "solar-storage", {1: {"dispatch_mw": -3.0}}, disturbance=RAMP, design={"scheduling": False}
    )
    assert compare(Task.of(fixed)).physical_bound == pytest.approx(asked_mw / 18.2, rel=0.03)


def test_storage_counts_the_energy_of_the_side_that_is_asked_for(edited):
    step = {"active_mw": [0, 40]}
    nearly_full = edited("solar-storage", {1: {"charge_percent": 94}}, disturbance=step)
    used = share_by_rating(nearly_full).units[1].usage.limits["energy"]
    assert used == pytest.approx(40 * 30 / (0.89 * 28 * 7.3 * 3600), rel=1e-3)


@pytest.mark.parametrize("disturbance", [{"active_mw": [45, 25]}, RAMP])
def test_the_program_counts_on_the_weights_that_are_delivered(edited, disturbance):
    units = {0: {"reserve_percent": 10}, 1: {"dispatch_mw": -1.5}}
    task = Task.of(edited("solar-storage", units, disturbance=disturbance))
    program = Program(task, rich_basis(task), "by rating")
    found = optimise(program, Goal.of(task.problem), "clarabel")
    design = Design.from_factors(task, *found.factors(task))
    changes = (program.changes.value * task.plant.shares[:, None]).T
    assert design.weights - design.steady_shares == pytest.approx(changes, abs=1e-4)
    assert np.abs(changes).max() > 0.1
    assert design.utilisation == pytest.approx(found.utilisation, rel=0.02)
    assert design.schedules[0].lag_s == task.scheduling.lag_s


def test_short_term_storage_carries_the_droop_only_if_it_must(designed, edited):
    statcom = designed("wind-statcom")
    assert [each.role for each in statcom.schedules] == [Role.SCHEDULED, Role.RESTORING]
    assert statcom.weights == pytest.approx(np.array([[1, 0], [1, 0]]))
    assert "kept off" in " ".join(about_the_schedule(statcom))
    both_ways = share_by_rating(edited("wind-statcom", target={"response_limit_mw": 90}))
    assert both_ways.weights[1] == pytest.approx([0, 1])
    assert not both_ways.fits
    assert "would empty" in " ".join(about_the_schedule(both_ways))


def test_the_lag_suits_a_ramp_limit_and_a_slow_source(edited):
    def lag_s(**keys):
        return Task.of(edited("wind-statcom", {0: keys})).scheduling.lag_s

    assert lag_s(ramp_limit_mw_per_s=0.3) == pytest.approx(1.15 * 27 / 9, rel=0.04)
    assert lag_s(source_lag_s=2) == 2.3


def test_a_unit_with_a_notch_keeps_its_factor(changed):
    document = changed("merchant").to_document()
    first = document["unit"][0]
    document["unit"].append(first | {"name": "third", "node": "pcc"})
    first["notch"] = [{"frequency_hz": 0.3, "largest_share": 0.5}]
    design = share_by_rating(synth.load_problem(document))
    assert design.schedules[0].weight_range == (design.steady_shares[0],) * 2
    assert {blend[0] for blend in corner_blends(design)} == {design.steady_shares[0]}
    assert [sum(blend) for blend in corner_blends(design)] == pytest.approx([1, 1])


def test_a_rule_whose_factors_are_slow_gets_a_lag_that_keeps_them_passive(edited):
    problem = edited("solar-storage", {0: {"reserve_percent": 10}}, design={"method": "rating"})
    design = synthesise(problem)
    assert design.schedules[0].lag_s > design.task.scheduling.lag_s
    assert (design.weighted([0, 1]).units[0].T(S)[:, 0, 1].real > 0).all()


def test_a_design_without_a_schedule_opens_with_fixed_factors(stored):
    document = json.loads((stored("solar-storage") / "design.json").read_text("utf-8"))
    assert Design.from_document(document).to_document() == document
    del document["units"][0]["schedule"]
    with pytest.raises(InputError, match="only some of its units"):
        Design.from_document(document)
    del document["units"][1]["schedule"]
    assert not Design.from_document(document).task.scheduling


@pytest.mark.parametrize(
    "edit", [{"lag_s": 0}, {"role": "boss"}, {"weights": [1]}, {"set_charge": "x"}]
)
def test_a_damaged_schedule_is_named(stored, edit):
    document = json.loads((stored("wind-statcom") / "design.json").read_text("utf-8"))
    document["units"][1]["schedule"] |= edit
    with pytest.raises(InputError, match="damaged"):
        Design.from_document(document)


def test_scheduling_is_named_as_unused_where_it_cannot_act(changed):
    (unused,) = changed("wear", design={"scheduling": True}).without_effect()
    assert "scheduling" in unused
