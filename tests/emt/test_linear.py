"""The linear model against the simulator, the design's own model and theory."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from studies.emt_accuracy import least_rotor_damping, linear_step_error
from studies.emt_fleets import divided, with_gains
from studies.emt_stability import count_by_symmetry
from synth.base.errors import InputError
from synth.design.task import Task
from synth.emt import Recording, assess_stability, linearise, simulate
from synth.emt.linear import winding
from synth.linear.system import System
from synth.problem.scenario import Perturbation, Scenario, SetPointStep
from synth.smallsignal.closed_loop import closed_loop

GRIDS = ("nine-bus", "island", "infinite-bus")
METHODS = ("eigenvalues", "argument principle")


def at_rest(grid, **keys):
    return Scenario(grid=grid, duration_s=1, **keys)


@pytest.mark.parametrize("grid", GRIDS)
def test_the_linear_model_follows_a_small_step(optimised, meshed, grid):
    assert linear_step_error(optimised, grid) < 0.02
    assert linear_step_error(meshed, grid) < 0.02


def test_the_linear_model_follows_a_step_far_from_the_fleet(equal):
    assert linear_step_error(equal, "nine-bus", 5) < 0.03


def test_the_converters_are_those_of_the_stability_proof(optimised, meshed):
    for design in optimised, meshed:
        modes = linearise(at_rest("infinite-bus", short_circuit_ratio=1e4), design).modes
        ours = np.array([mode.eigenvalue for mode in modes])
        for theirs in np.linalg.eigvals(closed_loop(design.plant, design.units, "stiff").A):
            assert abs(ours - complex(theirs.real, abs(theirs.imag))).min() < 2e-3 * abs(theirs)


@pytest.mark.parametrize("frequency_hz", [0.5, 5, 50, 100])
def test_injection_measures_the_admittance_of_the_linear_model(optimised, frequency_hz):
    voltages, currents = [], []
    for axis in "dq":
        ripple = Perturbation(time_s=0, axis=axis, frequency_hz=frequency_hz, amplitude_pu=1e-4)
        scenario = Scenario(grid="infinite-bus", duration_s=10, events=[ripple])
        trace = simulate(scenario, optimised, record=Recording(units=[]))
        v = trace.pcc("v_pu") * np.exp(1j * trace.pcc("angle_rad"))
        i = -v * (trace.pcc("rho_pu") - 1j * trace.pcc("sigma_pu"))
        probe = np.exp(-2j * np.pi * frequency_hz * trace.time_s[-2000:])
        voltages.append([probe @ v.real[-2000:], probe @ v.imag[-2000:]])
        currents.append([probe @ i.real[-2000:], probe @ i.imag[-2000:]])
    measured = np.linalg.solve(voltages, currents).T
    (expected,) = linearise(at_rest("infinite-bus"), optimised).pcc_admittance(frequency_hz)
    assert np.linalg.norm(measured - expected) < 0.005 * np.linalg.norm(expected)


def test_an_admittance_needs_a_source(equal):
    with pytest.raises(InputError, match="infinite-bus"):
        linearise(at_rest("island"), equal, load_bus="pcc").pcc_admittance([1])


@pytest.mark.parametrize("method", METHODS)
def test_units_without_feeders_swing_apart_near_5_hz(swinging, method):
    stability = assess_stability(at_rest("nine-bus"), swinging, method=method)
    assert (stability.stable, stability.unstable_modes) == (False, 4)
    assert stability.rightmost.frequency_hz == pytest.approx(5.3, abs=0.3)
    assert len(stability.rightmost.units) >= 2
    assert stability.rightmost.participation["machine 1"] < 1e-6


def test_equal_units_take_equal_parts_in_their_repeated_mode(swinging):
    shares = linearise(at_rest("island"), swinging).modes[0].participation
    assert [shares[unit.name] for unit in swinging.units] == pytest.approx([1 / 3] * 3, abs=1e-6)


def test_the_unstable_mode_grows_in_emt_at_its_own_rate_and_frequency(swinging):
    kick = SetPointStep(time_s=0, unit="converter 1", active_mw=0.01)
    scenario = Scenario(duration_s=8, events=[kick])
    trace = simulate(scenario, swinging)
    swing = np.diff(trace["unit1_p_pu"] - trace["unit2_p_pu"])[3000:]
    # x[n + 1] = a·x[n] + b·x[n − 1] holds for a single pair of modes.
    a, b = np.linalg.lstsq(np.c_[swing[1:-1], swing[:-2]], swing[2:])[0]
    measured = max(np.log(np.roots([1, -a, -b])) / scenario.sample_s, key=np.imag)
    assert measured == pytest.approx(linearise(scenario, swinging).modes[0].eigenvalue, abs=0.003)


@pytest.mark.parametrize("grid", ["nine-bus", "island"])
def test_only_the_common_angle_is_removed(meshed, grid):
    model = linearise(at_rest(grid), meshed)
    assert abs(model.system.A @ model.common_rotation).max() < 1e-7
    counted = sum(2 if mode.eigenvalue.imag else 1 for mode in model.modes)
    assert counted == len(model.states) - 1
    assert model.modes[0].eigenvalue.real < -0.1


@pytest.mark.parametrize("method", METHODS)
def test_a_second_zero_mode_is_not_taken_for_the_common_angle(variant, method):
    adrift = variant(target={"voltage_gain_pu": 0})  # nothing holds an island's voltage
    assert not assess_stability(at_rest("island"), adrift, method=method).stable
    assert assess_stability(at_rest("infinite-bus"), adrift, method=method).stable


@settings(max_examples=12)
@given(
    grid=st.sampled_from(GRIDS),
    gains=st.lists(st.floats(0.2, 8), min_size=4, max_size=4),
    voltage_gain=st.floats(-3, 12).filter(lambda gain: abs(gain) > 0.01),
)
def test_the_argument_principle_counts_what_the_eigenvalues_show(
    optimised, grid, gains, voltage_gain
):
    design = with_gains(optimised, gains, voltage_gain)
    counts = [assess_stability(at_rest(grid), design, method=m).unstable_modes for m in METHODS]
    assert counts[0] == counts[1]


@pytest.mark.parametrize("method", METHODS)
def test_both_methods_find_the_edge_of_stability(variant, method):
    def design(feeder_r_pu):
        return variant({"feeder_r_pu": feeder_r_pu, "feeder_x_pu": 0})

    unstable, stable = 0.0, 0.03
    for _ in range(14):
        middle = (unstable + stable) / 2
        growth = linearise(at_rest("island"), design(middle)).modes[0].eigenvalue.real
        unstable, stable = (middle, stable) if growth > 0 else (unstable, middle)
    assert assess_stability(at_rest("island"), design(stable + 1e-7), method=method).stable
    assert not assess_stability(at_rest("island"), design(unstable), method=method).stable


@pytest.mark.parametrize("rate", [300, 3])
def test_the_argument_principle_handles_repeated_poles_and_meshes(meshed, equal, rate):
    lag = System.of([[-rate]], rate, 1, 0)
    for design in meshed, equal:
        units = tuple(replace(u, Tv=lag.then(lag).then(lag).then(u.Tv)) for u in design.units)
        results = [
            assess_stability(at_rest("island"), replace(design, units=units), method=method)
            for method in METHODS
        ]
        assert results[0].unstable_modes == results[1].unstable_modes
        assert results[0].stable == (rate == 300)


def test_one_bad_unit_among_three_hundred_is_found(equal):
    fleet = divided(equal, 100)
    assert assess_stability(at_rest("nine-bus"), fleet).stable
    units = list(fleet.problem.units)
    bare = {"feeder_r_pu": 0, "feeder_x_pu": 0, "transformer_r_pu": 0.005}
    units[170] = units[170].model_copy(update=bare)
    fleet = replace(fleet, task=Task.of(fleet.problem.model_copy(update={"units": tuple(units)})))
    stability = assess_stability(at_rest("nine-bus"), fleet)
    assert (stability.method, stability.unstable_modes) == ("argument principle", 2)
    assert stability.rightmost.units == (units[170].name,)


@pytest.mark.parametrize("gain", [1, 4])
def test_equal_parts_repeat_the_modes_of_two(equal, gain):
    design = with_gains(equal, [gain, 1, 1])
    expected = count_by_symmetry(at_rest("island"), design, 33)
    assert (expected > 60) == (gain == 4)
    assert assess_stability(at_rest("island"), divided(design, 33, 0)).unstable_modes == expected


def test_a_count_that_fails_is_not_a_pass(equal, monkeypatch):
    monkeypatch.setattr(winding, "MOST_POINTS", 10)
    stability = assess_stability(at_rest("island"), equal, method="argument principle")
    assert (stability.stable, stability.unstable_modes) == (False, None)


def test_a_dense_model_of_a_huge_fleet_is_refused(equal):
    with pytest.raises(InputError, match="6,000 for dense matrices"):
        linearise(at_rest("island"), divided(equal, 150))


def test_the_stabilisers_damp_these_machines(equal):
    damped, bare = (least_rotor_damping(equal, stabilisers=on) for on in (True, False))
    assert damped > 1.5 * bare > 0
