"""The range theorem's set of a machine, against the state space that was written apart from it."""

from dataclasses import replace

import numpy as np
import pytest

from synth.certificate.check.over_range.cells import Cells
from synth.certificate.check.over_range.enclosure import Enclosure
from synth.certificate.check.over_range.frame import Frame
from synth.certificate.check.over_range.machine import EnclosedMachine
from synth.design.rules import share_by_rating
from synth.smallsignal.closed_loop import on_a_fixed_node
from tests.certificate.machines import PSS, SORTS, STATIC, with_machine
from tests.certificate.members import is_member

LOCAL = {"voltage_feedback": "local", "voltage_delay_s": None}
TRANSFORMER = {"transformer_x_pu": 0.1, "transformer_r_pu": 0.004}
SWITCHING = {"exciter": STATIC, "stabiliser": PSS | {"least_voltage_pu": 0.96}}


def taken_in_state_space(plant, unit, outer, values, s):
    active, reactive, level, angle, *built = values
    sigma = complex(active, -reactive) / level**2
    v0 = level * np.exp(1j * (angle + sigma.real * unit.impedance_pu.imag)) * np.array([1, -1j])
    unit = replace(unit, tolerance=1.0).at_tolerance(np.array(built) - 1)
    loop = on_a_fixed_node(plant, unit, outer, v0.real, (sigma * unit.size_pu * v0).real)
    B = np.hstack([loop.B - loop.listening, loop.listening[:, :1]])
    states = np.linalg.solve(s * np.eye(len(B)) - loop.A, B)
    return -loop.pcc_current[:, :-2] @ states / unit.size_pu


@pytest.mark.parametrize(
    ("keys", "design"),
    [*((keys, {}) for keys in (*SORTS.values(), SWITCHING)), ({"rating_mva": 50}, LOCAL)],
    ids=[*SORTS, "switching", "local"],
)
@pytest.mark.parametrize(("width", "power"), [(0, 0.5 - 0.1j), (1, 0.3 - 0.2j), (2, 0.7 + 0.3j)])
def test_a_machines_set_holds_its_state_space_model(changed, keys, design, width, power):
    designed = share_by_rating(with_machine(changed("hydro"), keys | TRANSFORMER, design=design))
    plant, outer = replace(designed.plant, voltage_delay_s=0.0), designed.units[0]
    unit, random = plant.units[0], np.random.default_rng(0)
    middle = [power.real, power.imag, 0.97, 0.1, 1, 1, 1, 0.9, 1.04]
    ends = middle + width * np.outer([-1, 1], [0.1, 0.05, 0.02, 0.02, 0.1, 0.1, 0.1, 0.05, 0.02])
    low = np.array([[0, 0.3, 0, 2, 0, 0, 3, 0, 0], [0.01, 0.5, 2, 8, 90, 300, 2e3, 5e4, 1e7]])
    cells = Cells(low, low * (1 + 0.004 * width))
    usual = np.repeat(np.array([[2, 1], [1j, -1j]])[..., None], len(cells), axis=-1)
    with np.errstate(all="ignore"):
        frame = Frame.fitting(usual, cells.s * (1 / plant.base_rad_s))
        taken, most_given = EnclosedMachine.of(plant, unit, outer, ends).behaviour(cells, frame)
    assert width or (taken.spread < 1e-3 * np.abs(taken.centre).max(axis=(0, 1))).all()
    assert np.isfinite(most_given[-1])
    for k in np.repeat(np.arange(len(cells)), 1 + 2 * width):
        e, part = random.uniform(-1, 1, 2), random.uniform(-1, 2, 9).clip(0, 1)
        s = complex(*low[:, k] + (1 + e) / 2 * cells.widths[:, k])
        Y = taken_in_state_space(plant, unit, outer, ends[0] + part * np.ptp(ends, axis=0), s)
        v, i = (axes.plain.centre[..., k] for axes in (frame.voltage, frame.current))
        in_frame = np.linalg.solve(i, np.hstack([Y[:, :2] @ v, Y[:, 2:]]))
        floats = 1e-12 * np.abs(in_frame).max()  # the state space cannot resolve less
        assert is_member(in_frame, replace(taken, radius=taken.radius + floats).at([k]), e)
        if np.isfinite(most_given[k]):
            loss = (Y[:, :2] + Y[:, :2].conj().T) / 2
            given = (Y[:, 2].conj() @ np.linalg.solve(loss, Y[:, 2])).real / 4
            assert np.linalg.eigvalsh(loss)[0] > 0
            assert given <= most_given[k] / abs(1 + s / plant.base_rad_s) ** 2


@pytest.mark.parametrize("n", [-0.5, 0.5, 6.3])
def test_a_power_holds_every_member(n):
    e = np.random.default_rng(0).uniform(-1.5, 1.5, (2, 200)).clip(-1, 1)
    x = -1 + 0.01j + Enclosure.between(-0.3, 0.3, 0, 2) + 1j * Enclosure.between(-0.2, 0.2, 1, 2)
    true = (-1 + 0.01j) ** n * (1 + (0.3 * e[0] + 0.2j * e[1]) / (-1 + 0.01j)) ** n
    symbols = np.array([1 + 0 * e[0], *e, 2 * e[0] ** 2 - 1, e[0] * e[1], 2 * e[1] ** 2 - 1])
    found = x.power(n)
    missed = np.abs(found.terms.ravel() @ symbols - true)
    assert found.radius.item() / 5 < missed.max() <= found.radius.item()
