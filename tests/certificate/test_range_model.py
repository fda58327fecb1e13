"""The sets of the proof over the ranges hold the state-space model and the power flow."""

from dataclasses import replace

import numpy as np
import pytest

from synth.certificate.check.over_range.cells import Cells
from synth.certificate.check.over_range.claim import obstacle
from synth.certificate.check.over_range.frame import Frame
from synth.certificate.check.over_range.pieces import Piece
from synth.certificate.check.over_range.unit import EnclosedUnit
from synth.certificate.search.ranges import FULL
from synth.design.rules import share_by_rating
from synth.linear.system import real_form
from synth.plant.envelope import has_envelope
from synth.plant.model import Source
from synth.plant.ranges import QUANTITIES, Ranges
from synth.smallsignal.converter import converter_model
from synth.smallsignal.modes import rightmost_mode
from synth.smallsignal.worst_point import loops_at
from synth.synthesis import synthesise
from tests.certificate.controllers import stored_design
from tests.certificate.members import is_member
from tests.smallsignal.test_real_converters import LOOPS

LOCAL = {"voltage_feedback": "local", "voltage_delay_s": None}
IN_COEFFICIENTS = dict.fromkeys(
    ["inertia_constant_s", "frequency_droop_percent", "voltage_droop_percent"]
) | {"inertia_s": 2, "damping_pu": 30, "voltage_gain_pu": 3, "angle_deg": 80}
CABLE = {"voltage_kv": 33, "length_km": 2, "r_ohm_per_km": 0.1, "l_mh_per_km": 0.4}
LAYOUTS = {
    "radial": {},
    "a mesh": {"branch": [CABLE | {"from": "phase 1", "to": "phase 2"}]},
    "two ways to the PCC": {
        "branch": [{"from": "phase 2", "to": "pcc", "r_pu": 0.02, "x_pu": 0.4}]
    },
    "shunts": {
        "shunt": [
            {"node": "pcc", "reactive_mvar": -10},
            {"node": "33 kV", "reactive_mvar": 8},
            {"node": "phase 2", "active_mw": 8, "reactive_mvar": 3},
        ]
    },
}


@pytest.fixture(scope="module")
def laid_out(changed):
    def design(layout, unit):
        branches = changed("battery").to_document()["branch"] + LAYOUTS[layout].get("branch", [])
        tables = LAYOUTS[layout] | {"branch": branches, "design": {"method": "rating"}}
        return stored_design(changed("battery", unit, **tables))

    return design


def taken_in_state_space(plant, unit, outer, values, s):
    active, reactive, level, angle, *built = values
    sigma = complex(active, -reactive) / level ** (2 * has_envelope(plant))
    v0 = level * np.exp(1j * (angle + sigma.real * unit.impedance_pu.imag)) * np.array([1, -1j])
    unit = replace(unit, tolerance=1.0).at_tolerance(np.array(built) - 1)
    model = converter_model(plant, unit, v0.real, (sigma * unit.size_pu * v0).real)
    G = model.closed(outer, 1.0)[0](s)[0]
    line = real_form(unit.impedance_pu) + unit.impedance_pu.imag * s / plant.base_rad_s * np.eye(2)
    return np.linalg.solve(line - G[:2, :2] * unit.size_pu, np.hstack([np.eye(2), -G[:2, 2:3]]))


@pytest.mark.parametrize("width", [0, 1])
@pytest.mark.parametrize(
    ("name", "position", "changes"),
    [
        ("battery", 1, {"unit": LOOPS}),
        ("battery", 0, {"unit": LOOPS, "design": LOCAL, "target": IN_COEFFICIENTS}),
        ("hybrid", -1, {}),
        ("hybrid", -1, {"design": LOCAL, "target": IN_COEFFICIENTS}),
        ("mixed-fleet", 0, {}),
        ("merchant", 0, {}),
        ("hybrid", -1, {"format": 3}),
        ("solar-storage", 0, {}),
    ],
)
def test_a_units_set_holds_its_state_space_model(changed, name, position, changes, width):
    design, random = share_by_rating(changed(name, **changes)), np.random.default_rng(0)
    plant, outer = replace(design.plant, voltage_delay_s=0.0), design.units[position]
    unit = plant.units[position]
    if outer.schedule:
        weights = (0, 1) if width else (0.5, 0.5)
        outer = replace(outer, schedule=replace(outer.schedule, weight_range=weights))
    middle = [0.3, -0.2 * has_envelope(plant), 0.97, 0.1, 1.05, 0.96, 1.03, 0.9, 1.04]
    reach = [0.4, 0.2 * has_envelope(plant), 0.04, 0.02, 0.05, 0.01, 0.02, 0.05, 0.02]
    ends = middle + width * np.outer([-1, 1], reach)
    low = np.outer([0, 1], [0.3, 8, 90, 300, 2e3, 9e3, 5e4, 1e7]) + np.outer([1, 0], [0, 3] * 4)
    cells = Cells(low, low * (1 + 0.004 * width))
    usual = np.repeat(np.array([[2, 1], [1j, -1j]])[..., None], len(cells), axis=-1)
    with np.errstate(all="ignore"):
        frame = Frame.fitting(usual, cells.s * (1 / plant.base_rad_s))
        taken, most_given = EnclosedUnit.of(plant, unit, outer, ends).behaviour(cells, frame)
    assert width or (taken.spread < 1e-3 * np.abs(taken.centre).max(axis=(0, 1))).all()
    assert np.isfinite(most_given[-1])
    for k in np.repeat(np.arange(len(cells)), 1 + 7 * width):
        e, part = random.uniform(-1, 1, 2), random.uniform(-1, 2, 9).clip(0, 1)
        s = complex(*low[:, k] + (1 + e) / 2 * cells.widths[:, k])
        held = outer.weighted(random.choice([0, random.random(), 1]) if width else 0.5)
        Y = taken_in_state_space(plant, unit, held, ends[0] + part * np.ptp(ends, axis=0), s)
        v, i = (axes.plain.centre[..., k] for axes in (frame.voltage, frame.current))
        in_frame = np.linalg.solve(i, np.hstack([Y[:, :2] @ v, Y[:, 2:]]))
        assert is_member(in_frame, taken.at([k]), e)
        if np.isfinite(most_given[k]):
            loss = (Y[:, :2] + Y[:, :2].conj().T) / 2
            given = (Y[:, 2].conj() @ np.linalg.solve(loss, Y[:, 2])).real / 4
            assert np.linalg.eigvalsh(loss)[0] > 0
            assert given <= most_given[k] / abs(1 + s / plant.base_rad_s) ** 2


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_bounds_hold_each_power_flow_and_little_more(laid_out, layout):
    plant = laid_out(layout, LOOPS | {"tolerance_percent": 10}).plant
    ranges, random = replace(Ranges.of(plant), may_be_out=(8, 4)), np.random.default_rng(0)
    flow, found = Piece.whole(plant, ranges).flow, []
    for _ in range(200):
        there = ranges.point(random.uniform(-2, 3, len(ranges.ends)).clip(0, 1)).on(plant)
        pairs = zip(there.units, random.integers(0, 2, 2) * ranges.may_be_out, strict=True)
        there = there.with_units(unit.part(unit.count - out, unit.name) for unit, out in pairs)
        v, i = there.point.terminal_voltage_pu, there.point.current_pu / there.column("size_pu")
        angle = np.angle(v) - (i / v).real * plant.column("impedance_pu").imag
        found.append([(i / v).real, abs(v), angle])
    from_the_pcc = flow.angle_rad - flow.pcc_angle_rad[::-1, None]
    low, high = np.stack([flow.active, flow.voltage_pu, from_the_pcc], axis=1)
    assert (low <= np.min(found, axis=0)).all()
    assert (np.max(found, axis=0) <= high).all()
    assert (high - low < 2 * np.ptp(found, axis=0)).all()


@pytest.mark.parametrize("layout", LAYOUTS)
def test_at_one_point_the_proof_ends_where_stability_does(laid_out, layout):
    design = laid_out(layout, {"dispatch_mw": 1.2, "dispatch_range_mw": None})
    grid, low, high = {"": Source(1.5, 6, 0.97)}, 0.0, 2.0

    def delayed(delay_s):
        return design.on(replace(design.plant, grids=grid, voltage_delay_s=delay_s))

    for _ in range(12):
        there = delayed((low + high) / 2)
        point = Ranges.of(there.plant).point(np.ones(16))
        cases = loops_at(there.plant, there.units, point)
        grows = rightmost_mode(there.plant, cases).eigenvalue.real > 0
        low, high = (low, point.voltage_delay_s) if grows else (point.voltage_delay_s, high)
    assert 0 < low < high < 2
    before, beyond = delayed(0.98 * low), delayed(1.01 * high)
    effort = FULL._replace(most_boxes=2000)
    assert not obstacle(before, Ranges.of(before.plant), effort)
    assert "a mode near" in obstacle(beyond, Ranges.of(beyond.plant), effort)


def test_a_long_export_cable_is_proved_at_its_design_point(changed):
    """Its resonances are sharp, and nothing in the trunk may be folded into the grid there."""
    design = synthesise(changed("offshore"))
    whole = Ranges.of(design.plant)
    point = whole.narrowed(
        design.plant, dict.fromkeys(QUANTITIES, 0.0), whole.late_on_a_weak_grid()
    )
    assert obstacle(design, point, FULL) == ""
