"""Large fleets with optimised controllers, without the time that optimising them would take."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from synth.design.model import Design
from synth.design.task import Task
from synth.linear.system import System
from synth.problem.model import Problem


def divided(design: Design, counts: int | Sequence[int], spread: float = 0.03) -> Design:
    """Cut each unit of a star into smaller ones, whose transformers differ by up to ±`spread`."""
    random = np.random.default_rng(0)
    units, loops = [], []
    each = np.broadcast_to(counts, len(design.units)).tolist()
    for unit, loop, parts in zip(design.problem.units, design.units, each, strict=True):
        sizes = unit.model_dump(include={"rating_mva", "dispatch_mw", "headroom_mw", "energy_mj"})
        smaller = {key: size / parts for key, size in sizes.items() if size}
        T, Tv = (
            loop.T.then(System.gain(parts * np.eye(2))),
            loop.Tv.then(System.gain(np.eye(2) / parts)),
        )
        for part in range(1, parts + 1):
            name = f"{unit.name}.{part}"
            x_pu = unit.transformer_x_pu * (1 + spread * random.uniform(-1, 1))
            units.append(unit.model_copy(update=smaller | {"name": name, "transformer_x_pu": x_pu}))
            loops.append(replace(loop, name=name, T=T, Tv=Tv))
    problem = design.problem.model_copy(update={"units": tuple(units)})
    return replace(design, task=Task.of(problem), units=tuple(loops))


def in_rings(design: Design, per_ring: int, cable_pu: complex) -> Design:
    """Connect the units of a star to rings of cables that start and end at the PCC."""
    names = [unit.name for unit in design.units]
    rings = (["pcc", *names[k : k + per_ring], "pcc"] for k in range(0, len(names), per_ring))
    cables = [
        {"from": start, "to": end, "r_pu": cable_pu.real, "x_pu": cable_pu.imag}
        for ring in rings
        for start, end in pairwise(ring)
    ]
    document = design.problem.to_document() | {"branch": cables}
    return replace(design, task=Task.of(Problem.model_validate(document)))


def with_gains(design: Design, gains: Iterable[float], voltage_gain: float = 1.0) -> Design:
    """Multiply each unit's T by its gain, and every Tv by one. Enough of either is unstable."""
    units = tuple(
        replace(
            unit,
            T=unit.T.then(System.gain(gain * np.eye(2))),
            Tv=unit.Tv.then(System.gain(voltage_gain * np.eye(2))),
        )
        for unit, gain in zip(design.units, gains, strict=True)
    )
    return replace(design, units=units)
