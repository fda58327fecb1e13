"""The confirmation of a format 3 plant: its search, its figures, and what is stored of them."""

import json
from dataclasses import replace

import numpy as np
import pytest

import synth
from synth.base.progress import silent
from synth.certificate.check.model import STABILITY, Certificate, Claim
from synth.confirmation import confirm
from synth.confirmation.design_step import island_checks, step_scenarios
from synth.confirmation.envelope import faults, search, survey
from synth.confirmation.envelope.figures import figure_findings, figure_points
from synth.confirmation.envelope.findings import margin_of
from synth.confirmation.envelope.judge import Conduct
from synth.confirmation.envelope.points import on_some_grid, point_of
from synth.confirmation.names import Kind, RunName
from synth.design.rules import Comparison
from synth.emt import simulate
from synth.linear.system import System
from synth.plant.envelope import is_inside
from synth.problem.scenario import load_scenario
from synth.report import report_html
from synth.results.of_design import Result
from synth.workflow import output_folder
from synth.workflow.outcome import Outcome

RUNS = 16
BRIEF = {"disturbance": {"horizon_s": 2}}


@pytest.fixture(autouse=True)
def _few_runs(monkeypatch):
    monkeypatch.setattr(search, "runs_for", lambda design: RUNS)
    monkeypatch.setattr(faults, "SAGS", faults.SAGS[1:2])
    monkeypatch.setattr(faults, "runs_for", lambda design: 0)
    monkeypatch.setattr(survey, "_DAMPING_TRIES", 4)
    monkeypatch.setattr(survey, "figure_points", lambda design: [design.plant])


def unproved(design):
    """The confirmation does not need stability to be proved."""
    return Certificate((Claim(STABILITY, "", False, (), {}, "no proof was tried"),), "", 3)


def scaled(design, key, factor):
    """With this controller of every unit."""

    def times(g):
        return System.of(g.A, g.B, factor * g.C, factor * g.D)

    units = (replace(unit, **{key: times(getattr(unit, key))}) for unit in design.units)
    return replace(design, units=tuple(units))


def failed(runs):
    return {found.check.kind for run in runs for found in run if not found.check.passed}


def test_the_search_is_seeded_stays_inside_and_returns_to_the_least_margins(merchant):
    design = merchant(grid={"short_circuit_mva": [300, 2500]})
    runs = search.search(design, 5, silent)
    assert (len(runs), failed(runs)) == (RUNS, set())
    assert all(is_inside(*point_of(design, run[0].scenario)) for run in runs)

    def first(seed):
        cases = search.Cases(design, np.random.default_rng(seed))
        return cases.findings(next(cases.corners()))[0].scenario

    assert first(5) == runs[0][0].scenario != first(6)
    least = min(runs[:9], key=lambda run: min(margin_of(found.check) for found in run))
    assert [e.kind for e in runs[9][0].scenario.events] == [
        e.kind for e in least[0].scenario.events
    ]


@pytest.mark.parametrize(("fault_level_mva", "holds"), [(350, True), (260, False)])
def test_crossing_the_range_on_a_weak_grid_shows_a_voltage_collapse(
    merchant, fault_level_mva, holds
):
    design = merchant(
        grid={"short_circuit_mva": [fault_level_mva, 2500], "x_over_r": [6 if holds else 2, 15]}
    )
    cases = search.Cases(design, np.random.default_rng(0))
    charging = [case for case in cases.crossings() if case.sign < 0 and case.place[-1]]
    assert len(charging) == 4
    assert (Kind.PCC_VOLTAGE not in failed(map(cases.findings, charging))) == holds


def test_the_figures_hold_at_the_ends_of_voltage_and_dispatch(merchant):
    design = merchant(target={"response_limit_mw": [20, 30]})
    _, *ends = figure_points(design)
    places = {(plant.pcc_voltage_pu, round(plant.column("dispatch_mw").sum())) for plant in ends}
    assert places == {(0.95, -102), (0.95, 102), (1.05, -102), (1.05, 102)}
    runs = figure_findings(design, ends[1])
    assert len({found.check.kind for run in runs for found in run}) == 6
    assert not failed(runs)


@pytest.mark.parametrize(
    ("spoil", "kinds"),
    [
        (lambda design: scaled(design, "T", 1.2), {Kind.INERTIA, Kind.FREQUENCY_DROOP}),
        (lambda design: scaled(design, "Tv", 1.1), {Kind.VOLTAGE_DROOP}),
        (lambda design: design.on(replace(design.plant, counts_at_pcc=False)), {Kind.SAG}),
        (lambda design: design.with_droop(), {Kind.DEAD_BAND, Kind.RESPONSE_LIMIT}),
    ],
)
def test_each_figure_fails_with_another_law(merchant, spoil, kinds):
    design = merchant(target={"response_limit_mw": 20})
    assert kinds <= failed(figure_findings(spoil(design), design.plant.dispatched([20, 20])))


def test_the_least_damping_is_a_check(merchant):
    assert survey.damping(merchant()).check.passed
    check = survey.damping(merchant(design={"least_damping_percent": 30})).check
    assert not check.passed
    assert 5 < check.value < 30


def test_a_plant_that_never_runs_alone_is_not_run_in_an_island(merchant):
    assert RunName.ISLAND in step_scenarios(merchant())
    scenarios = step_scenarios(merchant(design={"islanding": False}))
    assert {scenario.grid for scenario in scenarios.values()} == {"nine-bus", "infinite-bus"}


def test_without_a_grid_the_envelope_has_the_figures_source(merchant):
    cases = search.Cases(on_some_grid(merchant(grid=None)), np.random.default_rng(0))
    findings = cases.findings(cases.at_random())
    assert findings[0].scenario.short_circuit_ratio == 20
    assert not failed([findings])


def test_an_envelope_that_does_not_fit_is_the_reason(merchant):
    design = merchant({"dc_voltage_v": 900}, **BRIEF)
    found = confirm(design, unproved(design))
    assert (found.verdict, found.search.runs) == ("not confirmed", 0)
    assert found.reason.startswith('"east" needs')


def test_a_failure_is_saved_as_a_scenario_and_goes_with_its_design(merchant, tmp_path, monkeypatch):
    design, failure = merchant(**BRIEF), tmp_path / "failure.toml"
    designed = Outcome(design.problem, design, unproved(design), comparison=Comparison(1, 1, 1))

    def loaded():
        document = json.loads((tmp_path / "result.json").read_text())
        return Result(output_folder._with_result(designed, document))

    def stored():
        found = confirm(design, designed.certificate, seed=3)
        output_folder.save(replace(designed, confirmation=found), tmp_path, "")
        return found, loaded()

    with monkeypatch.context() as patch:
        patch.setattr(search.events, "_JUMPS_DEG", (179, 179))
        found, result = stored()
        assert result.verdict == "not confirmed"
        assert "failure.toml" in result.reason
        scenario = load_scenario(failure)
        assert scenario.to_document() == result.failure
        again = {check.kind for check in Conduct.of(design, scenario).checks() if not check.passed}
        assert again == {check.kind for check in found.checks if not check.passed}
        assert len(synth.simulate(failure, design=tmp_path)) > 1
        assert found.search.margins[0].margin < 0

    found, result = stored()
    assert (result.verdict, result.failure, failure.exists()) == ("confirmed", None, False)
    assert result._outcome.confirmation.search == found.search

    document = json.loads((tmp_path / "result.json").read_text())
    for name in Kind.SHORTFALL, RunName.FAULTS:
        checks = [check for check in document["checks"] if name not in check["name"]]
        (tmp_path / "result.json").write_text(json.dumps(document | {"checks": checks}))
        with pytest.raises(ValueError, match="is missing"):
            loaded()


def test_a_failure_in_a_dip_is_the_reason_and_is_shown(merchant, monkeypatch):
    monkeypatch.setitem(faults.LIMITS, Kind.NEGATIVE_CURRENT, 3)
    found = confirm(design := merchant(**BRIEF), unproved(design))
    assert found.verdict == "not confirmed"
    for text in "negative-sequence", "fault between two phases", "failure.toml", "To mend it":
        assert text in found.reason
    again = faults.checks_in_the_dip(design, found.search.failure)
    assert [check.kind for check in again if not check.passed] == [Kind.NEGATIVE_CURRENT]
    outcome = Outcome(design.problem, design, unproved(design), confirmation=found)
    shown = report_html(outcome).partition('id="dips"')[2].partition("</table>")[0]
    assert "FAIL" in shown and Kind.OSCILLATION in shown


@pytest.mark.parametrize("seed", [-1, 1.5, True, 2**32])
def test_a_seed_is_a_whole_number(problems, seed):
    with pytest.raises(synth.InputError, match="seed: must be a whole number"):
        synth.run(problems / "merchant.toml", seed=seed)


@pytest.mark.parametrize("key", ["export_limit_mw", "import_limit_mw"])
@pytest.mark.parametrize(("limit_mw", "holds"), [(28, False), (32, True)])
def test_an_island_keeps_its_frequency_only_within_the_pccs_limits(merchant, key, limit_mw, holds):
    design = merchant(grid={key: limit_mw}, disturbance={"horizon_s": 5})
    run = step_scenarios(design)["island" if key == "export_limit_mw" else "island, step reversed"]
    trace = simulate(run, design)
    (check,) = island_checks(design, run, trace)
    assert check.passed == holds
    assert key in check.detail
    on_the_droop = 0.04 * 0.3 + 0.015 / 50
    assert (abs(trace["unit1_omega_pu"][-1]) == pytest.approx(on_the_droop, rel=0.02)) == holds
