"""Each event against what circuit theory or the target says it must do."""

import numpy as np
import pytest

from synth.base.errors import InputError
from synth.emt import Recording, simulate
from synth.problem.scenario import (
    Fault,
    FrequencyRamp,
    Islanding,
    LineTrip,
    LoadStep,
    Perturbation,
    PhaseJump,
    Scenario,
    SetPointStep,
    UnitTrip,
    VoltageDip,
)

SOURCE = {"bus": 1, "x_pu": 0.1, "x_over_r": 2}
LINE = {"from": 1, "to": 2, "r_pu": 0.1, "x_pu": 0.2}
Z_SOURCE, Z_LINE = 0.05 + 0.1j, 0.1 + 0.2j


def run(grid, design, *events, duration_s=3, **keys):
    scenario = Scenario(grid=grid, duration_s=duration_s, events=events, **keys)
    trace = simulate(scenario, design, record=Recording(waveforms=True))
    assert trace.divergence is None
    return trace


def normalised(trace):
    return trace.pcc("rho_pu") - 1j * trace.pcc("sigma_pu")


@pytest.mark.parametrize("mva", [25, -25, 20 + 10j, 15j, -15j, -70 - 5j])
def test_an_island_takes_the_whole_admittance_of_a_step(equal, mva):
    trace = run("island", equal, LoadStep(time_s=0.1, active_mw=mva.real, reactive_mvar=mva.imag))
    assert normalised(trace)[100] == pytest.approx(normalised(trace)[0], abs=1e-9)
    change = normalised(trace)[-1] - normalised(trace)[0]
    assert change == pytest.approx(np.conj(mva) / 100, rel=0.01)


def test_a_step_can_be_rated_at_the_initial_voltage(equal):
    trace = run("island", equal, LoadStep(time_s=0, active_mw=25, rated_voltage="initial"))
    assert np.diff(trace.pcc("rho_pu")[[0, -1]]) == pytest.approx(0.25 / 1.025**2, rel=1e-3)


def test_the_island_settles_where_the_target_says(equal):
    trace = run("island", equal, LoadStep(time_s=0.1, active_mw=10))
    rise = trace.pcc("v_pu")[-1] - 1.025
    desired = (-np.exp(0.25j * np.pi) * 0.1 - 5 * rise) / 50
    slope = np.diff(trace.pcc("angle_rad")[[-101, -1]])[0] / 0.1 / (100 * np.pi)
    assert slope == pytest.approx(desired.imag, rel=0.05)
    assert trace.units("omega_pu")[-1] == pytest.approx(slope, rel=1e-4)


def test_angles_are_unwrapped(equal):
    trace = run("island", equal, LoadStep(time_s=0, active_mw=25), duration_s=15, sample_s=5)
    turned = 100 * np.pi * 15 * trace.units("omega_pu")[-1, 0]
    assert turned < -4 * np.pi
    for signal in "pcc_angle_rad", "unit1_angle_rad", "unit1_reference_rad":
        assert trace[signal][-1] == pytest.approx(turned, abs=0.2)


@pytest.mark.parametrize("phase", "abc")
def test_a_single_phase_fault_gives_the_voltages_of_symmetrical_components(grid_file, phase):
    grid = grid_file(frequency_hz=50, source=[SOURCE], branch=[LINE | {"r0_pu": 0.3, "x0_pu": 0.6}])
    fault = Fault(time_s=0.01, bus=2, phases=phase, duration_s=1, resistance_pu=0.1)
    trace = run(grid, None, fault, duration_s=0.3)
    z1, z0 = Z_SOURCE + Z_LINE, Z_SOURCE + 3 * Z_LINE
    sequence_current = 1 / (2 * z1 + z0 + 3 * 0.1)
    lag = np.exp(-2j * np.pi / 3)
    turn = np.exp(100j * np.pi * trace.time_s[-20:]) * lag ** "abc".index(phase)
    following = "abca"["abc".index(phase) + 1]
    expected = {phase: 0.3 * sequence_current, following: lag - (z0 - z1) * sequence_current}
    for name, phasor in expected.items():
        assert trace[f"v{name}2_pu"][-20:] == pytest.approx((phasor * turn).real, abs=3e-5)


def test_a_fault_clears_at_current_zeros_and_leaves_no_spike(grid_file):
    grid = grid_file(frequency_hz=50, source=[SOURCE], branch=[LINE | {"b_pu": 0.1}])
    fault = Fault(time_s=0.01, bus=2, duration_s=0.1)
    trace = run(grid, None, fault, duration_s=0.4, sample_s=50e-6)
    waves = np.column_stack([trace[f"v{phase}2_pu"] for phase in "abc"])
    during = (trace.time_s > 0.0101) & (trace.time_s <= 0.11)
    assert abs(waves[during]).max() < 0.01
    opened_s = [trace.time_s[(trace.time_s > 0.11) & (abs(w) > 0.1)][0] for w in waves.T]
    assert np.diff(np.sort(opened_s)) == pytest.approx([0.02 / 6] * 2, abs=5e-4)
    assert abs(waves).max() < 2  # chopping the 3 pu of fault current would give 7
    assert trace["v2_pu"][-1] == pytest.approx(trace["v2_pu"][0], abs=1e-4)


def test_tripping_one_of_two_lines_leaves_the_other(grid_file):
    lines = [LINE, LINE | {"b_pu": 0.2}]
    grid = grid_file(frequency_hz=50, source=[SOURCE], branch=lines, load=[{"bus": 2, "p_pu": 0.5}])
    trace = run(grid, None, LineTrip(time_s=0.01, start=2, end=1, circuit=2), duration_s=0.2)
    load = 0.5 / trace["v2_pu"][0] ** 2
    beyond = 1 / (Z_LINE / 2 + 1 / (load + 0.1j)) + 0.1j
    emf = abs(1 + Z_SOURCE * beyond)
    assert trace["v2_pu"][-1] == pytest.approx(emf / abs(1 + (Z_SOURCE + Z_LINE) * load), abs=1e-6)


def test_the_others_take_over_from_a_tripped_unit(equal):
    trace = run("island", equal, UnitTrip(time_s=0.1, unit="converter 2"))
    assert trace.units("p_pu")[-1, 1] == 0
    assert normalised(trace)[-1] == pytest.approx(normalised(trace)[0], abs=1e-3)
    assert trace.units("omega_pu")[-1, 0] < -0.002


@pytest.mark.parametrize("grid", ["nine-bus", "infinite-bus"])
def test_islanding_leaves_the_fleet_with_its_local_load(equal, grid):
    trace = run(grid, equal, LoadStep(time_s=0, active_mw=45), Islanding(time_s=1))
    assert normalised(trace)[-1] == pytest.approx(0.45, abs=1e-6)


def test_a_stiff_grid_takes_a_set_point_step(equal):
    step = SetPointStep(time_s=0.1, unit="converter 1", active_mw=5)
    power = run("infinite-bus", equal, step, short_circuit_ratio=1000).units("rho_pu")
    assert (power[-1] - power[0])[1:] == pytest.approx(0, abs=1e-3)
    # On a stiff grid Δϖ = 0, so Δς̄ follows its set point, which is 5 MW at the initial voltage.
    voltage = abs(equal.units[0].measurement_scale) ** 0.5 * 1.025
    assert (power[-1] - power[0])[0] == pytest.approx(0.05 / voltage**2, abs=1e-3)


def test_an_island_follows_its_voltage_set_point(equal):
    trace = run("island", equal, SetPointStep(time_s=0.1, voltage_pu=0.02))
    assert trace.pcc("v_pu")[-1] == pytest.approx(1.045, abs=1e-5)


def test_the_fleet_follows_a_phase_jump(equal):
    angle = run("infinite-bus", equal, PhaseJump(time_s=0.1, angle_deg=-40)).units("reference_rad")
    assert np.degrees(angle[-1] - angle[0]) == pytest.approx(-40, abs=1e-3)


def test_a_ramp_leaves_the_frequency_where_it_ends(equal):
    ramp = FrequencyRamp(time_s=0.1, rate_hz_per_s=-0.2, duration_s=1)
    slip_hz = 50 * run("infinite-bus", equal, ramp).units("omega_pu")[:, 0]
    assert (slip_hz[1100] - slip_hz[600]) / 0.5 == pytest.approx(-0.2, rel=0.01)
    assert slip_hz[-1] == pytest.approx(-0.2, abs=1e-6)


def test_dips_that_overlap_multiply_and_then_end(grid_file):
    dips = [VoltageDip(time_s=start_s, retained_pu=0.5, duration_s=0.2) for start_s in (0.1, 0.2)]
    voltage = run(grid_file(frequency_hz=50, source=[SOURCE]), None, *dips, duration_s=0.5)["v1_pu"]
    assert voltage[50::100] == pytest.approx([1, 0.5, 0.25, 0.5, 1])


@pytest.mark.parametrize(
    ("grid", "event", "message"),
    [
        ("nine-bus", LoadStep(time_s=0, bus=10, active_mw=1), r"event 1 \(load-step\).* no bus 10"),
        ("nine-bus", LineTrip(time_s=0, start=4, end=7), "no branch between buses 4 and 7"),
        ("nine-bus", PhaseJump(time_s=0, angle_deg=5), "no voltage source.*infinite-bus"),
        ("island", UnitTrip(time_s=0, unit="wind"), 'no unit is named "wind".*converter 1'),
        ("infinite-bus", Perturbation(time_s=0, axis="d", frequency_hz=5e3), "ten steps"),
    ],
)
def test_an_event_that_does_not_fit_the_grid_is_bad_input(equal, grid, event, message):
    with pytest.raises(InputError, match=message):
        run(grid, equal, event)
