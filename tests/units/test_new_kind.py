"""A kind that synth does not have, added to a copy of the package as a developer would add it."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import synth
from synth.units.inner_loops import InnerLoops

MODULE = '''
"""A grid-forming converter with a reactor of its own setting, and a source that never runs out."""

from dataclasses import dataclass, replace

from synth.units import grid_forming
from synth.units.inner_loops import ADDED_LOSS, InnerLoops


@dataclass(frozen=True)
class Loops(InnerLoops):
    further_x_pu: float = 0.0

    @property
    def virtual_pu(self):
        return super().virtual_pu + 1j * self.further_x_pu


KIND = replace(
    grid_forming.KIND,
    name="softened",
    settings={**grid_forming.KIND.settings, "further_x_pu": ADDED_LOSS},
    first_guess=Loops(),
    limits=("power", "timescale", "rating"),
)
'''

SCRIPT = """
import json, sys
import synth
from synth.certificate.check.model import digest
from synth.certificate.check.over_range.claim import proved_claim
from synth.certificate.check.verify import verify_documents
from synth.design.model import load_design

tables, folder = json.loads(sys.argv[1]), sys.argv[2]
result = synth.synthesise(tables, folder)
design, verification = load_design(folder), synth.verify(folder)

def refusal(**keys):
    try:
        synth.load_problem(tables | {"unit": [tables["unit"][0] | keys]})
    except synth.InputError as error:
        return str(error)

forged = json.load(open(f"{folder}/certificate.json", encoding="utf-8"))
forged["claims"][-2] |= {"proved": True, "evidence": {"method": "nyquist", "may_trip": []}}
forged["claims"][-1] = proved_claim(design, (0, 0)).to_document()
forged["digest"] = digest(forged)
print(json.dumps({
    "verdict": result.verdict,
    "kinds": [unit.kind.name for unit in design.units],
    "settings": design.plant.units[1].settings,
    "usage": design.units[1].usage.limits,
    "reasons": {claim.name: claim.reason for claim in verification.claims},
    "faults": verification.faults,
    "forged": verify_documents(design.to_document(), forged).faults,
    "foreign key": refusal(further_x_pu=0.1),
    "misspelt": refusal(kind="softend"),
}))
"""

UNIT = {"rating_mva": 50, "headroom_mw": 20, "source_lag_s": 0.01, "energy_mj": 500}
PROBLEM = {
    "format": 2,
    "target": {"inertia_s": 16, "damping_pu": 59, "voltage_gain_pu": 3, "angle_deg": "network"},
    "disturbance": {"active_mw": 10, "horizon_s": 5},
    "design": {"order": 1},
    "grid": {"short_circuit_ratio": 5, "x_over_r": 5},
    "unit": [
        UNIT | {"name": "old"},
        UNIT | {"name": "new", "kind": "softened", "further_x_pu": 0.05},
    ],
}
NO_MODEL = 'the verifier has no model of the kind "softened"'


@pytest.fixture(scope="module")
def found(tmp_path_factory):
    root = tmp_path_factory.mktemp("with a new kind")
    units = shutil.copytree(Path(synth.__file__).parent, root / "synth") / "units"
    (units / "softened.py").write_text(MODULE, "utf-8")
    registry = (units / "__init__.py").read_text("utf-8")
    registry = registry.replace("units import ", "units import softened, ")
    (units / "__init__.py").write_text(registry.replace("\n)", "\n    softened.KIND,\n)"), "utf-8")
    command = [sys.executable, "-c", SCRIPT, json.dumps(PROBLEM), root / "out"]
    done = subprocess.run(
        command, capture_output=True, text=True, cwd=root, env=os.environ | {"PYTHONPATH": ""}
    )
    assert not done.returncode, done.stderr
    return json.loads(done.stdout)


def test_it_is_designed_and_stored_with_its_own_settings_and_limits(found):
    assert found["kinds"] == ["grid-forming", "softened"]
    assert found["settings"]["further_x_pu"] == 0.05
    assert found["settings"]["current_kp"] != InnerLoops().current_kp
    assert found["usage"]["energy"] == 0 < found["usage"]["power"] < 1


def test_the_schema_knows_its_name_and_its_keys(found):
    assert 'did you mean "softened"' in found["misspelt"]
    assert "further_x_pu has no effect in a grid-forming unit" in found["foreign key"]


def test_the_verifier_proves_nothing_that_depends_on_it(found):
    assert found["verdict"] == "not certified" and not found["faults"]
    unproved = {name for name, reason in found["reasons"].items() if NO_MODEL in reason}
    assert unproved == {"controllers", "stability", "stability-over-range"}
    assert found["forged"] == [f"stability: {NO_MODEL}", f"stability-over-range: {NO_MODEL}"]
