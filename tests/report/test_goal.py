"""The objective, the constraints, the disturbances and the prices, wherever a user reads them."""

import re
from dataclasses import replace

import numpy as np
import pytest
import tomli_w
from pytest import approx

import synth
from synth.base.progress import silent
from synth.cli import main, terminal
from synth.confirmation.trial import Trial
from synth.report import notebook_html, report_html
from synth.report.featured import Featured
from synth.report.frequency_charts import bounds_chart, disturbance_chart
from synth.report.limit_charts import designed_limits_chart
from tests.report.test_figures import line
from tests.report.test_page import words

CABLE = {"feeder_r_pu": 0.01, "feeder_x_pu": 0.03, "dc_capacitance_s": 0.096}
WIND = {"name": "wind", "rating_mva": 70, "headroom_mw": [20, 14], "source_lag_s": 1.5} | CABLE
WIND |= {"notch": [{"frequency_hz": 0.3, "largest_share": 0.1}]}
BATTERY = {"name": "battery", "rating_mva": 25, "headroom_mw": 20, "wear_cost": 2} | CABLE
TARGET = {"inertia_constant_s": 1, "frequency_droop_percent": 4, "voltage_droop_percent": 10}
BOUNDS = {"time_s": [0, 1, 2, 6], "least": [0, 0, 0.6, 0.95], "most": [1.1] * 4}
RAMP = {"kind": "ramp", "rate_hz_per_s": 0.5, "duration_s": 0.4, "horizon_s": 8}
TRACE = {"kind": "trace", "time_s": [0, 1, 2, 3], "frequency_hz": [50, 50.05, 49.9, 50]}
TABLES = {
    "format": 3,
    "target": TARGET | {"step_bounds": BOUNDS},
    "disturbance": [RAMP, TRACE],
    "objective": {"minimise": "wear"},
    "unit": [WIND, BATTERY],
}


@pytest.fixture(scope="module")
def result():
    return synth.synthesise(TABLES)


def test_the_result_has_its_objective_constraints_and_prices(result):
    assert result.objective == approx(2 * result.units.rms_power_mw["battery"])
    notch = result.constraints.set_index("limit").loc["notch"]
    assert notch.holds and notch.value == approx(abs(result.factor("wind")(0.6j * np.pi)))
    price = result.prices.set_index("limit").loc["notch"]
    assert (price.unit, price.frequency_hz) == ("wind", 0.3) and price.price > 0


def test_a_result_without_them_has_empty_tables(stored):
    result = synth.load_result(stored("battery"))
    assert result.objective == result.utilisation and result.constraints.empty
    assert list(result.prices) == ["limit", "unit", "price", "per", "frequency_hz"]


@pytest.mark.parametrize("page", [report_html, notebook_html])
def test_a_page_speaks_of_no_step_that_the_problem_lacks(result, page):
    text = words(page(result._outcome))
    assert f"wear: {result.objective:.4g}" in text and "a ramp of 0.5 Hz/s for 0.4 s" in text
    assert "a recording (4 samples over 3 s)" in text and 'kept the notch at 0.3 Hz of "w' in text
    assert not re.search(r"\b(the|this|design|largest) step\b", text.replace("after the step", ""))
    assert "Low-pass rule" not in text  # it is ranked by another objective


def test_the_terminal_has_them_too(result, capsys):
    terminal.show_outcome(result._outcome)
    text = capsys.readouterr().out
    assert f"wear, is {result.objective:.4g}" in text and "Kept: the notch at 0.3 Hz" in text
    price = result.prices.set_index("limit").price["notch"]
    assert re.search(rf"notch at 0.3 Hz +wind +{price:.4g} +share", text)
    assert "the step" not in text


def test_the_bounds_are_in_the_plots(result):
    assert list(result.figures)[:4] == ["disturbance 1", "disturbance 2", "step bounds", "factors"]
    gain = result.figures["factors"].axes[0]
    assert line(gain, "notch").get_xydata().tolist() == [[0.3, -20]]
    assert np.interp(0.3, *line(gain, "wind").get_data()) == approx(-20, abs=0.2)
    (allowed,) = result.figures["step bounds"].axes[0].patches
    inside = allowed.get_path().contains_points([(2, 0.65), (2, 0.55), (7, 1.15)])
    assert inside.tolist() == [True, False, False]


def test_the_measured_responses_lie_on_the_designed_ones(result):
    trial = Trial(design := result._design, silent)
    assert all(check.passed for check in trial.stated(0))
    traces, featured = {n: run.trace for n, run in trial.runs.items()}, Featured.of(design, [])
    for number in (1, 2):
        *_, measured, designed = (
            disturbance_chart(design, featured, number, traces).panels[1].series
        )
        assert np.interp(measured.x, designed.x, designed.y) == approx(measured.y, abs=0.6)
    chart = bounds_chart(design, design.problem.target.step_bounds, traces)
    _, designed, measured = chart.panels[0].series
    late = measured.x > 3
    assert measured.y[late] == approx(np.interp(measured.x[late], designed.x, designed.y), abs=0.02)


def test_a_step_of_two_sizes_is_drawn_against_the_side_that_it_meets():
    step = {"active_mw": [18, 4], "horizon_s": 8}
    design = synth.synthesise(TABLES | {"target": TARGET, "disturbance": step})._design
    wind = designed_limits_chart(design, Featured.of(design, [])).panels[0].series[0]
    assert -wind.y.min() == approx(100 * design.units[0].usage.limits["power"], rel=0.03)


def test_verify_says_which_constraint_is_broken(tmp_path, capsys):
    ignoring = {"design": {"method": "rating"}, "target": TARGET, "objective": {}}
    (file := tmp_path / "p.toml").write_text(tomli_w.dumps(TABLES | ignoring))
    assert main(["design", str(file), "-o", str(tmp_path)]) == 1
    capsys.readouterr()
    assert main(["verify", str(tmp_path)]) == 1
    text = capsys.readouterr().out
    assert 'Broken: the notch at 0.3 Hz of "wind"' in text and "breaks a stated constraint" in text


def test_verify_names_what_it_cannot_check(stored, monkeypatch, capsys):
    found = replace(synth.verify(stored("mixed-fleet")), unchecked=("quiet band",))
    monkeypatch.setattr("synth.api.verify", lambda *_, **__: found)
    assert main(["verify", "out"]) == 0
    assert 'Not checked: "quiet band"' in capsys.readouterr().out
