"""The fixed dynamics that all participation factors are built from."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from synth.design.task import Task
from synth.linear.system import Array, System


@dataclass(frozen=True)
class Basis:
    """m(s) = c·(sI − A)⁻¹·b + d, orthonormal on real poles. A factor's weights are [c, d]."""

    poles_rad_s: tuple[float, ...]

    @classmethod
    def spread(cls, order: int, slowest_rad_s: float, fastest_rad_s: float) -> Self:
        """Poles evenly spaced on a logarithmic axis; a single one sits in the middle."""
        places = np.linspace(0, 1, order) if order > 1 else np.full(order, 0.5)
        poles = slowest_rad_s * (fastest_rad_s / slowest_rad_s) ** places
        return cls(tuple(poles.tolist()))

    @property
    def order(self) -> int:
        return len(self.poles_rad_s)

    @cached_property
    def b(self) -> Array:
        """√(2p) in 12 bits, so that A is exact and the certificate's numbers stay short."""
        fraction, exponent = np.frexp(np.sqrt(2 * np.array(self.poles_rad_s)))
        return np.asarray(np.ldexp(np.round(fraction * 4096), exponent - 12))[:, None]

    @cached_property
    def A(self) -> Array:
        products = self.b @ self.b.T
        return np.asarray(0.0 - np.tril(products, -1) - np.diag(products.diagonal()) / 2)

    @property
    def constant(self) -> Array:
        """The weights of m(s) = 1."""
        return np.eye(self.order + 1)[-1]

    def factor(self, weights: Array) -> System:
        return System.of(self.A, self.b, weights[:-1], weights[-1])

    def __call__(self, s: Array) -> Array:
        """Rows (order + 1, points) such that weights @ rows is m(s): the states, and then 1."""
        return self.factor(self.constant).with_states_as_outputs()(s)[:, :, 0].T


def rich_basis(task: Task) -> Basis:
    """From the horizon to the units' swing, at the order that the problem fixes, if it does."""
    slowest, order = 5 / task.step.horizon_s, task.options.order
    if order is None:
        order = max(7, round(2.7 * np.log10(100 / slowest)))
    return Basis.spread(order, slowest, 100) if order > 6 else small_bases(task, order)[0]


def small_bases(task: Task, order: int) -> list[Basis]:
    """Few poles serve best between the slowest source and the units' swing."""
    source = 1.5 / max(0.15, *(unit.source_lag_s for unit in task.plant.units))
    lows = source, (source * 3 / task.step.horizon_s) ** 0.5
    bases = [Basis.spread(order, low, high) for low in lows for high in (60, 20)]
    return list(dict.fromkeys(bases))
