"""The claims of format 3: reactive power, each unit's own dispatch, and both sides of the droop."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from studies.range_soundness import modes_in_emt
from synth.certificate.check.model import STABILITY, Assumption, digest
from synth.certificate.check.over_range.claim import obstacle, unstable_claim, unstable_point
from synth.certificate.check.over_range.cover import Effort
from synth.certificate.check.over_range.dispatch import Dispatch
from synth.certificate.check.over_range.flow import Piece, rises_pu
from synth.certificate.check.verify import verify_documents
from synth.certificate.search.issue import certify
from synth.design.model import Design
from synth.plant.envelope import pcc_power_mva
from synth.plant.model import DroopLimits, Plant, Source
from synth.plant.ranges import Ranges
from synth.smallsignal.worst_point import QUICK
from tests.certificate.test_range_model import LAYOUTS

EFFORT = Effort(margin=1e-6, most_cells=25, most_boxes=150)


@pytest.fixture(scope="module")
def bounded(changed):
    @cache
    def piece(layout):
        branches = changed("battery").to_document()["branch"] + LAYOUTS[layout].get("branch", [])
        grid = {"reactive_range_mvar": [-25, 30], "export_limit_mw": 30, "import_limit_mw": 20}
        tables = LAYOUTS[layout] | {"branch": branches, "format": 3, "grid": grid}
        plant = Plant.of(changed("battery", {"tolerance_percent": 10}, **tables))
        with np.errstate(all="ignore"):
            return Piece.whole(plant, replace(Ranges.of(plant), may_be_out=(8, 4)))

    return piece


@pytest.mark.parametrize("layout", LAYOUTS)
@given(seed=st.integers(0, 2**32))
def test_the_bounds_hold_each_power_flow_with_reactive_power(bounded, layout, seed):
    piece, random = bounded(layout), np.random.default_rng(seed)
    plant, ranges = piece.plant, piece.ranges
    point = ranges.point(random.uniform(-1, 2, len(ranges.ends)).clip(0, 1))
    pairs = zip(point.on(plant).units, random.integers(0, 2, 2) * ranges.may_be_out, strict=True)
    there = point.on(plant).with_units(unit.part(unit.count - n, unit.name) for unit, n in pairs)
    if piece.halves:
        holding = (
            h
            for h in piece.halves
            if h.ranges.voltage_pu[0] <= point.voltage_pu <= h.ranges.voltage_pu[1]
        )
        piece = next(
            h
            for h in holding
            if h.ranges.reactive_mvar[0] <= point.reactive_mvar <= h.ranges.reactive_mvar[1]
        )

    flow, end = piece.flow, [n for n in (0, *piece.tree.parents) if n in piece.tree.trunk][-1]
    v, i = there.point.terminal_voltage_pu, there.point.current_pu / there.column("size_pu")
    power, pcc_angle = v * i.conj(), -np.angle(there.point.node_voltage_pu[end])
    angle = np.angle(v) + pcc_angle - (i / v).real * plant.column("impedance_pu").imag
    level = abs(v) - rises_pu(plant) * power.imag
    dispatch = Dispatch.of(plant, flow, np.array(ranges.may_be_out) / plant.column("count"))
    t = (power.real - flow.active.mean(axis=0)) @ there.column("size_pu")
    t /= np.ptp(flow.active, axis=0) / 2 @ plant.column("size_pu")
    checked = [(power.imag, flow.reactive), (level, flow.voltage_pu), (angle, flow.angle_rad)]
    checked.append((pcc_angle + dispatch.turn_rad * t, dispatch.pcc_angle_rad))
    if -20 <= pcc_power_mva(there).real <= 30:
        checked.append((t, dispatch.ends))
    for value, (low, high) in checked:
        assert np.all((low <= value) & (value <= high))
    assert np.ptp(flow.voltage_pu, axis=0).max() < 0.2
    assert dispatch.ends[0] > -1


def at_one_point(design, ratio, delay_s):
    grids = {"": Source(ratio, 8, 0.95)}
    plant = design.with_droop().plant.without_ranges()
    return design.on(replace(plant, grids=grids, voltage_delay_s=delay_s))


def with_reactive_power(design):
    narrow = at_one_point(design, 1.5, 0.7)
    return [narrow.on(replace(narrow.plant, reactive_range_mvar=(-33.0, q))) for q in (-33.0, 20.0)]


def with_one_units_dispatch(design):
    narrow = at_one_point(design, 0.8, 0.5)
    east, west = narrow.plant.units
    wider = narrow.plant.with_units([east, replace(west, dispatch_range_mw=(0.0, 40.0))])
    return narrow, narrow.on(wider)


def with_a_dead_band(design):
    """The shift that flattens the droop is made for a fifth of the inertia."""
    narrow, target = at_one_point(design, 3, 0.1), design.target
    target = replace(target, coefficients=replace(target.coefficients, inertia_s=2.5))
    narrow = replace(narrow, task=replace(narrow.task, target=target))
    return narrow, narrow.on(replace(narrow.plant, droop_limits=DroopLimits(dead_band_hz=0.015)))


@pytest.mark.parametrize("pair", [with_reactive_power, with_one_units_dispatch, with_a_dead_band])
def test_a_plant_that_is_unstable_at_only_one_end_is_not_proved(designed, pair):
    stable, unstable = pair(designed("merchant"))
    assert not obstacle(stable, Ranges.of(stable.plant), EFFORT)
    assert "a mode near" in obstacle(unstable, Ranges.of(unstable.plant), EFFORT)
    point = unstable_point(unstable_claim(unstable, QUICK))
    assert point.is_inside(unstable.plant)
    assert point.droop_is_flat == (pair is with_a_dead_band)
    assert modes_in_emt(unstable, point, (0, 0)).real.max() > 0


def without_a_grid(stored, **changed):
    document = json.loads(json.dumps(stored.to_document()))
    del document["problem"]["grid"]
    for table, keys in changed.items():
        document["problem"][table] |= keys
    return document


def test_an_island_is_claimed_only_where_the_droop_acts_and_the_plant_may_run_alone(designed):
    claim = certify(Design.from_document(without_a_grid(designed("merchant"))))[STABILITY]
    assert claim.proved
    assert Assumption.NO_ISLAND_WHERE_FLAT in claim.assumed
    assert "islanded" not in claim.evidence["where_flat"]
    tied = without_a_grid(designed("merchant"), design={"islanding": False})
    claim = certify(Design.from_document(tied))[STABILITY]
    assert claim.proved
    assert "island" not in claim.statement
    assert "islanded" not in claim.evidence


@pytest.fixture(scope="module")
def certified(designed):
    document = without_a_grid(designed("merchant"), target={"frequency_deadband_hz": 0})
    design = Design.from_document(document)
    documents = design.to_document(), certify(design).to_document()
    assert verify_documents(*documents).holds
    return json.dumps(documents)


@pytest.mark.parametrize(
    ("path", "value", "said"),
    [
        (("units", 0, "compensation_pu"), [0.01, 0.3], "compensation_pu does not follow"),
        (("units", 0, "inner_loops", "capacitor_feedback_pu"), 0.5, "stability:"),
        (("problem", "target", "frequency_deadband_hz"), 0.02, "where the droop is flat"),
        (("problem", "target", "response_limit_mw"), 20, "where the droop is flat"),
    ],
)
def test_an_edited_design_does_not_verify_even_with_new_digests(certified, path, value, said):
    design, certificate = json.loads(certified)
    table = design
    for key in path[:-1]:
        table = table[key]
    table[path[-1]] = value
    certificate["design_digest"] = digest(design)
    certificate["digest"] = digest(certificate)
    assert said in " ".join(verify_documents(design, certificate).faults)
