import ctypes
import html
import shutil
import sys
import zipfile
from pathlib import Path

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu

from synth.base.errors import OutputError
from synth.export import Status, export_design

pytestmark = pytest.mark.needs("gcc")

STORE = 3
INPUTS, COMPLEX_FREQUENCY = [0, 1, 2], [3, 4]


@pytest.fixture(scope="module")
def fmu(design, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fmu")
    return str(export_design(design, Status("confirmed", True), "fmu", folder)[0])


@pytest.fixture
def instance(fmu, tmp_path):
    folder = fmpy.extract(fmu, tmp_path)
    instance = fmpy.instantiate_fmu(folder, fmpy.read_model_description(fmu))
    instance.setupExperiment(startTime=0)
    instance.setInteger([8], [STORE + 1])
    instance.enterInitializationMode()
    instance.exitInitializationMode()
    yield instance
    instance.freeInstance()


def test_it_follows_the_simulator(fmu, instance, event):
    assert validate_fmu(fmu) == []
    record, outputs = event(STORE).controller, []
    for k, inputs in enumerate(record.inputs[:40_000].tolist()):
        instance.setReal(INPUTS, inputs)
        instance.doStep(k * record.step_s, record.step_s)
        outputs.append(instance.getReal(COMPLEX_FREQUENCY))
    wanted = record.outputs[: len(outputs)]
    np.testing.assert_allclose(outputs, wanted, rtol=0, atol=1e-8 * np.abs(wanted).max())


def test_the_communication_step_does_not_matter(fmu):
    start = {"unit": 2, "delta_rho_pu": 0.05, "initial_angle_rad": 1.0}
    fine, coarse = (
        fmpy.simulate_fmu(fmu, start_time=7, stop_time=7.03, output_interval=h, start_values=start)
        for h in (30e-6, 0.01)
    )
    assert fine["angle_rad"][0] == 1
    assert fine["delta_omega_pu"][-1] < 0
    assert fine[-1].tolist() == pytest.approx(coarse[-1].tolist(), rel=1e-12)


def test_it_can_go_back_in_time(instance):
    instance.setReal(INPUTS, [0.1, 0, 0])
    saved, results = instance.getFMUstate(), []
    for _ in range(2):
        instance.setFMUstate(saved)
        instance.doStep(0, 0.1)
        results.append(instance.getReal(COMPLEX_FREQUENCY))
    instance.freeFMUstate(saved)
    assert results[0] == results[1] != [0, 0]


def test_a_unit_outside_the_fleet_is_an_error(fmu):
    with pytest.raises(FMICallException):
        fmpy.simulate_fmu(fmu, start_values={"unit": 5})


def test_names_stay_text_and_the_sources_build(oddly_named, gcc, tmp_path):
    path = export_design(oddly_named, Status("<b>\0"), "fmu", tmp_path, precision="single")[0]
    assert validate_fmu(str(path)) == []
    description = fmpy.read_model_description(path)
    names = [unit.name for unit in oddly_named.units]
    assert [item.description for item in description.typeDefinitions[0].items] == names
    assert "not confirmed" in description.description

    with zipfile.ZipFile(path) as archive:
        assert not any("fmi2" in name for name in archive.namelist())
        archive.extractall(tmp_path / "unpacked")
    page = (tmp_path / "unpacked/documentation/index.html").read_text(encoding="utf-8")
    assert "<script>" not in page
    assert all(name in html.unescape(page) for name in names)
    headers = Path(fmpy.__file__).parent / "c-code"
    built = gcc(tmp_path / "unpacked/sources", f"-I{headers}", "-c", "synth_fmu.c")
    assert built.returncode == 0, built.stderr


@pytest.mark.parametrize(
    ("remove", "remedy"),
    [
        (lambda patch: patch.setitem(sys.modules, "fmpy", None), "pip install fmpy"),
        (lambda patch: patch.setenv("CC", "no such' compiler"), "names no program"),
        (lambda patch: patch.setenv("CC", "gcc --no-such-option"), "set CC to gcc or clang"),
    ],
)
def test_a_missing_tool_gets_a_remedy(fleet_of, monkeypatch, tmp_path, remove, remedy):
    monkeypatch.delenv("CC", raising=False)
    remove(monkeypatch)
    with pytest.raises(OutputError, match=remedy) as caught:
        export_design(fleet_of(["a"]), Status(), "fmu", tmp_path)
    assert "\n" not in str(caught.value)
    assert not list(tmp_path.iterdir())


def members(path):
    with zipfile.ZipFile(path) as archive:
        return archive.namelist()


def script(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return path


@pytest.mark.parametrize("broken", [False, True])
def test_without_a_compiler_the_sources_go_alone(fleet_of, monkeypatch, tmp_path, caplog, broken):
    if broken:
        script(tmp_path / "cc", "exit 1")
    monkeypatch.delenv("CC", raising=False)
    monkeypatch.setenv("PATH", str(tmp_path))
    path = export_design(fleet_of(["a"]), Status(), "fmu", tmp_path)[0]
    assert "holds only sources" in caplog.text
    assert validate_fmu(str(path)) == []
    assert fmpy.supported_platforms(str(path)) == ["c-code"]


@pytest.mark.needs("sh")
@pytest.mark.parametrize("form", ["{}", '"{}"', "{} -O1", '"{}" -O1', "./Program Files/my cc"])
def test_cc_may_hold_spaces(fleet_of, monkeypatch, tmp_path, form):
    compiler = script(tmp_path / "Program Files/my cc", 'exec gcc "$@"')
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CC", form.format(compiler))
    path = export_design(fleet_of(["a"]), Status(), "fmu", tmp_path)[0]
    assert fmpy.platform in fmpy.supported_platforms(str(path))


@pytest.mark.needs("sh")
def test_a_compiler_for_windows_gets_no_fpic(fleet_of, monkeypatch, tmp_path):
    like_clang = """case "$*" in
        -dumpmachine) echo x86_64-pc-windows-msvc ;;
        *-fPIC*) exit 1 ;;
        *) exec gcc -fPIC "$@" ;;
    esac"""
    monkeypatch.setenv("CC", str(script(tmp_path / "clang", like_clang)))
    path = export_design(fleet_of(["a"]), Status(), "fmu", tmp_path)[0]
    assert "binaries/win64/synth_outer_loop.dll" in members(path)


# FMPy's header drops the standard's rule: with a prefix, names carry it and none is exported.
STANDARD_RULE = """
#ifdef FMI2_FUNCTION_PREFIX
#undef fmi2FullName
#define GLUE(a, b) a##b
#define EXPANDED(a, b) GLUE(a, b)
#define fmi2FullName(name) EXPANDED(FMI2_FUNCTION_PREFIX, name)
#undef FMI2_Export
#define FMI2_Export
#endif
"""


@pytest.mark.parametrize(
    ("flags", "symbol"),
    [
        (["-DFMI2_OVERRIDE_FUNCTION_PREFIX", "-fvisibility=hidden"], "fmi2DoStep"),
        (["-DFMI2_FUNCTION_PREFIX=", "-fvisibility=hidden"], "fmi2DoStep"),
        (["-DFMI2_FUNCTION_PREFIX=mine_"], "mine_fmi2DoStep"),
        ([], "synth_outer_loop_fmi2DoStep"),
    ],
)
def test_a_rebuild_exports_its_functions(fmu, gcc, tmp_path, flags, symbol):
    headers = shutil.copytree(Path(fmpy.__file__).parent / "c-code", tmp_path / "headers")
    header, anchor = headers / "fmi2Functions.h", "#define fmi2FullName(name) name"
    assert anchor in header.read_text()
    header.write_text(header.read_text().replace(anchor, anchor + STANDARD_RULE))
    sources = Path(fmpy.extract(fmu, tmp_path / "unpacked")) / "sources"
    built = gcc(sources, "-shared", "-fPIC", f"-I{headers}", *flags, "synth_fmu.c", "-o", "a.so")
    assert built.returncode == 0, built.stderr
    assert hasattr(ctypes.CDLL(str(sources / "a.so")), symbol)


CALLS = {
    "set up": lambda fmu: fmu.setupExperiment(startTime=0),
    "enter": lambda fmu: fmu.enterInitializationMode(),
    "exit": lambda fmu: fmu.exitInitializationMode(),
    "choose": lambda fmu: fmu.setInteger([8], [1]),
    "set": lambda fmu: fmu.setReal(INPUTS, [0.1, 0, 0]),
    "step": lambda fmu: fmu.doStep(0, 0.1),
    "get": lambda fmu: fmu.getReal(COMPLEX_FREQUENCY),
    "terminate": lambda fmu: fmu.terminate(),
    "reset": lambda fmu: fmu.reset(),
}


@pytest.mark.parametrize(
    ("before", "wrong"),
    [
        (["reset"], ["exit", "step", "get", "terminate"]),
        (["reset", "enter"], ["set up", "enter", "step", "terminate"]),
        (["step"], ["set up", "enter", "exit", "choose", "step"]),
        (["terminate"], ["set up", "enter", "exit", "choose", "set", "step", "terminate"]),
    ],
    ids=str,
)
def test_a_call_in_the_wrong_state_is_an_error(instance, before, wrong):
    for call in before:
        CALLS[call](instance)
    for call in wrong:
        with pytest.raises(FMICallException):
            CALLS[call](instance)


def test_a_second_run_after_a_reset_equals_the_first(instance):
    run = ("reset", "set up", "choose", "enter", "exit", "set", "step", "terminate", "get")
    first, second = ([CALLS[call](instance) for call in run][-1] for _ in range(2))
    assert first == second != [0, 0]


def test_the_log_category_is_declared(fmu, instance):
    with zipfile.ZipFile(fmu) as archive:
        assert b'<Category name="logStatusError"' in archive.read("modelDescription.xml")
    instance.setDebugLogging(True, ["logStatusError"])
    with pytest.raises(FMICallException):
        instance.setDebugLogging(True, ["logEvents"])
