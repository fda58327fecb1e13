"""Grid and scenario files, good and bad."""

import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

import synth.grid
from synth.base.errors import InputError
from synth.emt import load_grid, simulate
from synth.emt.events import PLANNERS
from synth.problem.scenario import Fault, Scenario, load_scenario

GRIDS = Path(synth.grid.__file__).parent / "grids"
MANUAL = Path(__file__).parents[2] / "docs" / "simulator.md"
SOURCE = {"bus": 1, "x_pu": 0.1}
LINE = {"from": 1, "to": 2, "x_pu": 0.2}
MACHINE = tomllib.loads((GRIDS / "nine-bus-machines.toml").read_text())["machine"][0]


def briefly(grid, design=None, **keys):
    return simulate(Scenario(grid=grid, duration_s=0.02, **keys), design)


def test_a_copy_of_a_built_in_grid_beside_the_scenario_runs_like_it(tmp_path, equal):
    (tmp_path / "grids").mkdir()
    shutil.copy(GRIDS / "nine-bus.toml", tmp_path / "grids" / "mine.toml")
    (tmp_path / "s.toml").write_text(
        "format = 1\ngrid = 'grids\\mine.toml'\nduration_s = 0.02\n"
        '[[event]]\nkind = "fault"\ntime_s = 0.01\nbus = 5\nduration_s = 0.1\n'
    )
    ours = simulate(load_scenario(tmp_path / "s.toml"), equal)
    built_in = briefly("nine-bus", equal, events=[Fault(time_s=0.01, bus=5, duration_s=0.1)])
    assert ours.to_csv() == built_in.to_csv()


def test_a_scenario_made_in_python_may_name_its_grid_with_backslashes(tmp_path):
    scenario = Scenario(grid="grids\\mine.toml", duration_s=1).located(tmp_path)
    assert Path(scenario.grid) == tmp_path / "grids" / "mine.toml"
    assert scenario.located(Path("elsewhere")) == scenario


def test_the_manual_s_examples_run_and_it_lists_every_event(tmp_path, equal, designed):
    text = MANUAL.read_text(encoding="utf-8")
    scenario, started, grid = re.findall(r"```toml\n(.*?)```", text, re.DOTALL)
    (tmp_path / "s.toml").write_text(scenario, encoding="utf-8")
    (tmp_path / "feeder.toml").write_text(grid, encoding="utf-8")
    assert simulate(load_scenario(tmp_path / "s.toml"), equal).divergence is None
    (tmp_path / "s.toml").write_text(started, encoding="utf-8")
    assert simulate(load_scenario(tmp_path / "s.toml"), designed("merchant")).divergence is None
    assert all(f"`{event.model_fields['kind'].default}`" in text for event in PLANNERS)


def test_an_island_of_several_buses_is_balanced_at_the_pcc(grid_file, equal):
    load = {"bus": 1, "p_pu": 0.4, "q_pu": -0.1}
    grid = grid_file(
        pcc={"bus": 2}, branch=[LINE], load=[load], capacitor=[{"bus": 1, "b_pu": 0.1}]
    )
    trace = briefly(grid, equal)
    assert trace.units("p_pu") == pytest.approx(0.2, abs=1e-9)
    assert np.ptp(trace["v1_pu"]) < 1e-9


def test_a_fleet_too_small_to_hold_the_bus_stops_at_its_reactive_share(variant):
    trace = briefly("nine-bus", variant({"rating_mva": 2, "dispatch_mw": 1, "headroom_mw": 1}))
    assert trace.units("q_pu")[0] == pytest.approx(0.2 * 0.02)
    assert trace["v2_pu"][0] < 1.02


def test_the_grid_carries_no_more_of_a_large_fleet_than_of_machine_2(variant):
    trace = briefly("nine-bus", variant({"rating_mva": 1000, "dispatch_mw": 600}))
    assert trace["v2_pu"][0] == pytest.approx(1.025)
    assert trace["pe1_pu"][0] == pytest.approx(0.71641, abs=1e-5)  # as in ANDES's power flow


@pytest.mark.parametrize(("ratio", "x_over_r"), [(2, 10), (8, 1)])
def test_the_infinite_bus_has_the_stated_strength(variant, ratio, x_over_r):
    design = variant({"dispatch_mw": 0})
    keys = {"grid": "infinite-bus", "short_circuit_ratio": ratio, "x_over_r": x_over_r}
    step = {"kind": "set-point-step", "time_s": 0, "active_mw": 5}
    trace = simulate(Scenario(duration_s=3, events=[step], **keys), design)
    voltage = trace.pcc("v_pu")[-1] * np.exp(1j * trace.pcc("angle_rad")[-1])
    current = np.conj(complex(trace.pcc("p_pu")[-1], trace.pcc("q_pu")[-1]) / voltage)
    impedance = (voltage - 1.025) / current * 0.999
    assert (1 / abs(impedance), impedance.imag / impedance.real) == pytest.approx(
        (ratio, x_over_r), rel=1e-3
    )


def test_a_power_flow_that_does_not_converge_says_where(grid_file):
    lines = [LINE, {"from": 2, "to": 7, "x_pu": 0.9}]
    loads = [{"bus": 2, "p_pu": 0.1}, {"bus": 7, "p_pu": 3}]
    with pytest.raises(InputError, match=r"own\.grid\.toml.*does not converge.*at bus 7"):
        briefly(grid_file(frequency_hz=50, source=[SOURCE], branch=lines, load=loads))


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({}, "nothing supplies"),
        ({"source": [SOURCE, SOURCE | {"bus": 2}], "branch": [LINE]}, "exactly one"),
        ({"source": [SOURCE, SOURCE | {"dispatch_pu": 1, "voltage_pu": 1.1}]}, "held at both"),
        ({"source": [SOURCE, SOURCE | {"dispatch_pu": 1, "id": "1"}]}, "2 generators with id"),
        ({"source": [SOURCE | {"holds_voltage": False}]}, "slack holds"),
        ({"source": [SOURCE | {"remote_bus": 9}]}, "bus 9: no branch"),
        ({"source": [SOURCE], "branch": [LINE | {"r_pu": -9}]}, "would generate power"),
        (
            {"source": [SOURCE], "transformer": [{"buses": [1, 2, 3], "x_pu": [1, 1, 9]}]},
            "one base",
        ),
        ({"machine": [MACHINE | {"rotor": "salient"}]}, "xq1_pu would be ignored"),
        ({"machine": [MACHINE | {"saturation": [[1, 0.3], [1.2, 0.1]]}]}, "must grow"),
        ({"source": [SOURCE], "load": [{"bus": 4, "p_pu": 1}]}, "bus 4: no branch"),
        ({"source": [SOURCE], "pcc": {"bus": 4}}, "bus 4: no branch"),
        ({"source": [SOURCE], "branch": [LINE | {"to": 1}]}, "both bus 1"),
        ({"source": [SOURCE], "branch": [LINE | {"x": 1}]}, "x_pu"),
        ({"source": [{"bus": 1}]}, "either x_pu or short_circuit_ratio"),
        ({"source": [{"bus": 1, "short_circuit_ratio": 3}]}, "fleet's rating"),
        ({"machine": [MACHINE | {"x2_pu": 0.01}]}, "out of order"),
        ({"machine": [MACHINE | {"exciter": {"gain": 9, "regulator_s": 1, "lead_s": 1}}]}, "lag_s"),
        (
            {"machine": [MACHINE | {"exciter": {"gain": 9, "regulator_s": 1, "most_pu": 1}}]},
            "field",
        ),
        ({"machine": [MACHINE | {"td02_s": 1e-5}]}, "step_s.*machine 1"),
    ],
)
def test_a_bad_grid_is_refused_with_its_file_and_the_cause(grid_file, tables, message):
    with pytest.raises(InputError, match=message) as refusal:
        briefly(grid_file(frequency_hz=50, **tables))
    assert "own.grid.toml" in str(refusal.value)


def test_grid_and_design_must_suit_each_other(grid_file, equal):
    with pytest.raises(InputError, match="needs a design"):
        briefly("nine-bus")
    with pytest.raises(InputError, match=r"no \[pcc\]"):
        briefly("nine-bus-machines", equal)
    with pytest.raises(InputError, match="frequency_hz = 60"):
        briefly(grid_file(frequency_hz=60, pcc={"bus": 1}), equal)
    with pytest.raises(InputError, match="nine-bus, nine-bus-machines"):
        load_grid("ninebus")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sample_s = 0.00012", "multiple of step_s"),
        ("sample_s = 2", "above duration_s"),
        ("short_circuit_ratio = 3", "infinite-bus"),
        ('[[event]]\nkind = "islanding"\ntime_s = 1', "event 1.*before the end"),
        ('[[event]]\nkind = "load-step"\ntime_s = 0', "both 0"),
        ('[[event]]\nkind = "load-step"\ntime_s = 0\nactive_mw = 1\nbus = "five"', "bus"),
        ('[[event]]\nkind = "load-stop"\ntime_s = 0', "load-step"),
    ],
)
def test_a_bad_scenario_is_refused_with_its_file_and_the_cause(tmp_path, text, message):
    (tmp_path / "s.toml").write_text(f"format = 1\nduration_s = 1\n{text}\n")
    with pytest.raises(InputError, match=message) as refusal:
        load_scenario(tmp_path / "s.toml")
    assert "s.toml" in str(refusal.value)
