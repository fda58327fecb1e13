"""The exports of a grid-following unit, replayed on what it saw in the simulator."""

import subprocess

import fmpy
import numpy as np
import pytest
from fmpy.validation import validate_fmu
from scipy import io, signal

from synth.emt import Recording, simulate
from synth.export import Status, export_design
from synth.problem.scenario import LoadStep, Scenario


@pytest.fixture
def replay(designed):
    design = designed("offshore")
    scenario = Scenario(grid="island", duration_s=1, event=(LoadStep(time_s=0.01, active_mw=25),))
    record = simulate(scenario, design, record=Recording(controller=0)).controller

    def export(kind, folder):
        return export_design(design, Status(), kind, folder, sample_time_s=record.step_s)

    def check(outputs):
        assert np.abs(record.outputs).max() > 0.01
        np.testing.assert_allclose(outputs, record.outputs, rtol=0, atol=1e-10)

    return export, record, check


@pytest.mark.needs("gcc")
def test_the_fmu_follows_the_simulator(replay, tmp_path):
    export, record, check = replay
    path = str(export("fmu", tmp_path)[0])
    assert validate_fmu(path) == []
    description = fmpy.read_model_description(path)
    named = {variable.name: variable.valueReference for variable in description.modelVariables}
    instance, outputs = fmpy.instantiate_fmu(fmpy.extract(path, tmp_path / "x"), description), []
    instance.setupExperiment(startTime=0)
    instance.enterInitializationMode()
    instance.exitInitializationMode()
    inputs = [named[name] for name in ("pll_rocov_pu", "pll_delta_omega_pu", "delta_v_pu")]
    for k, values in enumerate(record.inputs.tolist()):
        instance.setReal(inputs, values)
        instance.doStep(k * record.step_s, record.step_s)
        outputs.append(instance.getReal([named["asked_rho_pu"], named["asked_minus_sigma_pu"]]))
    instance.freeInstance()
    check(outputs)


def test_the_mat_file_follows_the_simulator(replay, tmp_path):
    export, record, check = replay
    unit = io.loadmat(export("mat", tmp_path)[0], simplify_cells=True)["units"][0]
    assert unit["kind"] == "grid-following"
    assert unit["inner_loops"]["pll_kp"] > 0
    check(signal.dlsim([unit["discrete"][key] for key in (*"ABCD", "Ts")], record.inputs)[1])


@pytest.mark.needs("gcc")
@pytest.mark.parametrize("name", ["hybrid", "offshore"])
@pytest.mark.parametrize("precision", ["double", "single"])
def test_the_c_passes_its_own_test(designed, gcc, tmp_path, name, precision):
    export_design(designed(name), Status(), "c", tmp_path, precision=precision)
    assert gcc(tmp_path, *tmp_path.glob("*.c"), "-o", "runner").returncode == 0
    assert subprocess.run([tmp_path / "runner"], capture_output=True).returncode == 0
