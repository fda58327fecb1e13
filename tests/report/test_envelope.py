"""What the report shows of format 3."""

import re
import tomllib
from dataclasses import replace
from functools import cache
from html import unescape
from unittest import mock

import numpy as np
import pytest
from matplotlib.path import Path

from synth.certificate.check.model import Claim
from synth.confirmation import Check, Confirmation
from synth.confirmation.envelope.findings import DipRecord, Margin, Search
from synth.confirmation.names import Kind, RunName
from synth.confirmation.trial import Purpose, Run
from synth.design.operator_terms import Figures
from synth.emt import simulate
from synth.plant.envelope import capability_mva
from synth.plant.model import DroopLimits, Plant
from synth.problem.model import Problem
from synth.problem.scenario import Scenario
from synth.report import notebook_html, report_html
from synth.report.envelope import capability_chart, envelope_facts
from synth.report.featured import Featured
from synth.report.range_map import range_chart
from synth.report.run_charts import run_chart
from synth.workflow.outcome import Outcome
from tests.report.test_page import plotted, words

MARGINS = (
    Margin(Kind.CURRENT, -0.02, 100, 33, 0.95, 3, '"<b>east</b>" passes its current limit'),
    Margin(Kind.REST, 0.05, 100.2, 33, 0.96, 3, "it nearly swings"),
    Margin(Kind.REST, 0.4, -80, -10, 1.04, 21, "it swings a little"),
)


@pytest.fixture(scope="module")
def lone(designed):
    """One unit of 10 MVA behind 10 %, with these changes to it and its grid."""

    def plant(grid, **keys):
        unit = {"name": "one", "rating_mva": 10, "power_range_mw": [-8, 8], "filter_c_pu": 1e-3}
        unit |= {"transformer_z_percent": 10, "transformer_x_over_r": 1000, "dc_voltage_v": 2000}
        unit |= {"rated_voltage_v": 690, "current_limit_pu": 1}
        document = designed("merchant").problem.to_document()
        del document["branch"], document["grid"]
        return Plant.of(Problem(**document | {"unit": [unit | keys]} | grid))

    return plant


@pytest.fixture(scope="module", autouse=True)
def _each_capability_once():
    with mock.patch("synth.report.envelope.capability_mva", cache(capability_mva)):
        yield


@pytest.fixture(scope="module")
def searched(designed):
    design = designed("merchant")
    checks = [
        Check.at_most(Kind.FREQUENCY_DROOP, error, 0.03, "it is off").within(run)
        for error, run in ((0.01, "here"), (0.05, "there"), (0.02, "yonder"))
    ]
    failure = Scenario(grid="infinite-bus", duration_s=0.02, start={"dispatch_mw": {"east": 3.5}})
    run = Run(Purpose.FAILURE, simulate(failure, design), design.started(failure.start))
    found = {"runs": {RunName.ENVELOPE: run}, "measured": Figures(5, 4.04, 4)}
    found["search"] = Search(200, 40, MARGINS, failure=failure)
    confirmation = Confirmation("not confirmed", "it is off", tuple(checks), **found)
    return Outcome(design.problem, design, confirmation=confirmation)


def drawn(panel):
    return {series.label: series.y + 1j * series.x for series in panel.series}


@pytest.mark.parametrize(("reactive_mvar", "fits"), [(5.9, True), (6.1, False)])
def test_what_is_asked_leaves_the_capability_where_the_current_does(lone, reactive_mvar, fits):
    """At 1 pu the limit is the circle of 10 MVA, through (8, 6)."""
    grid = {"short_circuit_mva": 100, "x_over_r": 10, "voltage_pu": 1}
    plant = lone({"grid": grid | {"reactive_range_mvar": [-1, reactive_mvar]}})
    (panel,) = capability_chart(plant, []).panels
    capable, asked = drawn(panel)["the converters can hold"], drawn(panel)["asked"]
    assert abs(capable) == pytest.approx(10, abs=0.02)
    ends = asked.real.min(), asked.real.max(), asked.imag.min(), asked.imag.max()
    assert ends == pytest.approx((-8, 8, -1, reactive_mvar), abs=0.01)
    outline = Path(np.column_stack([capable.real, capable.imag]))
    assert outline.contains_points(np.column_stack([0.999 * asked.real, asked.imag])).all() == fits


def test_the_export_limit_cuts_what_is_asked(lone):
    plant = lone({"grid": {"short_circuit_mva": 100, "x_over_r": 10, "export_limit_mw": 5}})
    lines = drawn(capability_chart(plant, []).panels[0])
    assert lines["asked"].real.max() == 5 == lines["export or import limit"].real.min()
    assert dict(envelope_facts(plant))["Export limit"].startswith("5 MW")


def test_one_point_that_does_not_fit_and_has_no_grid_is_still_drawn(lone):
    plant = lone({}, dispatch_mw=8, dispatch_range_mw=[8, 8], current_limit_pu=0.5)
    (panel,) = capability_chart(plant, []).panels
    assert [(series.label, series.style) for series in panel.series] == [("asked", "points")]
    assert "no dispatch fits" in panel.note


def test_the_page_has_the_envelope_its_margins_and_the_worst_figure(searched):
    html = report_html(searched)
    for phrase in (
        "Envelope a dispatch of -102.3 to 102.3 MW, with -33 to 33 Mvar and 0.95 to 1.05 pu",
        'Least margin -2.0%: "<b>east</b>" passes',
        "a fault level of 350 to 2500 MVA",
        "3 40.0% It swings a little.",
        "Frequency droop 4% 4.04% 5.0% 3.0% it is off (there)",
        "Dead band ±15 mHz",
        "east -51.1 to 51.1 -51.1 to 51.1 102.2 5 to 95 50",
    ):
        assert phrase in words(html)
    assert "<b>east" not in html
    shown = unescape(re.search(r'(?s)id="failure".*?<pre>(.*?)</pre>', html)[1])
    assert Scenario(**tomllib.loads(shown)) == searched.confirmation.search.failure
    assert plotted(html, "Run: envelope", "Power")["east"][0] == pytest.approx(350 / 4.2, abs=0.1)


@pytest.mark.needs("chromium")
def test_the_margins_are_numbered_at_the_nearer_voltage(opened, searched):
    page = opened(searched)
    plots = page.locator("#envelope > figure .plot").all()
    assert [plot.locator(".textpoint").all_text_contents() for plot in plots] == [["1, 2"], ["3"]]
    assert page.locator(".wide").evaluate_all(
        "all => all.every(b => b.scrollWidth <= b.clientWidth)"
    )
    assert page.complaints == []


def test_the_map_of_damping_leaves_out_what_the_envelope_does(designed):
    design = designed("merchant")
    limits = replace(design.plant.droop_limits, pcc_range_mw=(-np.inf, 50))
    claim = Claim("stability-over-range", "", False, (), {"proved_range": None})
    with mock.patch("synth.report.range_map._TILES", {1000: (1, 5)}):
        chart = range_chart(design.on(replace(design.plant, droop_limits=limits)), claim)
    tiles = np.hstack([each.y for each in chart.panels[0].series if each.style == "band"])
    assert (np.nanmin(tiles), np.nanmax(tiles)) == pytest.approx((-118.8, 71.28))


def test_an_unbalanced_dip_is_drawn_as_its_rms_voltage_and_mean_power(searched):
    time_s = np.arange(0, 1, 0.00215)
    backwards = 0.3 * np.exp(-2j * np.pi * 2 * searched.design.plant.frequency_hz * time_s)
    dip = DipRecord("a fault", 3, time_s, abs(0.4 + backwards), 20 + 50j + 10 * backwards)
    found = replace(searched.confirmation, search=Search(1, 1, MARGINS, dips=(dip,)))
    html = report_html(replace(searched, confirmation=found))
    for panel, level in ("Voltage", 0.5), ("Active power", 20), ("Reactive power", 50):
        drawn = plotted(html, "Dips and faults at the PCC", panel)["a fault"]
        assert drawn[-1] == pytest.approx(level, rel=0.02)
    assert "1 EMT run from 1 point" in words(html)


def test_a_notebook_has_the_capability_too(searched):
    assert 'alt="P–Q capability at the PCC"' in notebook_html(searched)


def test_a_run_shows_absolute_power_against_the_limits_that_it_nears(designed):
    design = designed("merchant")
    plant = replace(design.plant, droop_limits=DroopLimits(pcc_range_mw=(-np.inf, 90)))
    design = design.on(plant.dispatched([14 * 3.5, 0]))
    trace = simulate(Scenario(grid="infinite-bus", duration_s=0.02), design)
    units, pcc = run_chart(plant, Featured.of(design, []), "", trace).panels[:2]
    levels = [[series.y[0] for series in panel.series] for panel in (units, pcc)]
    assert levels[0] == pytest.approx([100 * 3.5 / 4.2, 0, 100 * 3.65 / 4.2], abs=0.1)
    assert levels[1] == pytest.approx([49, 90], abs=0.5)
