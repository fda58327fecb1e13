"""What the page, the terminal and Python say of a plant with machines."""

import re
import tomllib

import numpy as np
import pytest
from pytest import approx

import synth
from synth.cli import terminal
from synth.confirmation.design_step import EVENT_S
from synth.design.rules import share_by_rating
from synth.emt import simulate
from synth.problem.scenario import FrequencyRamp, LoadStep, Scenario
from synth.report import report_html
from synth.report.featured import Featured
from synth.report.frequency_charts import disturbance_chart
from synth.report.limit_charts import measured_limits_chart
from synth.report.plant_charts import step_chart
from synth.report.step_response import StepResponse
from synth.results.of_design import Result
from synth.workflow.outcome import Outcome
from tests.report.test_page import words
from tests.report.test_weights import curve
from tests.with_machines import BATTERY, CONDENSER, HYDRO, TABLES, TARGET

STEP_MW, NAME = 1.0, HYDRO["name"]


def plant(*units, **tables):
    target = {"target": TARGET, "grid": None, "unit": [*units, BATTERY]}
    return share_by_rating(synth.load_problem(TABLES | target | tables))


@pytest.fixture(scope="module")
def design():
    return plant(HYDRO, CONDENSER)


@pytest.fixture(scope="module")
def island(design):
    load = LoadStep(time_s=EVENT_S, active_mw=STEP_MW, rated_voltage="initial")
    return simulate(Scenario(grid="island", duration_s=10, sample_s=0.01, event=(load,)), design)


def test_the_designed_step_has_the_rotors_and_the_gate_as_emt_does(design, island):
    designed = StepResponse.designed(design, design.task.step)
    measured = StepResponse.measured(design.plant, island)
    assert designed.power_mw.sum(axis=1) == approx(STEP_MW)

    def gap_mw(name, k, times_s):
        ours, theirs = (
            np.interp(times_s, each.time_s, getattr(each, name)[:, k])
            for each in (designed, measured)
        )
        return np.abs(ours - theirs).max()

    assert max(gap_mw("power_mw", k, [2, 4, 9]) for k in range(3)) < 0.03
    assert gap_mw("limited_mw", 0, [1, 2, 4, 9]) < 0.02
    assert not designed.limited_mw[:, 1].any()
    of_the_inertia = design.problem.units[1].inertia_constant_s * 10 / (8 * 25)
    assert designed.power_mw[0, 1] == approx(STEP_MW * of_the_inertia, rel=0.15)


def test_a_machine_is_drawn_with_its_gate_and_field_and_no_dc_link(design, island):
    chart = measured_limits_chart(design, Featured.of(design, []), "island", island)
    units = {p.title: {s.label for s in p.series} - {"limit", ""} for p in chart.panels}
    assert units["Dc link"] == {"battery"} and units["Gate"] == {NAME}
    assert units["Field"] == units["Load angle"] == {NAME, "condenser"}
    assert curve(chart.panels[3], NAME).y[0] == approx(100 * 6 / 9, rel=0.02)


def test_an_operator_sees_the_droop_in_hertz_and_the_energy_in_mwh(design, island):
    chart = step_chart(design, Featured.of(design, []), "island", island)
    panels = {panel.title: panel for panel in chart.panels}
    assert not any(panel.x.log for panel in chart.panels)
    (frequency,), power = panels["Frequency"].series, panels["Active power"].series[0]
    droop = design.problem.target.frequency_droop_percent / 100
    assert power.y[-1] == approx(STEP_MW, rel=0.03) and frequency.y[0] == approx(50)
    assert 50 - frequency.y[-1] == approx(50 * droop * power.y[-1] / 25, rel=0.03)
    battery_mw = 25 * (island["unit3_p_pu"] - island["unit3_p_pu"][0])
    (energy,) = panels["Energy from storage"].series
    assert energy.y[-1] == approx(battery_mw.sum() * 0.01 / 3600, rel=0.01)


def test_a_condenser_gives_2h_times_the_rate_of_a_ramp():
    ramp = {"kind": "ramp", "rate_hz_per_s": 0.5, "duration_s": 4, "horizon_s": 6}
    design = plant(CONDENSER | {"inertia_constant_s": 3}, disturbance=ramp)
    event = FrequencyRamp(time_s=EVENT_S, rate_hz_per_s=-0.5, duration_s=4)
    trace = simulate(Scenario(grid="infinite-bus", duration_s=4, event=(event,)), design)
    for traces in {}, {f"disturbance 1, frequency {way}": trace for way in ("falling", "rising")}:
        chart = disturbance_chart(design, Featured.of(design, []), 1, traces)
        power = curve(chart.panels[1], "condenser")
        assert abs(np.interp(3.5, power.x, power.y)) == approx(2 * 3 * 10 * 0.5 / 50, rel=0.05)


def test_the_page_and_python_have_the_exported_pid(design, tmp_path):
    outcome = Outcome(design.problem, design)
    synth.export_controllers(design, "mat", tmp_path)
    (exported,) = tomllib.loads((tmp_path / "synth_pid.toml").read_text("utf-8"))["governor"]
    governors, html = Result(outcome).governors, report_html(outcome)
    assert list(governors.index) == [NAME] and governors.attrs["losses"]
    assert governors.loc[NAME, "ki_per_s"] == exported["ki_per_s"]
    text = words(html)
    assert f"{exported['ki_per_s']:.4g}" in text and "do not cover these PID settings" in text
    rotors_s = sum(u.inertia_constant_s * 10 for u in design.problem.units[:2]) / 25
    assert f"The rotors give {rotors_s:.3g} s of it" in text and NAME not in html


def test_an_engine_has_a_valve_and_a_line_is_no_cable(designed, capsys):
    design = designed("mine")
    terminal._show_units(design)
    page = re.sub('<section id="notes">.*', "", report_html(Outcome(design.problem, design)))
    text = words(page).partition("The whole problem")[0]
    text = re.sub("In them, order = .*? read valve for gate", "", text) + capsys.readouterr().out
    assert "valve" in text and not re.search(r"(?i)\bgate\b|cable|\de\+\d", text)


def test_a_condenser_has_no_governor(capsys):
    design = plant(CONDENSER)
    result = Result(Outcome(design.problem, design))
    assert result.governors.empty and "pid" not in result.figures
    terminal._show_units(design)
    terminal._show_loops(design)
    shown = capsys.readouterr().out
    assert "var controllers" in shown and "gate" not in shown
