"""A format 3 library in a host that shares no code with the simulator. `-s` prints the figures."""

import cmath
from dataclasses import replace

import numpy as np
import pytest

from studies.library_host import DeadBus, Instance, Link, Site
from synth.design.rules import share_by_rating
from synth.problem.model import Problem

pytestmark = pytest.mark.needs("gcc")

# From merchant.toml, on the rating of "east".
FLEET_MVA = 14 * 4.2 + 16 * 3.75
LIMIT = 3650 / 4200
EMPTY, FULL, CAPACITY_S = 0.05, 0.95, 3600 * 7.3 / 4.2
MAIN = 0.14 * FLEET_MVA / 125 * np.exp(1j * np.arctan(45))
GRIDS = {
    name: FLEET_MVA / mva * np.exp(1j * np.arctan(10))
    for name, mva in (("strong", 2500), ("weak", 350))
}


@pytest.fixture(scope="module")
def site_of(library_of):
    def build(design, precision="double"):
        library = library_of(design, precision)[0]
        return lambda power_pu, grid="strong", **inputs: Site(
            design, 0, Instance(library), power_pu, MAIN, GRIDS[grid], **inputs
        ).start()

    return build


@pytest.fixture(scope="module")
def battery(designed, site_of):
    return site_of(designed("merchant"))


@pytest.fixture(scope="module")
def solar(designed, site_of):
    """In place of "east", with 10 % in reserve."""
    document, following = designed("merchant").problem.to_document(), designed("hybrid")
    kept = "name", "count", "node", "rating_mva", "transformer_z_percent", "transformer_x_over_r"
    sun = {key: document["unit"][0][key] for key in kept} | following.plant.units[0].settings
    sun |= {"kind": "grid-following", "control_rate_hz": 5000, "power_range_mw": [0, 3.65]}
    document["unit"][0] = sun | {"available_mw": 3, "reserve_percent": 10}
    return site_of(share_by_rating(Problem(**document)))


@pytest.mark.parametrize("grid", GRIDS)
def test_released_at_80_percent_it_goes_to_minus_60(battery, grid):
    site = battery(0.8, grid)
    assert abs(site.powers(0.2).real - 0.8).max() < 0.003
    before = site.at_pcc()[1].real
    powers = site.powers(4, p_offset=-1.4).real
    moved = site.at_pcc()[1].real - before
    print(f"{grid}: {powers[-1]:.4f} at the terminal, and the PCC moved by {moved:.4f}")
    assert powers[-1] == pytest.approx(-0.6, abs=0.01)
    assert moved == pytest.approx(-1.4, abs=0.005)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("cause", ["offset", "frequency"])
def test_it_does_not_stay_beyond_its_limit_and_comes_back(battery, sign, cause):
    site = battery(0.8 * sign)
    site.set_frequency(1 - sign * 0.02 * (cause == "frequency"), within_s=0.5)
    powers = sign * site.powers(1.5, p_offset=sign * (cause == "offset")).real
    beyond_s = np.count_nonzero(powers > 1.01 * LIMIT) * site.host.sample_s
    peak, last = powers.max() / LIMIT, powers[-1] / LIMIT
    print(f"{cause}: {peak:.3f} of the limit, over 1.01 for {beyond_s:.3f} s, then {last:.4f}")
    assert beyond_s < 0.2
    assert powers[-3000:] == pytest.approx(LIMIT, rel=0.01)
    site.set_frequency(1, within_s=0.5)
    assert site.powers(2)[-1].real == pytest.approx(0.8 * sign, abs=0.01)


def test_released_beyond_its_limit_it_comes_down_to_it(battery):
    assert battery(1.0).powers(1).real[-1000:] == pytest.approx(LIMIT, rel=0.01)


@pytest.mark.parametrize(("sign", "end"), [(1, EMPTY), (-1, FULL)])
def test_it_stops_at_the_end_of_its_charge_and_can_leave_it(battery, sign, end):
    site = battery(0.8 * sign, charge=end + sign * 1.0 / CAPACITY_S)
    powers = sign * site.powers(6).real
    left_s = sign * (site.inputs["charge"] - end) * CAPACITY_S
    print(f"to {end}: {powers[-1]:.4f} pu at last, with {left_s:.4f} s of the rating left")
    assert powers[:1000].min() > 0.79 and abs(powers[-1000:]).max() < 0.005
    assert 0 <= left_s < 0.02
    assert site.powers(2, p_offset=-1.3 * sign)[-1].real == pytest.approx(-0.5 * sign, abs=0.015)


@pytest.mark.parametrize(("sign", "charge"), [(1, 0.0), (-1, 1.0)])
def test_it_stops_when_the_charge_jumps_to_an_end(battery, sign, charge):
    site = battery(0.8 * sign)
    powers = site.powers(1, charge=charge).real
    stopped_s = np.flatnonzero(abs(powers) > 0.02)[-1] * site.host.sample_s
    print(f"charge {charge}: within 0.02 pu after {stopped_s:.3f} s, {powers[-1]:.4f} at last")
    assert stopped_s < 0.5 and abs(powers[-1]) < 0.005


@pytest.mark.parametrize("kind", ["battery", "solar"])
def test_a_host_dispatches_reactive_power_along_the_voltage_droop(request, kind):
    site = request.getfixturevalue(kind)(0.54, p_available=0.6)
    voltage, power = site.at_pcc()
    site.powers(3, q_offset=0.3, v_offset=0.01)
    rise, moved = np.subtract(site.at_pcc(), (voltage, power))
    droop = 33 / FLEET_MVA / 0.04 * (rise.real - 0.01)
    print(f"{kind}: the PCC moved by {moved:.4f}, of which the droop asks for {-droop:.4f}")
    assert moved == pytest.approx(1j * (0.3 - droop), abs=0.01)


def test_solar_follows_what_is_available_less_its_reserve(solar):
    site = solar(0.0, p_available=0.8)
    for available in 0.8, 0.3, 0.0, 0.6:
        powers = site.powers(0.5, p_available=available).real
        beyond_s = (powers - available).clip(0).sum() * site.host.sample_s
        print(f"solar: {powers[-1]:.4f} of {available}, after {beyond_s:.4f} s of the rating more")
        assert powers[-1] == pytest.approx(0.9 * available, abs=0.01)
        assert beyond_s < 0.012 / 2  # what the dc link holds
    asked = [site.powers(0.5, p_available=0.6, p_offset=p)[-1].real for p in (0.5, -0.34)]
    assert asked == pytest.approx([0.6, 0.2], abs=0.01)


def droop_mw(change_hz):
    return -np.sign(change_hz) * (abs(change_hz) - 0.015) / 50 / 0.04 * 100


def test_its_droop_follows_its_weights_and_a_restart_makes_no_bump(designed, battery):
    site, share = battery(0.2, weight_up=0.4, weight_down=-0.3), designed("merchant").weights[0, 0]
    before = site.at_pcc()[1].real

    def moved_mw(seconds):
        site.powers(seconds)
        return (site.at_pcc()[1].real - before) * 14 * 4.2

    site.set_frequency(1 - 0.3 / 50, within_s=0.1)
    assert moved_mw(3) == pytest.approx((share + 0.4) * droop_mw(-0.3), rel=0.02)
    site.set_frequency(1 + 0.3 / 50, within_s=0.2)
    assert moved_mw(4) == pytest.approx((share - 0.3) * droop_mw(0.3), rel=0.03)
    site.set_frequency(1, within_s=0.1)
    site.inputs["p_shift"] = 0.1
    assert moved_mw(4) == pytest.approx(0.1 * 14 * 4.2, rel=0.03)
    site.inputs |= {"p_shift": 0, "weight_up": -0.4}
    assert np.ptp(site.start().powers(0.3).real) < 0.003


def test_two_libraries_share_by_the_plant_library_and_outlast_its_link(designed, library_of):
    """From a dead circuit. "west" is empty, so alone it would leave half of the droop undone."""
    design, changes_hz = designed("merchant"), {1.5: -0.3, 4.5: 0.6}
    paths = library_of(design)

    def grid(time_s):
        turns = sum(hz * max(time_s - since_s, 0) for since_s, hz in changes_hz.items())
        return cmath.rect(1, cmath.tau * (50 * time_s + turns))

    hosts = {k: Instance(path, approach_s=0.2) for k, path in enumerate(paths)}
    bus = DeadBus(design, hosts, grid, step_s=1 / 30000)
    bus.own_inputs = {0: {"charge": 0.5}, 1: {"charge": 0.1}}
    link = Link(bus, Instance(paths[0].with_name("synth_plant.so")), design.plant.voltage_delay_s)

    def powers_mw(seconds):
        print(found := link.run(seconds).powers.real.mean(axis=0) * [14 * 4.2, 16 * 3.75])
        return found

    assert powers_mw(1.5) == pytest.approx([0, 0], abs=0.3)
    assert powers_mw(3) == pytest.approx([droop_mw(-0.3), 0], abs=0.3)
    held = design.weights[0] + [own["weight_down"] for own in bus.own_inputs.values()]
    link.is_lost, bus.own_inputs[1]["charge"] = True, 0.5
    assert held[1] > 0.8 and held.sum() == pytest.approx(1)
    assert powers_mw(3.5) == pytest.approx(held * droop_mw(0.3), abs=0.3)


def test_the_export_limit_is_kept_through_p_pcc(designed, site_of):
    design = designed("merchant")
    limits = replace(design.plant.droop_limits, pcc_range_mw=(-np.inf, 70))
    site = site_of(design.on(replace(design.plant, droop_limits=limits)), "single")(0.5)
    site.powers(5, p_offset=0.3)
    print(f"{site.at_pcc()[1].real * FLEET_MVA:.2f} MW at the PCC")
    assert site.at_pcc()[1].real * FLEET_MVA == pytest.approx(70, abs=0.5)
