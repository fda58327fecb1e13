"""The certificate for a reviewer verifies with only its own sources and its requirements."""

import json
import re
import subprocess
import sys
import zipfile
from importlib.metadata import packages_distributions, requires
from pathlib import Path

import pytest

import synth
from synth.certificate.search.issue import certify
from synth.cli import main
from synth.workflow.outcome import Outcome
from synth.workflow.output_folder import save

STORED = Path(__file__).parents[1] / "stored"
# Every installed package but those that pip would install is made to be missing.
WITHOUT = """
import runpy, sys
missing, script, *arguments = sys.argv[1:]
sys.modules.update(dict.fromkeys(missing.split()))
sys.argv = [script, *arguments]
try:
    runpy.run_path(script, run_name="__main__")
finally:
    own = [m.__file__ for name, m in sys.modules.items() if m and name.split(".")[0] == "synth"]
    assert own and all(file.startswith(script.removesuffix("verify.py")) for file in own), own
"""


def unpacked(source, folder):
    assert main(["export", str(source), "--to", "certificate", "-o", str(folder)]) == 0
    with zipfile.ZipFile(folder / "synth_certificate.zip") as archive:
        archive.extractall(folder)
    return folder / "synth_certificate"


def names_in(lines):
    return {re.match(r"[\w.-]+", x)[0].lower().replace("_", "-") for x in lines if "extra" not in x}


def review(folder, *arguments):
    installed = names_in((folder / "requirements.txt").read_text().split())
    installed |= {x for name in installed for x in names_in(requires(name) or ())}
    providers = packages_distributions().items()
    missing = " ".join(x for x, by in providers if x != "synth" and not names_in(by) & installed)
    assert "cvxpy" in missing
    command = [sys.executable, "-I", "-X", "utf8", "-c", WITHOUT, missing, folder / "verify.py"]
    done = subprocess.run([*command, *arguments], capture_output=True, encoding="utf-8")
    assert "Traceback" not in done.stderr, done.stderr
    return done.returncode, " ".join(done.stdout.split()) + done.stderr


@pytest.fixture(scope="module")
def first_release(tmp_path_factory):
    return unpacked(STORED / "format-1" / "star", tmp_path_factory.mktemp("review"))


def test_it_holds_the_verifier_and_no_more(first_release):
    parts = {path.name for path in (first_release / "synth").iterdir()}
    assert not parts & {"api.py", "cli", "emt", "export", "report", "synthesis", "confirmation"}
    assert not (first_release / "synth" / "certificate" / "search").exists()
    needed = names_in((first_release / "requirements.txt").read_text().split())
    assert needed == {"numpy", "scipy", "pydantic", "python-flint", "threadpoolctl"}
    assert synth.verify(first_release).holds


def test_a_certificate_of_the_first_release_verifies(first_release):
    status, said = review(first_release, "--require", "stability")
    assert status == 0
    assert "stability: proved." in said and "The certificate is valid" in said


def test_a_changed_controller_fails_and_a_missing_file_is_named(first_release, tmp_path):
    design = json.loads((first_release / "design.json").read_text("utf-8"))
    design["units"][0]["T"]["C"][0][0] += 1e-3
    (tmp_path / "design.json").write_text(json.dumps(design))
    status, said = review(first_release, tmp_path)
    assert status == 2 and "certificate.json" in said
    (tmp_path / "certificate.json").write_bytes((first_release / "certificate.json").read_bytes())
    status, said = review(first_release, tmp_path)
    assert status == 1
    assert "does not follow from the factors" in said and "proved." not in said


@pytest.mark.usefixtures("without_range_search")
def test_a_claim_that_is_not_proved_is_said_and_can_be_required(designed, tmp_path):
    """With a machine, and with rules that came from a file of the package."""
    design = designed("hydro")
    save(Outcome(design.problem, design, certify(design, in_full=False)), tmp_path)
    status, said = review(unpacked(tmp_path, tmp_path), "--require", "stability-over-range")
    assert status == 1
    assert "The certificate is valid" in said and "stability-over-range: NOT PROVED" in said
    assert "Required: stability-over-range is not proved" in said


def test_what_a_certificate_cannot_use_is_refused(designed, stored, tmp_path):
    with pytest.raises(synth.InputError, match="has no certificate"):
        synth.export_controllers(designed("mixed"), "certificate", tmp_path)
    with pytest.raises(synth.InputError, match="no sample time"):
        synth.export_controllers(stored("mixed-fleet"), "certificate", tmp_path, sample_time_s=1e-4)
