"""Plants whose right verdict is easy to miss, each against a run in time or a sum by hand."""

import json
import math
import re
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import synth
from synth import emt
from synth.cli import main
from synth.design.rules import share_by_rating
from synth.plant.collector import Shunt
from synth.problem.scenario import Scenario
from synth.synthesis import synthesise
from synth.workflow.warnings import warnings_about

pytestmark = pytest.mark.usefixtures("without_remedies")

HERE = Path(__file__).parent
OVER_RANGE = "stability-over-range"


def document(name, **tables):
    stated = synth.load_problem(HERE / name / "problem.toml").to_document()
    return stated | {key: stated[key] | values for key, values in tables.items()}


@cache
def run(name):
    return synth.run(HERE / name / "problem.toml")


def failed(result):
    return set(result.checks.index[~result.checks["passed"]])


def test_a_resonance_that_crosses_half_the_control_rate_is_named():
    result, scenario = run("aliasing-inside-the-range"), "aliasing-inside-the-range/scenario.toml"
    assert result.verdict == "not confirmed" and not result.proved[OVER_RANGE]
    assert "resonance" in result.reason and "0.53 times the control rate" in result.reason
    assert not synth.linearise(HERE / scenario, design=result).stable
    current = synth.simulate(HERE / scenario, design=result)["unit1_current_pu"]
    assert current.max() > 2 * current.iloc[0]
    for ratio in (2, 20):  # so no corner shows it
        grid = {"grid": "infinite-bus", "short_circuit_ratio": ratio}
        assert synth.linearise(grid, design=result).stable


def test_a_mode_that_only_sampling_makes_grow_is_not_proved():
    result = run("aliasing-on-a-stiff-node")
    assert result.verdict == "not confirmed"
    assert not result.proved["stability"] and not result.proved[OVER_RANGE]
    evidence = result._outcome.certificate["stability"].evidence
    assert evidence["growth_per_s"] == pytest.approx(45, abs=1)
    assert evidence["frequency_hz"] == pytest.approx(1350, abs=10)


def test_the_verdict_does_not_depend_on_the_sign_of_the_step():
    name = "step-of-the-other-sign"
    stated, other = run(name), synth.run(document(name, disturbance={"active_mw": -70}))
    assert stated.verdict == other.verdict == "not confirmed"
    assert "weakest grid, step reversed: swing against the grid (degrees)" in failed(stated)
    assert "weakest grid: swing against the grid (degrees)" in failed(other)
    assert sorted(stated.checks["value"]) == pytest.approx(sorted(other.checks["value"]), rel=1e-6)


def test_a_design_does_not_depend_on_the_sign_of_the_step(changed):
    def units(sign):
        step = {"active_mw": sign * 22, "reactive_mvar": sign * 3}
        design = synthesise(changed("mixed-fleet", disturbance=step))
        return design.to_document()["units"]

    assert units(1) == units(-1)


def test_a_pole_slip_is_not_confirmed():
    result = run("pole-slip-unnoticed")
    assert result.verdict == "not confirmed" and "slips a pole" in result.reason
    swing_deg = result.checks.loc["weakest grid: swing against the grid (degrees)", "value"]
    assert swing_deg / 360 == pytest.approx(5.5, abs=0.1)
    assert {"weakest grid: slip at the end (Hz)", "weakest grid: swing at the end (degrees)"} <= (
        failed(result)
    )
    assert result.checks.loc["SCR 1.06, step reversed: swing against the grid (degrees)", "passed"]


def test_a_pole_slip_at_the_end_of_the_dispatch_range_is_not_confirmed():
    tables = document("pole-slip-unnoticed", disturbance={"active_mw": 30, "horizon_s": 5})
    tables["unit"][0]["dispatch_range_mw"] = [-30, 0]
    result = synth.run(tables)
    assert result.verdict == "not confirmed" and result.proved[OVER_RANGE]
    assert {name.partition(": ")[0] for name in failed(result)} == {"weakest grid, least dispatch"}


def test_a_corner_beyond_the_current_limit_is_left_out():
    result = synth.synthesise(HERE / "corner-beyond-the-current-limit/problem.toml")
    claim = result._outcome.certificate[OVER_RANGE]
    corners = {c["dispatch_mw"]: c for c in claim.evidence["floating_point"]["left_out"]}
    assert claim.proved and corners.keys() == {-4, 4}
    for power_mw, corner in corners.items():
        # The terminal's v, with 0.9 pu at the PCC behind 6 % at an X/R of 10.
        p, z, v = power_mw / 4, 0.06 * (1 + 10j) / math.sqrt(101), 0.9 + 0j
        for _ in range(50):
            v = 0.9 + z * (p / v).conjugate()
        capacitor = result._design.plant.units[0].filter_c_pu
        assert corner["current_pu"] == pytest.approx(
            abs(p / abs(v) + 1j * capacitor * abs(v)), 1e-3
        )
        assert f"would need {corner['current_pu']:.4g} pu" in claim.statement
    assert "no limit acting" in claim.statement and "R-L grid" in claim.statement


def test_a_capacitor_destabilises_a_proved_plant_only_inside_a_listed_band(ran):
    result = ran("battery")
    found = result._outcome.certificate[OVER_RANGE].evidence["floating_point"]
    assert result.proved[OVER_RANGE] and not found["left_out"]
    design = result._design
    bank = Shunt(0, 2.25j / design.plant.base_mva)
    there = design.on(replace(design.plant, shunts=(*design.plant.shunts, bank)))
    grid = Scenario(grid="infinite-bus", short_circuit_ratio=3, duration_s=1)
    mode = emt.assess_stability(grid, there).rightmost
    assert mode.eigenvalue.real > 0
    bands = np.array(found["non_passive_hz"])
    assert ((bands[:, 0] < mode.frequency_hz) & (mode.frequency_hz < bands[:, 1])).any()
    assert not ((bands[:, 0] < 300) & (bands[:, 1] > 300)).any()


@pytest.mark.parametrize(
    ("name", "warning", "mended"),
    [
        ("transformer-overloaded", "78.6 MW and 35.3 Mvar", ("branch", {"rating_mva": 100})),
        ("headroom-in-kilowatts", "50000 MW on a rating", ("unit", {"headroom_mw": 50})),
        ("hand-over-ignored", '"BESS" lasts 12 minutes', ("design", {"hand_over": False})),
    ],
)
def test_what_can_hardly_be_meant_gets_a_warning(name, warning, mended):
    def warnings(tables):
        return " ".join(warnings_about(share_by_rating(synth.load_problem(tables))))

    tables, (table, keys) = document(name), mended
    assert warning in warnings(tables)
    (tables[table] if table == "design" else tables[table][0]).update(keys)
    assert not warnings(tables)


@pytest.mark.parametrize(
    ("grid", "solar_mva", "carried_mw"),
    [({}, None, None), ({"export_limit_mw": 270}, None, 270), ({}, 150, 200)],
)
def test_a_transformer_carries_no_more_than_the_export_limit(problems, grid, solar_mva, carried_mw):
    """All the sun can still pass the solar's own, while the battery gives way."""
    tables = synth.load_problem(problems / "solar-storage.toml").to_document()
    tables["grid"] |= grid
    if solar_mva:
        own = {"from": "solar", "rating_mva": solar_mva}
        tables["branch"][0] = tables["branch"][2] | own | {"to": "34.5 kV"}
    found = " ".join(warnings_about(share_by_rating(synth.load_problem(tables))))
    expected = [pytest.approx(carried_mw, rel=0.01)] if carried_mw else []
    assert list(map(float, re.findall(r"carries (\d+) MW", found))) == expected


def test_a_warning_is_printed_and_stored(tmp_path, capsys):
    tables = (HERE / "transformer-overloaded/problem.toml").read_text()
    (tmp_path / "p.toml").write_text(tables.replace("[[branch]]", "energy_mwh = 2e5\n[[branch]]"))
    assert main(["run", str(tmp_path / "p.toml"), "-o", str(tmp_path)]) == 0
    notes = " ".join(json.loads((tmp_path / "result.json").read_text("utf-8"))["notes"])
    for text in capsys.readouterr().out, notes, (tmp_path / "report.html").read_text("utf-8"):
        assert "a loading of 287% on 30 MVA" in text and "more than 200 hours" in text
