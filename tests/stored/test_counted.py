"""A certificate that release 649d1f4 wrote, whose stability rests on the count of modes.

Such a claim stores no evidence, so `verify` must count again. Never make the sample again.
"""

import json
from pathlib import Path

import pytest

import synth
from synth.certificate.check.model import digest

SAMPLE = Path(__file__).parent / "counted"


def documents():
    files = SAMPLE / "design.json", SAMPLE / "certificate.json"
    return [json.loads(file.read_text(encoding="utf-8")) for file in files]


def test_it_verifies():
    verification = synth.verify(SAMPLE)
    assert verification.holds and all(claim.proved for claim in verification.claims)
    for claim in documents()[1]["claims"][-1], verification.claims[-1].to_document():
        assert (claim["name"], claim["evidence"]["method"]) == ("stability", "nyquist")
    assert synth.load_problem(SAMPLE / "problem.toml") == synth.load_problem(
        documents()[0]["problem"]
    )


@pytest.mark.parametrize(
    ("edit", "fault"),
    [
        (lambda d, _: d["units"][5]["inner_loops"].update(current_kp=3), "of its modes grow"),
        (lambda d, _: d["problem"]["design"].update(voltage_delay_s=2), "of its modes grow"),
        (lambda _, stability: stability["evidence"].update(may_trip=["b1"]), "covers no trip"),
    ],
    ids=["a unit unstable alone", "units unstable together", "a wider claim"],
)
def test_it_fails_after_an_edit_although_the_digests_fit(tmp_path, edit, fault):
    design, certificate = documents()
    edit(design, certificate["claims"][-1])
    certificate["design_digest"] = digest(design)
    certificate["digest"] = digest(certificate)
    (tmp_path / "design.json").write_text(json.dumps(design))
    (tmp_path / "certificate.json").write_text(json.dumps(certificate))
    verification = synth.verify(tmp_path)
    assert not verification.holds
    (found,) = verification.faults
    assert found.startswith("stability: ") and fault in found
