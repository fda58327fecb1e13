"""Each kind of rotor and control, against its block diagram or a closed form."""

import numpy as np
import pytest

from synth.base.errors import InputError
from synth.emt import linearise, simulate
from synth.emt.linear.parts import linear_parts
from synth.emt.simulation import Simulation
from synth.problem.scenario import Scenario

SALIENT = {
    **{"bus": 1, "rotor": "salient", "inertia_s": 4, "ra_pu": 0.003, "xl_pu": 0.15, "x2_pu": 0.25},
    **{"xd_pu": 1.1, "xq_pu": 0.7, "xd1_pu": 0.3, "td01_s": 6, "td02_s": 0.04, "tq02_s": 0.08},
}
ROUND = SALIENT | {"rotor": "round", "xq1_pu": 0.5, "tq01_s": 0.6}
EXCITER = {"gain": 30, "regulator_s": 0.05}
CONTROLLED = ROUND | {"exciter": EXCITER, "governor": {"droop_pu": 0.05, "valve_s": 0.3}}
LOAD = {"bus": 1, "p_pu": 0.6, "q_pu": 0.2}
STEP = {"kind": "load-step", "time_s": 0.1, "bus": 1, "active_mw": 10, "reactive_mvar": 5}
S = 1j * np.array([0.1, 1, 7, 40])


@pytest.fixture
def scenario(grid_file):
    def build(*machines, events=(), duration_s=3, **tables):
        grid = grid_file(**{"frequency_hz": 50, "machine": list(machines), "load": [LOAD]} | tables)
        return Scenario(grid=grid, duration_s=duration_s, events=events)

    return build


def from_speed(scenario, to, through):
    """The rate of one state by the speed, through these states alone."""
    part = linear_parts(Simulation(scenario, None))[0]
    inner = [k for k, name in enumerate(part.states) if name in through.split()]
    row, speed, A = part.states.index(to), part.states.index("speed"), part.A
    states = [
        np.linalg.solve(s * np.eye(len(inner)) - A[np.ix_(inner, inner)], A[inner, speed])
        for s in S
    ]
    return np.array(states) @ A[row, inner] + A[row, speed]


def test_two_machines_on_their_own_bases_act_as_one(scenario):
    one = simulate(scenario(CONTROLLED, events=[STEP]))
    small = CONTROLLED | {"rating_mva": 25, "dispatch_pu": 0.15, "id": "B"}
    two = simulate(scenario(CONTROLLED | {"rating_mva": 75}, small, events=[STEP]))
    assert np.ptp(one["w1_pu"]) > 1e-3
    assert two["w1_B_pu"] == pytest.approx(one["w1_pu"], abs=1e-9)
    for signal in "pe", "qe", "tm":
        assert two[f"{signal}1_B_pu"] == pytest.approx(one[f"{signal}1_pu"] / 4, abs=1e-8)


def test_salient_poles_are_a_round_rotor_without_a_transient_q_winding(scenario):
    salient = simulate(scenario(SALIENT, events=[STEP]))
    limit = simulate(scenario(ROUND | {"xq1_pu": 0.7}, events=[STEP]))
    assert salient["v1_pu"] == pytest.approx(limit["v1_pu"], abs=1e-10)
    assert abs(simulate(scenario(ROUND, events=[STEP]))["v1_pu"] - salient["v1_pu"]).max() > 1e-4


def test_a_classical_machine_swings_at_the_textbook_frequency(scenario):
    machine = {"bus": 1, "rotor": "classical", "inertia_s": 5, "ra_pu": 0.001, "xd1_pu": 0.3}
    source = {"bus": 1, "x_pu": 0.2, "x_over_r": 100}
    swinging = scenario(machine | {"dispatch_pu": 0, "damping_pu": 4}, source=[source], load=[])
    mode = min(linearise(swinging).modes, key=lambda mode: mode.frequency_hz).eigenvalue
    assert mode == pytest.approx(-4 / 20 + 1j * np.sqrt(100 * np.pi / 0.5 / 10), abs=0.02)


@pytest.mark.parametrize("sheet", [ROUND, SALIENT])
@pytest.mark.parametrize(("voltage", "more"), [(1.0, 0.1), (1.2, 0.4)])
@pytest.mark.parametrize("law", ["quadratic", "exponential"])
def test_saturation_takes_the_stated_field_and_starts_at_rest(scenario, sheet, voltage, more, law):
    machine = sheet | {"saturation": [[1, 0.1], [1.2, 0.4]], "voltage_pu": voltage}
    machine |= {"saturation_law": law}
    idle = simulate(scenario(machine, load=[], duration_s=0.01))
    assert idle["efd1_pu"][0] == pytest.approx(voltage * (1 + more))
    assert np.ptp(simulate(scenario(machine))["v1_pu"]) < 1e-9


def test_a_steam_turbine_has_the_response_of_ieeeg1(scenario):
    governor = {"droop_pu": 0.04, "lead_s": 0.1, "lag_s": 0.3, "valve_s": 0.2, "chest_s": 0.25}
    governor |= {"reheat_s": 6, "crossover_s": 0.5, "last_stage_s": 0.4, "damping_pu": 0.7}
    governor |= {
        "high_pressure_fraction": 0.2,
        "crossover_fraction": 0.3,
        "last_stage_fraction": 0.1,
    }
    states = "governor_lag valve chest reheat crossover last_stage"
    found = from_speed(scenario(ROUND | {"governor": governor}), "speed", states)
    found -= from_speed(scenario(ROUND), "speed", "")
    stages = 0.2 + (0.4 + (0.3 + 0.1 / (1 + 0.4 * S)) / (1 + 0.5 * S)) / (1 + 6 * S)
    valve = 25 * (1 + 0.1 * S) / (1 + 0.3 * S) / (1 + 0.2 * S)
    assert 8 * found == pytest.approx(-valve / (1 + 0.25 * S) * stages - 0.7)


def test_a_hydro_turbine_has_the_response_of_hygov(scenario):
    hydro = {"droop_pu": 0.05, "temporary_droop_pu": 0.4, "reset_s": 5, "filter_s": 0.05}
    hydro |= {"gate_s": 0.2, "water_s": 1.5, "turbine_gain": 1.1, "no_load_flow_pu": 0.08}
    driven = scenario(ROUND | {"hydro": hydro, "ra_pu": 0})
    assert np.ptp(simulate(driven)["w1_pu"]) < 1e-10
    found = from_speed(driven, "speed", "speed_error wanted_gate gate water_flow")
    found -= from_speed(scenario(ROUND | {"ra_pu": 0}), "speed", "")
    gate, forward = 0.6 / 1.1 + 0.08, (1 + 5 * S) / (0.4 * 5 * S) / (1 + 0.05 * S)
    water = 1.1 * (1 - (gate - 0.08) * 1.5 * S) / (1 + gate * 1.5 * S / 2)
    assert 8 * found == pytest.approx(-forward / (1 + 0.05 * forward) / (1 + 0.2 * S) * water)


@pytest.mark.parametrize("regulator_s", [0.05, 0])
def test_a_stabiliser_and_a_dc_exciter_have_their_block_diagrams_response(scenario, regulator_s):
    exciter = {"gain": 30, "regulator_s": regulator_s, "lead_s": 0.5, "lag_s": 2}
    exciter |= {"rotating_s": 0.6, "self_excitation": -0.1, "feedback_gain_s": 0.07}
    stabiliser = {"gain": 9, "washout_s": 3, "limit_pu": 0.1, "first_lead_s": 0.3}
    stabiliser |= {"first_lag_s": 0.05, "second_lead_s": 0, "second_lag_s": 0}
    stabiliser |= {
        "filter_num": [0.1, 0.02],
        "filter_den": [0.3, 0.01],
        "second_filter_den": [0.04, 0],
    }
    excited = scenario(ROUND | {"exciter": exciter, "stabiliser": stabiliser})
    assert np.ptp(simulate(excited)["efd1_pu"]) < 1e-8
    states = "exciter_lag regulator rate_feedback rotating washout first_lag"
    states += " filter filter_rate second_filter"
    filters = (1 + 0.1 * S + 0.02 * S**2) / (1 + 0.3 * S + 0.01 * S**2) / (1 + 0.04 * S)
    boost = 9 * filters * 3 * S / (1 + 3 * S) * (1 + 0.3 * S) / (1 + 0.05 * S)
    forward = 30 * (1 + 0.5 * S) / (1 + 2 * S) / (1 + regulator_s * S) / (-0.1 + 0.6 * S)
    field = boost * forward / (1 + forward * 0.07 * S / (1 + S))
    assert 6 * from_speed(excited, "eq1", states) == pytest.approx(field)


def test_a_valve_keeps_to_its_rate_and_its_limit(scenario):
    governor = {"droop_pu": 0.01, "valve_s": 0.1, "most_pu": 0.65, "opening_pu_per_s": 0.05}
    power = simulate(scenario(CONTROLLED | {"governor": governor}, events=[STEP]))["tm1_pu"]
    assert np.diff(power).max() == pytest.approx(0.05e-3, rel=1e-3)
    assert power.max() == pytest.approx(0.65)


def test_a_tripped_machine_leaves_its_load_to_the_other(scenario):
    machines = CONTROLLED, CONTROLLED | {"dispatch_pu": 0.1, "id": "G2"}
    trip = {"kind": "machine-trip", "time_s": 0.1, "bus": 1}
    trace = simulate(scenario(*machines, events=[trip | {"id": "g2"}], duration_s=12))
    assert trace["pe1_G2_pu"][200:] == pytest.approx(0)
    assert trace["w1_pu"][-1] - 1 == pytest.approx(-0.05 * (trace["pe1_pu"][-1] - 0.5), rel=0.02)
    assert trace["pe1_pu"][-1] > 0.58
    with pytest.raises(InputError, match='"1" and "G2"; give one of them as id'):
        simulate(scenario(*machines, events=[trip]))
