"""The claim over the ranges: what it proves, what it refuses, and what cannot be forged."""

import json
import re
import shutil
from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

import synth
from studies import range_soundness
from synth.certificate.check import sides
from synth.certificate.check.model import OVER_RANGE, digest
from synth.certificate.check.over_range import claim as checked
from synth.certificate.check.over_range.claim import obstacle, proved_claim, proved_ranges
from synth.certificate.search import ranges as search
from synth.certificate.search.issue import certify
from synth.certificate.search.ranges import BRIEF
from synth.cli import main
from synth.design.model import Design, load_design
from synth.linear.system import System
from synth.plant.collector import Shunt
from synth.plant.ranges import Ranges
from synth.smallsignal.worst_point import QUICK, worst_point
from synth.synthesis import methods, synthesise
from synth.synthesis.watched import loops_to_watch
from synth.workflow import pipeline
from tests.certificate.controllers import stored_design

# A stiff voltage droop that acts late, so that there is little to spare in any direction.
NARROW = {
    "format": 2,
    "name": "Narrow",
    "system": {"base_mva": 100, "frequency_hz": 50},
    "target": {"inertia_s": 16, "damping_pu": 59, "voltage_gain_pu": 10, "angle_deg": "network"},
    "disturbance": {"active_mw": 10, "horizon_s": 5},
    "design": {"method": "rating", "voltage_delay_s": 0.02},
    "grid": {"short_circuit_ratio": [4, 5], "x_over_r": [4, 5], "voltage_pu": [0.99, 1.01]},
    "unit": [
        {
            "name": "store",
            "count": 5,
            "rating_mva": 20,
            "dispatch_range_mw": [-1, 1],
            "headroom_mw": 15,
            "source_lag_s": 0.01,
            "transformer_z_percent": 8,
            "transformer_x_over_r": 10,
        }
    ],
}


def certified(tables, folder):
    """`synth.synthesise`, with only the certificate made anew."""
    with mock.patch.object(pipeline, "synthesise", stored_design):
        return synth.synthesise(tables, folder)


def edit(folder, change):
    """`change` gets the design and the claim as stored. Both digests are then made to fit."""
    paths = [folder / f"{name}.json" for name in ("design", "certificate")]
    design, certificate = (json.loads(path.read_text("utf-8")) for path in paths)
    change(design, certificate["claims"])
    certificate["design_digest"] = digest(design)
    certificate["digest"] = digest(certificate)
    for path, document in zip(paths, (design, certificate), strict=True):
        path.write_text(json.dumps(document))
    return " ".join(synth.verify(folder).faults)


@pytest.fixture(scope="module")
def narrow(tmp_path_factory):
    folder = tmp_path_factory.mktemp("narrow")
    assert certified(NARROW, folder).proved[OVER_RANGE]
    return folder


@pytest.fixture
def briefly(monkeypatch):
    """The check gives up sooner, and still accepts what is true."""
    effort = checked.CHECKING._replace(most_cells=450, most_boxes=3000)
    monkeypatch.setattr(checked, "CHECKING", effort)


@pytest.fixture
def forgeable(narrow, tmp_path, briefly):
    return shutil.copytree(narrow, tmp_path / "copy")


@pytest.fixture
def quick_search(monkeypatch):
    """For an unstable point, where there is none or it lies at a corner."""
    monkeypatch.setattr(sides, "worst_point", lambda p, u, _, *how: worst_point(p, u, QUICK, *how))


@pytest.fixture
def without_remedies(monkeypatch):
    monkeypatch.setattr(pipeline, "find_remedy", lambda *_: None)


def test_the_claim_names_the_files_ranges_and_the_outages(ran, run_folder, capsys):
    ran("battery")
    assert main(["verify", str(run_folder("battery"))]) == 0
    said = capsys.readouterr().out
    for part in ("1.5 to 20", "3 to 15", "0.95 to 1.05 pu", "0 to 50 ms", "-1.8 to 1.8 MW each"):
        assert part in said
    assert 'Up to 8 of the 32 converters of "phase 1" and 4 of the 14' in said
    result = json.loads((run_folder("battery") / "result.json").read_text("utf-8"))
    assert result["utilisation_without_ranges"] == pytest.approx(result["utilisation"], rel=0.01)


def test_a_search_that_ends_a_hair_from_no_delay_finds_no_false_growth(designed):
    design = designed("battery")
    ranges = Ranges.of(design.plant)
    place = np.zeros(len(ranges.ends))
    place[3] = 1e-16
    assert range_soundness.modes_in_emt(design, ranges.point(place), (0, 0)).real.max() < 0


def test_an_honest_claim_passes(forgeable):
    assert not edit(forgeable, lambda *_: None)


def test_a_plant_without_a_grid_has_no_such_claim(designed):
    assert certify(designed("mixed-fleet")).over_range is None


@pytest.mark.parametrize(
    ("table", "key", "wider"),
    [
        ("grid", "short_circuit_ratio", [0.5, 5]),
        ("grid", "x_over_r", [0.3, 5]),
        ("grid", "voltage_pu", [0.5, 1.5]),
        ("design", "voltage_delay_s", 0.03),
        ("unit", "tolerance_percent", 8),
    ],
)
def test_a_range_that_is_widened_past_an_unstable_point_fails(forgeable, table, key, wider):
    def widen(design, claims):
        tables = design["problem"] | {"unit": design["problem"]["unit"][0]}
        tables[table][key] = wider
        forged = Design.from_document(design)
        assert worst_point(forged.plant, forged.units, QUICK)[1] < 0
        claims[-1] = proved_claim(forged, (0,)).to_document()

    assert f"{OVER_RANGE}: the bounds are too wide" in edit(forgeable, widen)


def test_a_dispatch_widened_past_an_unstable_point_fails(tmp_path, without_remedies, monkeypatch):
    monkeypatch.setattr(checked, "CHECKING", BRIEF._replace(margin=checked.CHECKING.margin))

    def widen(design, claims):
        design["problem"]["unit"][1]["dispatch_range_mw"] = [0, 390]
        forged = Design.from_document(design)
        assert worst_point(forged.plant, forged.units, QUICK)[1] < 0
        claims[-1] = proved_claim(forged, (0, 0)).to_document()

    solar = {"name": "solar", "kind": "grid-following", "rating_mva": 400, "headroom_mw": 0}
    solar |= {"source_lag_s": 0.1, "dispatch_range_mw": [0, 20]}
    tables = {"unit": [*NARROW["unit"], solar], "grid": {"short_circuit_ratio": 0.5, "x_over_r": 5}}
    assert certified(NARROW | tables | {"design": {}}, tmp_path).proved[OVER_RANGE]
    assert not edit(tmp_path, lambda *_: None)
    assert f"{OVER_RANGE}: the bounds are too wide" in edit(tmp_path, widen)


def _called_narrower(_, claims):
    claims[-1].update(proved=False, reason="none")
    claims[-1]["evidence"]["proved_range"]["short_circuit_ratio"] = [0.3, 5]


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (lambda _, c: c.pop(), "does not hold the claims"),
        (lambda _, c: c[-1]["assumed"].remove("r-l-grid"), "assumptions"),
        (lambda _, c: c[-1]["evidence"]["proved_range"].update(x_over_r=[1, 50]), "evidence"),
        (lambda _, c: c[-1]["evidence"]["proved_range"].update(may_be_out=[5]), "not within"),
        (lambda _, c: c[-1]["evidence"]["proved_range"].update(may_be_out=[-1]), "not within"),
        (lambda _, c: c[-1]["evidence"]["proved_range"].update(may_be_out=[]), "malformed"),
        (lambda _, c: c[-1]["evidence"].update(proved_range=7), "malformed"),
        (lambda _, c: c[-1].update(evidence={}), "malformed"),
        (_called_narrower, "the range that it calls proved is not"),
    ],
)
def test_a_forged_claim_fails(forgeable, change, fault):
    assert fault in edit(forgeable, change)


@pytest.mark.usefixtures("quick_search", "without_remedies")
def test_an_unstable_point_is_named_and_shown_in_emt(narrow, tmp_path):
    """With its stated values the plant is proved stable, both on a stiff grid and in an island."""
    unit = NARROW["unit"][0] | load_design(narrow).plant.units[0].settings
    tables = {"unit": [unit | {"tolerance_percent": 15}], "design": {"method": "rating"}}
    problem = synth.load_problem(NARROW | tables)
    result = synth.run(problem, tmp_path)
    assert result.proved["stability"]
    assert result.verdict == "not confirmed"
    assert re.match(r"the plant is unstable within its ranges, at .*filter L -15.0%", result.reason)
    swing = result.checks.loc["the unstable point, one unit nudged: late swing / early swing"]
    named, seen = (float(re.search(r"([\d.]+) Hz", t)[1]) for t in (result.reason, swing.detail))
    assert swing.value > 1
    assert seen == pytest.approx(named, rel=0.1)
    assert "the unstable point" in (tmp_path / "report.html").read_text("utf-8")
    assert not synth.synthesise(problem).holds
    assert synth.load_result(tmp_path).reason == result.reason

    def hide(_, claims):
        claims[-1]["evidence"]["growth_per_s"] = None

    assert "does not say that the plant is unstable" in edit(tmp_path, hide)


@pytest.mark.usefixtures("quick_search", "without_remedies")
def test_a_proof_that_falls_short_gives_a_narrower_range(tmp_path, monkeypatch):
    monkeypatch.setattr(search, "FULL", BRIEF._replace(most_boxes=200))
    monkeypatch.setattr(search, "BRIEF", search.FULL)
    tables = {"grid": NARROW["grid"] | {"short_circuit_ratio": [3.5, 100]}}
    result = certified(NARROW | tables, tmp_path)
    verification = synth.verify(tmp_path)
    claim = verification.claims[-1]
    low, high = proved_ranges(claim).short_circuit_ratio
    assert not result.proved[OVER_RANGE]
    assert verification.holds
    assert not claim.proved
    assert 3.5 < low < high == 100
    assert f"It is proved for a short-circuit ratio from {low:g} to 100" in claim.reason


def test_what_the_theorem_assumes_is_checked(narrow):
    design = load_design(narrow)
    plant, unit, ranges = design.plant, design.units[0], Ranges.of(design.plant)
    A = np.diag([*np.diag(unit.Tv.A), 1.0])
    hidden = System.of(A, np.zeros((len(A), 1)), np.zeros((2, len(A))), unit.Tv.D)
    assert "does not decay" in obstacle(replace(design, units=(replace(unit, Tv=hidden),)), ranges)
    coils = replace(plant, shunts=(Shunt(0, -0.1j),) * 2)
    assert "no resistance" in obstacle(design.on(coils), ranges)
    lossless = plant.with_units([replace(plant.units[0], transformer_pu=0.08j)])
    assert obstacle(design.on(lossless), ranges)


def test_a_plant_that_is_unstable_throughout_is_not_proved(narrow):
    """No mode crosses the axis, so only the rest of the quarter-plane can show it."""
    design = load_design(narrow)
    loops = replace(design.plant.units[0].loops, current_kp=3.0)
    design = design.on(design.plant.with_loops([loops]))
    assert checked.unstable_claim(design).evidence["growth_per_s"] > 100
    assert "a mode near" in obstacle(design, Ranges.of(design.plant), BRIEF)


def test_the_design_watches_a_point_that_turns_out_worse(designed, monkeypatch):
    battery = designed("battery")
    tables = battery.problem.to_document()
    for table, unit in zip(tables["unit"], battery.plant.units, strict=True):
        table |= unit.settings
    tables["design"]["order"] = 2
    problem = synth.load_problem(tables)
    monkeypatch.setattr(methods, "loops_to_watch", lambda design: loops_to_watch(design)[:1])
    monkeypatch.setattr(methods, "_ENOUGH_DAMPING", 1.0)
    watched, factors = [], methods._factors
    monkeypatch.setattr(
        methods, "_factors", lambda search: watched.append(search.task.watched) or factors(search)
    )
    design = synthesise(problem)
    assert any(watched)
    assert worst_point(design.plant, design.units, QUICK)[1] > 0


@pytest.mark.parametrize("seed", [1, 2])
def test_a_slice_of_the_soundness_study(seed, monkeypatch):
    """With an effort that suffices for the range that is stable."""
    monkeypatch.setattr(range_soundness, "synthesise", stored_design)
    monkeypatch.setattr(range_soundness, "FULL", BRIEF._replace(most_boxes=4000))
    designed, *beyond = range_soundness.cases(seed, (0, 1.01, 1.1))
    assert designed.proved
    assert any(case.growth_per_s > 0 for case in beyond)
    assert not any(case.proved for case in beyond if case.growth_per_s >= 0)
