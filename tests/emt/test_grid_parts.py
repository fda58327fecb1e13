"""Transformers, series capacitors, ties and switching, against phasor circuits."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from synth.base.errors import InputError
from synth.emt import Recording, assess_stability, linearise, simulate
from synth.problem.scenario import Scenario

SOURCE = {"bus": 1, "x_pu": 0.1, "x_over_r": 5}
Z_SOURCE = 0.02 + 0.1j
A = np.exp(2j * np.pi / 3)


def branch(start, end, z, **keys):
    return {"from": start, "to": end, "r_pu": z.real, "x_pu": z.imag} | keys


def run(grid, *events, duration_s=0.6):
    scenario = Scenario(grid=grid, duration_s=duration_s, events=events)
    return simulate(scenario, record=Recording(waveforms=True))


def phasors(trace, bus, end=-1):
    """Of the three phases, over the 50 Hz cycle that ends there."""
    cycle = slice(end - 20, end)
    turn = np.exp(-100j * np.pi * trace.time_s[cycle])
    return np.array([2 * np.mean(trace[f"v{p}{bus}_pu"][cycle] * turn) for p in "abc"])


def load_step(bus, active_mw):
    return {"kind": "load-step", "time_s": 0.05, "bus": bus, "active_mw": active_mw}


@settings(max_examples=12, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    ratio=st.floats(0.9, 1.1),
    shift_deg=st.sampled_from([0, -8, 30, 150]),
    z=st.sampled_from([0.01 + 0.2j, 0.001 - 0.04j, -0.002 + 0.1j, 0j, 0.05 + 0j]),
    b_pu=st.sampled_from([0, 0.1, -0.05]),
)
def test_any_branch_starts_at_rest_and_settles_where_the_phasors_say(
    grid_file, ratio, shift_deg, z, b_pu
):
    grid = grid_file(
        frequency_hz=50,
        source=[SOURCE],
        branch=[branch(1, 2, z, ratio=ratio, shift_deg=shift_deg, b_pu=b_pu)],
        shunt=[{"bus": 2, "g_pu": 0.4, "b_pu": -0.1}],
    )
    trace, t = run(grid, load_step(2, 70)), ratio * np.exp(1j * np.radians(shift_deg))

    def per_emf(conductance):
        """The voltages of both buses."""
        far = conductance - 0.1j + 0.5j * b_pu
        inner = 1 + z * far
        first = t * inner
        return np.array([first, 1]) / (first + Z_SOURCE * (far + 0.5j * b_pu * inner) / np.conj(t))

    emf = 1 / per_emf(0.4)[0]
    assert np.ptp(trace["v2_pu"][:50]) < 1e-5
    assert phasors(trace, 2, 50) == pytest.approx(emf * per_emf(0.4)[1] / A ** np.arange(3), 1e-5)
    assert phasors(trace, 2)[0] == pytest.approx(emf * per_emf(1.1)[1], abs=3e-4)


def test_a_phase_shifter_in_a_mesh_is_linearised_as_it_is_stepped(grid_file):
    lines = [branch(1, 2, 0.02 + 0.2j), branch(1, 2, 0.01 + 0.1j, shift_deg=12, ratio=1.05)]
    grid = grid_file(frequency_hz=50, source=[SOURCE], branch=lines, load=[{"bus": 2, "p_pu": 1}])
    model = linearise(Scenario(grid=grid, duration_s=1), load_bus=2)
    gain = model.system(0)[0, model.outputs.index("v2_pu"), model.inputs.index("load_p_pu")].real
    voltage = run(grid, load_step(2, 0.1))["v2_pu"]
    assert voltage[-1] - voltage[0] == pytest.approx(gain * 1e-3, rel=0.01)


def test_a_series_capacitor_rings_at_its_subsynchronous_frequency(grid_file):
    lines = [branch(1, 2, 0.01 + 0.3j), branch(2, 3, -0.2j)]
    sources = [SOURCE, SOURCE | {"bus": 3, "dispatch_pu": 0.2}]
    grid = grid_file(frequency_hz=50, source=sources, branch=lines)
    hertz = [mode.frequency_hz for mode in linearise(Scenario(grid=grid, duration_s=1)).modes]
    natural_hz = 50 * np.sqrt(0.2 / 0.5)
    for seen_hz in 50 - natural_hz, 50 + natural_hz:
        assert min(abs(np.array(hertz) - seen_hz)) < 0.3


def test_a_line_between_two_series_capacitors_has_no_lasting_mode(grid_file):
    lines = [branch(1, 2, -0.05j), branch(2, 3, 0.01 + 0.3j, b_pu=0.2), branch(3, 4, -0.05j)]
    grid = grid_file(frequency_hz=50, source=[SOURCE], branch=lines, load=[{"bus": 4, "p_pu": 1}])
    assert assess_stability(Scenario(grid=grid, duration_s=1)).stable


def test_a_loop_of_negative_resistance_does_not_grow(grid_file):
    lines = [branch(1, 2, -0.004 + 0.1j), branch(1, 2, 0.001 + 0.2j)]
    grid = grid_file(frequency_hz=50, source=[SOURCE], branch=lines, load=[{"bus": 2, "p_pu": 1}])
    assert assess_stability(Scenario(grid=grid, duration_s=1)).stable


@pytest.mark.parametrize("z", [-2.6 + 2.5j, -3 + 0j, -3 - 1j, -0.2 - 3j])
@pytest.mark.parametrize("in_series", [False, True])
def test_an_equivalents_branch_is_stable_and_settles_where_the_phasors_say(grid_file, z, in_series):
    line, z = 0.01 + 0.1j, z / 100 if in_series else z
    other = branch(3 if in_series else 1, 2, z, equivalent=True)
    lines = [branch(1, 3 if in_series else 2, line), other]
    grid = grid_file(
        frequency_hz=50, source=[SOURCE], branch=lines, shunt=[{"bus": 2, "g_pu": 0.5}]
    )
    trace, both = run(grid, load_step(2, 40)), line + z if in_series else line * z / (line + z)
    before, after = (abs(1 + g * (Z_SOURCE + both)) for g in (0.5, 0.9))
    assert np.ptp(trace["v2_pu"][:45]) < 1e-9
    assert abs(phasors(trace, 2)[0]) == pytest.approx(trace["v2_pu"][0] * before / after, abs=1e-4)
    assert assess_stability(Scenario(grid=grid, duration_s=1)).stable


@pytest.mark.parametrize("r_pu", [(0.004, 0, 0), (0, 0.004, 0), (0, 0, 0.004)])
@pytest.mark.parametrize("x_pu", [(0.1, 0.2, 0.32), (0.1, 0.2, 0.3), (0.1, 0.1, 0.5)])
def test_three_windings_with_one_resistance_are_stable(grid_file, r_pu, x_pu):
    windings = {"buses": [1, 2, 3], "r_pu": r_pu, "x_pu": x_pu, "equivalent": x_pu[2] == 0.5}
    grid = grid_file(frequency_hz=50, source=[SOURCE], transformer=[windings])
    assert phasors(run(grid, load_step(2, 80)), 2)[0] == pytest.approx(
        1 / (1 + 0.8 * (Z_SOURCE + r_pu[0] + 1j * x_pu[0])), abs=1e-4
    )
    sources = [SOURCE, *(SOURCE | {"bus": bus, "dispatch_pu": 0} for bus in (2, 3))]
    looped = grid_file(frequency_hz=50, source=sources, transformer=[windings])
    assert assess_stability(Scenario(grid=looped, duration_s=1)).stable


@pytest.mark.parametrize("x_pu", [(0.1, 0.08, 0.2), (0.1, 0.2, 0.3)], ids=["negative leg", "none"])
def test_a_three_winding_transformer_has_each_pairs_impedance(grid_file, x_pu):
    windings = {"buses": [1, 2, 3], "x_pu": x_pu, "ratio": [1, 1, 1.05], "shift_deg": [0, 0, 30]}
    grid = grid_file(frequency_hz=50, source=[SOURCE], transformer=[windings])
    third = 1.05 * np.exp(1j * np.pi / 6)
    assert phasors(run(grid, load_step(2, 80)), 2)[0] == pytest.approx(
        1 / (1 + 0.8 * (Z_SOURCE + 1j * x_pu[0])), abs=1e-4
    )
    assert phasors(run(grid, load_step(3, 80)), 3)[0] == pytest.approx(
        third / (1 + 0.8 * 1.05**2 * (Z_SOURCE + 1j * x_pu[2])), abs=1e-4
    )


def test_what_is_out_of_service_is_not_there_until_it_is_closed(grid_file):
    off = {"in_service": False}
    grid = grid_file(
        frequency_hz=50,
        source=[SOURCE, SOURCE | {"bus": 2} | off],
        branch=[
            branch(1, 2, 0.03 + 0.3j),
            branch(1, 2, 0.03 + 0.3j, **off),
            branch(2, 9, 1j, **off),
        ],
        shunt=[{"bus": 2, "g_pu": 1}, {"bus": 9, "g_pu": 1} | off],
        load=[{"bus": 2, "p_pu": 5} | off],
    )
    trace = run(grid, {"kind": "line-close", "time_s": 0.1, "from": 1, "to": 2, "circuit": 2})
    emf = 1 + Z_SOURCE / (1.03 + 0.3j)
    assert "v9_pu" not in trace.columns
    assert trace["v2_pu"][0] == pytest.approx(1 / abs(1.03 + 0.3j))
    assert trace["v2_pu"][-1] == pytest.approx(abs(emf / (1.015 + 0.15j + Z_SOURCE)), abs=1e-4)


def test_reclosing_brings_a_dead_bus_back(grid_file):
    line, ends = branch(1, 2, 0.02 + 0.1j, b_pu=0.3), {"from": 1, "to": 2}
    grid = grid_file(
        frequency_hz=50,
        source=[SOURCE],
        branch=[line],
        capacitor=[{"bus": 2, "b_pu": 0.2}],
        load=[{"bus": 2, "p_pu": 0.5}],
    )
    events = {"kind": "line-trip", "time_s": 0.05}, {"kind": "line-close", "time_s": 0.25}
    voltage = run(grid, *(event | ends for event in events))["v2_pu"]
    assert voltage[240] < 1e-3
    assert voltage[-1] == pytest.approx(voltage[0], abs=1e-4)


@pytest.fixture
def faulted(grid_file):
    def phases_in(**keys):
        grid = grid_file(frequency_hz=50, source=[SOURCE], branch=[branch(1, 2, 0.02 + 0.1j)])
        trace = run(grid, {"kind": "fault", "time_s": 0.05, "bus": 2, "duration_s": 0.3} | keys)
        assert trace["v2_pu"][-1] == pytest.approx(1, abs=1e-3)
        return phasors(trace, 2, 340)

    return phases_in


def test_a_fault_between_phases_has_no_zero_sequence(faulted):
    bolted = {"phases": "bc", "resistance_pu": 0}
    assert faulted(grounded=False, **bolted) == pytest.approx([1, -0.5, -0.5], abs=1e-3)
    assert faulted(**bolted) == pytest.approx([1, 0, 0], abs=1e-3)
    left = 0.1 / (0.14 + 0.2j)
    three = faulted(grounded=False, resistance_pu=0.1)
    assert three == pytest.approx(left / A ** np.arange(3), abs=1e-3)


def test_a_fault_of_one_phase_needs_ground():
    fault = {"kind": "fault", "time_s": 0, "duration_s": 1, "phases": "a", "grounded": False}
    with pytest.raises(ValueError, match="two or three phases"):
        Scenario(duration_s=1, events=[fault])


def test_a_generator_holds_a_remote_bus_beside_loads_that_follow_the_voltage(grid_file):
    load = {"bus": 2, "p_pu": 0.2, "current_p_pu": 0.3, "impedance_p_pu": 0.5}
    source = SOURCE | {"remote_bus": 2, "voltage_pu": 0.9}
    trace = run(
        grid_file(frequency_hz=50, source=[source], branch=[branch(1, 2, 0.2j)], load=[load])
    )
    current = (0.2 + 0.3 * 0.9 + 0.5 * 0.81) / 0.9
    assert trace["v2_pu"] == pytest.approx(0.9)
    assert trace["v1_pu"] == pytest.approx(abs(0.9 + 0.2j * current))


def test_generators_across_a_tie_must_agree(grid_file):
    sources = [SOURCE, SOURCE | {"bus": 2, "dispatch_pu": 0.5, "voltage_pu": 1.02}]
    with pytest.raises(InputError, match="tied to bus 2"):
        run(grid_file(frequency_hz=50, source=sources, branch=[branch(1, 2, 0j)]))
