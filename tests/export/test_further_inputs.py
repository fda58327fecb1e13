"""Which exports have `charge`, `p_available`, `p_pcc` and an order, and what they say of them."""

import re
from dataclasses import replace

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu
from scipy.io import loadmat

from studies.library_host import Instance
from synth.export import Status, export_design
from synth.export.job import Job

pytestmark = pytest.mark.needs("gcc")
RELEASED = "va vb vc ia ib ic ioa iob ioc vdc v_pcc p_offset q_offset v_offset"
ORDER = "weight_down weight_up p_shift"
FIRMWARE = """
#include "synth_controller.h"
const synth_measurements measured = {1, -0.5, -0.5, 0, 0, 0, 0, 0, 0, 1, 1, 0, 0, 0%s};
const synth_input input = {0, 0, 0};
const synth_following_input following = {0, 0, 0};
"""


def with_fixed_factors(design):
    return replace(design, units=tuple(replace(unit, schedule=None) for unit in design.units))


@pytest.fixture(scope="module")
def hosts(sun_and_battery, library_of):
    return [Instance(path) for path in library_of(sun_and_battery)]


def test_a_library_has_only_the_inputs_that_its_unit_reads(hosts, designed, library_of):
    designs = with_fixed_factors(designed("merchant")), designed("battery")
    others = (Instance(library_of(design)[0]) for design in designs)
    found = [" ".join(host.input_names) for host in (*hosts, *others)]
    further = f" p_available p_pcc {ORDER}", f" charge p_pcc {ORDER}", " charge", ""
    assert found == [RELEASED + names for names in further]


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("charge", 50), ("charge", -0.5), ("charge", np.nan), ("p_pcc", np.inf)),
        *(("weight_down", 40), ("weight_up", np.nan), ("p_shift", -500)),
    ],
)
def test_a_library_refuses_what_is_plainly_wrong(hosts, name, value):
    battery = hosts[1]
    battery.run("Initialize", 1, 0, 0, vdc=1, charge=1.01)
    for function in "Outputs", "Initialize":
        with pytest.raises(RuntimeError, match=f"The input {name} must be a"):
            battery.run(function, 1, 0, 0, vdc=1, **{name: value})


def test_a_start_without_charge_leaves_a_message(hosts):
    battery = hosts[1]
    battery.run("Initialize", 1, 0, 0, vdc=1, p_pcc=0.1)
    assert "it is an empty battery" in battery.message
    battery.run("Initialize", 1, 0, 0, vdc=1, p_pcc=0.1, charge=0.5)
    assert battery.message == ""


@pytest.fixture(scope="module")
def fmu(sun_and_battery, tmp_path_factory):
    export_design(sun_and_battery, Status(), "fmu", folder := tmp_path_factory.mktemp("fmu"))
    return str(folder / "synth_controller.fmu")


@pytest.mark.parametrize(
    ("unit", "name", "values"),
    [
        (1, "p_available", (0.1, 0.8)),
        (2, "charge", (0.1, 0.5)),
        (2, "p_pcc", (0.1, 0.9)),
        (2, "p_shift", (-1, 1)),
    ],
)
def test_the_fmu_acts_on_each_as_the_library_does(fmu, hosts, unit, name, values):
    host, found = hosts[unit - 1], []
    for value in values:
        given = {"charge": 0.5, "p_offset": 0.3, name: value}
        for function in "Initialize", *["Outputs"] * 50:
            expected = host.run(function, 1, 0.6, 0, vdc=1, v_pcc=1, **given).real
        times = {"stop_time": 50 * host.sample_s, "output_interval": host.sample_s}
        given |= {"unit": unit, "ia": 0.6, "ib": -0.3, "ic": -0.3}
        found.append(fmpy.simulate_fmu(fmu, start_values=given, **times)["ea"][-1])
        assert found[-1] == pytest.approx(expected, abs=1e-9)
    assert abs(found[0] - found[1]) > 1e-7


def test_the_fmu_has_them_after_its_released_variables(fmu, tmp_path, capsys):
    assert validate_fmu(fmu) == []
    description = fmpy.read_model_description(fmu)
    names = {each.valueReference: each.name for each in description.modelVariables}
    first = f"{RELEASED} ea eb ec unit charge p_available p_pcc {ORDER} trip running".split()
    assert [names[reference] for reference in range(len(first))] == first
    instance = fmpy.instantiate_fmu(fmpy.extract(fmu, tmp_path / "x"), description)
    instance.setReal([18, 19, 20], [0.5, 0.6, 0.7])
    assert instance.getReal([18, 19, 20, 9]) == [0.5, 0.6, 0.7, 1]
    for reference in 16, 17, 18, 21, 24:
        with pytest.raises(FMICallException):
            instance.setReal([reference], [50])
    instance.freeInstance()
    assert capsys.readouterr().out.count("charge must be a fraction") == 1


@pytest.mark.parametrize(
    ("name", "further", "complaints"),
    [("hybrid", "", []), ("merchant", "", ["charge"]), ("merchant", ", 0.5, 0, 0", [])],
)
def test_firmware_may_fill_the_released_structs_by_position(
    designed, gcc, tmp_path, name, further, complaints
):
    """Unless that leaves out an input that it must drive."""
    export_design(with_fixed_factors(designed(name)), Status(), "c", tmp_path)
    (tmp_path / "firmware.c").write_text(FIRMWARE % further)
    built = gcc(tmp_path, "-c", "firmware.c")
    assert re.findall(r"missing initializer for field .(\w+)", built.stderr) == complaints
    assert built.returncode == len(complaints)


def test_the_notice_says_what_to_drive_and_what_the_limits_count_from(designed, sun_and_battery):
    phrases = "input charge", "input p_available", "input p_pcc", "are absolute", "count from"
    phrases += ("passing between them", "cover the loop that keeps", "nor curtails")
    phrases += ("up to 0.1 s late", "about constant weights")

    def said(design):
        notice = " ".join(Job(design, Status(), 50e-6, "double").notice)
        return [phrase in notice for phrase in phrases]

    assert said(designed("battery")) == [0, 0, 0, 0, 1, 0, 0, 0, 0, 0]
    assert said(designed("merchant")) == [1, 0, 0, 1, 0, 1, 0, 0, 1, 1]
    assert said(sun_and_battery) == [1, 1, 1, 1, 0, 0, 1, 1, 1, 1]
    assert said(designed("mixed-fleet")) == [0] * 10


def test_a_library_states_its_own_limits(hosts):
    assert "absolute: -3.2 to 3.2 MW. It keeps charge from 0.1 to 0.95." in hosts[1].text(72)
    assert "within p_available, and runs at 1 times that" in hosts[0].text(72)


def test_the_c_and_the_mat_file_have_the_settings_of_format_3(sun_and_battery, tmp_path, caplog):
    export_design(sun_and_battery, Status(), "c", tmp_path)
    assert (caplog.text.count("must drive"), caplog.text.count("runs the plant")) == (2, 1)
    export_design(sun_and_battery, Status(), "mat", tmp_path)
    code = (tmp_path / "synth_unit_2_west_settings.c").read_text()
    in_c = re.findall(r"\.(?:capacitor_feedback|modulation_limit) = (.*),", code)
    unit = loadmat(tmp_path / "synth_controllers.mat", simplify_cells=True)["units"][1]
    in_mat = unit["inner_loops"]["capacitor_feedback_pu"], unit["modulation_limit_pu"]
    assert (*map(float, in_c),) == in_mat == pytest.approx((0.05, 1250 / 660 / 2**0.5))
    assert "absolute: -3.2 to 3.2 MW" in unit["limits"]
