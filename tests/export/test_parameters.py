"""The parameters of a library and of an FMU, and hosts that know nothing of them."""

import ctypes
from dataclasses import replace

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException

from studies.library_host import Circuit, Instance, Site, phases
from synth.export import Status, export_design

pytestmark = pytest.mark.needs("gcc")
LIMIT = 3650 / 4200  # of "east" in merchant.toml


@pytest.fixture(scope="module")
def merchant(designed):
    design = designed("merchant")
    limits = replace(design.plant.droop_limits, pcc_range_mw=(-np.inf, 90), response_mw=(40, 30))
    return design.on(replace(design.plant, droop_limits=limits))


@pytest.fixture(scope="module")
def east(merchant, library_of):
    return library_of(merchant)[0]


@pytest.fixture(scope="module")
def battery(designed, library_of):
    return library_of(designed("battery"))[0]


def test_their_ranges_are_those_of_the_problem(east, battery):
    own, other = Instance(east).parameters, Instance(battery).parameters
    assert list(own) == list(other)
    assert all(each.least <= each.default <= each.most for each in (*own.values(), *other.values()))
    expected = {
        "p_set": (0, -LIMIT, LIMIT),
        "q_set": (0, -33 / 118.8, 33 / 118.8),
        "v_set": (1, 0.95, 1.05),
        "p_max": (LIMIT, -LIMIT, LIMIT),
        "charge_min": (0.05, 0.05, 0.95),
        "response_up_mw": (30, 0, 30),
        "export_limit_mw": (90, 0, 90),
        "import_limit_mw": (1e6, 1e6, 1e6),
        "uf2_hz": (47.25, 40, 49.75),
    }
    for name, figures in expected.items():
        assert own[name] == pytest.approx(figures, rel=1e-5), name
    assert 1 <= own["current_limit"].least < own["current_limit"].most
    assert other["dead_band_hz"] == other["q_set"] == (0, 0, 0)


def test_each_is_taken_at_both_ends_of_its_range_and_refused_beyond(east):
    in_pairs = {"p_min": 1, "p_max": 0, "charge_min": 1, "charge_max": 0}  # ends that conflict
    for name, (_, *ends) in list(Instance(east).parameters.items())[1:]:
        for side, end in enumerate(ends):
            status = Instance(east, **{name: end}).call("CheckParameters")
            assert status == (2 if in_pairs.get(name) == side else 0), name
            for value in end + (0.01 if side else -0.01), np.nan:
                host = Instance(east, **{name: value})
                for function in "CheckParameters", "Initialize":
                    assert host.call(function) == 2 and f"parameter {name} is" in host.error


@pytest.mark.parametrize(
    ("changed", "words"),
    [
        ({"v_set": 1.1}, "v_set is 1.1, and must be from 0.95 to 1.05: the design was confirmed"),
        ({"black_start": 0.5}, "must be 0 or 1"),
        ({"import_limit_mw": 50}, "without import_limit_mw"),
        ({"p_set": 0.5, "p_max": 0.4}, "p_set must be from p_min to p_max"),
        ({"p_min": 0, "p_max": -0.1}, "p_min must not be above p_max"),
    ],
)
def test_a_refusal_says_why(east, changed, words):
    host = Instance(east, **changed)
    assert host.call("CheckParameters") == 2 and words in host.error


def test_a_plant_that_never_runs_alone_has_no_black_start(merchant, library_of):
    library = library_of(merchant.on(replace(merchant.plant, may_island=False)))[0]
    host = Instance(library, black_start=1)
    assert host.call("CheckParameters") == 2 and "islanding" in host.error


def test_one_that_is_changed_in_a_run_is_judged_too(east):
    host = Instance(east)
    host.run("Initialize", 1, 0, 0, vdc=1, charge=0.5)
    host.values[list(host.parameters).index("current_limit")] = 3
    with pytest.raises(RuntimeError, match="current_limit is 3"):
        host.run("Outputs", 1, 0, 0, vdc=1, charge=0.5)


@pytest.mark.parametrize(
    ("changed", "frequency_hz", "inputs", "power_pu"),
    [
        ({"p_max": 0.5}, 50, {"p_offset": 0.6}, 0.5),
        ({"p_min": -0.1}, 50, {"p_offset": -0.6}, -0.1),
        ({"charge_min": 0.6}, 50, {}, 0),
        ({"dead_band_hz": 0.1}, 49.7, {}, 0.2 + 0.2 / 50 / 0.04 / 1.188),
        ({"response_up_mw": 5}, 49.7, {}, 0.2 + 5 / 118.8),
        ({"response_down_mw": 5}, 50.3, {}, 0.2 - 5 / 118.8),
        ({"export_limit_mw": 12}, 50, {}, 12 / 118.8),
    ],
    ids=lambda value: next(iter(value), "") if isinstance(value, dict) else "",
)
def test_a_limit_acts_where_it_is_set(merchant, east, changed, frequency_hz, inputs, power_pu):
    site = Site(merchant, 0, Instance(east, **changed), 0.2, 0.13j, 0.005 + 0.05j).start()
    site.set_frequency(frequency_hz / 50, within_s=0.2)
    assert site.powers(3, **inputs)[-1].real == pytest.approx(power_pu, abs=0.008)


def test_the_current_limit_and_the_protection_act_as_they_are_set(designed, battery):
    def in_a_dip(**changed):
        circuit = Circuit(designed("battery"), 0, Instance(battery, **changed)).start()
        circuit.x[3] *= 0.1
        circuit.powers(0.6)
        return abs(circuit.x[1]), circuit.host.output("trip"), circuit.host.output("running")

    assert in_a_dip() == pytest.approx((0, 1, 0), abs=0.01)
    assert in_a_dip(protection=0) == pytest.approx((1.17, 0, 1), abs=0.06)
    assert in_a_dip(uv4_s=1, current_limit=1) == pytest.approx((0.98, 0, 1), abs=0.05)


@pytest.mark.parametrize("kind", ["null", "stray", "other numbers", "its own arrays"])
def test_a_host_of_the_first_library_gets_the_defaults_and_three_outputs(designed, battery, kind):
    numbers = (ctypes.c_double * 1)(1.0)
    pointer = {"null": 0, "other numbers": ctypes.addressof(numbers)}.get(kind, 0x10)
    counts = (0, 0, 1024) if kind == "its own arrays" else None
    hosts = Instance(battery, pointer=pointer, counts=counts), Instance(battery)
    old, new = (Circuit(designed("battery"), 0, host).start() for host in hosts)
    assert np.array_equal(old.powers(0.05, p_offset=0.2), new.powers(0.05, p_offset=0.2))
    assert len(old.host.outputs) == 3 and not old.host.overrun
    assert old.host.call("CheckParameters") == 0 and "defaults" in old.host.message
    assert new.host.output_names[3:] == ["trip", "running"] and not new.host.overrun


@pytest.fixture(scope="module")
def fmu(merchant, tmp_path_factory):
    export_design(merchant, Status(), "fmu", folder := tmp_path_factory.mktemp("fmu"))
    return str(folder / "synth_controller.fmu")


def test_the_fmu_starts_and_trips_as_the_library_does(fmu, merchant, library_of):
    changed = {"p_set": 0.2, "uv1_s": 0.05}
    host = Instance(library_of(merchant)[1], **changed)
    time_s = host.sample_s * np.arange(3500)
    v = np.exp(100j * np.pi * time_s) * np.select([time_s < 0.01, time_s < 0.55], [0, 1], 0.3)
    signals = {"time": time_s, "v_pcc": abs(v)} | dict(
        zip(("va", "vb", "vc"), phases(v[:, None]).T, strict=True)
    )
    shown = fmpy.simulate_fmu(
        fmu,
        input=np.rec.fromarrays(signals.values(), names=list(signals)),
        start_values=changed | {"unit": 2, "charge": 0.5, "va": 0, "vb": 0, "vc": 0},
        stop_time=time_s[-1],
        output_interval=host.sample_s,
    )
    expected = []
    for function, z in zip(["Initialize"] + ["Outputs"] * len(v), [0, *v[:-1]], strict=False):
        host.run(function, z, 0, 0, vdc=1, v_pcc=abs(z), charge=0.5)
        expected.append(host.outputs[[0, 3, 4]])
    found = np.column_stack([shown[name] for name in ("ea", "trip", "running")])
    assert found == pytest.approx(np.array(expected), abs=1e-6)
    assert found[[0, 2700, -1], 1:].tolist() == [[0, 0], [0, 1], [1, 0]]


def test_the_fmu_judges_them_for_the_unit_that_is_chosen(fmu, capsys):
    starts = {v.name: v.start for v in fmpy.read_model_description(fmu).modelVariables}
    assert (float(starts["p_max"]), float(starts["v_set"])) == (-999, 1)
    fmpy.simulate_fmu(fmu, start_values={"p_max": 0.86, "unit": 1}, stop_time=0.001)
    with pytest.raises(FMICallException):
        fmpy.simulate_fmu(fmu, start_values={"p_max": 0.86, "unit": 2}, stop_time=0.001)
    assert "p_max is 0.86, and must be from" in capsys.readouterr().out


@pytest.mark.parametrize(("ringing_pu", "cause"), [(0.3, 0), (1.0, 2)])
def test_a_resonance_that_lasts_is_an_over_voltage(battery, ringing_pu, cause):
    """Its fundamental is normal."""
    host = Instance(battery)
    host.run("Initialize", 1, 0, 0, vdc=1, v_pcc=1)
    for turn_rad in 100 * np.pi * host.sample_s * np.arange(2000):
        v = np.exp(1j * turn_rad) + ringing_pu * np.exp(17j * turn_rad)
        host.run("Outputs", v, 0, 0, vdc=1, v_pcc=1)
    assert host.output("trip") == cause
