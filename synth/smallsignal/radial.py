"""A collector without loops or shunts, in exact numbers: what its cables add to each port."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from flint import fmpq

from synth.linear.arithmetic import EYE, RATIONALS, J
from synth.linear.rational import Ratio, S, exact, exact_array
from synth.linear.system import Array
from synth.plant.model import Plant
from synth.smallsignal.loops import dispatch_currents_pu


@dataclass(frozen=True, eq=False)
class Radial:
    """Matrices are 2×2 functions of s, on the system base."""

    weights: list[fmpq]  # the units' ratings
    rises: list[Array]  # Σ z(s)·I over the cables from each unit to the PCC, at the dispatch
    extremes: list[Array]  # γ·z(s)/(r + x) for the least and the largest X/R; none in a star

    @classmethod
    def of(cls, plant: Plant) -> Self | None:
        """γ is the largest sum, along one unit's path, of (r + x) times the weight behind it."""
        collector = plant.collector
        if len(collector.cables) != len(collector.nodes) - 1 or collector.has_shunts:
            return None
        weights = exact_array(plant.column("rating_mva"))
        weights = weights / exact(plant.base_mva)
        currents = np.array([RATIONALS.complex(i) for i in dispatch_currents_pu(plant)])
        rises, reach, parts = np.array([currents * 0] * 2), weights * 0, set()
        for cable, route in zip(collector.cables, collector.routes(), strict=True):
            r, x = exact(cable.impedance_pu.real), exact(cable.impedance_pu.imag)
            if len(behind := np.flatnonzero(route)):
                current = currents[behind].sum(axis=0)
                rises[:, behind] += np.array([current * r, current * x])[:, None]
                reach[behind] += (r + x) * weights[behind].sum()
                parts.add(x / (r + x))
        per_x = J + EYE * Ratio.of(S, plant.base_rad_s)
        ends = [min(parts), max(parts)] if parts else []
        return cls(
            list(weights),
            [per_x @ by_x + by_r for by_r, by_x in zip(*rises, strict=True)],
            [(per_x * part + EYE * (1 - part)) * max(reach) for part in ends],
        )
