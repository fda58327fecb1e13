from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import synth
from synth.base.errors import InputError
from synth.explore.tuning.envelopes import Envelope, presets
from synth.explore.tuning.events import Response
from synth.explore.tuning.model import load_tuning
from synth.explore.tuning.requirements import AFTER_THE_STEP, beyond_envelope_mw
from synth.explore.tuning.study import first_search
from synth.files.reading import read_document

SAMPLE = Path(__file__).parent / "format-1" / "tuning.toml"
TABLES = read_document(SAMPLE)
RESERVE_MW = 20
# Each preset's change of frequency, as its source states it.
FULL_AT_HZ = {"continental-fcr": 0.2, "british-dc": 0.5} | {
    f"nordic-ffr-{hz}-{held}s": 50 - hz for hz in (49.7, 49.6, 49.5) for held in (5, 30)
}


def with_envelopes(*envelopes):
    target = TABLES["target"] | {"inertia_s": 0.5}
    return {"target": target, "unit": TABLES["unit"], "envelope": list(envelopes)}


def droop_pu(power_mw, change_hz):
    """The damping that gives this power at this change of frequency."""
    return (power_mw / 100) / (change_hz / 50)


def test_the_tuned_problem_is_confirmed_and_just_meets_a_limit(tmp_path):
    result = synth.tune(SAMPLE, tmp_path)
    assert result.holds and result.table["met"].all()
    run = synth.run(tmp_path / "problem.toml")
    assert run.verdict == "confirmed"

    event = {"kind": "load-step", "time_s": 0.1, "bus": 5, "active_mw": 30}
    scenario = {
        "grid": "nine-bus",
        "duration_s": 6,
        "event": [event | {"rated_voltage": "initial"}],
    }
    trace = synth.simulate({"format": 1} | scenario, design=run)
    nadir_hz = 50 * (1 - trace["w1_pu"].min())  # a machine's speed, which tuning never reads
    table = result.table.set_index("requirement")
    assert nadir_hz == approx(table["measured"]["largest_frequency_deviation_hz"], rel=0.06)
    assert nadir_hz < 0.2 and (table["measured"] / table["limit"])[:2].max() > 0.99

    file, _ = load_tuning(SAMPLE)
    search = first_search(file, "clarabel")
    best = min(e.utilisation for e in search.lattice(9, search.space.usual) if e.meets())
    assert search.estimate(result.target).utilisation <= 1.01 * best


@pytest.mark.parametrize("preset", FULL_AT_HZ)
def test_each_preset_asks_for_the_droop_that_gives_its_reserve(written, preset):
    file, _ = load_tuning(written(with_envelopes({"preset": preset, "reserve_mw": RESERVE_MW})))
    found = first_search(file, "clarabel").cheapest()
    assert found.meets() and presets().keys() == FULL_AT_HZ.keys()
    assert found.target["damping_pu"] == approx(droop_pu(RESERVE_MW, FULL_AT_HZ[preset]), rel=0.06)


@pytest.mark.parametrize("preset", ["nordic-ffr-49.6-5s", "continental-fcr", "british-dc"])
def test_each_product_is_met_in_emt_and_never_called_compliant(tmp_path, request, preset):
    if preset.startswith(("continental", "british")):
        request.getfixturevalue("without_plots")
    tables = with_envelopes({"preset": preset, "reserve_mw": RESERVE_MW})
    result = synth.tune(tables, tmp_path)
    assert synth.linearise({}, design=result.design).stable
    assert result.holds and -0.02 * RESERVE_MW < result.table["measured"][0] <= 0
    assert "modelled on" in result.summary and "leaves out" in result.summary
    assert "complian" not in result.summary


def test_a_conflict_says_how_far_each_side_must_give(written, tmp_path):
    event = {"frequency_change_hz": -0.2, "time_s": [2, 3]}
    least, most = event | {"least_mw": [20, 20]}, event | {"most_mw": [15, 15]}
    result = synth.tune(written(with_envelopes(least, most)), tmp_path)
    assert not result.holds and not (tmp_path / "problem.toml").exists()
    below, above = result.conflicts
    assert "below" in below.requirement and "above" in above.requirement
    for gap_mw in (below.alone, above.alone, below.together + above.together):
        assert 5 < gap_mw < 6


@pytest.mark.usefixtures("without_plots")
def test_a_fleet_that_is_too_small_is_named(written, tmp_path):
    asked = {"frequency_change_hz": -0.5, "time_s": [2], "least_mw": [65]}
    result = synth.tune(written(with_envelopes(asked)), tmp_path)
    assert not result.holds and "the fleet's utilisation" in result.summary


def test_measures_read_a_known_response():
    time_s = np.arange(0, 20, 0.002)
    hertz = np.interp(time_s, [0, 2, 4], [0, -0.6, -0.2])
    angle = 2 * np.pi * np.cumsum(hertz) * 0.002
    response = Response.of(time_s, angle, hertz / 10, np.minimum(time_s, 5) + 0j, 0.02)
    found = [measure(response) for measure in AFTER_THE_STEP.values()]
    assert found == approx([0.3, 0.6, 0.2, 0.06], rel=0.015)
    curve = Envelope(frequency_change_hz=-1, time_s=(1, 9), least_mw=(3, 3), most_mw=(6, 6))
    beyond = [beyond_envelope_mw(curve, side, response) for side in ("least_mw", "most_mw")]
    assert beyond == approx([2, -1], abs=0.02)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"requirements": {}}, "nothing is required"),
        ({"requirements": {"largest_rocof": 1}}, "largest_rocof_hz_per_s"),
        ({"target": {"inertia_s": [5, 1]}}, r"must be \[low, high\]"),
        ({"envelope": [{"preset": "british", "reserve_mw": 1}]}, 'did you mean "british-dc"'),
        ({"envelope": [{"preset": "british-dc"}]}, "reserve_mw is missing"),
        ({"envelope": [{"frequency_change_hz": 1, "time_s": [2, 1], "most_mw": [1, 1]}]}, "rise"),
        ({"disturbance": {"active_mw": 1, "bus": 77}}, "77"),
    ],
)
def test_bad_input_names_the_file_and_the_fix(written, tmp_path, change, message):
    with pytest.raises(InputError, match=f"study.toml: .*{message}"):
        synth.tune(written(TABLES | change), tmp_path)
