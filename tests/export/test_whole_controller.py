"""The whole controller, as C, as an FMU and as a library, against the simulator and in a host."""

import re
import shutil
import subprocess
from dataclasses import replace
from functools import cache
from itertools import pairwise

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu

import synth
from studies.library_host import FUNCTIONS, Circuit, Instance, phases
from synth.emt import Recording, simulate
from synth.export import Status, export_design
from synth.linear.system import System
from synth.problem.scenario import Fault, FrequencyRamp, PhaseJump, Scenario

pytestmark = pytest.mark.needs("gcc")
MINGW = "x86_64-w64-mingw32-gcc"
ORDEAL = Scenario(
    grid="infinite-bus",
    duration_s=3,
    events=[
        Fault(time_s=0.05, phases="bc", duration_s=0.1),
        Fault(time_s=0.4, duration_s=0.1),
        PhaseJump(time_s=0.9, angle_deg=60),
        PhaseJump(time_s=1.2, angle_deg=-60),
        FrequencyRamp(time_s=1.4, rate_hz_per_s=4, duration_s=0.3),
    ],
)


@pytest.fixture(scope="module")
def plants(designed, sun_and_battery):
    @cache
    def plant(name):
        if name == "format 3":
            return sun_and_battery
        if name != "local":
            return designed(name)
        design = designed("mixed")
        plant = design.plant.with_units(replace(u, sample_s=1 / 4300) for u in design.plant.units)
        return design.on(replace(plant, local_feedback=True, voltage_delay_s=0.0))

    return plant


@pytest.fixture(scope="module")
def libraries(plants, library_of):
    return cache(lambda name, precision="double": library_of(plants(name), precision))


def replayed(design, position, library):
    """The bridge's voltage from the library and from the simulator, and the limits that acted."""
    trace = simulate(ORDEAL, design, record=Recording(controller=position))
    assert not trace.divergence
    both = Instance(library).replay(trace.controller.samples[1:], design.plant.base_rad_s)
    if design.is_scheduled:
        assert np.ptp(trace.controller.samples["weight_down"]) > 0.1
    return *both, set(trace.extremes[position].limited_at_s)


@pytest.mark.parametrize(
    ("name", "position", "limits"),
    [
        ("battery", 1, {"current", "power"}),
        ("hybrid", 0, {"current"}),
        ("mixed", 3, {"current", "power", "energy"}),
        ("local", 0, {"current", "power"}),
        ("format 3", 0, {"current", "power"}),
        ("format 3", 1, {"current", "power"}),
    ],
)
def test_a_replay_gives_the_simulators_bridge_voltage(plants, libraries, name, position, limits):
    own, simulated, acted = replayed(plants(name), position, libraries(name)[position])
    print(f"{name}: {abs(own - simulated).max() / abs(simulated).max():.1e}")
    assert acted >= limits
    assert abs(own - simulated).max() < 1e-6 * abs(simulated).max()


@pytest.mark.parametrize("precision", ["double", "single"])
@pytest.mark.parametrize(("name", "position"), [("battery", 0), ("hybrid", 0)])
def test_a_host_starts_flat_and_follows_an_offset(plants, libraries, name, position, precision):
    circuit = Circuit(
        plants(name), position, Instance(libraries(name, precision)[position])
    ).start()
    assert abs(circuit.powers(0.3) - 0.4).max() < 0.003
    last = circuit.powers(2, p_offset=-0.1)[-1]
    assert last.real == pytest.approx(0.3, abs=0.01)
    assert circuit.host.call("Terminate") == 0


def test_the_start_may_be_repeated_and_come_a_sample_early(plants, libraries):
    circuit = Circuit(plants("battery"), 0, Instance(libraries("battery")[0]))
    circuit.host.run("Initialize", 0, 0, 0)
    assert np.isfinite(circuit.host.outputs).all()
    earlier = np.exp(-1j * circuit.w * circuit.host.sample_s)
    circuit.host.run("Initialize", *circuit.x[:3] * earlier, vdc=1, v_pcc=1)
    assert abs(circuit.powers(0.1) - 0.4).max() < 0.003


def test_an_ideal_dc_source_is_still_held_to_the_headroom(plants, libraries):
    design = plants("battery")
    circuit = Circuit(design, 0, Instance(libraries("battery")[0]), power_pu=0).start()
    powers = circuit.powers(2.5, p_offset=1.1)
    assert powers[-1].real == pytest.approx(3.1 / 3.75, abs=0.02)


def test_instances_are_apart_and_a_copied_state_resumes_exactly(plants, libraries):
    first, second, third, alone = (
        Circuit(plants("battery"), 0, Instance(libraries("battery")[0])) for _ in range(4)
    )
    for circuit in first, alone:
        circuit.start().x[3] *= np.exp(1j)
    expected = alone.powers(0.1)
    early = first.powers(0.02)
    second.start().powers(0.05, q_offset=0.5)
    for copy, original in zip(third.host.states, first.host.states, strict=True):
        copy[:] = original
    third.x = first.x.copy()
    assert third.host.call("FirstCall") == 0
    assert np.array_equal(np.append(early, first.powers(0.08)), expected)
    assert np.array_equal(third.powers(0.08), expected[len(early) :])


def test_the_library_describes_itself_and_refuses_misuse(libraries):
    first, second = map(Instance, libraries("battery"))
    assert libraries("battery")[0].name == "synth_unit_1_phase_1.so"
    assert (first.sample_s, second.sample_s) == (1 / 5000, 1 / 4000)
    assert (first.field("4s", 0), first.field("B", 96)) == (b"\1\1\0\0", 1)
    assert " ".join(first.input_names[:11]) == "va vb vc ia ib ic ioa iob ioc vdc v_pcc"
    assert "not confirmed" in first.text(32)
    assert first.library.Model_PrintInfo() == first.call("Iterate") == 0
    with pytest.raises(RuntimeError, match="Model_Initialize"):
        first.run("Outputs", 1, 0, 0)
    with pytest.raises(RuntimeError, match="not finite"):
        first.run("Initialize", np.nan, 0, 0)


def test_no_value_of_the_mode_byte_changes_a_run(plants, libraries):
    hosts = (Instance(libraries("battery")[0], mode) for mode in (1, 0, 2, 3, 255))
    stated, *unset = (Circuit(plants("battery"), 0, host).start().powers(0.01) for host in hosts)
    assert all(np.array_equal(powers, stated) for powers in unset)


def test_any_library_runs_in_the_arrays_of_any_other(plants, libraries):
    counts = Instance(libraries("battery")[0]).counts
    for name, precision in ("mixed", "double"), ("hybrid", "double"), ("battery", "single"):
        for position, path in enumerate(libraries(name, precision)):
            assert Instance(path).counts == counts
            circuit = Circuit(plants(name), position, Instance(path, counts=counts), 0.1).start()
            assert abs(circuit.powers(0.01) - 0.1).max() < 0.01 and not circuit.host.overrun


@pytest.mark.parametrize(
    ("name", "precision", "counts"),
    [
        ("battery", "double", (0, 0, 52)),
        ("mixed", "double", (0, 0, 52)),
        ("battery", "single", (0, 52, 0)),
    ],
)
def test_the_released_arrays_serve_for_all_but_a_snapshot(
    plants, libraries, name, precision, counts
):
    """A library of first order asked for these, when the size followed the order."""
    usual, small, other = (
        Circuit(plants(name), 0, Instance(libraries(name, precision)[0], counts=each), 0.1).start()
        for each in (None, counts, counts)
    )
    other.powers(0.01, q_offset=0.5)
    earlier = [part.copy() for part in small.host.states]
    assert np.array_equal(small.powers(0.05, p_offset=0.1), usual.powers(0.05, p_offset=0.1))
    assert not small.host.overrun
    for part, copy in zip(small.host.states, earlier, strict=True):
        part[:] = copy
    with pytest.raises(RuntimeError, match="import this library again"):
        small.powers(0.01)
    assert [other.host.call(name) for name in ("Outputs", "Terminate", "Outputs")] == [0, 0, 2]


def test_arrays_of_the_other_precision_are_refused(libraries):
    host = Instance(libraries("battery", "single")[0], counts=(0, 0, 52))
    assert [host.call(name) for name in ("FirstCall", "Initialize", "Outputs")] == [2] * 3
    assert "Import this library again" in host.error
    assert not host.overrun and not host.states[2].any()


def test_a_snapshot_resumes_in_a_fresh_load_and_in_no_other_library(plants, libraries, tmp_path):
    own, other = libraries("mixed")[2], libraries("mixed")[0]
    first = Circuit(plants("mixed"), 2, Instance(own), 0.1).start()
    first.powers(0.05, p_offset=0.1, v_offset=0.01)
    resumed = Circuit(plants("mixed"), 2, Instance(shutil.copy(own, tmp_path)))
    resumed.x, wrong = first.x.copy(), Instance(other)
    for host in resumed.host, wrong:
        host.states[2][:] = first.host.states[2]
    assert np.array_equal(resumed.powers(0.05), first.powers(0.05))
    with pytest.raises(RuntimeError, match="only with the library that made it"):
        wrong.run("Outputs", 1, 0, 0)


def test_a_library_holds_the_stated_order_and_refuses_more(plants, tmp_path, monkeypatch):
    monkeypatch.setattr("synth.export.dll.windows_compiler", lambda: None)

    def export(order):
        T = System.of(-np.diag(1.0 + np.arange(order)), *np.ones((2, order, 2)), np.eye(2))
        units = [replace(unit, T=T) for unit in plants("battery").units]
        return export_design(replace(plants("battery"), units=units), Status(), "dll", tmp_path)

    host = Instance(next(file for file in export(440) if file.suffix == ".so"))
    host.run("Initialize", 1, 0, 0)
    assert not host.overrun
    with pytest.raises(synth.Refusal, match="441 states"):
        export(441)


@pytest.mark.needs(MINGW)
def test_the_windows_build_exports_all_eight_functions(plants, tmp_path):
    export_design(plants("battery"), Status(), "dll", tmp_path)
    dump = [MINGW.replace("gcc", "objdump"), "-p", min(tmp_path.glob("*.dll"))]
    tables = subprocess.run(dump, capture_output=True, text=True, check=True).stdout
    names = tables.partition("Name Pointer] Table")[2].partition("\n\n")[0]
    exported = re.findall(r"\] (\w+)$", names, re.MULTILINE)
    assert sorted(exported) == sorted(f"Model_{name}" for name in FUNCTIONS)
    assert set(re.findall(r"DLL Name: (\S+)", tables)) <= {"KERNEL32.dll", "msvcrt.dll"}


@pytest.mark.parametrize("precision", ["double", "single"])
def test_all_sources_build_strictly_with_any_names(plants, gcc, tmp_path, monkeypatch, precision):
    monkeypatch.setattr("synth.export.dll.windows_compiler", lambda: None)
    design, name = plants("hybrid"), '*/ "風力" ??/ %s'
    units = [replace(unit, name=name) for unit in design.plant.units]
    design = replace(design, units=tuple(replace(unit, name=name) for unit in design.units))
    design = design.on(design.plant.with_units(units))
    for to in "c", "dll":
        export_design(design, Status(), to, tmp_path / to, precision=precision)
    strict = ["-Wdouble-promotion", "-c", "synth_controller.c"]
    builds = [
        gcc(tmp_path / "c", *strict),
        gcc(tmp_path / "c", "-O0", *(file.name for file in (tmp_path / "c").glob("*.c"))),
        gcc(tmp_path / "dll", "-c", *(file.name for file in (tmp_path / "dll").glob("*.c"))),
    ]
    assert [build.stderr for build in builds] == [""] * 3
    assert Instance(next((tmp_path / "dll").glob("*.so"))).description.endswith(name)


@pytest.fixture(scope="module")
def fmu(plants, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fmu")
    export_design(plants("battery"), Status(), "fmu", folder)
    return str(folder / "synth_controller.fmu")


@pytest.mark.parametrize(("unit", "step_s"), [(2, 250e-6), (1, 100e-6), (1, None), (2, None)])
def test_the_fmu_is_the_library_one_sample_later(fmu, libraries, unit, step_s):
    """Without a step, FMPy takes the FMU's default."""
    host = Instance(libraries("battery")[unit - 1])
    time_s = host.sample_s * np.arange(160)
    v = np.exp(1j * (100 * np.pi * time_s + 0.3 * (time_s > 0.01)))
    vectors, signals = {"v": v, "i": (0.4 + 0.1j) * v, "io": 0.4 * v}, {"time": time_s}
    for name, vector in vectors.items():
        signals |= zip((name + p for p in "abc"), phases(vector[:, None]).T, strict=True)
    inputs = np.rec.fromarrays(signals.values(), names=list(signals))
    start = {name: values[0] for name, values in signals.items() if name != "time"}
    shown = fmpy.simulate_fmu(
        fmu,
        input=inputs,
        start_values=start | {"unit": unit},
        stop_time=time_s[-1] + 10e-6,
        output_interval=step_s,
    )
    rows = list(zip(*vectors.values(), strict=True))
    expected = [host.run("Initialize", *rows[0], vdc=1, v_pcc=1).real]
    expected += [host.run("Outputs", *row, vdc=1, v_pcc=1).real for row in rows[:-1]]
    held = np.floor(shown["time"] / host.sample_s + 1e-6).astype(int)
    assert held[-1] == len(rows) - 1
    assert shown["ea"] == pytest.approx(np.array(expected)[held], abs=1e-9)


def test_the_fmu_is_valid_and_its_default_experiment_suits_every_unit(fmu):
    assert validate_fmu(fmu) == []
    for unit in 1, 2:
        time_s = fmpy.simulate_fmu(fmu, start_values={"unit": unit})["time"]
        assert np.diff(time_s) == pytest.approx(50e-6)


@pytest.mark.parametrize(
    "steps_us", [[200], [500], [375], [250, 500], [250, 200, 200], [125, 250]], ids=str
)
def test_a_step_that_misses_a_sample_is_an_error_with_the_period(fmu, tmp_path, capsys, steps_us):
    instance = fmpy.instantiate_fmu(fmpy.extract(fmu, tmp_path), fmpy.read_model_description(fmu))
    instance.setupExperiment(startTime=3)
    instance.setInteger([17], [2])
    instance.enterInitializationMode()
    instance.exitInitializationMode()
    *right, wrong = [(3 + 1e-6 * sum(steps_us[:k]), 1e-6 * h) for k, h in enumerate(steps_us)]
    for step in right:
        instance.doStep(*step)
    with pytest.raises(FMICallException):
        instance.doStep(*wrong)
    instance.freeInstance()
    assert "Unit 2 samples every 0.00025 s" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("rates_hz", "step_s"),
    [((6000, 8000), 1 / 24000), ((3333.5, 6667), 1 / 6667), ((4999, 5000), None)],
)
def test_the_default_step_divides_every_period_or_is_left_out(
    plants, tmp_path, monkeypatch, rates_hz, step_s
):
    monkeypatch.setattr("synth.export.fmu.build_with_any", lambda *_: None)
    design = plants("battery")
    pairs = zip(design.plant.units, rates_hz, strict=True)
    plant = design.plant.with_units(replace(unit, sample_s=1 / hz) for unit, hz in pairs)
    export_design(design.on(plant), Status(), "fmu", tmp_path)
    experiment = fmpy.read_model_description(tmp_path / "synth_controller.fmu").defaultExperiment
    assert (experiment and float(experiment.stepSize)) == step_s


def test_what_a_library_cannot_be_is_refused(plants, design, tmp_path, monkeypatch, caplog):
    with pytest.raises(synth.Refusal, match="format = 2"):
        export_design(design, Status(), "dll", tmp_path)
    with pytest.raises(synth.InputError, match="control_rate_hz"):
        export_design(plants("battery"), Status(), "dll", tmp_path, sample_time_s=1e-4)
    monkeypatch.setattr(shutil, "which", lambda _: None)
    files = export_design(plants("battery"), Status(), "dll", tmp_path)
    assert {file.suffix for file in files} == {".c", ".json"}
    assert caplog.text.count("holds only sources") == 1


RELEASED = {
    "settings": """
        follows local_feedback period_s nominal_rad_s sample_turn.re delay_turn.im share
        measurement_scale T.order Tv.terms choke virtual_impedance capacitor filter_weight pll_kp
        pll_ki voltage_kp voltage_ki current_feedforward current_kp current_ki voltage_feedforward
        current_limit headroom_up headroom_down store_s link_s
    """,
    "controller": """
        initial_voltage initial_power voltage_set_point power_set_point is_running
        nominal T Tv authority reference direction frequency pll_integral filter_memory
        voltage_integral current_integral current_cut voltage_cut limited overcurrent derating
        last_size power_cut surplus smooth_voltage up.debt up.slack down drawn_s.value
        drawn_s.excess
    """,
    "unit": "name rating_mva scale_re scale_im T Tv follows",
    "state": "unit T Tv log_voltage turns output",
}


def test_the_structs_keep_their_released_members_in_order(plants, gcc, tmp_path):
    """Firmware may name them, and a library's snapshot is a copy of `synth_controller`."""
    export_design(plants("battery"), Status(), "c", tmp_path)
    holds = [
        f"offsetof(synth_{struct}, {a}) < offsetof(synth_{struct}, {b})"
        for struct, members in RELEASED.items()
        for a, b in pairwise(members.split())
    ]
    beside_filters = 1024 - 2 * 440  # what a library's arrays hold, with the largest outer loop
    reals = f"{beside_filters} + 4 * SYNTH_MOST_STATES"
    holds.append(f"sizeof(synth_controller) <= ({reals}) * sizeof(synth_real)")
    lines = [f"typedef char holds_{k}[{each} ? 1 : -1];" for k, each in enumerate(holds)]
    lines = ["#include <stddef.h>", '#include "synth_controller.h"', *lines, ""]
    (tmp_path / "host.c").write_text("\n".join(lines))
    assert gcc(tmp_path, "-c", "host.c").stderr == ""
