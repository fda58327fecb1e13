"""The plant controller as a library, as an FMU and in C."""

import shutil
import subprocess
from dataclasses import astuple, replace
from functools import cache
from unittest import mock

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu

from studies.library_host import ORDER, Instance
from synth.control.plant_controller import Charge, Order, Report, Totals, plant_step
from synth.design.members import report_of
from synth.design.plant_settings import plant_settings
from synth.design.rules import share_by_rating
from synth.export import Status, export_design
from synth.export.c_code import plant_sources
from synth.export.dll import dll_files
from synth.export.job import Job
from synth.problem.model import Problem

pytestmark = pytest.mark.needs("gcc")
# Of `scheduled`: wind, a STATCOM that lacks charge, a battery, and a unit with a headroom.
USUAL = {"unit1_p_available": 0.7, "unit2_charge": 0.3, "unit3_charge": 0.5, "unit4_charge": 0.5}


@pytest.fixture(scope="module")
def built(tmp_path_factory, gcc):
    """A design's plant library alone, from a strict compiler."""

    def build(design, precision="double"):
        folder = tmp_path_factory.mktemp("dll")
        with mock.patch("synth.export.dll._libraries", lambda _: []):
            files = dll_files(Job(design, Status(), 50e-6, precision))
        (folder / "plant.c").write_text(files["synth_plant_dll.c"])
        options = "-O1", "-Wdouble-promotion", "-shared", "-fPIC", "-o", "plant.so"
        assert gcc(folder, "plant.c", *options).stderr == ""
        return folder / "plant.so"

    return build


@pytest.fixture(scope="module")
def library(scheduled, built):
    return cache(lambda precision="double": built(scheduled, precision))


@pytest.fixture(scope="module")
def fmu(scheduled, tmp_path_factory):
    export_design(scheduled, Status(), "fmu", folder := tmp_path_factory.mktemp("fmu"))
    return str(folder / "synth_plant.fmu")


def as_inputs(reports, frequency=0.0):
    pairs = ((k, *pair) for k, report in enumerate(reports, 1) for pair in vars(report).items())
    return {f"unit{k}_{name}": value for k, name, value in pairs} | {"delta_omega_pcc": frequency}


def largest_difference(host, settings, members, steps=1500):
    """From the Python that the simulator runs, which also gets the reports that the host drops."""
    random = np.random.default_rng(1)
    charges, orders = [Charge() for _ in members], [Order() for _ in members]
    host.exchange("Initialize", {})
    differences, lasting = [], random.uniform(0.05, 0.4, len(members))
    for _ in range(steps):
        values = random.uniform([-0.9, 0, 0, 0], [0.9, 0.9, 1, 1], (len(members), 4))
        values *= random.random(values.shape) < [0.5, 1, 1, 0.3]
        values[:, 2] = np.where([member.restores for member in members], lasting, values[:, 2])
        reports = [Report(*row) for row in values.astype(np.float32).tolist()]
        frequency = float(np.float32(random.normal(0, 0.01)))
        plant_step(Totals(), settings, members, charges, reports, frequency, orders)
        host.exchange("Outputs", as_inputs(reports, frequency))
        differences.append(abs(host.outputs - np.ravel([astuple(x) for x in orders])).max())
    assert any(charge.last for charge in charges) or steps < 600
    assert not host.overrun
    return np.max(differences)


@pytest.mark.parametrize(("precision", "tolerance"), [("double", 1e-12), ("single", 1e-3)])
def test_the_library_gives_the_orders_of_the_python(scheduled, library, precision, tolerance):
    print(found := largest_difference(Instance(library(precision)), *plant_settings(scheduled)))
    assert found < tolerance


def test_it_has_only_the_inputs_that_it_reads_and_keeps_names_as_text(scheduled, library, fmu):
    host = Instance(library())
    assert host.input_names == ["delta_omega_pcc"] + [
        f"unit{k}_{name}"
        for k, own in enumerate(["p_available", "charge", "charge", "charge"], 1)
        for name in ("p_dispatch", own, "out_of_service")
    ]
    assert host.output_names == [f"unit{k}_{name}" for k in range(1, 5) for name in ORDER]
    assert host.sample_s == 0.05 and "not confirmed" in host.text(32)
    assert validate_fmu(fmu) == []
    variables = {x.name: x.description for x in fmpy.read_model_description(fmu).modelVariables}
    assert [*variables] == [*host.input_names, *host.output_names, *list(host.parameters)[1:]]
    assert scheduled.units[3].name in variables["unit4_p_shift"]


def test_at_the_design_point_it_changes_nothing_and_else_the_weights_add_up(scheduled, library):
    host, at_rest = Instance(library()), as_inputs(map(report_of, scheduled.plant.units))
    host.exchange("Initialize", at_rest)
    assert host.outputs == pytest.approx(0, abs=1e-4)
    host.exchange("Outputs", at_rest | {"unit1_p_available": 0, "unit3_charge": 0.9})
    down, up = scheduled.weights + host.outputs.reshape(-1, 3).T[:2]
    assert down == pytest.approx([0, 0, 0, 1], abs=1e-6) and up.sum() == pytest.approx(1)


def test_parameters_narrow_the_rooms_as_the_settings_would(scheduled, library):
    changed = {"dead_band_hz": 0.05, "response_down_mw": 45, "response_up_mw": 18}
    changed |= {"export_limit_mw": 90, "import_limit_mw": 9, "unit1_p_max": 0.5}
    changed |= {"unit3_p_min": -0.25, "unit3_charge_min": 0.3, "unit3_charge_max": 0.7}
    settings, members = usual = plant_settings(scheduled)
    settings = replace(settings, band=0.001, most_down=0.25, most_up=0.1)
    settings = replace(settings, most_export=0.5, most_import=0.05)
    members = [
        replace(members[0], most_power=0.5),
        members[1],
        replace(members[2], least_power=-0.25, least_charge=0.3, most_charge=0.7),
        members[3],
    ]
    assert largest_difference(Instance(library(), **changed), settings, members, 300) < 1e-12
    set_up_for_another = Instance(library(), marker=958001, **changed)
    assert largest_difference(set_up_for_another, *usual, 20) < 1e-12
    assert set_up_for_another.call("CheckParameters") == 0
    assert "import this library again" in set_up_for_another.message


@pytest.mark.parametrize(
    ("changed", "words"),
    [
        ({"unit3_p_max": 0.9}, "unit3_p_max is 0.9, and must be from -0.875 to 0.875"),
        ({"unit3_p_min": 0.2, "unit3_p_max": 0.1}, "of unit3, p_min must not be above"),
        ({"unit3_charge_min": 0.5, "unit3_charge_max": 0.5}, "charge_min must be below"),
        ({"unit2_charge_min": 0.6}, "of unit2, the charge to which it is restored"),
    ],
)
def test_wrong_parameters_are_refused(library, fmu, capsys, changed, words):
    host = Instance(library(), **changed)
    for function in "CheckParameters", "Initialize":
        assert host.call(function) == 2 and words in host.error
    with pytest.raises(FMICallException):
        fmpy.simulate_fmu(fmu, start_values=changed)
    assert words in capsys.readouterr().out


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("delta_omega_pcc", 50), ("delta_omega_pcc", 1), ("unit1_p_available", np.nan)),
        *(("unit3_p_dispatch", -2500), ("unit2_charge", 40), ("unit4_out_of_service", 2)),
    ],
)
def test_wrong_inputs_are_refused_by_name(library, fmu, capsys, name, value):
    host, words = Instance(library()), f"The input {name} is {value}, and must be a"
    host.exchange("Initialize", USUAL)
    for function in "Outputs", "Initialize":
        with pytest.raises(RuntimeError, match=words):
            host.exchange(function, USUAL | {name: value})
    with pytest.raises(FMICallException):
        fmpy.simulate_fmu(fmu, start_values={name: value})
    assert words in capsys.readouterr().out


def test_a_start_with_an_input_that_seems_undriven_leaves_a_message(library):
    host = Instance(library())
    host.exchange("Initialize", USUAL | {"unit3_charge": 0})
    assert "must drive every input charge" in host.message
    host.exchange("Initialize", USUAL)
    assert host.message == ""


@pytest.mark.parametrize("precision", ["double", "single"])
def test_a_snapshot_resumes_in_its_own_library_and_a_restart_forgets(library, tmp_path, precision):
    def shifts(host, steps):
        return [host.exchange("Outputs", USUAL)["unit2_p_shift"] for _ in range(steps)]

    first, resumed = (
        Instance(library(precision)),
        Instance(shutil.copy(library(precision), tmp_path)),
    )
    wrong = Instance(library("single" if precision == "double" else "double"))
    with pytest.raises(RuntimeError, match="Call Model_Initialize"):
        shifts(first, 1)
    first.exchange("Initialize", USUAL)
    early = shifts(first, 400)
    resumed.states[2][:] = wrong.states[2][:] = first.states[2]
    late = shifts(first, 400)
    assert shifts(resumed, 400) == late and late[0] == 0 > late[-1]
    with pytest.raises(RuntimeError, match="only with the library that made it"):
        shifts(wrong, 1)
    first.exchange("Initialize", USUAL)
    assert shifts(first, 800) == early + late


@pytest.mark.parametrize("step_s", [0.01, 0.05, 0.2])
def test_the_fmu_is_the_library_at_any_step(library, fmu, step_s):
    given, changed = USUAL | {"delta_omega_pcc": 0.004}, {"unit3_p_min": -0.25}
    host = Instance(library(), **changed)
    expected = [host.exchange(f, given) for f in ("Initialize", *["Outputs"] * 640)]
    run = fmpy.simulate_fmu(fmu, start_values=given | changed, stop_time=32, output_interval=step_s)
    taken = np.ceil(run["time"] / 0.05 - 1e-6).astype(int)
    for name in host.output_names:
        assert run[name] == pytest.approx([expected[k][name] for k in taken], abs=1e-12)
    assert run["unit2_p_shift"][-1] < 0


def test_the_fmu_goes_back_in_time_and_guards_its_variables(fmu, tmp_path):
    description = fmpy.read_model_description(fmu)
    number = {each.name: each.valueReference for each in description.modelVariables}
    instance = fmpy.instantiate_fmu(fmpy.extract(fmu, tmp_path), description)
    instance.setReal([number[name] for name in USUAL], list(USUAL.values()))
    instance.enterInitializationMode()
    instance.exitInitializationMode()
    saved, found = instance.getFMUstate(), []
    for step_s in 40, 20:
        instance.setFMUstate(saved)
        instance.doStep(0, step_s)
        found += instance.getReal([number["unit2_p_shift"]])
    assert found[0] < 0 == found[1]
    for reference in number["unit2_p_shift"], number["unit1_p_max"], len(number):
        with pytest.raises(FMICallException):
            instance.setReal([reference], [0.1])
    instance.freeFMUstate(saved)
    instance.freeInstance()


@pytest.mark.parametrize("precision", ["double", "single"])
def test_the_c_passes_its_own_test_but_not_with_a_wrong_value(scheduled, gcc, tmp_path, precision):
    export_design(scheduled, Status(), "c", tmp_path, precision=precision)
    (tmp_path / "main.c").write_text(
        "int synth_plant_failures(void);\nint main(void) { return synth_plant_failures(); }\n"
    )
    names = "main.c", "synth_plant.c", "synth_plant_test.c"
    assert gcc(tmp_path, "-O0", "-Wdouble-promotion", "-c", *names).stderr == ""
    text = (tmp_path / "synth_plant_settings.c").read_text()

    def failures(wrong):
        (tmp_path / "own.c").write_text(text.replace(f".{wrong} = ", f".{wrong} = 0.5f * "))
        assert gcc(tmp_path, *tmp_path.glob("*.o"), "own.c", "-o", "run").stderr == ""
        return subprocess.run([tmp_path / "run"]).returncode

    wrong = "per_frequency", "weight", "least_power", "most_charge", "set_charge"
    assert [*map(failures, ("nothing", *wrong))] == [0] + [1] * len(wrong)


def test_a_large_fleet_has_the_room_that_it_needs(scheduled, built):
    """Its state is more than a unit's library holds."""
    document = scheduled.problem.to_document()
    document["unit"] = [
        unit | {"name": f"{unit['name']} {k}", "count": 1}
        for k in range(65)
        for unit in document["unit"]
    ]
    design = share_by_rating(Problem(**document))
    assert largest_difference(Instance(built(design)), *plant_settings(design), 3) < 1e-12


def test_fixed_factors_have_no_plant_controller(designed):
    assert plant_sources(Job(designed("battery"), Status(), 50e-6, "double")) == {}
