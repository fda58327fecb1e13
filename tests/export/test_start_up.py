"""From one `Model_Initialize` on a dead circuit, in a host that shares no code with the simulator.

No bridge is ever blocked. `-s` prints the figures.
"""

import cmath
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from studies.library_host import Circuit, DeadBus, Instance
from synth.design.start_up import start_up_settings

pytestmark = pytest.mark.needs("gcc")
WEAK_PU = 0.05 + 0.5j


@pytest.fixture(scope="module")
def bus(designed, library_of):
    """The battery's units sample at 5 and 4 kHz. The hybrid has one that forms the grid, last."""
    libraries = cache(lambda name, precision: library_of(designed(name), precision))

    def build(name, source, units, precision="double", **circuit):
        hosts = {k: Instance(libraries(name, precision)[k], **own) for k, own in units.items()}
        w = designed(name).plant.base_rad_s
        return DeadBus(designed(name), hosts, lambda t: source(t, w * t), **circuit)

    return build


def switched_on(time_s, angle_rad=0.0, frequency_pu=1.0, before=None):
    return lambda t, turn: before if t < time_s else cmath.rect(1, angle_rad + frequency_pu * turn)


def ramped_up(t, turn):
    return cmath.rect(min(t / 0.6, 1), 0.998 * turn - 1)


def no_grid(t, turn):
    return None


@pytest.mark.parametrize(
    ("source", "grid_pu", "slip", "precision"),
    [
        (switched_on(0.3, 2, 1.004), 0.01 + 0.1j, 0.004, "double"),
        (switched_on(0.1, np.pi, before=0), 0.01 + 0.1j, 0, "single"),
        (ramped_up, WEAK_PU, -0.002, "double"),
    ],
    ids=["breaker", "step", "ramp"],
)
def test_it_waits_for_a_grid_and_joins_it_without_a_bump(
    bus, designed, source, grid_pu, slip, precision
):
    units = {0: {"p_set": 0.3, "approach_s": 0.5}, 1: {"p_set": -0.2, "approach_s": 0.5}}
    run = bus("battery", source, units, precision, grid_pu=grid_pu).run(2.8, p_offset=0.1)
    for k, own in units.items():
        joined, currents = run.running[:, k].argmax(), run.currents[:, k]
        before, after = currents[joined - 50 : joined].max(), currents[joined : joined + 20].max()
        print(f"joins at {joined} ms: {currents[:joined].max():.2f} {before:.3f} {after:.3f} pu")
        assert run.running[joined:, k].all() and abs(run.voltage[joined]) > 0.99
        assert currents[:joined].max() < 0.6 and before < 0.01 and after < 0.03
        share = designed("battery").units[k].m(0)[0, 0, 0].real
        droop = -slip / 0.017 * 150 * share / (32 * 3.75, 14 * 4.3)[k]
        assert run.powers[-1, k].real == pytest.approx(own["p_set"] + 0.1 + droop, abs=0.03)
        assert currents[joined:].max() < 0.65


def test_a_unit_that_follows_the_grid_joins_it_too(bus):
    run = bus("hybrid", switched_on(0.1, -2, 0.997), {0: {}, 2: {}}).run(2)
    joined = run.running[:, 0].argmax()
    assert run.currents[joined - 50 : joined + 20].max() < 0.03
    assert run.powers[-1, 0].real == pytest.approx(3.8 / 4.2, abs=0.02)


def test_unasked_it_leaves_a_dead_bus_dead_and_says_so(bus, designed):
    dead = bus("battery", no_grid, {0: {}})
    dead.x[0] = 0.3  # a trapped charge
    run = dead.run(1.5)
    assert not run.running.any() and abs(run.voltage[-1]) < 0.01
    dead.hosts[0].run("Initialize", 0, 0, 0)
    assert "set the parameter black_start to 1" in dead.hosts[0].message


@pytest.mark.parametrize("later_s", [0, 0.0093, 0.15])
@pytest.mark.parametrize("load_pu", [0j, 0.4 + 0.15j])
def test_units_ramp_up_a_dead_bus_together_and_share_its_load(bus, later_s, load_pu):
    """The second may be started half a cycle later, which puts it in opposition."""
    asked = {"black_start": 1, "wait_s": 0.05, "approach_s": 0.3}
    dead = bus("battery", no_grid, {0: asked, 1: asked}, load_pu=load_pu)
    dead.begins_s[1] = later_s
    run = dead.run(2)
    size, turns = abs(run.voltage), np.diff(np.unwrap(np.angle(run.voltage[-200:]))) / (2 * np.pi)
    print(f"{size.max():.3f} pu at most, and {run.currents.max():.2f} pu of current")
    assert size[300] == pytest.approx(0.45, abs=0.1) and size.max() < 1.03
    assert run.currents.max() < 0.6 and run.running[-1].all()
    assert size[-1] == pytest.approx(1, abs=0.03)
    assert run.powers[-1].real == pytest.approx([load_pu.real] * 2, abs=0.03)
    droop = 0.017 * load_pu.real * (32 * 3.75 + 14 * 4.3) / 150
    assert 1000 * turns.mean() == pytest.approx(50 * (1 - droop), abs=0.04)


def test_a_unit_that_follows_waits_for_the_one_that_forms(bus):
    asked = {"black_start": 1, "wait_s": 0.05, "approach_s": 0.5}
    dead = bus("hybrid", no_grid, {0: asked | {"p_set": 0.3}, 2: asked}, load_pu=0.25 + 0.05j)
    run = dead.run(2.3)
    joined = run.running[:, 0].argmax()
    assert abs(run.voltage[joined]) > 0.95 and run.currents[:joined, 0].max() < 0.03
    assert run.powers[-1, 0].real == pytest.approx(0.3, abs=0.02)
    assert run.running[-1].all() and abs(run.voltage[-1]) == pytest.approx(1, abs=0.03)


def test_it_gives_up_on_a_short_circuit_and_joins_the_grid_that_comes(bus):
    units = {0: {"black_start": 1, "wait_s": 0.05}}
    run = bus("battery", switched_on(0.9, 1, before=0), units).run(1.6)
    assert run.running[100] and not run.running[800] and run.running[-1]
    assert run.currents[:900].max() < 1.3 and run.currents[850:900].max() < 0.02


@pytest.mark.parametrize("inputs", [{"charge": 0.04}, {"vdc": 0.5}])
def test_an_empty_battery_or_a_low_link_starts_no_bus(bus, inputs):
    units = {1: {"black_start": 1, "wait_s": 0.05}}
    assert bus("merchant", no_grid, units).run(0.2).running.any()
    assert not bus("merchant", no_grid, units).run(0.2, **inputs).running.any()


def test_a_host_of_the_first_library_gets_a_running_plant_too(bus):
    dead = bus("battery", switched_on(0.05), {0: {"pointer": 0, "counts": (0, 0, 52)}})
    assert dead.run(2, p_offset=0.3).powers[-1, 0].real == pytest.approx(0.3, abs=0.01)
    assert not dead.hosts[0].overrun


def test_the_limits_of_format_2_count_from_the_set_point(bus):
    units = {0: {"p_set": 0.2, "p_max": 0.3, "approach_s": 0.2}}
    dead = bus("battery", switched_on(0), units)
    dead.run(0.8)
    assert dead.run(1.5, p_offset=0.6).powers[-1, 0].real == pytest.approx(0.5, abs=0.02)


@pytest.mark.parametrize(("name", "position"), [("battery", 0), ("hybrid", 0)])
@pytest.mark.parametrize("negative_pu", [0, 0.3])
def test_after_a_trip_it_drives_no_current_whatever_the_grid_does(bus, name, position, negative_pu):
    def source(t, turn):
        if t < 0.9:
            return cmath.rect(1 if t < 0.7 else 0.1, turn)
        return cmath.rect(1 - negative_pu, 0.97 * turn) + cmath.rect(negative_pu, -0.97 * turn)

    dead = bus(name, source, {position: {"uv1_s": 0.1}})
    run = dead.run(1.5)
    assert run.running[790] and not run.running[830:].any()
    assert dead.hosts[position].output("trip") == 1
    print(f"{run.currents[900:].max():.2f} pu as the grid returns, then {run.currents[-1, 0]:.4f}")
    assert run.currents[850:900].max() < 0.1 and run.currents[-300:].max() < 0.02


def test_on_a_live_circuit_the_set_points_are_what_it_measures(designed, library_of):
    library = library_of(design := designed("battery"))[0]
    hosts = Instance(library, pointer=0), Instance(library, p_set=-0.3, v_set=1.05, black_start=1)
    first, second = (Circuit(design, 0, host).start().powers(0.1) for host in hosts)
    assert np.array_equal(first, second) and abs(first - 0.4).max() < 0.003


def test_a_unit_that_cannot_idle_is_named(designed, caplog):
    design = designed("battery")
    start_up_settings(design.task, 0)
    assert not caplog.text
    slow = design.plant.with_units(replace(unit, sample_s=1 / 900) for unit in design.plant.units)
    start_up_settings(design.on(slow).task, 0)
    assert 'unit "phase 1"' in caplog.text and "must block its bridge" in caplog.text
