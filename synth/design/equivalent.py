"""An aggregate equivalent of a plant that is too large for its eigenvalues."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from synth.design.model import Design
from synth.linear.system import Array
from synth.plant.collector import Cable, Shunt
from synth.plant.converter import Converter
from synth.plant.grouping import groups
from synth.plant.model import Source
from synth.smallsignal.closed_loop import Boundary, closed_loop
from synth.smallsignal.modes import LEAST_GROWTH_PER_S, ON_A_GRID, Mode, rightmost_mode

MOST_GROUPS = 6


def equivalent(design: Design) -> tuple[Design, Array]:
    """With the group that each unit went into. It keeps the fast modes, and not the swings.

    The largest unit of each group stands for all of it, with the group's rating. They meet at one
    node, which has the collector's capacitance, behind the collector's impedance.
    """
    plant, collector = design.plant, design.plant.collector
    group, positions = groups([*map(_traits, plant.units)], MOST_GROUPS)
    onward_pu = 1 / collector.parallel_currents_pu().sum()
    onward_pu -= 1 / (1 / collector.unit_impedance_pu).sum()
    node = int(bool(plant.cables) and onward_pu.imag > 0)
    ratings, converters, laws = plant.column("rating_mva"), [], []
    for members in positions:
        k = members[ratings[members].argmax()]
        size, unit = ratings[members].sum() / ratings[k], plant.units[k]
        count = int(plant.column("count")[members].sum())
        converters.append(replace(unit.scaled(size, unit.name), node=node, count=count))
        laws.append(design.units[k].scaled(size, unit.name))
    admittance_pu = complex(collector.node_admittance_pu.sum())
    cables = (Cable(1, 0, complex(max(onward_pu.real, 0), onward_pu.imag)),) * node
    shunts = (Shunt(node, admittance_pu),) * bool(admittance_pu)
    small = replace(plant, nodes=plant.nodes[: node + 1], cables=cables, shunts=shunts)
    return replace(design.on(small.with_units(converters)), units=tuple(laws)), group


def fast_growth(design: Design, boundaries: Iterable[Boundary | Source]) -> Mode | None:
    """The fast mode of the sampled equivalent that grows most, on any of these."""
    if design.plant.is_ideal:
        return None
    small = equivalent(design)[0]
    cases = (
        (ON_A_GRID if isinstance(at, Source) else at, closed_loop(small.plant, small.units, at))
        for at in boundaries
    )
    mode = rightmost_mode(small.plant, cases, fast=True)
    return mode if mode.eigenvalue.real > LEAST_GROWTH_PER_S else None


def _traits(unit: Converter) -> list[float]:
    """Whatever shapes a converter's fast modes. Different kinds never merge."""
    loops = unit.loops
    sizes = unit.sample_s or 1, unit.filter_l_pu, unit.filter_c_pu or 1, abs(unit.impedance_pu)
    gains = loops.conductance_pu, loops.current_feedforward, loops.voltage_feedforward
    return [*np.log([*sizes, loops.current_kp]), *gains, 1e4 * unit.kind_number]
