"""The example problems, from the file to the verdict."""

import json
import re

import pytest

import synth


@pytest.mark.parametrize("name", ["mixed-fleet", "small-storage", "mixed-feeders", "paper-case-2"])
def test_is_proved_and_confirmed(ran, run_folder, name):
    result = ran(name)
    assert result.verdict == "confirmed"
    assert all(result.proved.values())
    assert synth.verify(run_folder(name)).holds
    stored = json.loads((run_folder(name) / "result.json").read_text(encoding="utf-8"))
    assert stored["comparison"]["physical_bound"] >= 0.97 * result.utilisation
    if name != "paper-case-2":
        assert max(stored["tracking_error_at_pcc"].values()) <= 0.05


def test_a_step_too_large_names_its_limits_and_what_would_fit(ran):
    result = ran("overloaded")
    assert result.verdict == "infeasible"
    assert 'power ("wind"' in result.reason
    assert float(re.search(r"about ([\d.]+) MW", result.reason)[1]) == pytest.approx(27, abs=0.3)


def test_units_without_feeders_swing_and_the_remedy_works(ran, run_folder):
    result = ran("paper-case-2-no-feeders")
    assert result.verdict == "not confirmed"
    assert not result.proved["stability"]
    linear = float(re.search(r"at ([\d.]+) Hz", result.reason)[1])
    assert linear == pytest.approx(5, abs=0.7)
    assert all(name in result.reason for name in result.units.index)
    swing = result.checks.loc["nine-bus, one unit nudged: late swing / early swing"]
    assert swing["value"] > 2
    assert float(re.search(r"([\d.]+) Hz", swing["detail"])[1]) == pytest.approx(linear, rel=0.01)

    remedied = synth.run(run_folder("paper-case-2-no-feeders") / "cured.toml")
    assert remedied.verdict == "confirmed"
    assert remedied.proved["stability"]


@pytest.mark.parametrize("options", [{"method": "low-pass"}, {"method": "rating"}])
@pytest.mark.usefixtures("without_remedies")
def test_the_hand_rules_break_a_limit_in_the_island(problems, options):
    document = synth.load_problem(problems / "mixed-fleet.toml").to_document()
    result = synth.run(synth.load_problem(document | {"design": options}))
    assert not result.holds
    broken = result.checks.query("not passed").index
    assert broken.str.match(r"island: (current|least dc|energy)").any()


def test_an_unstable_optimum_is_not_confirmed(problems):
    document = synth.load_problem(problems / "small-storage.toml").to_document()
    plain = {"network_aware": False, "order": 7}
    result = synth.run(synth.load_problem(document | {"design": plain}))
    assert result.verdict == "not confirmed"
    assert "unstable mode" in result.reason
    assert result.remedy == "set network_aware = true"


def test_engines_in_an_island_are_proved_and_confirmed(ran):
    result = ran("mine")
    assert result.verdict == "confirmed"
    assert result.proved["stability"] and result.proved["aggregation"]
    assert list(result.measured.values()) == pytest.approx([3, 3, 6], rel=0.03)
    assert result.checks.index.str.contains("island: .*gate").any()
