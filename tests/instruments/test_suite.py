"""Operators' suites: the built-in one, each criterion failing, and files of users' own."""

import json
import shutil
import tomllib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import synth
from studies.plants import battery_plant
from synth.cli import main
from synth.emt import Divergence, simulate
from synth.instruments import run_suite, suite
from synth.instruments.site import Site
from synth.instruments.suite import run_test
from synth.instruments.suite_file import OperatorsTest, load_suite
from synth.synthesis import synthesise

JUMP = {"kind": "phase-jump", "time_s": 0.1, "angle_deg": -10}
RAMP = {"kind": "frequency-ramp", "time_s": 0.1, "rate_hz_per_s": -0.2, "duration_s": 1}
DIP = {"kind": "voltage-dip", "time_s": 0.1, "retained_pu": 0.3, "duration_s": 0.15}
JUMP_TEXT = "angle_deg = 10 }"
OWN = """\
format = 1
name = "=Ours <b>"

[[test]]
name = "<script>jump</script>"
short_circuit_ratio = 3
duration_s = 1
event = [{ kind = "phase-jump", time_s = 0.1, angle_deg = 10 }]
criterion = [{ kind = "opposing-power", from_s = 0.1, to_s = 0.2, least = 0.2 }]
"""


@pytest.fixture
def folder(stored, tmp_path):
    return shutil.copytree(stored("battery"), tmp_path / "battery")


def checks(design, event, *criteria, **keys):
    stated = {"name": "a", "short_circuit_ratio": 5, "duration_s": 3, "event": [event]} | keys
    return [row.check for row in run_test(design, OperatorsTest(**stated, criterion=criteria)).rows]


def with_loops(design, **settings):
    return design.on(
        design.plant.with_loops(replace(u.loops, **settings) for u in design.plant.units)
    )


def test_the_battery_passes_the_built_in_suite(folder, problems, capsys):
    assert main(["stress", str(folder), "--suite", "miso"]) == 0
    said, page = capsys.readouterr().out, (folder / "suite.html").read_text("utf-8")
    for text in said, page:
        assert "modelled on MISO" in text.replace("&#39;", "'")
        assert "compliant" not in text.partition("<script>")[0]
    assert "≥ 0.2" in said
    stored, table = (
        json.loads((folder / "suite.json").read_text("utf-8")),
        pd.read_csv(folder / "suite.csv"),
    )
    assert stored["holds"]
    assert table["value"].tolist() == pytest.approx([each["value"] for each in stored["figures"]])
    assert table["test"].nunique() == page.count("<figure>") == 6
    synth.synthesise(problems / "paper-case-2.toml", folder)
    assert not list(folder.glob("suite.*"))


def test_a_random_plant_passes_it():
    assert run_suite(synthesise(battery_plant(11)), "miso").holds


def test_the_site_is_as_the_test_states_it(designed):
    design = designed("battery")
    site = Site.of(design, load_suite("miso").tests[1])
    whole, rated_mw = site.design.plant, 32 * 3.1 + 14 * 3.6
    assert site.rated_pu * 150 == pytest.approx(rated_mw)
    assert whole.rating_mva == pytest.approx(1.5 * design.plant.rating_mva)
    assert whole.column("dispatch_mw") == pytest.approx([0, 0, 16 * 3.1, 7 * 3.6])
    assert whole.column("reserve_mw")[2] == pytest.approx([16 * 3.1] * 2)  # as it is exported
    load = whole.shunts[-1].admittance_pu * whole.pcc_voltage_pu**2 * 150
    assert (load.real, load.real / abs(load)) == pytest.approx((rated_mw, 0.95))
    assert site.scenario.short_circuit_ratio * 1.5 == pytest.approx(10)


@pytest.mark.parametrize(("name", "hertz"), [("battery", 50), ("hybrid", 60)])
def test_cycles_and_frequency_bands_follow_the_plants_frequency(designed, name, hertz):
    fault, step, *_ = Site.of(designed(name), load_suite("miso").tests[-1]).scenario.events
    assert (fault.duration_s, step.time_s) == pytest.approx((6 / hertz, 1 + 6 / hertz))
    low = next(test for test in load_suite("prc-029").tests if test.name.startswith("Low"))
    ramps = Site.of(designed(name), low.at(0.0)).scenario.events
    reached = hertz + np.cumsum([ramp.rate_hz_per_s * ramp.duration_s for ramp in ramps])
    assert reached * 60 / hertz == pytest.approx([58.8, 57, 60])


def test_a_ratio_on_mw_is_a_weaker_grid(designed):
    scenario = Site.of(designed("battery"), load_suite("miso").tests[-1], "mw").scenario
    ratios = scenario.short_circuit_ratio, scenario.events[-1].short_circuit_ratio
    assert np.multiply(ratios, 180.2) == pytest.approx([20 * 149.6, 1.25 * 149.6])


def test_a_test_runs_at_each_of_its_dispatches(designed, folder):
    """In format 2 the ends are those of dispatch_range_mw."""
    tables = tomllib.loads(OWN) | {"left_out": ["its protection"], "ratio_base": "mw"}
    tables["test"][0]["dispatch_percent"] = ["least", 0, "most"]
    tables["test"][0]["criterion"][0] |= {"least": 5, "only_at": [0]}
    (test,) = load_suite(tables).tests
    sites = [Site.of(designed("battery"), test.at(each)) for each in test.dispatches]
    powers_mw = [site.own.plant.column("dispatch_mw").sum() for site in sites]
    assert powers_mw == pytest.approx([-73.2, 0, 73.2])
    result = synth.stress(folder, suite=tables)
    assert result.table["dispatch"].tolist() == ["least"] * 2 + ["0 %"] * 3 + ["most"] * 2
    for text in "Passes 0 of the 1", "(0 %)", "leaves out its protection", "power in MW":
        assert text in result.summary


def test_a_plant_that_cannot_charge_is_said_not_to(designed):
    charging = load_suite("miso").tests[0]
    assert (
        "at 31 % of its power, where the test asks for -50"
        in Site.of(designed("mixed"), charging).remarks[0]
    )
    (only,) = Site.of(designed("battery"), charging).remarks
    assert "may give -224.4 to 74.8 MW here, and not -149.6 to 149.6 MW" in only


def test_figures_agree_with_closed_forms(designed):
    """A ramp of 0.4 %/s for 1 s, on a droop of 1.7 % and an H of 8 s, both on 150 MVA."""
    late = {"from_s": 4, "to_s": 5}
    *_, change, error, inertia = checks(
        designed("battery"),
        RAMP,
        late | {"kind": "power-change", "most": 1},
        late | {"kind": "droop-error", "most": 1},
        {"kind": "inertia", "from_s": 0.1, "to_s": 1.1, "least": 0},
        short_circuit_ratio=20,
        duration_s=5,
    )
    assert change.value == pytest.approx(0.004 / 0.017 * 150 / 149.6, rel=0.02)
    assert error.value < 0.003
    assert inertia.value == pytest.approx(8 + 1 / (4 * 0.017), rel=0.2)


@pytest.mark.parametrize(
    ("event", "criterion", "worse"),
    [
        (RAMP, {"kind": "power-swing", "from_s": 2.5, "most": 0.01}, {"time_s": 2}),
        (JUMP, {"kind": "power-change", "from_s": 2, "most": 0.05}, RAMP),
        (JUMP, {"kind": "opposing-power", "to_s": 0.2, "least": 0.2}, {"angle_deg": 2}),
        (RAMP, {"kind": "inertia", "to_s": 0.6, "least": 2.5}, {"duration_s": 0.005}),
        (
            DIP | {"duration_s": 0.05},
            {"kind": "voltage-outside", "band_pu": [0.8, 1.1], "most": 0.1},
            {"duration_s": 0.15},
        ),
    ],
)
def test_a_criterion_fails_in_a_worse_event(designed, event, criterion, worse):
    criterion = {"from_s": 0.1, "to_s": 3} | criterion
    assert checks(designed("battery"), event, criterion)[-1].passed
    failed = checks(designed("battery"), worse if "kind" in worse else event | worse, criterion)[-1]
    assert failed.value is not None
    assert not failed.passed


def test_soft_loops_rise_too_late(designed):
    criterion = {"kind": "rise-time", "from_s": 0.1, "to_s": 0.2, "most": 0.015}
    assert checks(designed("battery"), JUMP, criterion, short_circuit_ratio=3)[-1].passed
    soft = with_loops(designed("battery"), voltage_kp=0.15, voltage_ki=0.3)
    assert checks(soft, JUMP, criterion, short_circuit_ratio=3)[-1].value > 0.015


def test_another_droop_than_the_stated_one_fails(designed):
    design = designed("battery")
    half = replace(design, units=tuple(replace(u, T=u.scaled(0.5, "").T) for u in design.units))
    criterion = {"kind": "droop-error", "from_s": 2.5, "to_s": 3, "most": 0.05}
    assert checks(half, RAMP, criterion)[-1].value == pytest.approx(0.118, abs=0.02)


def test_another_voltage_droop_than_the_stated_one_fails(designed):
    design = designed("battery")
    half = replace(design, units=tuple(replace(u, Tv=u.scaled(0.5, "").Tv) for u in design.units))
    test = load_suite("miso").tests[2]
    assert [run_test(each, test).rows[4].check.passed for each in (design, half)] == [True, False]


def test_a_trip_and_a_lasting_overcurrent_fail_any_test(designed, equal, monkeypatch):
    drain = RAMP | {"rate_hz_per_s": -2, "duration_s": 0.5}
    criterion = {"kind": "power-swing", "from_s": 2, "to_s": 3, "most": 1}
    trips, _, swing = checks(equal, drain, criterion)
    assert "dc link" in trips.detail
    assert (trips.passed, swing.passed) == (False, True)
    with monkeypatch.context() as patch:
        stop = Divergence(1.0, "voltage of bus 2", 5.0)
        patch.setattr(
            suite, "simulate", lambda *a, **k: replace(simulate(*a, **k), divergence=stop)
        )
        trips, _, swing = checks(equal, JUMP, criterion)
    assert (trips.passed, swing.passed, swing.value) == (False, False, None)

    blind = with_loops(designed("battery"), voltage_feedforward=0.3, current_ki=0.1)
    _, current = checks(blind, DIP | {"retained_pu": 0.0})
    assert not current.passed
    assert current.value > 1.05
    assert "before any event" in checks(with_loops(blind, voltage_ki=300), JUMP)[0].detail


def test_a_users_own_suite_runs_and_its_names_stay_text(folder, tmp_path):
    path = tmp_path / "ours.toml"
    path.write_text(OWN.replace("0.2 }", "5 }"), "utf-8")
    result = synth.stress(folder, suite=path)
    assert not result.holds
    assert result.table["result"].tolist() == ["pass", "pass", "FAIL"]
    assert np.isfinite(result.table["measured"]).all()
    page = (folder / "suite.html").read_text("utf-8")
    assert "<script>jump" not in page
    assert "&lt;script&gt;jump" in page
    assert synth.stress(folder, suite=tomllib.loads(path.read_text("utf-8"))).table.equals(
        result.table
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("from_s = 0.1", "from_s = 0.05", "must start with a phase-jump"),
        ("to_s = 0.2", "to_s = 2", "ends after the run"),
        ("to_s = 0.2", "to_s = 0.1", "after from_s"),
        (", least = 0.2", "", "either least or most"),
        ("opposing-power", "opposing_powr", "opposing-power"),
        ("opposing-power", "voltage-outside", "band_pu"),
        ("from_s = 0.1,", "from_s = 0.1, from_cycles = 1,", "takes no from_cycles"),
        ("opposing-power", "active-power", "takes no from_s"),
        ('"opposing-power", from_s = 0.1, to_s = 0.2', '"active-power"', "needs a fault"),
        ('"opposing-power", from_s = 0.1, to_s = 0.2', '"reactive-current"', "needs gain"),
        ("least = 0.2", "least = 0.2, only_at = [0]", "not in the test's dispatch_percent"),
        ("duration_s = 1", 'duration_s = 1\ndispatch_percent = [0, "mots"]', 'mean "most"'),
        ("duration_s = 1", "duration_s = 1\ndispatch_percent = [0, 120]", "between -100 and 100"),
        ("format = 1", 'format = 1\nratio_base = "kw"', "ratio_base"),
        (JUMP_TEXT, JUMP_TEXT + ', { kind = "fault", time_s = 0.5 }', "either duration_s or"),
        (
            JUMP_TEXT,
            JUMP_TEXT + ', { kind = "strength-step", time_s = 0.9, after_cycles = 6, '
            "short_circuit_ratio = 2 }",
            "at 50 Hz: event 2",
        ),
        ("time_s = 0.1", "time_s = 1", "not before the end"),
        (
            "angle_deg = 10 }",
            'angle_deg = 10 }, { kind = "unit-trip", time_s = 0.5, unit = "x" }',
            "no unit is named",
        ),
    ],
)
def test_a_bad_suite_names_the_file_and_the_cause(folder, tmp_path, old, new, message):
    (path := tmp_path / "ours.toml").write_text(OWN.replace(old, new), "utf-8")
    with pytest.raises(synth.InputError, match=f"ours.toml: .*{message}"):
        synth.stress(folder, suite=path)


def test_an_unknown_suite_lists_the_known_ones(folder):
    with pytest.raises(synth.InputError, match="use aemo, ercot, miso, prc-029"):
        synth.stress(folder, suite="caiso")


def test_a_dip_that_outlasts_its_run_is_refused_or_named(stored, tmp_path):
    folder = shutil.copytree(stored("battery"), tmp_path / "out")
    dip = {"kind": "voltage-dip", "time_s": 0.1, "retained_pu": 0.5, "duration_s": 300}
    test = {"name": "Typed in ms", "short_circuit_ratio": 10, "duration_s": 0.3, "event": [dip]}
    suite = {"format": 1, "name": "Ours", "test": [test]}
    assert "ends before a dip" in synth.stress(folder, suite=suite).summary
    test["criterion"] = [{"kind": "largest-voltage", "most": 1.1}]
    with pytest.raises(synth.InputError, match=r"needs the run to last 300\.2 s"):
        synth.stress(folder, suite=suite)


@pytest.mark.parametrize(("most", "steps_s"), [(1, [5e-5]), (1e-9, [5e-5, 1.25e-5])])
def test_a_failed_test_counts_only_with_a_finer_step(stored, tmp_path, monkeypatch, most, steps_s):
    folder = shutil.copytree(stored("battery"), tmp_path / "out")
    seen, simulate = [], synth.instruments.suite.simulate

    def noting(scenario, *others, **keys):
        seen.append(scenario.step_s)
        return simulate(scenario, *others, **keys)

    monkeypatch.setattr(synth.instruments.suite, "simulate", noting)
    jump = {"kind": "phase-jump", "time_s": 0.1, "angle_deg": 2}
    swing = {"kind": "power-swing", "from_s": 0.1, "to_s": 0.2, "most": most}
    test = {"name": "Jump", "short_circuit_ratio": 5, "duration_s": 0.2}
    suite = {"format": 1, "name": "Ours", "test": [test | {"event": [jump], "criterion": [swing]}]}
    assert synth.stress(folder, suite=suite).holds == (most == 1)
    assert seen == steps_s
