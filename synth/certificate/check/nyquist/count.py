"""The number of modes that grow: those of the units alone, less the half turns of det M."""

from dataclasses import replace

import numpy as np

from synth.base.cores import for_each
from synth.base.progress import Progress, silent
from synth.base.wording import listed, rounded
from synth.certificate.check.model import NotProved
from synth.certificate.check.nyquist.equations import Equations, part_count
from synth.certificate.check.nyquist.modal import Modal
from synth.certificate.check.nyquist.winding import TooClose, half_turns
from synth.certificate.check.per_unit import without_residual
from synth.design.model import Design
from synth.linear.arithmetic import RATIONALS, times
from synth.linear.rational import exact
from synth.linear.system import System
from synth.smallsignal.closed_loop import LOAD_LAG_S, boundaries_of, on_a_fixed_node
from synth.smallsignal.modes import WHERE
from synth.units.ac_side import size_of

MOST_PARTS = 2_500  # nodes and branches


def require_no_growth(design: Design, progress: Progress = silent) -> None:
    """Raises NotProved unless every mode decays."""
    plant = design.plant
    if (parts := part_count(plant)) > MOST_PARTS:
        raise NotProved(
            f"modes are counted only up to {MOST_PARTS:,} nodes and branches together; this "
            f"collector has {parts:,}"
        )
    drifting = [1] if design.target.regulates_voltage or plant.holds_power else [0, 1]
    positions, stage = range(len(plant.units)), "Finding each unit's modes"
    each = for_each(lambda k: _modal(design, k, drifting), positions, stage, progress)
    units, names = Modal.joined(each), plant.column("name")
    if unclear := names[~units.is_off_the_axis].tolist():
        reason = f"on a stiff node, {listed(unclear)} would be too close to the edge to prove"
        raise NotProved(reason, tuple(unclear))
    if (alone := units.growing * (plant.column("count") > 1)).any():
        raise _growing(int(alone.sum()), "between equal converters", names[alone > 0].tolist())
    for boundary in boundaries_of(plant):
        equations, where = Equations.of(plant, units, boundary, drifting), WHERE[boundary]
        growing = int(units.growing.sum())
        try:
            if len(equations.rows):  # a star on a stiff grid has none
                growing -= half_turns(equations.over, f"Counting the modes {where}", progress)
        except TooClose as close:
            hertz = close.omega_rad_s / (2 * np.pi)
            reason = f"{where}, a mode near {rounded(hertz)} Hz is too close to the edge to prove"
            raise NotProved(reason, (), hertz) from close
        if growing:
            raise _growing(growing, where, names[units.growing > 0].tolist())


def _growing(count: int, where: str, units: list[str]) -> NotProved:
    reason = f"the collector is unstable {where}: {count} of its modes grow{'s' * (count == 1)}"
    if units:
        reason += f", and {listed(units)} would be unstable even on a stiff node"
    return NotProved(reason, tuple(units), None, count)


def _modal(design: Design, k: int, drifting: list[int]) -> Modal:
    """From (its node's unknown, η) to (1 + τs)·Δi − i₀·η, with the drifting axes over 1 − w.

    That is finite at s = 0, because the unit follows a drift exactly, which is checked here.
    """
    plant, unit, law = design.plant, design.plant.units[k], design.units[k]
    if 0 in drifting:
        law = replace(law, Tv=without_residual(law.Tv) or law.Tv)
    node = RATIONALS.pair(plant.point.node_voltage_pu[unit.node])
    i0 = RATIONALS.pair(plant.point.current_pu[k])
    v0 = node + RATIONALS.complex(unit.impedance_pu) @ i0 / size_of(unit, RATIONALS)
    loop, tau = on_a_fixed_node(plant, unit, law, v0, i0, RATIONALS), exact(LOAD_LAG_S)
    by_node = loop.B - loop.listening
    by_eta = by_node @ times(node) + loop.listening * exact(plant.pcc_voltage_pu)
    current = loop.pcc_current[:, :-2]
    D = np.hstack([tau * by_node[-2:], tau * by_eta[-2:] - times(i0)])
    try:
        at_rest = -RATIONALS.solve(loop.A, by_eta[:, drifting])
    except ZeroDivisionError as error:
        raise NotProved(f'"{unit.name}" has a mode that stands still') from error
    if (at_rest[-2:] != times(i0)[:, drifting]).any():
        raise NotProved(f'"{unit.name}" does not follow the island\'s drift exactly')
    by_eta[:, drifting] -= at_rest / tau
    return Modal.of(System(loop.A, np.hstack([by_node, by_eta]), current + tau * loop.A[-2:], D))
