"""The claims of format 3: reactive power, each unit's own dispatch, and both sides of the droop."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from studies.plants import trading_battery
from studies.range_soundness import modes_in_emt
from synth.certificate.check.model import STABILITY, Assumption, digest
from synth.certificate.check.over_range.cells import Boxes, Cells
from synth.certificate.check.over_range.claim import obstacle, unstable_claim, unstable_point
from synth.certificate.check.over_range.cover import Effort
from synth.certificate.check.over_range.fleet import EnclosedFleet
from synth.certificate.check.over_range.flow import rises_pu
from synth.certificate.check.over_range.pieces import Piece
from synth.certificate.check.over_range.regular import is_dominant, nearly_diagonal, swing
from synth.certificate.check.verify import verify_documents
from synth.certificate.search.issue import certify
from synth.certificate.search.ranges import FULL
from synth.design.model import Design
from synth.design.rules import share_by_rating
from synth.plant.envelope import pcc_power_mva
from synth.plant.model import DroopLimits, Source
from synth.plant.ranges import Ranges
from synth.smallsignal.modes import ON_A_GRID, eigenvalues
from synth.smallsignal.worst_point import QUICK, loops_at
from synth.synthesis import synthesise
from tests.certificate.test_range_model import LAYOUTS
from tests.smallsignal.test_real_converters import LOOPS

EFFORT = Effort(margin=1e-6, most_cells=25, most_boxes=150)


@pytest.fixture(scope="module")
def bounded(changed):
    @cache
    def piece(layout, tolerance_percent):
        branches = changed("battery").to_document()["branch"] + LAYOUTS[layout].get("branch", [])
        grid = {"reactive_range_mvar": [-25, 30], "export_limit_mw": 30, "import_limit_mw": 20}
        tables = LAYOUTS[layout] | {"branch": branches, "format": 3, "grid": grid}
        unit = LOOPS | {"tolerance_percent": tolerance_percent}
        design = share_by_rating(changed("battery", unit, **tables))
        with np.errstate(all="ignore"):
            return design, Piece.whole(design.plant, Ranges.of(design.plant))

    return piece


def anywhere(piece, random):
    return piece.ranges.point(random.uniform(-1, 2, len(piece.ranges.ends)).clip(0, 1))


def holding(piece, point, halvings):
    flow = point.on(piece.plant).point
    q = (flow.terminal_voltage_pu * flow.current_pu.conj()).imag[0] / piece.plant.units[0].size_pu
    values = point.voltage_pu, q, *point.dispatch_mw

    def holds(half):
        box = half.ranges.voltage_pu, half.flow.reactive[:, 0], *half.ranges.dispatch_mw
        return all(low <= value <= high for value, (low, high) in zip(values, box, strict=True))

    for _ in range(halvings):
        piece = next(filter(holds, piece.halves)) if piece.width_pu else piece
    return piece


@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=8)
@given(seed=st.integers(0, 2**32))
def test_the_bounds_hold_each_power_flow_with_reactive_power(bounded, layout, seed):
    (_, whole), random = bounded(layout, 10), np.random.default_rng(seed)
    point = anywhere(whole, random)
    plant, flow = point.on(whole.plant), holding(whole, point, random.integers(9)).flow

    end = [n for n in (0, *whole.tree.parents) if n in whole.tree.trunk][-1]
    v, i = plant.point.terminal_voltage_pu, plant.point.current_pu / plant.column("size_pu")
    power, pcc_angle = v * i.conj(), -np.angle(plant.point.node_voltage_pu[end])
    angle = np.angle(v) + pcc_angle - (i / v).real * whole.plant.column("impedance_pu").imag
    level = abs(v) - rises_pu(whole.plant) * power.imag
    total_pu = power.real @ plant.column("size_pu")
    checked = [(power.imag, flow.reactive), (level, flow.voltage_pu), (angle, flow.angle_rad)]
    checked.append((pcc_angle + flow.turn_rad * total_pu, flow.pcc_angle_rad))
    if -20 <= pcc_power_mva(plant).real <= 30:
        checked.append((total_pu, flow.allowed_pu))
    for value, (low, high) in checked:
        assert np.all((low <= value) & (value <= high))
    assert np.ptp(flow.voltage_pu, axis=0).max() < 0.2
    assert flow.allowed_pu[0] > whole.flow.active[0] @ plant.column("size_pu")


@pytest.mark.parametrize("layout", LAYOUTS)
@settings(max_examples=4)
@given(seed=st.integers(0, 2**32))
def test_a_mode_of_the_state_space_model_is_never_cleared(bounded, layout, seed):
    """Those that decay serve as well as any. A little to their right, the same sets are regular."""
    (design, whole), random = bounded(layout, 0), np.random.default_rng(seed)
    point = replace(anywhere(whole, random), voltage_delay_s=0.0)
    modes = eigenvalues([dict(loops_at(design.plant, design.units, point))[ON_A_GRID]])
    modes = modes[(modes.imag > 1) & (modes.imag < 2e4)]
    s = np.array([np.append(modes.real, modes.real + abs(modes)), np.tile(modes.imag, 2)])
    cells, size_pu = Cells(s - 1e-5 * abs(s), s + 1e-5 * abs(s)), design.plant.size_pu
    sides = 1 / point.short_circuit_ratio / size_pu, np.arctan(point.x_over_r)
    total_pu = sum(point.dispatch_mw) / design.plant.base_mva
    box = np.array([*np.outer(sides, [1, 1]), whole.flow.pcc_angle_rad, [total_pu] * 2, [0, 0]])
    boxes = Boxes(*box.T[..., None].repeat(len(cells), axis=-1))
    for halvings in 3, 8, 99:
        with np.errstate(all="ignore"):
            fleet, piece = (
                EnclosedFleet.of(design, whole, boxes.at([0])),
                holding(whole, point, halvings),
            )
            connection, _ = fleet.connection(cells, [piece] * len(cells))
            equations = nearly_diagonal(connection.equations(boxes))
            at, beside = np.split((swing(equations) < 1) | is_dominant(equations, 0), 2)
        assert len(at) > 2
        assert not at.any()
    assert beside.all()


def test_an_envelope_is_not_proved_with_converters_out(bounded):
    design, whole = bounded("radial", 0)
    assert "in service" in obstacle(design, replace(whole.ranges, may_be_out=(1, 0)))


@pytest.mark.parametrize("name", ["merchant", "trading"])
def test_a_trading_battery_is_proved_over_its_envelope(designed, name):
    design = designed(name) if name == "merchant" else synthesise(trading_battery(1))
    assert obstacle(design, Ranges.of(design.plant), FULL) == ""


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
