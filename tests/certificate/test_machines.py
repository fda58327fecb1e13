"""Certificates of plants with machines, against the simulator and against edits."""

import json
import math
from dataclasses import replace
from functools import cache, partial

import pytest

from studies import machine_soundness as study
from studies.range_soundness import first_to_grow
from synth.certificate.check.over_range.claim import obstacle
from synth.certificate.check.over_range.cover import Effort
from synth.certificate.check.sides import design_at
from synth.certificate.check.verify import verify_documents
from synth.certificate.search.issue import certify
from synth.certificate.search.ranges import FULL
from synth.design.rules import share_by_rating
from synth.plant.model import Source
from synth.plant.ranges import Ranges
from synth.smallsignal.closed_loop import closed_loop
from synth.smallsignal.modes import resonances_rad_s
from tests.certificate.machines import SORTS, with_machine
from tests.certificate.test_verify import faults_when_resealed
from tests.emt.test_unit_machines import TURBINES, fleet

WEAK = Source(3, 8, 1.025)


@cache
def _documents(turbine):
    design = fleet(turbine)
    return json.dumps([design.to_document(), certify(design).to_document()])


def documents(turbine="hydro"):
    return json.loads(_documents(turbine))


@pytest.mark.parametrize("turbine", TURBINES)
def test_only_the_converter_is_asked_to_be_positive_real(turbine):
    verification = verify_documents(*documents(turbine))
    claims = {claim.name: claim for claim in verification.claims}
    assert verification.holds and all(claim.proved for claim in claims.values())
    graded = claims["strictly-positive-real"].evidence["units"]
    assert [row["name"] for row in graded] == ["battery"]
    assert "not asked to be positive real: a turbine" in claims["controllers"].statement
    assert "H = 3 s" in claims["aggregation"].statement or turbine != "hydro"


@pytest.mark.parametrize(
    ("key", "matrix", "claim"),
    [*(("T", matrix, "controllers") for matrix in "ABC"), ("m", "C", "aggregation")],
)
@pytest.mark.parametrize("turbine", ["hydro", "engine"])
def test_a_changed_governor_fails(turbine, key, matrix, claim):
    design, certificate = documents(turbine)
    design["units"][0][key][matrix][0][-1] += 1e-4
    assert claim in faults_when_resealed(design, certificate)


@pytest.mark.parametrize(
    ("key", "value", "claim"),
    [
        ("water_time_s", 1.201, "controllers"),
        ("servo_time_s", 0.301, "controllers"),
        ("dispatch_mw", 6.01, "controllers"),
        ("turbine_rating_mw", 9.01, "controllers"),
        ("inertia_constant_s", 1.5, "stability"),
        ("xd1_pu", 0.4, "stability"),
        ("td01_s", 3, "stability"),
        ("saturation", [[1.0, 0.1], [1.2, 0.4]], "stability"),
        ("exciter", {"gain": 400}, "stability"),
    ],
)
def test_a_changed_machine_fails(key, value, claim):
    design, certificate = documents()
    design["problem"]["unit"][0][key] = value
    assert f"{claim}: " in faults_when_resealed(design, certificate)


@pytest.mark.parametrize("sort", SORTS)
@pytest.mark.parametrize(("turbine", "reactive_mvar"), [("hydro", 6), ("engine", -6), ("none", -3)])
def test_the_proofs_model_has_the_simulators_modes(turbine, reactive_mvar, sort):
    of_the_drive = "turbine", "water_time_s", "source_lag_s"
    keys = {key: value for key, value in SORTS[sort].items() if key not in of_the_drive}
    design = share_by_rating(with_machine(fleet(turbine).problem, keys))
    design = design.on(replace(design.plant, reactive_mvar=reactive_mvar))
    assert study.mode_gap(design, design, WEAK) < 1e-6


def test_that_comparison_notices_another_machine():
    design, other = (fleet("hydro", {"td02_s": time_s}) for time_s in (0.04, 0.042))
    assert study.mode_gap(design, other, WEAK) > 0.01


@pytest.mark.parametrize(("seed", "grows"), [(1, True), (4, False)])
def test_a_slice_of_the_soundness_study(seed, grows):
    case = study.case(seed)
    assert case.grows == grows != case.proved


def test_a_machines_growing_mode_is_blamed_on_no_resonance():
    design = study.stabiliser_sign(fleet("engine", design={"islanding": False}), 0, 0.5)
    ring_rad_s = resonances_rad_s(closed_loop(design.plant, design.units, "stiff"))[-1]
    machine, battery = design.plant.units
    units = replace(machine, sample_s=math.tau / ring_rad_s), battery
    reason = certify(design.on(design.plant.with_units(units)))["stability"].reason
    assert '"machine" grows' in reason and "resonance" not in reason


def on_a_grid():
    grid = {"short_circuit_ratio": [3, 4], "reactive_range_mvar": [-3, 3]}
    return fleet("hydro", {"saturation": [[1.0, 0.1], [1.2, 0.4]]}, grid=grid)


def test_an_envelope_is_proved_over_the_gate_and_the_excitation():
    design = on_a_grid()
    assert obstacle(design, Ranges.of(design.plant), FULL) == ""


def test_an_envelope_that_grows_only_at_a_corner_is_not():
    path = partial(study.stabiliser_sign, on_a_grid(), 0)
    edge, corner = first_to_grow(path, 0.15)
    design, corner = path(edge), study.off_the_limits(path(edge), corner)
    assert study.grows(design_at(design, corner), corner.grid, 22)
    assert not study.grows(design, Source(4, 10, 1.025), 22)
    assert "too wide" in obstacle(design, Ranges.of(design.plant), Effort(1e-6, 100, 2000))
