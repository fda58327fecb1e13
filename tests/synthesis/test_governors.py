"""Factors for turbines, against python-control's algebra and SciPy's integration."""

import re

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

import synth
from synth.base.progress import silent
from synth.design.model import Design
from synth.design.rotors import machines_alone
from synth.design.rules import given_factors, rating_factors
from synth.design.task import Task
from synth.design.usage import StepShares
from synth.linear.system import System
from synth.synthesis import synthesise
from synth.synthesis.program import governors
from synth.synthesis.program.basis import Basis, rich_basis
from synth.synthesis.program.goal import Goal
from synth.synthesis.rounds.search import Search
from synth.workflow.machine_notes import about_the_machines

S = 1j * np.geomspace(1e-3, 1e3, 40)
TURBINE = {"name": "turbine", "kind": "synchronous", "rating_mva": 50, "dispatch_mw": 30}
TURBINE |= {"power_range_mw": [15, 45], "inertia_constant_s": 3, "servo_time_s": 0.3}
HYDRO = TURBINE | {"turbine": "hydro", "water_time_s": 2}
ENGINE = TURBINE | {"turbine": "engine", "source_lag_s": 0.5}
BATTERY = {"name": "battery", "rating_mva": 15, "power_range_mw": [-12, 12], "capacity_mwh": 0.1}
s = control.tf("s")
RESPONSES = {"hydro": (1 - 1.2 * s) / (1 + 0.6 * s), "engine": 1 / (1 + 0.5 * s)}


def problem(*units, inertia_s=5, **design):
    target = {"frequency_droop_percent": 4, "voltage_droop_percent": 5}
    return synth.load_problem(
        {
            "format": 3,
            "system": {"base_mva": 50},
            "target": target | {"inertia_constant_s": inertia_s},
            "disturbance": {"active_mw": 6, "horizon_s": 100},
            "design": design,
            "unit": units,
        }
    )


def optimum(stated):
    task = Task.of(stated)
    search = Search(task, "clarabel", silent, True, goal=Goal.of(stated))
    return search.attempt(rich_basis(task), "by rating").design


def scalar(g, row=0, column=0):
    return control.ss(g.A, g.B[:, [column]], g.C[[row]], g.D[row, column])


@pytest.mark.parametrize("turbine", [HYDRO, ENGINE], ids=["hydro", "engine"])
def test_the_governor_gives_its_factor_within_the_gates_range_and_rate(turbine):
    """The island is put together anew from the rotor, the delivered controllers and the turbine."""
    design = optimum(problem(turbine | {"ramp_limit_mw_per_s": 0.6}, BATTERY))
    own, battery = design.units
    gate = scalar(own.T, 0, 1) * control.ss(1 / (1 + 0.3 * s))
    power = gate * control.ss(RESPONSES[turbine["turbine"]])
    wanted = own.m(S)[:, 0, 0] / design.target.T(S)[:, 1, 0]
    assert power(S) == pytest.approx(wanted, abs=1e-6)

    frequency = control.feedback(scalar(battery.T, 1, 0), power + control.ss(6 * s / (1 + s / 500)))
    time_s = np.linspace(0, 100, 10_001)
    gate_mw = 6 * control.step_response(gate * frequency, time_s).outputs
    assert np.abs(np.diff(gate_mw)).max() / 0.01 == pytest.approx(0.8 * 0.6, rel=0.03)
    assert np.abs(gate_mw).max() / 15 == pytest.approx(own.usage.limits["power"], rel=0.01)
    assert design.utilisation < 0.6  # the battery alone would be empty after 30 s


@settings(max_examples=15)
@given(st.floats(0.2, 4), st.integers(2, 7), st.integers(0, 99), st.sampled_from([HYDRO, ENGINE]))
def test_every_allowed_factor_is_its_gate_through_the_turbine(time_s, order, seed, turbine):
    key = "water_time_s" if turbine is HYDRO else "source_lag_s"
    unit, basis = (
        Task.of(problem(turbine | {key: time_s}, BATTERY)).plant.units[0],
        Basis.spread(order, 0.05, 60),
    )
    span = governors.allowed_weights(unit.machine, basis)
    weights = np.random.default_rng(seed).normal(size=len(span)) @ span
    gate = basis.factor(weights @ governors.to_the_source(unit, basis))(S)[:, 0, 0]
    z = 0.6 * time_s
    response = (1 - z * S) / (1 + z * S / 2) if turbine is HYDRO else 1 / (1 + time_s * S)
    assert gate * response == pytest.approx(basis.factor(weights)(S)[:, 0, 0], abs=1e-4)


def test_the_factor_changes_only_so_far_as_the_gate_moves(monkeypatch):
    def mismatch():
        m = (
            optimum(problem(HYDRO | {"dispatch_mw": 22}, BATTERY | {"capacity_mwh": 0.02}))
            .units[0]
            .m
        )
        z, wide = 2 * 22 / 50, 2 * 45 / 50
        moved = (1 - wide * S) / (1 + wide * S / 2) * (1 + z * S / 2) / (1 - z * S)
        return np.abs(m(S)[:, 0, 0] * (moved - 1)).max()

    assert 0.25 < mismatch() < governors.MOST_MISMATCH
    monkeypatch.setattr(governors, "MOST_MISMATCH", 0.2)
    assert mismatch() == pytest.approx(0.2, rel=0.03)


def test_the_rotor_takes_its_part_of_a_step():
    task = Task.of(problem(ENGINE, BATTERY))
    c, shares = task.target.coefficients, StepShares(task, [one := System.gain(1)])
    rest = signal.step(([c.inertia_s, c.damping_pu], [c.inertia_s + 6, c.damping_pu]))
    found_mw = np.interp(rest[0], shares.time_s, shares.delivered_mva(one, one).real[:-1])
    assert found_mw == pytest.approx(6 * rest[1], rel=0.005)


@pytest.mark.parametrize(
    ("turbine", "factor", "message"),
    [
        (HYDRO, {"num": [1], "den": [5, 1]}, r"needs the zero \(1 − 1.2·s\)"),
        (HYDRO, {"num": [-1.2, 1], "den": [5, 1]}, "fall off"),
        (ENGINE, {"num": [1], "den": [5, 1]}, r"fall off as 1/s\^2"),
        (
            {"name": "c", "kind": "synchronous", "turbine": "none", "rating_mva": 9},
            0.1,
            "must be 0",
        ),
    ],
)
def test_a_factor_that_no_governor_gives_is_refused(turbine, factor, message):
    units = turbine | {"participation": factor}, BATTERY | {"participation": 1}
    task = Task.of(problem(*units, method="given"))
    with pytest.raises(synth.Refusal, match=message):
        Design.from_factors(task, *given_factors(task))


def test_a_pinned_factor_with_the_zero_is_kept():
    pin = {"num": [-0.6, 0.5], "den": [24, 11, 1]}
    own = optimum(problem(HYDRO | {"participation": pin}, BATTERY)).units[0]
    assert own.m(S)[:, 0, 0] == pytest.approx(control.tf(pin["num"], pin["den"])(S), abs=1e-8)


def test_a_hand_rule_holds_the_zero_and_adds_up():
    m, _ = rating_factors(
        Task.of(problem(HYDRO, ENGINE | {"name": "engine"}, BATTERY, inertia_s=8))
    )
    assert abs(m[0](1 / 1.2).item()) < 1e-12
    assert sum(factor(S) for factor in m).ravel() == pytest.approx(1)
    assert m[0](0).item() == pytest.approx(50 / 115)


def test_plants_that_cannot_meet_the_target_are_told_why():
    with pytest.raises(synth.Refusal, match=r"machines alone have an H of 3 s.*Raise it to 3.2"):
        Task.of(problem(HYDRO, BATTERY, inertia_s=2))
    with pytest.raises(synth.Refusal, match="a governor answers late"):
        Task.of(problem(HYDRO, BATTERY | {"kind": "grid-following"}))


LASTING = BATTERY | {"capacity_mwh": 12}
ALONE = [
    {"kind": "unit-trip", "time_s": 0, "unit": "battery"},
    {"kind": "load-step", "time_s": 1, "active_mw": 0.5},
]


def test_a_turbine_keeps_a_lasting_share_beside_storage_that_would_carry_all():
    """Its room is 15 MW of 27, and the battery's first peak sets the utilisation."""
    kept = synthesise(problem(HYDRO, LASTING, islanding=False, order=5))
    assert kept.steady_shares[0] >= 0.95 * 15 / 27 - 1e-4
    assert not [note for note in about_the_machines(kept) if note.startswith("Warning")]
    free = synthesise(problem(HYDRO, LASTING, islanding=False, order=5, hand_over=False))
    assert free.utilisation <= kept.utilisation + 1e-3
    idle = HYDRO | {"participation": {"num": [-0.012, 0.01], "den": [20, 12, 1]}}
    notes = about_the_machines(synthesise(problem(idle, LASTING, islanding=False, order=2)))
    assert any("has 56% of the room, and carries only 1%" in note for note in notes)


@pytest.mark.parametrize("islanding", [True, False])
def test_the_governor_of_an_island_holds_it_without_the_battery_in_emt(islanding):
    design = synthesise(problem(HYDRO, LASTING, islanding=islanding))
    run = {"grid": "island", "duration_s": 70, "sample_s": 0.05, "event": ALONE}
    trace = synth.simulate(run, design=design)
    speed = np.abs(trace["unit1_omega_pu"] - trace["unit1_omega_pu"].iloc[0])
    alone = machines_alone(design.plant, design.target, [unit.m for unit in design.units])
    if not islanding:
        assert trace.attrs["trips"] or speed.loc[45:].max() > speed.loc[:20].max()
        assert np.linalg.eigvals(alone.A).real.max() > 0
        return
    assert speed.loc[45:].max() < 0.5 * speed.max()
    (note,) = (note for note in about_the_machines(design) if "only while" in note)
    said_hz = float(re.search(r"by ([\d.]+) Hz", note)[1])
    assert 50 * speed.max() == pytest.approx(said_hz * 0.5 / 6, rel=0.15)


def test_the_lead_of_a_battery_that_hands_over_is_bounded(monkeypatch):
    def lead_deg():
        m = optimum(problem(HYDRO, BATTERY | {"capacity_mwh": 0.012})).units[1].m
        return np.angle(scalar(m)(1j * np.linspace(0.2, 0.7, 50)), deg=True).max()

    bound_deg = lead_deg() - 10
    monkeypatch.setattr(governors, "_MOST_LEAD_DEG", bound_deg)
    assert lead_deg() == pytest.approx(bound_deg, abs=0.5)
