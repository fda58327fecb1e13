"""The claims of format 3: reactive power, each unit's own dispatch, and both sides of the droop."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from studies.range_soundness import modes_in_emt
from synth.certificate.check.model import STABILITY, Assumption, digest
from synth.certificate.check.over_range.claim import obstacle
from synth.certificate.check.over_range.cover import Effort
from synth.certificate.check.over_range.dispatch import Dispatch
from synth.certificate.check.over_range.flow import Piece, rises_pu
from synth.certificate.check.sides import design_at
from synth.certificate.check.verify import verify_documents
from synth.certificate.search.issue import certify
from synth.design.model import Design
from synth.plant.envelope import pcc_power_mva
from synth.plant.model import DroopLimits, Plant, Source
from synth.plant.ranges import Ranges
from synth.smallsignal.modes import eigenvalues
from synth.smallsignal.worst_point import loops_at
from tests.certificate.test_range_model import LAYOUTS

EFFORT = Effort(margin=1e-6, most_cells=25, most_boxes=400)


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
    while piece.halves:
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
    assert np.ptp(dispatch.ends) < 1.5


def delayed(plant, way):
    return replace(plant, voltage_delay_s=4 * way)


def mistuned(plant, way):
    return plant.with_loops(replace(u.loops, voltage_ki=1 + 100 * way) for u in plant.units)


def with_reactive_power(plant):
    return replace(plant, reactive_range_mvar=(-33.0, 0.0))


def with_one_units_dispatch(plant):
    east, west = plant.units
    return plant.with_units([east, replace(west, dispatch_range_mw=(-51.0, 51.0))])


def with_a_dead_band(plant):
    return replace(plant, droop_limits=DroopLimits(dead_band_hz=0.015))


@pytest.mark.parametrize(
    ("widened", "ruined"),
    [
        (with_reactive_power, delayed),
        (with_one_units_dispatch, mistuned),
        (with_a_dead_band, mistuned),
    ],
)
def test_a_plant_that_is_unstable_at_only_one_end_is_not_proved(designed, widened, ruined):
    design = designed("merchant").with_droop()
    narrow = replace(design.plant.without_ranges(), grids={"": Source(3, 8, 0.95)})

    def worst(plant):
        """The growth at the worst end, and that end."""
        there, ranges = design.on(plant), Ranges.of(plant)
        ends = [ranges.point(ranges.place([0, 0, 0, 1], x, 0, x)) for x in (0, 1)]
        ends += [replace(ends[0], droop_is_flat=True)] * plant.droop_limits.can_rest_flat
        loops = (loops_at(plant, design_at(there, end).units, end) for end in ends)
        growth = [eigenvalues(loop for _, loop in each).real.max() for each in loops]
        return max(growth), ends[np.argmax(growth)]

    def edge(plant):
        return brentq(lambda way: worst(ruined(plant, way))[0], 0.01, 1, rtol=1e-3)

    way = 1.01 * edge(widened(narrow))
    stable, unstable = (design.on(ruined(plant, way)) for plant in (narrow, widened(narrow)))
    assert modes_in_emt(unstable, worst(unstable.plant)[1], (0, 0)).real.max() > 0
    assert not obstacle(stable, Ranges.of(stable.plant), EFFORT)
    assert "a mode near" in obstacle(unstable, Ranges.of(unstable.plant), EFFORT)


def without_a_grid(design, **changed):
    document = json.loads(json.dumps(design.to_document()))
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
