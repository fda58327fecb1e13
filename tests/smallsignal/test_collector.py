import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from studies.fleets import cable_impedances_pu, random_plant
from synth.base.errors import Refusal
from synth.plant.model import USUAL_PCC_VOLTAGE_PU, Plant

plants = st.builds(
    random_plant,
    st.integers(0, 2**32),
    st.integers(2, 9),
    st.sampled_from(["star", "strings", "mesh"]),
)


def kron_reduced(problem):
    """The admittance between the terminals, with the PCC grounded, by a Schur complement."""
    terminals = [("terminal", unit.name) for unit in problem.units]
    base_mva = problem.system.base_mva
    edges = [(b.start, b.end, complex(b.r_pu, b.x_pu)) for b in problem.branches]
    for terminal, unit in zip(terminals, problem.units, strict=True):
        edges.append(
            (terminal, problem.node_of(unit), unit.impedance_pu * base_mva / unit.rating_mva)
        )
    nodes = list(dict.fromkeys([*terminals, *(n for e in edges for n in e[:2] if n != "pcc")]))
    Y = np.zeros((len(nodes),) * 2, complex)
    for start, end, impedance in edges:
        ends = np.array([(node == start) - (node == end) for node in nodes])
        Y += np.outer(ends, ends) / impedance
    n = len(terminals)
    return Y[:n, :n] - Y[:n, n:] @ np.linalg.solve(Y[n:, n:], Y[n:, :n])


@given(plants)
def test_reduction_and_angle_match_a_schur_complement(problem):
    collector, Y = Plant.of(problem).collector, kron_reduced(problem)
    cables = np.linalg.inv(Y) - np.diag(collector.unit_impedance_pu)
    np.testing.assert_allclose(cable_impedances_pu(collector), cables, atol=1e-10)
    mutual = np.abs(cables - np.diag(cables.diagonal())).max(axis=1)
    shared = np.abs(cables.diagonal() - collector.unshared_impedance_pu())
    np.testing.assert_allclose(shared, mutual, atol=1e-10)
    assert collector.angle_deg() == pytest.approx(-np.angle(Y.sum(), deg=True))


@given(plants)
def test_operating_point_obeys_kirchhoff_and_delivers_the_dispatch(problem):
    point = Plant.of(problem).point
    rise = point.terminal_voltage_pu - USUAL_PCC_VOLTAGE_PU
    np.testing.assert_allclose(kron_reduced(problem) @ rise, point.current_pu, atol=1e-9)
    delivered_mva = 100 * point.terminal_voltage_pu * point.current_pu.conj()
    np.testing.assert_allclose(delivered_mva, [u.dispatch_mw for u in problem.units], atol=1e-8)


def test_a_collector_too_weak_for_its_dispatch_is_refused():
    problem = random_plant(0, 4)
    units = tuple(unit.model_copy(update={"feeder_x_pu": 5.0}) for unit in problem.units)
    with pytest.raises(Refusal, match="cannot carry the dispatch"):
        Plant.of(problem.model_copy(update={"units": units})).collector.operating_point(1.0)
