"""The fixed dynamics that all participation factors are built from."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from synth.base.errors import Refusal
from synth.design.task import Task
from synth.linear.rational import common_denominator, float_coefficients, transfer_function
from synth.linear.system import Array, System

MOST_GIVEN_POLES = 8
_LONGEST_RESET_S = 100.0


@dataclass(frozen=True)
class Basis:
    """m(s) = c·(sI − A)⁻¹·b + d, orthonormal. A factor's weights are [c, d].

    Its own poles are real. Those of pinned factors come before them, one of each complex pair.
    """

    poles_rad_s: tuple[float, ...]
    given: tuple[complex, ...] = ()

    @classmethod
    def spread(cls, order: int, slowest_rad_s: float, fastest_rad_s: float) -> Self:
        """Poles evenly spaced on a logarithmic axis; a single one sits in the middle."""
        places = np.linspace(0, 1, order) if order > 1 else np.full(order, 0.5)
        poles = slowest_rad_s * (fastest_rad_s / slowest_rad_s) ** places
        return cls(tuple(poles.tolist()))

    def holding(self, factors: Iterable[System]) -> Self:
        """With the poles of these too."""
        if not (factors := [m for m in factors if m.order]):
            return self
        poles = np.roots(float_coefficients(common_denominator(map(transfer_function, factors))))
        if len(poles) > MOST_GIVEN_POLES:
            raise Refusal(
                f"the pinned factors have {len(poles)} different poles, and the limit is "
                f"{MOST_GIVEN_POLES}. Lower their order, or give them the same den."
            )
        return replace(self, given=tuple(map(complex, poles[poles.imag >= 0])))

    @property
    def order(self) -> int:
        return len(self.b)

    @property
    def rates_rad_s(self) -> list[float]:
        return [*map(abs, self.given), *self.poles_rad_s]

    @cached_property
    def b(self) -> Array:
        """√(2p), of its own poles in 12 bits: A is then exact, and the proofs' numbers short."""
        fraction, exponent = np.frexp(np.sqrt(2 * np.array(self.poles_rad_s)))
        own = np.ldexp(np.round(fraction * 4096), exponent - 12)
        given = (x for p in self.given for x in ([-4 * p.real, 0] if p.imag else [-2 * p.real]))
        return np.append(np.sqrt([*given]), own)[:, None]

    @cached_property
    def A(self) -> Array:
        products = self.b @ self.b.T
        A = np.asarray(0.0 - np.tril(products, -1) - np.diag(products.diagonal()) / 2)
        pairs = (abs(pole) for pole in self.given if pole.imag)
        for second, rad_s in zip(np.flatnonzero(self.b == 0), pairs, strict=True):
            A[second - 1, second], A[second, second - 1] = rad_s, -rad_s
        return A

    @property
    def constant(self) -> Array:
        """The weights of m(s) = 1."""
        return np.eye(self.order + 1)[-1]

    def factor(self, weights: Array) -> System:
        return System.of(self.A, self.b, weights[:-1], weights[-1])

    def weights_of(self, m: System) -> Array:
        """Exact for a factor that it holds, and then 0 on its own poles."""
        weights, given = m.D[0, 0] * self.constant, Basis((), self.given)
        if m.order:
            weights[: given.order] = given.fitted(replace(m, D=0 * m.D))[:-1]
        return np.asarray(weights)

    def fitted(self, m: System) -> Array:
        """The weights of the nearest factor, by least squares along the frequency axis."""
        rates = self.rates_rad_s
        s = 1j * np.append(rates, np.geomspace(min(rates) / 10, max(rates) * 10, 60))
        rows, values = self(s), m(s)[:, 0, 0]
        both = np.hstack([rows.real, rows.imag]).T, np.append(values.real, values.imag)
        return np.asarray(np.linalg.lstsq(*both)[0])

    def __call__(self, s: Array) -> Array:
        """Rows (order + 1, points) such that weights @ rows is m(s): the states, and then 1."""
        return self.factor(self.constant).with_states_as_outputs()(s)[:, :, 0].T


def rich_basis(task: Task) -> Basis:
    """From the horizon to the units' swing, at the order that the problem fixes, if it does."""
    slowest, order = _slowest_rad_s(task), task.options.order
    if order is None:
        order = max(7, round(2.7 * np.log10(100 / slowest)))
    return Basis.spread(order, slowest, 100) if order > 6 else small_bases(task, order)[0]


def small_bases(task: Task, order: int) -> list[Basis]:
    """Few poles serve best between the slowest source and the units' swing.

    A droop that rules have shaped for slow sources needs them about its own lags, and a turbine
    that must take a share needs a slow one.
    """
    source = 1.5 / max(0.15, *(unit.response_s for unit in task.plant.units))
    lows = source, (source * 3 / task.horizon_s) ** 0.5
    bases = [Basis.spread(order, low, high) for low in lows for high in (60, 20)]
    if task.reserve and (lags_s := task.target.droop_lag.lags_s):
        bases[::2] = (Basis.spread(order, 0.6 / x / max(lags_s), x / min(lags_s)) for x in (1, 3))
    if task.held_within_pu or task.lasting_shares:
        bases = [
            *(Basis.spread(order, _slowest_rad_s(task), high) for high in (20, 3)),
            *bases[::2],
        ]
    return list(dict.fromkeys(bases))


def _slowest_rad_s(task: Task) -> float:
    """An island may need the lag of a transient droop: a gain of M/(2.5·T) with a reset in 5·T."""
    if not task.held_within_pu:
        return 5 / task.horizon_s
    plant, machines = task.plant, (unit.machine for unit in task.plant.units if unit.machine)
    late_s = max(machine.zero_s + machine.servo_s + machine.lag_s for machine in machines)
    droop_pu = task.target.inverse_shape[1, 1](0.0) * plant.shares[plant.has_turbine].sum()
    lag_s = min(2.5 * 5 * late_s**2 * droop_pu / plant.machine_inertia_s, _LONGEST_RESET_S)
    return min(5 / task.horizon_s, 1 / float(lag_s))
