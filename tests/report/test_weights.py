"""What the page, the terminal and Python say of a scheduled design."""

import re
from dataclasses import replace

import control
import numpy as np
import pytest
from pytest import approx

import synth
from synth.cli import terminal
from synth.plant.model import DroopLimits
from synth.report import report_html
from synth.report.contents import Contents
from synth.report.featured import Featured
from synth.report.weights import weights_chart
from synth.results.of_design import Result
from synth.workflow.outcome import Outcome
from tests.report.test_page import words

SOLAR_MW, BATTERY_MW, STEP_MW = 150, 28 * 3.65, 40
SOLAR_DOWN = SOLAR_MW / (SOLAR_MW + BATTERY_MW)


@pytest.fixture(scope="module")
def design(designed):
    return designed("solar-storage")


@pytest.fixture(scope="module")
def charts(design):
    return Contents(design, None).charts()


def curve(panel, name):
    return next(series for series in panel.series if series.label == name)


def test_the_weights_are_drawn_as_the_rooms_divide(charts):
    sun_down, sun_up, dispatch_down, _, charge_down, _ = charts["weights"]().panels
    solar = curve(sun_down, "solar")
    assert solar.y == approx(100 * 2 * solar.x / (2 * solar.x + BATTERY_MW), abs=0.1)
    assert curve(sun_up, "battery").y == approx(100)
    assert curve(sun_down, "design point").x == approx(75)
    solar = curve(dispatch_down, "solar")
    within = solar.x < 200 - SOLAR_MW  # the export limit
    expected = 100 * SOLAR_MW / (SOLAR_MW + BATTERY_MW + solar.x)
    assert solar.y[within] == approx(expected[within], abs=0.1)
    battery = curve(charge_down, "battery")
    empty, middle, full = np.interp([5, 50, 95], battery.x, battery.y)
    assert empty > 80 and [middle, full] == approx([100 - 100 * SOLAR_DOWN, 0], abs=0.1)


def test_each_direction_of_the_step_is_drawn_against_its_own_room(charts):
    up, down = (charts[name]().panels[0] for name in ("limits", "limits, step reversed"))
    assert curve(up, "solar").y == approx(0, abs=0.1)
    assert curve(up, "battery").y[-1] == approx(100 * STEP_MW / BATTERY_MW, abs=0.1)
    both = [curve(down, name).y[-1] for name in ("solar", "battery")]
    assert both == approx([-100 * STEP_MW / (SOLAR_MW + BATTERY_MW)] * 2, abs=0.1)
    solar = charts["power, step reversed"]().panels[0]
    assert curve(solar, "headroom").y == approx(-SOLAR_MW)


def test_every_table_has_the_share_of_each_direction(design, capsys):
    outcome = Outcome(design.problem, design)
    units = Result(outcome).units
    assert units.share_down.tolist() == approx([SOLAR_DOWN, 1 - SOLAR_DOWN])
    assert units.share_up.tolist() == units.steady_share.tolist() == approx([0, 1])
    terminal._show_units(design)
    assert re.search(r"solar +59.5% +0.0%", capsys.readouterr().out)
    text = words(report_html(outcome))
    assert "solar follows its room 0% 59.5% 0% 0% 100%" in text and "solar 59.5% 0% " in text
    assert "steady share" not in text


def test_fixed_factors_have_no_weights(designed):
    design = designed("mixed-fleet")
    assert "weights" not in Contents(design, None).charts()
    assert "share_down" not in Result(Outcome(design.problem, design)).units


def test_a_large_fleet_has_few_panels_and_few_lines(designed):
    design, pairs = designed("merchant"), 40
    names = [(k, f"{k} {n}") for k in range(2) for n in range(pairs)]
    plant = design.plant.with_units(design.plant.units[k].scaled(1 / pairs, n) for k, n in names)
    laws = tuple(design.units[k].scaled(1 / pairs, name) for k, name in names)
    large = replace(design.on(plant), units=laws)
    chart = weights_chart(large, Featured.of(large, []))
    assert len(chart.panels) == 8 and all(len(panel.series) == 8 for panel in chart.panels)
    assert chart.panels[0].y.span[1] < 5


def test_a_unit_that_only_its_weight_moves_is_among_the_few_that_are_drawn(design):
    parts = [(k, f"{k} {n}") for k in (1, 0) for n in range(10)]
    plant = design.plant.with_units(design.plant.units[k].scaled(0.1, n) for k, n in parts)
    large = replace(design.on(plant), units=tuple(design.units[k].scaled(0.1, n) for k, n in parts))
    assert max(Featured.of(large, []).colours) >= 10


def test_small_signals_see_the_mean_weights_of_their_start(design):
    def solar_part(design, **keys):
        grid = {"grid": "infinite-bus", "short_circuit_ratio": 5} | keys
        system = synth.linearise(grid, design=design).system
        solar, battery = (
            control.dcgain(system[f"unit{k}_p_pu", "grid_frequency_pu"]) for k in (1, 2)
        )
        return solar / (solar + battery)

    linear = design.on(replace(design.plant, droop_limits=DroopLimits()))
    assert solar_part(linear) == approx(SOLAR_DOWN / 2, abs=0.02)
    assert solar_part(linear, start={"charge_percent": {"battery": 95}}) == approx(0.5, abs=0.02)


def test_a_bound_on_a_factor_alone_keeps_the_factors_fixed(changed):
    def is_scheduled(bounded, **options):
        program = synth.formulate(changed("solar-storage", design=options))
        program.constrain("spared", bounded(program.power("battery")) <= 100)
        return program._posed().design.scheduling is not False

    assert not is_scheduled(lambda power: power.hinf_norm())
    assert is_scheduled(lambda power: power.hinf_norm(), scheduling=True)
    assert is_scheduled(lambda power: power.over_time(10))
