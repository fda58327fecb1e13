"""A machine's governor in every format, against the simulator's own samples."""

import subprocess
import tomllib
from unittest import mock

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu
from pytest import approx
from scipy.io import loadmat

from studies.library_host import ORDER, Instance
from synth.emt import Recording, simulate
from synth.export import Status, compiler, export_design
from synth.problem.scenario import Fault, FrequencyRamp, Scenario
from tests.with_machines import every_machine

pytestmark = pytest.mark.needs("gcc")
EVENTS = [
    Fault(time_s=0.05, duration_s=0.08),
    FrequencyRamp(time_s=0.4, rate_hz_per_s=-1, duration_s=0.8),
]
AT_REST = {"v_terminal": 1, "p_terminal": 0.5, "q_terminal": 0.1, "v_pcc": 1}


@pytest.fixture(scope="module", autouse=True)
def _built_quickly():
    with mock.patch.object(compiler, "_OPTIONS", [*compiler._OPTIONS, "-O0"]):
        yield


@pytest.fixture(scope="module")
def libraries(library_of):
    return library_of(every_machine())


def orders(host, inputs, samples=1):
    found = [host.exchange("Outputs", inputs) for _ in range(samples)][-1]
    return complex(found["p_order"], found["q_order"])


@pytest.mark.parametrize("position", [0, 2, 3])
def test_a_replay_gives_the_simulators_orders(libraries, position):
    scenario = Scenario(grid="infinite-bus", duration_s=2, step_s=1e-4, events=EVENTS)
    trace = simulate(scenario, every_machine(), record=Recording(controller=position))
    seen, host = trace.controller.samples[1:], Instance(libraries[position])
    power = seen["voltage"] * seen["output"].conj()
    inputs = {
        "v_terminal": abs(seen["voltage"]),
        "p_terminal": power.real,
        "q_terminal": power.imag,
    }
    inputs |= {"v_pcc": seen["pcc_voltage"], "p_pcc": seen["pcc_power"]}
    inputs |= {name: seen[name] for name in ("speed", *ORDER)}
    rows = [dict(zip(inputs, row, strict=True)) for row in zip(*inputs.values(), strict=True)]
    host.exchange("Initialize", rows[0])
    error = abs([orders(host, row) for row in rows] - seen["command"]).max()
    print(f"{host.name}: {error:.1e}")
    assert not trace.divergence and np.ptp(seen["command"].imag) > 0.05
    assert position == 3 or np.ptp(seen["command"].real) > 0.05
    assert error < 1e-8


def test_the_droop_is_the_share_beyond_the_dead_band_and_up_to_the_limit(libraries):
    """4 % of 25 MVA is 12.5 MW for each Hz."""
    host, share = Instance(libraries[0]), every_machine().steady_shares[0]
    assert host.exchange("Initialize", AT_REST)["p_order"] == approx(0.5)
    for fall_hz, plant_mw in (0.04, 0), (0.25, 2.5), (-1, -6):
        settled = orders(host, AT_REST | {"speed": -fall_hz / 50}, 20_000)
        assert settled.real - 0.5 == approx(share * plant_mw / 10, rel=0.03, abs=2e-4)


def test_a_dead_start_orders_its_parameters_and_waits_for_the_voltage(libraries):
    host = Instance(libraries[0], p_set=0.4, wait_s=0.1)
    assert host.exchange("Initialize", {"p_pcc": 0.1})["p_order"] == approx(0.4)
    assert "is dead" in host.message
    waiting = orders(host, {}, 500)
    assert waiting == approx(0.4, abs=0.05) and waiting.real == approx(0.4)
    assert orders(host, AT_REST | {"v_pcc": 0.97}, 95) == approx(waiting)
    assert host.output("running") == 0
    assert orders(host, AT_REST | {"v_pcc": 0.97}, 500).imag > waiting.imag + 0.02
    assert host.output("running") == 1


def test_the_library_says_what_it_counts_on_and_refuses_misuse(libraries):
    host = Instance(libraries[0])
    assert " ".join(host.input_names[:5]) == "speed v_terminal p_terminal q_terminal v_pcc"
    assert host.input_names[8:] == ["p_pcc", *ORDER] and host.sample_s == 0.001
    for text in "opening_per_pu = 1.11111", "rate_pu_per_s = 0.1", "reactive_ki = ", "xd_pu = 1.1":
        assert text in host.text(72)
    assert "THE SERVO MUST KEEP" in host.text(32)
    assert Instance(libraries[1]).input_names[0] == "va"
    with pytest.raises(RuntimeError, match="speed must be a deviation"):
        host.exchange("Initialize", AT_REST | {"speed": 1})
    with pytest.raises(RuntimeError, match="not finite"):
        host.exchange("Initialize", AT_REST | {"p_terminal": np.nan})
    with pytest.raises(RuntimeError, match=r"p_set is 0\.9, and must be from 0\.2 to 0\.85"):
        Instance(libraries[0], p_set=0.9).exchange("Initialize", {})


def test_the_plant_controller_has_the_machines_too(libraries):
    plant = Instance(libraries[0].with_name("synth_plant.so"))
    assert {"unit1_p_dispatch", "unit2_charge", "unit4_out_of_service"} <= {*plant.input_names}
    found = plant.exchange("Initialize", {"unit2_charge": 0.5, "unit5_p_available": 0.6})
    assert found["unit1_weight_up"] == approx(0) and "unit3_p_max" in plant.parameters


@pytest.mark.parametrize("precision", ["double", "single"])
def test_the_c_passes_its_vectors_and_a_changed_governor_fails(gcc, tmp_path, precision):
    def run():
        assert gcc(tmp_path, "-O0", *(f.name for f in tmp_path.glob("*.c")), "-o", "t").stderr == ""
        return subprocess.run([tmp_path / "t"], capture_output=True, text=True)

    with mock.patch("synth.export.c_code._controller_test", lambda _: {}):
        export_design(
            every_machine(), Status(), "c", tmp_path, precision=precision, sample_time_s=1e-3
        )
    ran = run()
    assert ran.returncode == 0 and "3 of 3 governors" in ran.stdout
    code = tmp_path / "synth_controller.c"
    code.write_text(code.read_text().replace("-m->q_offset", "m->q_offset"))
    assert "0 of 3 governors" in (ran := run()).stdout and ran.returncode == 1


def test_each_fmu_runs_its_own_units_and_the_governor_is_the_library(libraries, tmp_path, capsys):
    export_design(every_machine(), Status(), "fmu", tmp_path)
    governor, converter = (str(tmp_path / f"synth_{x}.fmu") for x in ("governor", "controller"))
    assert validate_fmu(governor) == validate_fmu(converter) == []
    inputs, host = AT_REST | {"speed": -0.01, "v_offset": 0.01}, Instance(libraries[2])
    options = {"stop_time": 0.2, "output_interval": 0.0005}
    shown = fmpy.simulate_fmu(governor, start_values=inputs | {"unit": 3}, **options)[-1]
    host.exchange("Initialize", inputs)
    assert complex(shown["p_order"], shown["q_order"]) == approx(orders(host, inputs, 400))
    assert shown["running"] == 1 and shown["p_order"] > 0.505
    assert np.isfinite(fmpy.simulate_fmu(converter, stop_time=0.002)["ea"]).all()
    for fmu, start, why in (
        (governor, {"unit": 2}, "Run it in synth_controller.fmu"),
        (converter, {"unit": 1}, "Run it in synth_governor.fmu"),
        (governor, {"speed": 50}, "speed must be a deviation"),
    ):
        with pytest.raises(FMICallException):
            fmpy.simulate_fmu(fmu, start_values=start)
        assert why in capsys.readouterr().out


def test_the_mat_file_has_the_machines_and_every_export_the_pid(tmp_path, designed):
    export_design(every_machine(), Status(), "mat", tmp_path)
    hydro, battery, engines, condenser, _ = loadmat(
        tmp_path / "synth_controllers.mat", simplify_cells=True
    )["units"]
    assert hydro["machine"]["gate"]["water_time_s"] == 1.2 and not len(battery["machine"])
    assert engines["machine"]["gate"]["least_pu"] == 0.2 and "gate" not in condenser["machine"]
    pid = tomllib.loads((tmp_path / "synth_pid.toml").read_text("utf-8"))
    assert pid["format"] == 1 and "do not cover these PID settings" in pid["warning"]
    assert [each["unit"] for each in pid["governor"]] == ["<b>hydro*/", "engines"]
    droop_pu = 0.04 * 10 / 25 / every_machine().steady_shares[0]
    assert pid["governor"][0]["droop_pu"] == approx(droop_pu, rel=0.03)
    assert pid["governor"][0]["dead_band_pu"] == 0.001
    export_design(designed("battery"), Status(), "mat", tmp_path)
    assert not (tmp_path / "synth_pid.toml").exists()
