from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from studies import soundness
from studies.fleets import random_plant
from synth.base.progress import silent
from synth.certificate.check import lyapunov
from synth.certificate.check.nyquist import count
from synth.certificate.check.per_unit import Conditions
from synth.certificate.check.stability import fault_in
from synth.certificate.search import multiplier
from synth.certificate.search.issue import certify, find_witness
from synth.design.rules import share_by_rating
from synth.linear.rational import exact_array
from synth.smallsignal.closed_loop import closed_loop
from tests.certificate.controllers import stored_design


@given(st.integers(0, 2**32), st.sampled_from([1e-6, 1e-3, 1.0]))
def test_a_lyapunov_witness_holds_for_its_matrix_and_not_past_the_edge(seed, decay):
    A = np.random.default_rng(seed).normal(size=(6, 6))
    edge = A - np.linalg.eigvals(A).real.max() * np.eye(6)
    witness = find_witness(edge - decay * np.eye(6))
    assert lyapunov.is_witness(exact_array(edge - decay * np.eye(6)), witness)
    assert not lyapunov.is_witness(exact_array(edge + 1e-9 * np.eye(6)), witness)


@pytest.mark.parametrize(("seed", "kind"), [*product(range(3), ["ideal", "real"]), (0, "hybrid")])
def test_no_unstable_plant_is_proved(seed, kind, monkeypatch):
    monkeypatch.setattr(soundness, "synthesise", stored_design)
    monkeypatch.setattr(soundness, "OFFSETS", (-1e-2, 1e-7, 1e-3))
    cases = soundness.cases(seed, kind)
    unstable = [case for case in cases if case.growth_per_s >= 0]
    assert sum(case.growth_per_s < 0.01 for case in unstable) >= 2
    assert not any(case.method or case.borrowed_evidence_passes for case in unstable)
    assert all(case.method for case in cases if case.growth_per_s < -0.01)


def test_no_lightly_damped_factor_of_high_order_is_wrongly_proved():
    cases = soundness.cases(1, "given")
    assert any(case.growth_per_s >= 0 for case in cases)
    assert any(case.method for case in cases)
    assert not any(c.method or c.borrowed_evidence_passes for c in cases if c.growth_per_s >= 0)


def test_units_that_may_trip_leave_a_stable_island():
    design = stored_design(random_plant(4, 4, total_mva=180, design={"order": 4}))
    assert len(certify(design)["stability"].evidence["may_trip"]) == 4
    for mask in range(1, 16):
        kept = [k for k in range(4) if mask >> k & 1]
        rest = design.plant.with_units(design.plant.units[k] for k in kept)
        loop = closed_loop(rest, [design.units[k] for k in kept], "islanded")
        assert np.linalg.eigvals(loop.without_drift()[0]).real.max() < 0


def test_a_plant_past_the_stated_sizes_says_so(monkeypatch):
    monkeypatch.setattr(lyapunov, "MOST_STATES", 10)
    monkeypatch.setattr(count, "MOST_PARTS", 5)
    claim = certify(share_by_rating(random_plant(0, 4, "mesh")))["stability"]
    assert not claim.proved
    assert "only up to 5 nodes and branches" in claim.reason


def test_strings_too_long_to_count_are_proved_unit_by_unit(monkeypatch):
    monkeypatch.setattr(lyapunov, "MOST_STATES", 10)
    monkeypatch.setattr(count, "MOST_PARTS", 5)
    claim = certify(share_by_rating(random_plant(4, 4, "strings", 180)))["stability"]
    assert claim.evidence["method"] == "per-unit"


def test_a_refined_multiplier_passes_the_whole_check(monkeypatch):
    """With hardly any samples, the first multiplier fails somewhere between them."""
    monkeypatch.setattr(multiplier, "_SPANS", ((2**-10, 2**17, 6),))
    design = stored_design(random_plant(4, 4, total_mva=180, design={"order": 4}))
    conditions = Conditions.of(design)
    first = multiplier.MultiplierSearch(conditions).multiplier
    assert any(conditions.failing_bands(first, None, "", silent))
    evidence = certify(design)["stability"].evidence
    assert evidence["method"] == "per-unit"
    assert fault_in(design, evidence) is None
