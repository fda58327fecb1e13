"""No verdict, remedy, sizing or stored certificate depends on how a sentence is worded."""

import json
import subprocess
import sys
from pathlib import Path

import synth

SCRIPT = Path(__file__).with_name("reworded.py")


def test_garbling_every_sentence_changes_no_decision(tmp_path):
    def decisions(name):
        command = [sys.executable, SCRIPT, tmp_path / name, name]
        return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)

    plain, garbled = decisions("plain"), decisions("garbled")
    for name in "drained", "slips":
        assert plain[name].pop("reason") != garbled[name].pop("reason")
        assert plain[name]["verdict"] == "not confirmed" and plain[name]["remedied"]
    assert plain == garbled

    written_otherwise = tmp_path / "garbled" / "slips"
    verification = synth.verify(written_otherwise)
    assert verification.holds and len(verification.reworded) == len(verification.claims)
    assert synth.load_result(written_otherwise).verdict == "not confirmed"
