"""Nothing that is stored is repeated unchecked, even with the digests made to fit."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

import synth
from synth.certificate.check import verify
from synth.certificate.check.model import digest
from synth.certificate.check.per_unit import Conditions, stable_on_stiff_grid
from synth.certificate.check.stability import fault_in
from synth.certificate.search.issue import certify
from synth.cli import main
from synth.design.rules import share_by_rating
from synth.linear.system import System


@pytest.fixture
def edited(stored, ran, run_folder, tmp_path):
    """A copy of an example's folder, with one of its files changed and all of them resealed."""

    def edit(file, change, name="mixed-fleet"):
        if not ((folder := stored(name)) / "result.json").exists():
            ran(name)
            folder = run_folder(name)
        shutil.copytree(folder, tmp_path, dirs_exist_ok=True)
        paths = {key: tmp_path / f"{key}.json" for key in ("design", "certificate", "result")}
        files = {key: json.loads(path.read_text("utf-8")) for key, path in paths.items()}
        change(files[file])
        for key in ("certificate", "result"):
            files[key]["design_digest"] = digest(files["design"])
        files["certificate"]["digest"] = digest(files["certificate"])
        for key, path in paths.items():
            path.write_text(json.dumps(files[key]))
        return tmp_path

    return edit


def _halve_the_scales(design):
    for unit in design["units"]:
        unit["measurement_scale"] = [part / 2 for part in unit["measurement_scale"]]


def _hide_the_growth(certificate):
    certificate["claims"][-1]["evidence"]["growth_per_s"] = None


@pytest.mark.parametrize(
    ("file", "change", "fault"),
    [
        ("design", _halve_the_scales, "measurement_scale does not follow"),
        ("design", lambda d: d.update(utilisation=0.1), "utilisation is not"),
        ("design", lambda d: d["units"][0]["usage"].update(rating=0), "the usage of"),
        ("design", lambda d: d["problem"]["disturbance"].update(active_mw=2500), "the usage of"),
        ("certificate", lambda c: c["claims"][-1]["assumed"].reverse(), "assumptions"),
        ("certificate", lambda c: c.update(revision=99), "revision 99"),
        ("certificate", lambda c: c["claims"][-1]["assumptions"].pop(0), "assumptions"),
        ("certificate", lambda c: c["claims"][0].update(reason="none"), "statement"),
        ("certificate", lambda c: c["claims"][-1]["evidence"].update(cure="pray"), "evidence"),
    ],
)
def test_a_false_statement_fails(edited, file, change, fault):
    folder = edited(file, change)
    assert fault in " ".join(synth.verify(folder).faults)
    with pytest.raises(synth.Refusal, match=fault):
        synth.load_result(folder)


def test_a_stored_sentence_is_never_repeated_and_is_named_if_it_differs(edited, capsys):
    folder = edited("certificate", lambda c: c["claims"][-1].update(statement="It is safe."))
    verification = synth.verify(folder)
    assert verification.holds and verification.reworded == ("stability",)
    assert "small-signal stable" in verification.claims[-1].statement
    assert main(["verify", str(folder)]) == 0
    assert 'sentences of "stability" in certificate.json' in capsys.readouterr().out


def test_an_instability_cannot_be_passed_off_as_undecided(edited):
    folder = edited("certificate", _hide_the_growth, "paper-case-2-no-feeders")
    assert "does not say that the collector is unstable" in synth.verify(folder).faults[0]


def _flip_the_flags(result):
    result["verdict"] = "confirmed"
    for check in result["checks"]:
        check["passed"] = True


def _keep_what_passed(result):
    result.update(verdict="confirmed", checks=[c for c in result["checks"] if c["passed"]])


def _raise_a_limit(result):
    next(c for c in result["checks"] if "share error" in c["name"])["limit"] = 1


@pytest.mark.parametrize(
    ("name", "change", "fault"),
    [
        ("paper-case-2-no-feeders", _flip_the_flags, "beyond its limit"),
        ("paper-case-2-no-feeders", _keep_what_passed, "is missing"),
        ("mixed-fleet", lambda r: r.update(checks=r["checks"][:1]), "is missing"),
        ("mixed-fleet", lambda r: r.update(checks=[]), "is missing"),
        ("mixed-fleet", _raise_a_limit, "the limit of"),
        ("battery", lambda r: r["measured"].update(inertia_constant_s=50), "inertia_constant_s"),
    ],
)
def test_a_confirmation_that_does_not_add_up_is_refused(edited, name, change, fault, monkeypatch):
    monkeypatch.setattr(verify, "rebuilt_range_claim", lambda _, stated, __: (stated, ""))
    with pytest.raises(synth.InputError, match=fault):
        synth.load_result(edited("result", change, name))


@pytest.mark.parametrize("name", ["mixed-fleet", "battery"])
def test_every_check_of_a_confirmation_is_asked_for(ran, name):
    from synth.confirmation.audit import audit

    outcome = ran(name)._outcome
    checks, found = outcome.confirmation.checks, outcome.confirmation.measured
    assert not [
        check.name
        for check in checks
        if not any(audit(outcome.design, outcome.certificate, set(checks) - {check}, found))
    ]


def test_a_stored_reason_is_rebuilt_and_the_runs_are_called_recorded(edited, ran):
    result = synth.load_result(edited("result", lambda r: r.update(reason="it is perfect")))
    assert result.reason == ran("mixed-fleet").reason
    assert "only recorded" in result.notes[0]


def test_the_proof_is_about_the_delivered_controller(changed):
    design = share_by_rating(changed("paper-case-2"))
    evidence, (first, *others) = certify(design)["stability"].evidence, design.units
    eager = replace(first, T=replace(first.T, C=100 * first.T.C))
    delivered = replace(design, units=(eager, *others))
    assert not stable_on_stiff_grid(Conditions.of(delivered).ports[0])
    assert fault_in(delivered, evidence)

    hidden = System.of(np.diag([1.0]), [[0]], [[0], [0]], first.Tv.D)
    assert fault_in(replace(design, units=(replace(first, Tv=hidden), *others)), evidence)
