import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from studies import soundness
from studies.fleets import on_strings, random_plant
from synth.certificate.check import lyapunov
from synth.certificate.check.model import digest
from synth.certificate.check.nyquist import count
from synth.certificate.check.nyquist.equations import Equations
from synth.certificate.check.nyquist.modal import Modal
from synth.certificate.check.nyquist.winding import TooClose, half_turns
from synth.certificate.check.stability import counted
from synth.certificate.check.verify import verify_documents
from synth.certificate.search.issue import certify
from synth.design.rules import share_by_rating
from synth.linear.arithmetic import RATIONALS
from synth.linear.system import System
from synth.problem.model import Problem
from synth.smallsignal.closed_loop import BOUNDARIES, closed_loop
from synth.smallsignal.modes import eigenvalues


def random_system(seed, inputs):
    random = np.random.default_rng(seed)
    A = random.normal(size=(5, 5)) * 10 ** random.uniform(-1, 3)
    return System.of(A, *(random.normal(size=s) for s in ((5, inputs), (3, 5), (3, inputs))))


def growing(A):
    return int((np.linalg.eigvals(A).real > 0).sum())


def discs_of(g):
    modal = Modal.of(RATIONALS.system(g))
    return lambda *cell: tuple(sparse.csc_array(x[0]) for x in modal.over(*cell))


@given(st.integers(0, 2**32), st.floats(0, 100), st.sampled_from([0, 1e-3, 1, 50, np.inf]))
def test_the_discs_hold_the_response(seed, low, width):
    g = random_system(seed, 2)
    centre, radius = Modal.of(RATIONALS.system(g)).over(low, low + width)
    s = 1j * (low + min(width, 1e5) * np.linspace(0, 1, 200) ** 3)
    assert (np.abs(g(s) - centre) <= radius).all()
    assert width or radius.max() < 1e-4 * np.abs(centre).max()


@settings(max_examples=15)
@given(st.integers(0, 2**32))
def test_the_turns_count_poles_less_zeros(seed):
    g = random_system(seed, 3)
    zeros = growing(g.A - g.B @ np.linalg.solve(g.D, g.C))
    assert half_turns(discs_of(g)) == growing(g.A) - zeros


@pytest.mark.parametrize(("damping", "turns"), [(1e-6, 0), (-1e-6, -2), (0, None)])
def test_no_notch_is_too_narrow(damping, turns):
    """(s² + damping·s + 9)/(s² + s + 9)."""
    notch = discs_of(System.of([[0, 1], [-9, -1]], [0, 1], [0, damping - 1], 1))
    if turns is not None:
        assert half_turns(notch) == turns
        return
    with pytest.raises(TooClose) as close:
        half_turns(notch)
    assert close.value.omega_rad_s == pytest.approx(3, rel=1e-4)


def plant_with_shunts(seed):
    design = share_by_rating(soundness.real_problem(seed))
    return design.on(design.plant.with_units(replace(u, count=1) for u in design.plant.units))


PLANTS = {
    "mesh": lambda _: share_by_rating(random_plant(0, 5, "mesh", target={"angle_deg": 10})),
    "local": lambda _: share_by_rating(
        random_plant(1, 4, "strings", design={"voltage_feedback": "local"})
    ),
    "no voltage gain": lambda _: share_by_rating(
        random_plant(2, 4, "mesh", target={"voltage_gain_pu": 0})
    ),
    "shunts": lambda _: plant_with_shunts(5),
    "no capacitor at the PCC": lambda _: plant_with_shunts(2),
    "hybrid": lambda designed: designed("hybrid"),
}


@pytest.mark.parametrize("boundary", BOUNDARIES)
@pytest.mark.parametrize("name", PLANTS)
def test_the_determinant_is_that_of_the_state_matrix(name, boundary, designed):
    """det M·Π(units' poles) over Π(plant's modes) is a constant times powers of two known lags."""
    design = PLANTS[name](designed)
    drifting = [1] if design.target.regulates_voltage else [0, 1]
    parts = [count._modal(design, k, drifting) for k in range(len(design.units))]
    equations = Equations.of(design.plant, Modal.joined(parts), boundary, drifting)
    modes = eigenvalues([closed_loop(design.plant, design.units, boundary)])
    poles = np.concatenate([part.poles[0] for part in parts])

    def log_size(omega):
        own = np.linalg.slogdet(equations.over(omega, omega)[0].toarray())[1]
        return own + np.log(abs(1j * omega - poles)).sum() - np.log(abs(1j * omega - modes)).sum()

    omegas = np.geomspace(0.01, 1e5, 40)
    known = np.log(np.abs(1j * omegas[:, None] + [512, 1024]))
    known, sizes = np.column_stack([known, np.ones(40)]), [*map(log_size, omegas)]
    fit = np.linalg.lstsq(known, sizes)[0]
    np.testing.assert_allclose(known @ fit, sizes, atol=1e-4)
    np.testing.assert_allclose(fit[:2], fit[:2].round(), atol=1e-3)


@pytest.mark.parametrize("angle_deg", [0, 20, 75])
def test_the_count_is_that_of_the_eigenvalues(angle_deg):
    design = share_by_rating(random_plant(3, 6, "mesh", target={"angle_deg": angle_deg}))
    loops = (closed_loop(design.plant, design.units, side) for side in BOUNDARIES)
    expected = next(filter(None, (growing(loop.without_drift()[0]) for loop in loops)), 0)
    assert bool(expected) == (angle_deg < 75)
    assert soundness.growing_modes(design) == expected


def test_a_loop_without_resistance_is_not_proved():
    document = random_plant(0, 4, "mesh").to_document()
    document["branch"] = [branch | {"r_pu": 0} for branch in document["branch"]]
    obstacle = counted(share_by_rating(Problem.model_validate(document)))
    assert obstacle.frequency_hz == pytest.approx(50, rel=1e-3)


def test_strings_behind_a_main_transformer_are_proved_beyond_the_lyapunov_size():
    design = share_by_rating(on_strings(0, 4, 16))
    assert certify(design)["stability"].evidence["method"] == "nyquist"


def test_a_large_unstable_plant_is_called_so_and_verify_counts_again(monkeypatch):
    monkeypatch.setattr(lyapunov, "MOST_STATES", 10)
    design = share_by_rating(random_plant(3, 6, "mesh", target={"angle_deg": 0}))
    certificate = certify(design)
    assert "of its modes grow" in certificate.instability
    stored, document = json.loads(json.dumps([design.to_document(), certificate.to_document()]))
    assert verify_documents(stored, document).claims[-1].finds_growth

    claim = document["claims"][-1]
    claim |= {"proved": True, "reason": "", "evidence": {"method": "nyquist", "may_trip": []}}
    document["digest"] = digest(document)
    assert "of its modes grow" in verify_documents(stored, document).faults[0]
