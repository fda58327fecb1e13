import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from studies.fleets import cable_impedances_pu, random_plant
from synth.linear.arithmetic import EYE, J
from synth.linear.rational import evaluate
from synth.plant.model import Plant
from synth.smallsignal.ports import Radial


@given(st.integers(0, 2**32), st.integers(2, 9), st.floats(0, 1000))
def test_what_holds_for_the_extremes_holds_for_the_whole_collector(seed, count, omega):
    """The lemma of the proof, with the tightest Q that a random S and U allow."""
    problem, random = random_plant(seed, count, "strings"), np.random.default_rng(seed)
    radial, collector = Radial.of(Plant.of(problem)), Plant.of(problem).collector
    root, U = random.normal(size=(2, 2, 2)) + 1j * random.normal(size=(2, 2, 2))
    S = root @ root.conj().T * 10 ** random.uniform(-1, 4)

    def excess(Z, S, U):
        M = Z @ S @ Z.conj().T - U @ Z.conj().T
        return np.linalg.eigvalsh(M + M.conj().T)[-1]

    Q = max(0, *(excess(evaluate(z, np.array([1j * omega]))[0], S, U) for z in radial.extremes))
    scale = np.sqrt(np.array(radial.weights, dtype=float))
    cables = cable_impedances_pu(collector)
    cables, each = scale[:, None] * cables * scale, np.eye(count)
    Z = np.kron(cables.real, EYE) + np.kron(cables.imag, J + EYE * 1j * omega / (100 * np.pi))
    assert excess(Z, np.kron(each, S), np.kron(each, U)) <= Q + 1e-12


def test_a_star_has_no_extremes_and_a_mesh_is_not_radial():
    assert Radial.of(Plant.of(random_plant(0, 4))).extremes == []
    assert Radial.of(Plant.of(random_plant(0, 4, "mesh"))) is None
