import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import synth
from studies.fleets import random_plant, with_step_at
from studies.plants import hybrid_plant
from synth.certificate.check.factors import factor_claims
from synth.design.usage import most_energy_mj
from synth.plant.model import Plant
from synth.problem.model import Problem
from synth.synthesis import methods, physical_bound, synthesise
from synth.synthesis.large_fleets import equivalent, partition
from synth.units import KINDS


@pytest.fixture
def small_partitions(monkeypatch):
    """So that a dozen units are a large fleet."""
    monkeypatch.setattr(methods, "MOST_UNITS_BY_MODES", 2)
    monkeypatch.setattr(equivalent, "EQUIVALENT_UNITS", 5)
    monkeypatch.setattr(partition, "UNITS_PER_PARTITION", 6)


def with_one_large_battery(problem):
    document = problem.to_document()
    document["unit"][2] |= {"rating_mva": 80, "dispatch_mw": 0, "headroom_mw": 60}
    return Problem.model_validate(document)


@given(st.integers(0, 2**32), st.integers(31, 400), st.booleans())
def test_partitions_hold_the_whole_fleet_and_have_its_mix(seed, count, is_uneven):
    problem = random_plant(seed, count, total_mva=200)
    plant = Plant.of(with_one_large_battery(problem) if is_uneven else problem)
    given_mj, total = most_energy_mj(plant, np.array([0.1, 1, 30])), np.zeros(count)
    for held in partition.partitions(plant, 30):
        total += held
        mix = held / plant.shares @ given_mj / given_mj.sum(axis=0)
        assert mix.max() < 1.2 * mix.min()
        assert np.count_nonzero(held) < 1.5 * partition.UNITS_PER_PARTITION
    np.testing.assert_allclose(total, plant.shares)


@pytest.mark.usefixtures("small_partitions")
def test_partitions_give_a_proved_design_near_the_bound_on_any_cores(monkeypatch, tmp_path):
    problem = with_step_at(with_one_large_battery(random_plant(1, 12, total_mva=120)), 0.8)
    for cores in "13":
        monkeypatch.setenv("SYNTH_CORES", cores)
        result = synth.synthesise(problem, tmp_path / cores)
    assert all(result.proved.values())
    assert physical_bound(Plant.of(problem), problem.disturbance) >= 0.97 * result.utilisation
    for name in "design.json", "certificate.json":
        assert (tmp_path / "1" / name).read_bytes() == (tmp_path / "3" / name).read_bytes()


@pytest.mark.usefixtures("small_partitions")
def test_partitions_keep_a_peak_share():
    options = {"peak_share": 0.35, "order": 2, "network_aware": False}
    design = synthesise(with_one_large_battery(random_plant(1, 12, total_mva=120, design=options)))
    peaks = [np.abs(unit.m(1j * np.geomspace(1e-3, 1e4, 500))).max() for unit in design.units]
    assert 0.34 < max(peaks) <= 0.35


@pytest.mark.usefixtures("small_partitions")
def test_every_partition_of_a_hybrid_gets_a_part_of_its_only_forming_unit(monkeypatch):
    monkeypatch.setattr(partition, "UNITS_PER_PARTITION", 2)
    document = hybrid_plant(1, design={"order": 3}).to_document()
    for unit in document["unit"]:  # no factor's claim depends on the inner loops
        kind = KINDS[unit["kind"]]
        keys = (key for key, each in kind.settings.items() if each.since <= document["format"])
        unit |= {key: getattr(kind.first_guess, key) for key in keys}
    design = synthesise(Problem.model_validate(document | {"grid": None}))
    parts = partition.partitions(design.plant, 10)
    assert len(parts) > 1
    assert all(design.plant.sets_voltage[held > 0].any() for held in parts)
    assert all(claim.proved for claim in factor_claims(design))
