import json
import re
from functools import cache
from unittest import mock

import numpy as np
import pytest

import synth
from studies.fleets import random_plant
from synth.certificate.check import verify
from synth.certificate.check.model import digest
from synth.certificate.check.stability import fault_in
from synth.certificate.check.verify import verify_documents
from synth.certificate.search import issue
from synth.certificate.search.issue import certify
from synth.design.model import Design
from synth.design.rules import share_by_rating
from synth.problem.load import load_problem
from tests.certificate.controllers import stored_design

THEOREMS = {
    "star": issue._per_unit_evidence,
    "strings": issue._per_unit_evidence,
    "mesh": issue._lyapunov_evidence,
    "counted mesh": issue._count_evidence,
}


@cache
def _documents(layout):
    tables = {"design": {"order": 4}, "disturbance": {"active_mw": 10}, "target": {"angle_deg": 75}}
    design = stored_design(random_plant(4, 4, layout.split()[-1], 180, **tables))
    with mock.patch.object(issue, "_theorems", return_value=[THEOREMS[layout]]):
        return json.dumps([design.to_document(), certify(design).to_document()])


def documents(layout="star"):
    return json.loads(_documents(layout))


def faults_when_resealed(design, certificate):
    """With both digests made to fit, so that only the mathematics can object."""
    certificate["design_digest"] = digest(design)
    certificate["digest"] = digest(certificate)
    return " ".join(verify_documents(design, certificate).faults)


@pytest.mark.parametrize(
    ("layout", "method"),
    [
        ("star", "per-unit"),
        ("strings", "per-unit"),
        ("mesh", "lyapunov"),
        ("counted mesh", "nyquist"),
    ],
)
def test_an_untouched_certificate_holds(layout, method):
    verification = verify_documents(*documents(layout))
    assert verification.holds
    assert all(claim.proved for claim in verification.claims)
    assert verification.claims[-1].evidence["method"] == method


@pytest.fixture
def believing(monkeypatch):
    """The verifier takes the evidence of stability on trust, so another claim must object."""
    monkeypatch.setattr(verify, "rebuilt_stability_claim", lambda _, stated, __: (stated, ""))


def test_that_trust_finds_no_fault_by_itself(believing):
    assert not faults_when_resealed(*documents())


@pytest.mark.parametrize("key", ["m", "mv", "T", "Tv"])
@pytest.mark.parametrize("matrix", "ABCD")
@pytest.mark.parametrize("unit", [0, 3])
def test_any_coefficient_changed_by_1e_4_fails(key, matrix, unit, believing):
    shape = np.shape(documents()[0]["units"][unit][key][matrix])
    for row, column in {(0, 0), (0, shape[1] - 1), (shape[0] - 1, 0)}:
        design, certificate = documents()
        design["units"][unit][key][matrix][row][column] += 1e-4
        assert faults_when_resealed(design, certificate)


def _negate_a_knot(evidence):
    evidence["multiplier"][3] = [-entry for entry in evidence["multiplier"][3]]


def _drop_all_inner_knots(evidence):
    del evidence["knots_rad_s"][1:-1], evidence["multiplier"][1:-2]


def _leave_the_cables_no_room(evidence):
    """A smaller Q only helps the units, so the cables' own check must object."""
    for row in evidence["multiplier"]:
        row[24:] = [entry // 1000 for entry in row[24:]]


def _halve_a_row(evidence):
    evidence["islanded"]["factor"][5] = [entry // 2 for entry in evidence["islanded"]["factor"][5]]


@pytest.mark.parametrize(
    ("layout", "corrupt"),
    [
        ("star", _negate_a_knot),
        ("star", _drop_all_inner_knots),
        ("star", lambda e: e["multiplier"].__setitem__(-1, [0] * 8)),
        ("star", lambda e: e["knots_rad_s"].__setitem__(0, 1e-6)),
        ("star", lambda e: e["knots_rad_s"].__setitem__(2, float("nan"))),
        ("star", lambda e: e["may_trip"].append("another unit")),
        ("star", lambda e: e.update(anchor=99)),
        ("star", lambda e: e.update(method="lyapunov")),
        ("star", lambda e: e.clear()),
        ("strings", _negate_a_knot),
        ("strings", _leave_the_cables_no_room),
        ("strings", lambda e: e.update(multiplier=[row[:8] for row in e["multiplier"]])),
        ("strings", lambda e: e.update(may_trip=["wind 1"])),
        ("mesh", _halve_a_row),
        ("mesh", lambda e: e["stiff"].update(factor=[[] for _ in e["stiff"]["factor"]])),
        ("mesh", lambda e: e["stiff"]["scaling"].pop()),
        ("mesh", lambda e: e.update(may_trip=["wind 1"])),
        ("counted mesh", lambda e: e.update(may_trip=["wind 1"])),
    ],
)
def test_corrupted_evidence_fails(layout, corrupt):
    design, certificate = documents(layout)
    corrupt(certificate["claims"][-1]["evidence"])
    assert "stability" in faults_when_resealed(design, certificate)


@pytest.mark.parametrize("layout", THEOREMS)
def test_evidence_does_not_carry_over_to_another_plant(layout):
    design, certificate = documents(layout)
    for unit in design["problem"]["unit"]:
        unit["voltage_kp"] = 0.05
    assert "stability" in faults_when_resealed(design, certificate)


def test_evidence_does_not_cover_longer_cables():
    design, certificate = documents("strings")
    for branch in design["problem"]["branch"]:
        branch.update(r_pu=branch["r_pu"] * 5, x_pu=branch["x_pu"] * 5)
    evidence = certificate["claims"][-1]["evidence"]
    assert "fails for the cables" in fault_in(Design.from_document(design), evidence)
    assert faults_when_resealed(design, certificate)


def test_an_unstable_plant_cannot_be_marked_as_proved(problems):
    stable, unstable = (
        share_by_rating(load_problem(problems / f"{name}.toml"))
        for name in ("paper-case-2", "paper-case-2-no-feeders")
    )
    certificate = certify(unstable).to_document()
    certificate["claims"][-1] = certify(stable).to_document()["claims"][-1]
    assert "not stable" in faults_when_resealed(unstable.to_document(), certificate)


@pytest.mark.parametrize(
    "edit",
    [
        lambda design, _: design.update(angle_deg=design["angle_deg"] + 1),
        lambda design, _: design.update(utilisation=design["utilisation"] / 2),
        lambda design, _: design["units"][0].update(measurement_scale=[1.0, 0.0]),
        lambda _, certificate: certificate["claims"].pop(0),
        lambda _, certificate: certificate["claims"][0]["evidence"].clear(),
        lambda _, certificate: certificate["claims"][-1].update(assumptions=[]),
        lambda _, certificate: certificate["claims"][-1].update(statement="Always stable."),
    ],
)
def test_other_edits_fail(edit):
    design, certificate = documents()
    edit(design, certificate)
    assert verify_documents(design, certificate).faults


def test_an_edit_that_changes_no_claim_is_seen_by_the_digest():
    design, certificate = documents()
    design["problem"]["name"] = "Another plant"
    assert "not the design" in verify_documents(design, certificate).faults[0]


def test_a_formatter_that_drops_trailing_zeros_changes_nothing():
    text = re.sub(r"(?<=\d)\.0(?=[,\]}])", "", json.dumps(documents()))
    assert text != json.dumps(documents())
    assert verify_documents(*json.loads(text)).holds


def test_a_folder_without_a_certificate_is_bad_input(tmp_path):
    with pytest.raises(synth.InputError, match=r"design.json"):
        synth.verify(tmp_path)
