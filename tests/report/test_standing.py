"""Nothing weak stands under a plain green heading, whenever it becomes known."""

import json
import re
import shutil
from dataclasses import replace
from html import unescape

import pytest

import synth
from synth.cli import terminal
from synth.confirmation import Check
from synth.confirmation.loop_figures import LoopFigures
from synth.confirmation.names import Kind
from synth.emt import Stability
from synth.files import atomic
from synth.instruments import stressing
from synth.report import notebook_html, report_html
from synth.report.contents import Contents
from synth.synthesis import synthesise
from synth.workflow import output_folder
from tests.report.test_page import words
from tests.with_machines import BATTERY, HYDRO, TABLES, TARGET


@pytest.fixture(scope="module", autouse=True)
def _without_slow_charts():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Contents, "modes", {"notes": [], "chart": None, "rows": []})
        patch.setattr(Contents, "range_map", property(lambda contents: contents.bode))
        yield


@pytest.fixture(scope="module")
def sound(stored):
    outcome = output_folder.load(stored("battery"))
    return confirmed_with(outcome, lacking=())


def confirmed_with(outcome, **found):
    return replace(outcome, confirmation=replace(outcome.confirmation, **found))


def unproved(outcome, name):
    claims = (
        replace(claim, proved=False, reason="it is too hard") if claim.name == name else claim
        for claim in outcome.certificate.claims
    )
    return replace(outcome, certificate=replace(outcome.certificate, claims=(*claims,)))


def without_a_range(outcome):
    claims = (claim for claim in outcome.certificate.claims if claim.name != "stability-over-range")
    return replace(outcome, certificate=replace(outcome.certificate, claims=(*claims,)))


def with_endless_storage(outcome):
    design = outcome.design
    plant = design.plant.with_units(replace(unit, energy_mj=1e9) for unit in design.plant.units)
    return replace(outcome, design=design.on(plant))


def allowing_poor_damping(outcome):
    check = Check.at_least(Kind.DAMPING, 3, 2, "").within("envelope")
    return confirmed_with(outcome, checks=(*outcome.confirmation.checks, check))


def ideal_and_ringing(outcome):
    modes = {"island": Stability(0, None, "eigenvalues", 0.02)}
    return confirmed_with(outcome, loops=None, stability=modes)


def verdict_in(page):
    """Its colour, its heading and all its text."""
    tone, body = re.search(
        r'(?s)<section id="verdict" class="(\w+)"[^>]*>(.*?)</section>', page
    ).groups()
    return tone, unescape(re.search("<h2>(.*?)</h2>", body)[1]), words(body)


def test_a_sound_design_is_green(sound):
    tone, heading, text = verdict_in(report_html(sound))
    assert (tone, heading) == ("good", "Confirmed") and "No suite has been run" in text


@pytest.mark.parametrize(
    ("spoil", "weak", "detail"),
    [
        (lambda x: unproved(x, "stability"), "unproved stability", "too hard"),
        (lambda x: unproved(x, "stability-over-range"), "an unproved range", "too hard"),
        (without_a_range, "an unproved range", "to have stability proved"),
        (lambda x: confirmed_with(x, loops=LoopFigures(0.049, 1)), "poor damping", "4.9%"),
        (allowing_poor_damping, "poor damping", "3.0%"),
        (ideal_and_ringing, "poor damping", "2.0%"),
        (lambda x: confirmed_with(x, loops=LoopFigures(None, 1)), "unknown damping", "too large"),
        (lambda x: confirmed_with(x, loops=LoopFigures(1, 1.3)), "too much fault current", "1.30"),
        (with_endless_storage, "a warning", "more than 200 hours"),
    ],
)
def test_each_weak_point_changes_the_heading(sound, spoil, weak, detail, capsys):
    tone, heading, text = verdict_in(report_html(outcome := spoil(sound)))
    assert (tone, heading) == ("caution", f"Confirmed, but with {weak}") and detail in text
    terminal.show_outcome(outcome)
    assert capsys.readouterr().out.splitlines()[1] == f"Weak points: {weak}."


def test_a_notebook_has_the_same_heading(sound):
    assert "confirmed, but with unproved stability" in notebook_html(unproved(sound, "stability"))


def test_typical_machine_data_is_weak(designed, sound):
    outcome = replace(sound, design=designed("mine"), certificate=None, confirmation=None)
    assert '"engines"' in dict(outcome.weak_points)["typical machine data"]


def test_a_warning_about_machines_is_weak_too(sound):
    idle = HYDRO | {"participation": {"num": [-0.008, 0.01], "den": [20, 12, 1]}}
    rest = BATTERY | {"participation": {"num": [20, 12.008, 0.99], "den": [20, 12, 1]}}
    tables = TABLES | {"target": TARGET, "unit": [idle, rest], "design": {"method": "given"}}
    design = synthesise(synth.load_problem(tables), "clarabel")
    found = replace(sound, design=design, certificate=None, confirmation=None).weak_points
    assert any(kind == "a warning" and "carries only 1%" in text for kind, text in found)


@pytest.fixture
def folder(sound, stored, tmp_path):
    shutil.copytree(stored("battery"), tmp_path / "out")
    (tmp_path / "out" / "report.html").write_text(report_html(sound), "utf-8")
    return tmp_path / "out"


def suite(name, most_pu=2.0):
    jump = {"kind": "phase-jump", "time_s": 0.05, "angle_deg": 5}
    criterion = {"kind": "power-change", "most": most_pu, "from_s": 0.05, "to_s": 0.2}
    test = {"name": "a jump", "short_circuit_ratio": 5, "duration_s": 0.2}
    return {"name": name, "test": [test | {"event": [jump], "criterion": [criterion]}]}


def report_in(folder):
    return (folder / "report.html").read_text("utf-8")


def test_a_failed_suite_stays_in_the_heading_until_it_passes_itself(folder):
    odd = r"<!--more tests--></section> \1"
    assert not synth.stress(folder, suite=suite(odd, most_pu=0.001)).holds
    assert synth.stress(folder, suite=suite("lenient")).holds
    tone, heading, text = verdict_in(page := report_in(folder))
    assert (tone, heading) == ("caution", "Confirmed, but with a failed suite")
    assert f'Passes 0 of the 1 test of "{odd}". Fails "a jump".' in text
    assert re.search(r"FAIL a jump .*against ≤ 0.001 .* pass a jump", words(page))
    assert "None has been run" not in page

    synth.stress(folder, suite=suite(odd))
    assert verdict_in(page := report_in(folder))[:2] == ("good", "Confirmed")
    assert "FAIL" not in words(page) and page.count("<article>") == 2


def test_failed_disturbance_tests_reach_the_heading(folder, monkeypatch):
    def examine(_design, cases, _progress):
        failure = stressing.Failure(stressing.Cause.UNSTABLE, "a mode grows")
        return [stressing.Finding(case, (failure,), None) for case in cases]

    monkeypatch.setattr(stressing, "examine", examine)
    synth.stress(folder)
    assert verdict_in(report_in(folder))[1] == "Confirmed, but with failed disturbance tests"


def test_a_suite_that_ends_meanwhile_is_not_lost(folder, monkeypatch):
    in_turn = atomic._in_turn

    def after_another(place):
        monkeypatch.setattr(atomic, "_in_turn", in_turn)
        synth.stress(folder, suite=suite("strict", most_pu=0.001))
        return in_turn(place)

    monkeypatch.setattr(atomic, "_in_turn", after_another)
    synth.stress(folder, suite=suite("lenient"))
    text = verdict_in(report_in(folder))[2]
    assert "a failed suite" in text and '"lenient"' in text


@pytest.mark.parametrize("mark", ["data-standing", "digest"])
def test_a_report_that_cannot_be_amended_is_named(folder, caplog, mark):
    digest = json.loads((folder / "certificate.json").read_bytes())["design_digest"]
    other = report_in(folder).replace(digest if mark == "digest" else mark, "other")
    (folder / "report.html").write_text(other, "utf-8")
    synth.stress(folder, suite=suite("strict", most_pu=0.001))
    assert report_in(folder) == other and "does not show these results" in caplog.text
