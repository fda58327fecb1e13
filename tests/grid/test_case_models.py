"""Every DYR model of the manual has an effect, and does what its block diagram says."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

from synth.emt import simulate
from synth.emt.linear.parts import linear_parts
from synth.emt.simulation import Simulation
from synth.grid.cases import read_case
from synth.grid.cases.models import MODELS
from synth.problem.scenario import Scenario

ROOT = Path(__file__).parents[2]
RAW = ROOT / "tests/faults/cases/stabiliser-off-adds-damping/case.raw"
STEP = {"kind": "load-step", "time_s": 0.05, "bus": 3, "active_mw": 30, "reactive_mvar": 20}
S = 1j * np.array([0.3, 2, 10])

ROUND = "7.5 0.035 0.6 0.06 4.2* 0 1.9 1.8 0.32 0.52 0.25 0.17 0.08 0.35"
SALIENT = "6 0.05 0.1 3.5* 0 1.1 0.7 0.38 0.25 0.15 0.15 0.6"
DC = "0.02 30* 0.05 2 1 12 -12 1 0.6 0.06 1 0 2.8 0.2 3.8 0.6"
# The value with a star is the one that the walk doubles.
VALUES = {
    **{"GENROU": ROUND, "GENROE": ROUND, "GENSAL": SALIENT, "GENSAE": SALIENT, "GENCLS": "4* 1"},
    **dict.fromkeys(["IEEEX1", "EXDC2", "ESDC1A", "ESDC2A"], DC),
    "SEXS": "0.2 8 80* 0.05 0 5",
    "SCRX": "0.2 8 80* 0.05 0 5 0 0",
    "EXST1": "0.02 9 -9 1 10 190* 0.02 7 -6 0 0.01 1",
    "ESST1A": "1 1 0.02 9 -9 1 10 0 0 190* 0.02 9 -9 7 -6 0 0.01 1 0 0",
    "ESST3A": "0.02 0.2 -0.2 8 1 5 200* 0.01 99 -99 1 3.7 0 5.5 0 0 3.9 0 0.4 1 0",
    "ESST4B": "0.02 4* 3 1 -0.87 0.01 1 0 1 -0.87 0 6.5 0 8 0 0 0",
    "IEEET1": "0.02 40* 0.05 12 -12 0.8 0.7 0.05 1 0 0 0 0 0",
    "IEEET2": "0.02 40* 0.05 12 -12 1 0.7 0.05 1 0.5 0 0 0 0",
    "TGOV1": "0.05* 0.4 1 0 2 7 0",
    "IEEEG1": "0 0 20* 0.2 0.1 0.2 0.3 -0.3 1 0 0.3 0.3 0 6 0.3 0 0.5 0.4 0 0 0 0",
    "IEESGO": "0.1 0.05 0.2 0.3 6 0.4 20* 0.7 0.4 1 0",
    "GAST": "0.05* 0.4 0.1 3 1 2 1 0 0",
    "HYGOV": "0.05 0.4* 5 0.05 0.2 0.15 1 0 1 1.1 0.5 0.08",
    "IEEEST": "1 0 0 0 0 0 0 0 0.2 0.05 0.2 0.05 10 10 10* 0.1 -0.1 0 0",
}
ROLE = {name: role for role, library in MODELS.items() for name in library}


def record(name, **changes):
    names = MODELS[ROLE[name]][name][0].split()
    assert set(changes) <= set(names)
    values = zip(names, VALUES[name].replace("*", "").split(), strict=True)
    return f"'{name}' 1 " + " ".join(str(changes.get(key, value)) for key, value in values)


ROTOR, EXCITER = record("GENROU"), record("SEXS")


@pytest.fixture
def scenario(tmp_path):
    """With these records on the machine at bus 2."""

    def build(*records):
        path = tmp_path / f"{len(list(tmp_path.iterdir()))}.dyr"
        path.write_text("1 'GENCLS' 1 6 8 /\n" + "".join(f"2 {text} /\n" for text in records))
        return Scenario(grid=str(RAW), dynamics=str(path), duration_s=0.5, events=[STEP])

    return build


def response(scenario):
    trace = simulate(scenario)
    both = np.array([trace["v2_pu"], trace["w2_pu"]])
    assert np.ptp(both[:, :45], axis=1).max() < 1e-8
    return both


def read(scenario):
    case = read_case(RAW, Path(scenario.dynamics))
    return case.grid.machines[1], " ".join(case.assumptions)


def gain(scenario, start, end, through):
    """Of one state's rate by another state, through these states alone."""
    part = linear_parts(Simulation(scenario, None))[1]
    inner = [k for k, name in enumerate(part.states) if name in through.split()]
    row, column, A = part.states.index(end), part.states.index(start), part.A
    solved = [
        np.linalg.solve(s * np.eye(len(inner)) - A[np.ix_(inner, inner)], A[inner, column])
        for s in S
    ]
    return np.array(solved) @ A[row, inner] + A[row, column]


def field_by_voltage(scenario):
    states = "exciter_lag regulator rate_feedback rotating"
    return -7.5 * gain(scenario, "sensed_voltage", "eq1", states)


def models_of_the_manual():
    table = (ROOT / "docs/cases.md").read_text("utf-8").split("| DYR models |")[1].split("\n\n")[0]
    return [name for row in table.split("\n")[2:] for name in re.findall(r"\w+", row.split("|")[1])]


def test_the_manual_lists_the_models_that_are_read():
    assert sorted(models_of_the_manual()) == sorted(ROLE)


@pytest.mark.parametrize("name", models_of_the_manual())
def test_each_model_of_the_manual_and_its_values_change_a_run(scenario, name):
    others = {"machine": [], "stabiliser": [ROTOR, EXCITER]}.get(ROLE[name], [ROTOR])
    doubled = re.sub(r"([\d.]+)\*", lambda value: str(2 * float(value[1])), VALUES[name])
    own = response(scenario(*others, record(name)))
    assert abs(own - response(scenario(*others, f"'{name}' 1 {doubled}"))).max() > 1e-6
    assert abs(own - response(scenario(*others or ["'GENTPJ' 1 0"]))).max() > 1e-6


@pytest.mark.parametrize(
    "name", ["ESST2A", "ESST5B", "ESAC1A", "ESURRY", "ST6B", "AC7B", "IEET1A", "IVOEX", "OEX3T"]
)
def test_an_exciter_that_is_not_simulated_gets_the_default_model(scenario, name):
    machine, listed = read(scenario(ROTOR, f"'{name}' 1 0.02 100"))
    assert machine.exciter.gain == 50
    assert f"A default exciter replaces {name}" in listed


EXST1 = 190 * (1 + S) / (1 + 10 * S) / (1 + 0.02 * S)
IEEET1 = 40 / (1 + 0.05 * S)


def closed(forward, feedback):
    return forward / (1 + forward * feedback)


@pytest.mark.parametrize(
    ("exciter", "diagram", "within"),
    [
        (record("ESST1A"), closed(EXST1, 0.01 * S / (1 + S)), 1e-9),
        (record("EXST1", KF=0, TF=0), EXST1, 1e-9),
        (record("EXST1", TF=0), closed(EXST1, 0.01 * S), 0.1),
        (record("EXST1", TF=0, TC=10), closed(190 / (1 + 0.02 * S), 0.01 * S), 0.02),
        (record("IEEET1", TE=0), closed(IEEET1 / 0.8, 0.05 * S / (1 + S)), 1e-9),
        (record("IEEET1", TF=0), closed(IEEET1 / (0.8 + 0.7 * S), 0.05 * S), 0.15),
        (record("IEEET1", TE=0, TF=0), closed(IEEET1 / 0.8, 0.05 * S), 0.02),
        (
            record("ESST3A"),
            200 * (1 + S) / (1 + 5 * S) / (1 + 0.01 * S) * closed(8 * 3.7 / (1 + 0.4 * S), 1),
            0.02,
        ),
        (record("ESST4B"), (4 + 3 / S) / (1 + 0.01 * S) * 6.5, 0.005),
        (record("ESST4B", KG=1), (4 + 3 / S) / (1 + 0.01 * S) * closed(6.5, 1), 0.005),
    ],
    ids=lambda value: value.split()[0] if isinstance(value, str) else "",
)
def test_an_exciter_follows_its_block_diagram(scenario, exciter, diagram, within):
    excited = scenario(ROTOR, exciter)
    assert field_by_voltage(excited) == pytest.approx(diagram, rel=within)
    assert response(excited)[0, -1] == pytest.approx(1, abs=0.05)


def test_a_saturating_exciter_without_te_is_the_limit_of_a_fast_one(scenario):
    without, fast = (response(scenario(ROTOR, record("IEEEX1", TE=te))) for te in (0, 0.002))
    assert without == pytest.approx(fast, abs=2e-4)


@pytest.mark.parametrize("name", ["GENROU", "GENROE", "GENSAL", "GENSAE"])
def test_a_machine_starts_at_the_field_that_its_saturation_asks_for(scenario, name):
    """From the stator's equations in the steady state, with each axis' saturated reactance."""
    built = scenario(record(name))
    (m, _), sim = read(built), Simulation(built, None)
    v = sim.flow.voltage_pu[1]
    i = (sim.flow.generation_pu[1] / 2 / v).conjugate()
    (_, s10), (_, s12) = m.saturation
    knee = brentq(lambda a: (1.2 - a) ** 2 / (1 - a) ** 2 - 1.2 * s12 / s10, 0, 0.999)

    def share(flux):
        if name.endswith("E"):
            return s10 * flux ** (np.log(s12 / s10) / np.log(1.2))
        return s10 * (flux - knee) ** 2 / (1 - knee) ** 2 / flux

    flux = v + (m.ra_pu + 1j * m.x2_pu) * i
    on_q = 0 if name == "GENSAL" else share(abs(flux)) * (m.xq_pu - m.xl_pu) / (m.xd_pu - m.xl_pu)
    q_axis = np.exp(1j * np.angle(flux + 1j * i * (m.xq_pu - m.x2_pu) / (1 + on_q)))
    i_d, flux_d = -(i / q_axis).imag, (flux / q_axis).real
    eq1 = flux_d + (m.xd1_pu - m.x2_pu) * i_d
    lost = eq1 * share(eq1) if name == "GENSAL" else flux_d * share(abs(flux))
    assert lost > 0.1
    assert simulate(built)["efd2_pu"][0] == pytest.approx(eq1 + (m.xd_pu - m.xd1_pu) * i_d + lost)


@pytest.mark.parametrize(
    ("name", "zero"),
    [
        *((name, "S10") for name in ("GENROU", "GENROE", "GENSAL", "GENSAE")),
        ("GENROU", "S12"),
        *(("ESDC1A", key) for key in ("E1", "SE1", "E2", "SE2")),
    ],
)
def test_a_zero_among_the_points_switches_saturation_off(scenario, name, zero):
    machine, listed = read(scenario(ROTOR, record(name, **{zero: 0})))
    assert (machine.exciter or machine).saturation is None
    assert f"{name} has a 0 in its saturation points" in listed


PSS2 = "1 0 3 0 5 1 10 10 0 10 0 10 1.5 1 0.5 0.1 {} 0.16 0.02 0.16 0.02"


@pytest.mark.parametrize(
    "stabiliser",
    [
        record("IEEEST", LSMAX=0, LSMIN=0),
        record("IEEEST", KS=0),
        record("IEEEST", MODE=0),
        record("IEEEST", MODE=5, KS=0),
        record("IEEEST", VCU=0.9),
        record("IEEEST", VCL=1.1),
        f"'PSS2A' 1 {PSS2.format(0)} 0.1 -0.1",
        f"'PSS2A' 1 {PSS2.format(2)} 0 0",
        f"'PSS2B' 1 {PSS2.format(2)} 0 0 2 -2 2 -2 0 0",
        "'ST2CUT' 1 1 0 0 0 0 0 0 0 30 30 0.2 0.02 0.2 0.02 0 0 0.06 -0.06 0 0",
        "'STAB2A' 1 1 2 0 2 0.55 1 0.01 0",
        "'PSS4B' 1 0 0 0 0",
    ],
)
def test_a_stabiliser_that_is_off_changes_nothing(scenario, stabiliser):
    without = response(scenario(ROTOR, EXCITER))
    assert response(scenario(ROTOR, EXCITER, stabiliser)) == pytest.approx(without, abs=1e-12)


@pytest.mark.parametrize(
    "stabiliser", [record("IEEEST", MODE=5), f"'PSS2A' 1 {PSS2.format(2)} 0.1 -0.1"]
)
def test_damping_replaces_a_stabiliser_that_is_on(scenario, stabiliser):
    machine, listed = read(scenario(ROTOR, EXCITER, stabiliser))
    assert machine.damping_pu == 4
    assert "4 pu more damping" in listed


@pytest.mark.parametrize(
    ("changes", "washout"),
    [
        ({"T5": 0, "T6": 2}, 1 / (1 + 2 * S)),
        ({"T5": 0.1, "T6": 0}, 0.1 * S / (1 + 0.01 * S)),
        ({"VCU": 1.2, "VCL": 0.8}, 10 * S / (1 + 10 * S)),
    ],
)
def test_a_stabiliser_with_such_values_is_on(scenario, changes, washout):
    built = scenario(ROTOR, EXCITER, record("IEEEST", **changes))
    states = "sensed_speed washout first_lag second_lag exciter_lag regulator"
    boost = 10 * washout * ((1 + 0.2 * S) / (1 + 0.05 * S)) ** 2
    exciter = 80 * (1 + 1.6 * S) / (1 + 8 * S) / (1 + 0.05 * S)
    assert 7.5 * gain(built, "speed", "eq1", states) == pytest.approx(boost * exciter)


def test_a_third_value_of_gencls_is_listed(scenario):
    machine, listed = read(scenario("'GENCLS' 1 4 1 0.3"))
    assert (machine.inertia_s, machine.damping_pu, machine.xd1_pu) == (4, 1, 0.25)
    assert "GENCLS takes 2 values, and the further ones are ignored" in listed
