import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.optimize import linear_sum_assignment

from studies.fleets import cable_impedances_pu, random_plant
from synth.certificate.check.per_unit import Conditions
from synth.design.model import Design
from synth.design.rules import low_pass_factors, share_by_rating
from synth.design.task import Task
from synth.emt import linearise
from synth.linear.arithmetic import EYE, RATIONALS, J
from synth.linear.rational import Ratio
from synth.problem.load import load_problem
from synth.problem.scenario import Scenario
from synth.smallsignal.closed_loop import closed_loop
from synth.smallsignal.modes import worst_mode
from synth.smallsignal.ports import LAG


def low_pass(problem, first_instant=0.0):
    factors = low_pass_factors(Task.of(problem), first_instant)
    return Design.from_factors(Task.of(problem), *factors)


def modes(design, boundary):
    return np.linalg.eigvals(closed_loop(design.plant, design.units, boundary).without_drift()[0])


def swings(values):
    return values[(values.imag > 5) & (np.abs(values) < 200)]


@pytest.mark.parametrize("feeder_pu", [0.0, 0.03])
def test_equal_units_swing_by_the_closed_form(problems, feeder_pu):
    """(Ms + D)·s + ω_b·e^{jφ}/z = 0, for ideal inner loops and no voltage gain."""
    problem = load_problem(problems / "paper-case-2.toml")
    ideal = {"voltage_kp": 1e3, "current_kp": 1e3, "dispatch_mw": 0.0}
    feeder = {"feeder_r_pu": feeder_pu, "feeder_x_pu": feeder_pu}
    units = tuple(unit.model_copy(update=ideal | feeder) for unit in problem.units)
    target = problem.target.model_copy(update={"voltage_gain_pu": 0.0})
    design = share_by_rating(problem.model_copy(update={"units": units, "target": target}))
    z = units[0].impedance_pu * 100 / sum(unit.rating_mva for unit in units)
    line = [z.imag / (100 * np.pi), z]  # the one dynamic that remains
    swing = np.polymul([target.inertia_s, target.damping_pu, 0], line)
    roots = np.roots(np.polyadd(swing, [100 * np.pi * np.exp(1j * np.radians(45))]))
    expected = max(roots, key=lambda root: root.real)
    found = max(swings(modes(design, "stiff")), key=lambda root: root.real)
    assert found == pytest.approx(complex(expected.real, abs(expected.imag)), abs=0.05)
    assert (found.real > 0) == (feeder_pu == 0)


@pytest.mark.parametrize("layout", ["star", "strings", "mesh"])
@pytest.mark.parametrize("feedback", ["pcc", "local"])
def test_swings_are_those_of_the_emt_equations(layout, feedback):
    design = share_by_rating(random_plant(3, 5, layout, design={"voltage_feedback": feedback}))
    grid = Scenario(grid="infinite-bus", short_circuit_ratio=1000, duration_s=1)
    simulated = np.linalg.eigvals(linearise(grid, design).system.A)
    own = swings(modes(design, "stiff"))
    gaps = np.abs(own[:, None] - simulated) / np.abs(own)[:, None]
    assert len(own) >= 8
    assert gaps[linear_sum_assignment(gaps)].max() < 0.01


@pytest.mark.parametrize("boundary", ["stiff", "islanded"])
def test_rationals_and_floats_build_the_same_matrix(boundary):
    design = low_pass(random_plant(1, 4, "mesh"))
    rounded, exact = (
        closed_loop(design.plant, design.units, boundary, *how).without_drift()[0]
        for how in ((), (RATIONALS,))
    )
    np.testing.assert_allclose(exact.astype(float), rounded, atol=1e-9 * np.abs(rounded).max())


@pytest.mark.parametrize("layout", ["star", "strings"])
@pytest.mark.parametrize("feedback", ["pcc", "local"])
@pytest.mark.parametrize("boundary", ["stiff", "islanded"])
def test_ports_joined_by_the_cables_have_the_modes_of_the_state_matrix(layout, feedback, boundary):
    design = low_pass(random_plant(2, 4, layout, design={"voltage_feedback": feedback}), 0.7)
    ports, collector = Conditions.of(design).ports, design.plant.collector
    cables = cable_impedances_pu(collector)

    def determinant(s):
        omega, adding = np.array([s / 1j]), np.tile(EYE, 4)
        Y = np.vstack([port.admittance(omega)[0] for port in ports])
        X = block_diag(*(port.node_admittance(omega)[0] for port in ports))
        Z = (np.kron(cables.real, EYE) + np.kron(cables.imag, J + EYE * s / (100 * np.pi))) / LAG(s)
        whole = np.block([[np.eye(8) + Z @ X, Z @ Y], [adding @ X, adding @ Y]])
        own = np.prod([Ratio.of(port.stiff_polynomial)(s) for port in ports])
        return own * np.linalg.det(whole[:8, :8] if boundary == "stiff" else whole)

    for mode in swings(modes(design, boundary)):
        assert abs(determinant(mode)) < 1e-4 * abs(determinant(mode + 0.01))


def test_the_worst_mode_names_the_unit_that_swings():
    problem = random_plant(0, 4, target={"angle_deg": 45})
    feeders = [{"feeder_r_pu": r, "feeder_x_pu": r} for r in (0.2, 0.0, 0.2, 0.2)]
    units = tuple(u.model_copy(update=f) for u, f in zip(problem.units, feeders, strict=True))
    design = share_by_rating(problem.model_copy(update={"units": units}))
    mode = worst_mode(design.plant, design.units)
    assert mode.eigenvalue.real > 0
    assert mode.units == (units[1].name,)
