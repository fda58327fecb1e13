"""No verdict, remedy, sizing or stored certificate depends on how a sentence is worded."""

import json
import subprocess
import sys

import synth
from tests import reworded


def test_garbling_every_sentence_changes_no_decision(tmp_path):
    plain = json.loads(json.dumps(reworded.decisions(tmp_path / "plain")))
    command = [sys.executable, reworded.__file__, tmp_path / "garbled"]
    garbled = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
    for name in "drained", "slips":
        assert plain[name].pop("reason") != garbled[name].pop("reason")
        assert plain[name]["verdict"] == "not confirmed" and plain[name]["remedied"]
    assert plain == garbled

    written_otherwise = tmp_path / "garbled" / "slips"
    verification = synth.verify(written_otherwise)
    assert verification.holds and len(verification.reworded) == len(verification.claims)
    assert synth.load_result(written_otherwise).verdict == "not confirmed"
