"""Controllers that sample and hold, a voltage that arrives late, and the plant's own shunts."""

import numpy as np
import pytest
from scipy.linalg import expm

from synth.design.rules import share_by_rating
from synth.emt import Recording, simulate
from synth.problem.scenario import LoadStep, PhaseJump, Scenario, VoltageDip
from synth.synthesis import synthesise

FAST_GAINS = {"voltage_kp": 1.5, "voltage_ki": 1e-4, "current_kp": 1.4, "current_ki": 1e-4}


@pytest.fixture(scope="module")
def loaded(changed):
    shunts = [
        {"node": "pcc", "active_mw": 5, "reactive_mvar": -8},
        {"node": "33 kV", "active_mw": 10, "reactive_mvar": 4},
    ]
    return synthesise(changed("battery", {"dispatch_mw": 1, "control_rate_hz": 7300}, shunt=shunts))


def sampled_pole(unit, base_rad_s):
    """Of the filter, transformer and proportional loops, discretised exactly for a held command."""
    R, L, C, z = unit.filter_r_pu, unit.filter_l_pu, unit.filter_c_pu, unit.impedance_pu
    circuit = [
        [-(R + 1j * L) / L, -1 / L, 0, 1 / L],
        [1 / C, -1j, -1 / C, 0],
        [0, 1 / z.imag, -z / z.imag, 0],
        [0, 0, 0, 0],
    ]
    step = expm(base_rad_s * unit.sample_s * np.array(circuit))
    kpv, kpc = unit.loops.voltage_kp, unit.loops.current_kp
    step[3] = [R + 1j * L - kpc, 1 + kpc * (1j * C - kpv), kpc, 0]
    poles = np.log(np.linalg.eigvals(step)) / unit.sample_s
    return poles[poles.real.argmax()]


@pytest.mark.parametrize("rate_hz", [4000, 4700, 6000])
def test_an_unstable_loop_grows_as_its_exact_discretisation_says(changed, rate_hz):
    problem = changed("mixed", FAST_GAINS | {"control_rate_hz": rate_hz})
    design = share_by_rating(problem.model_copy(update={"units": problem.units[3:]}))
    pole = sampled_pole(design.plant.units[0], design.plant.base_rad_s)
    scenario = Scenario(
        grid="infinite-bus",
        short_circuit_ratio=1e4,
        duration_s=round(16 / pole.real, 4),
        sample_s=1e-5,
        step_s=1e-5,
        event=[PhaseJump(time_s=0, angle_deg=1e-9)],
    )
    trace = simulate(scenario, design)
    current = (trace.units("rho_pu") - 1j * trace.units("sigma_pu"))[len(trace.time_s) // 2 :, 0]
    # Two modes grow, one turning each way. Each sample follows from the two before it.
    x = np.diff(current[::10])
    recurrence = np.linalg.lstsq(np.column_stack([x[1:-1], x[:-2]]), x[2:], rcond=None)[0]
    found = np.log(np.roots([1, *-recurrence])) / 1e-4
    assert np.abs(found - pole).min() < 0.01 * abs(pole)


@pytest.mark.parametrize("grid", ["nine-bus", "island", "infinite-bus"])
def test_a_real_plant_starts_at_rest(loaded, grid):
    trace = simulate(Scenario(grid=grid, duration_s=0.3), loaded)
    assert max(np.ptp(column) for name, column in trace.columns.items() if name != "t_s") < 1e-7


def test_the_pcc_meters_what_the_plants_own_shunts_leave(loaded):
    """In an island, that is what the load at the PCC draws."""
    step = LoadStep(time_s=0.05, active_mw=30)
    trace = simulate(Scenario(grid="island", duration_s=3, event=[step]), loaded)
    before = trace.pcc("p_pu")[0] * 150
    assert before == pytest.approx(46 - 15 * 1.025**2, abs=0.4)
    assert (trace.pcc("rho_pu")[-1] - trace.pcc("rho_pu")[0]) * 150 == pytest.approx(30, rel=0.01)


def test_each_controller_samples_at_its_rate_and_hears_the_pcc_late(loaded):
    dip = VoltageDip(time_s=0.02, retained_pu=0.98, duration_s=1)
    scenario = Scenario(grid="infinite-bus", short_circuit_ratio=1e3, duration_s=0.1, event=[dip])
    heard = simulate(scenario, loaded, record=Recording(controller=0)).controller
    assert heard.step_s == 1 / 7300
    assert len(heard.inputs) == pytest.approx(731, abs=1)
    first_s = heard.step_s * np.argmax(np.abs(heard.inputs[:, 2]) > 1e-3)
    assert first_s == pytest.approx(0.02 + 0.05, abs=3e-4)


def test_a_controller_faster_than_the_step_divides_the_step(changed):
    design = synthesise(changed("mixed", {"control_rate_hz": 48_000}, design={"method": "rating"}))
    scenario = Scenario(grid="island", duration_s=0.1, event=[LoadStep(time_s=0.01, active_mw=5)])
    usual, fine = (
        simulate(scenario.model_copy(update={"step_s": h}), design) for h in (5e-5, 5e-6)
    )
    np.testing.assert_allclose(usual.units("p_pu")[12:], fine.units("p_pu")[12:], atol=2e-4)


@pytest.mark.parametrize(("step_mw", "drained"), [(10, True), (-10, False)])
def test_one_sided_headroom_holds_only_its_own_way(changed, step_mw, drained):
    design = synthesise(changed("battery", {"headroom_mw": [3, 0]}, design={"method": "rating"}))
    event = LoadStep(time_s=0.01, active_mw=step_mw)
    unit = simulate(Scenario(grid="island", duration_s=0.3, event=[event]), design).extremes[0]
    assert (unit.least_dc_voltage_pu < 0.9) == drained
    assert unit.most_dc_voltage_pu < 1.1
