"""The modes of a circuit under sampled control, aliasing included.

The continuous models stand a rational function in for a command's wait and hold. Here the wait and
the hold themselves take its place. Between samples the circuit follows its matrix exponential, and
at each one a controller takes the step that its code takes.
"""

from dataclasses import dataclass
from enum import IntEnum
from fractions import Fraction
from functools import cache
from itertools import pairwise
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import expm

from synth.linear.system import Array

RATE_TOLERANCE = 0.0025  # by which a control rate is moved, so that all have a common period
_LEAST_PARTICIPATION = 0.01  # of the circuit, in a mode that can be fast


class Role(IntEnum):
    """Of a state."""

    CIRCUIT = 0
    TUSTIN = 1  # a controller's, stepped by the trapezoidal rule
    EULER = 2  # a controller's, which acts only from the next sample on
    HOLD = 3  # of the rational function, whose steady gain must be 1


class Timing(NamedTuple):
    """Each state's role, and the period of its controller. With 0, the state is continuous."""

    role: Array
    period_s: Array

    def padded(self, order: int) -> "Timing":
        """With states of the circuit after these."""
        return Timing(*(np.append(x, np.zeros(order - len(x), dtype=int)) for x in self))


class Spectrum(NamedTuple):
    """Modes in 1/s. Each column of `right` and row of `left` is over the states in `kept`."""

    values: Array
    right: Array
    left: Array
    kept: Array


class _Controller(NamedTuple):
    """All that sample at one rate."""

    samples: int  # in the common period
    states: Array
    driven: Array  # the circuit's states whose rates the commands move
    step: Array  # from (circuit, own states) to (own states, what the command adds to those rates)


@dataclass(frozen=True, eq=False)
class SampledSystem:
    """x ← transition·x over the common period. If that is 0, the product is dx/dt instead.

    The states are the circuit's, the controllers', and the commands that wait.
    """

    transition: Array
    period_s: float
    kept: Array  # for each state, the one of the continuous model whose owner it has
    drift: Array  # columns that stand still
    early: tuple[float, Array] | None  # among several samples, the next one's time and circuit

    @classmethod
    def of(cls, A: Array, timing: Timing, drift: Array) -> Self:
        """`drift` has columns in the null space of A, which are left out of the modes."""
        is_sampled = (timing.role != Role.CIRCUIT) & (timing.period_s > 0)
        if not is_sampled.any():
            return cls(A, 0.0, np.arange(len(A)), drift, None)
        circuit, periods_s = np.flatnonzero(~is_sampled), np.unique(timing.period_s[is_sampled])
        period_s, counts = common_period(tuple(periods_s.tolist()))
        controllers, kept, at_rest = [], [circuit], [drift[circuit]]
        for own_s, samples in zip(periods_s, counts, strict=True):
            own = is_sampled & (timing.period_s == own_s)
            states, hold = (np.flatnonzero(own & ((timing.role == Role.HOLD) == x)) for x in (0, 1))
            implicit = (timing.role[states] == Role.TUSTIN) / 2
            driven, step = _step(A, circuit, states, hold, implicit, period_s / samples)
            controllers.append(_Controller(samples, states, driven, step))
            kept += [states, circuit[driven]]
            at_rest.append(step @ drift[np.append(circuit, states)])
        transition, early = _over_a_period(A[np.ix_(circuit, circuit)], controllers, period_s)
        return cls(transition, period_s, np.concatenate(kept), np.vstack(at_rest), early)

    def modes(self) -> Array:
        """In 1/s. What rings above half the fastest control rate shows as its alias below."""
        if self.early:
            return self.spectrum().values
        return self._rates(np.linalg.eigvals(self._without_drift()[0]))

    def spectrum(self) -> Spectrum:
        relative, others, anchors, along = self._without_drift()
        values, vectors = np.linalg.eig(relative)
        right, left = np.zeros((2, len(self.transition), len(values)), dtype=complex)
        right[others], left[others] = vectors, _inverse(vectors).T
        left[anchors] = -along[others].T @ left[others]
        moving = values - bool(self.period_s)
        right += along @ (self.transition[anchors] @ right) / np.where(moving == 0, 1, moving)
        rates = self._rates(values)
        if self.early:  # the period tells the frequency only up to a multiple of its own
            time_s, early = self.early
            circuit, spacing = slice(len(early)), 2 * np.pi / self.period_s
            felt = np.angle((right[circuit].conj() * (early @ right)).sum(axis=0)) / time_s
            rings = np.abs(right * left)[circuit].sum(axis=0) > _LEAST_PARTICIPATION
            turning = rates.imag + rings * spacing * np.round((felt - rates.imag) / spacing)
            rates = rates.real + 1j * np.where(values.imag, turning, np.abs(turning))
        return Spectrum(rates, right, left.T, self.kept)

    def _without_drift(self) -> tuple[Array, Array, Array, Array]:
        """The transition for the states less as much drift as brings some, the anchors, to 0.

        Also returns the other states, the anchors, and the drift for a unit of each anchor.
        """
        anchors, rest = [], self.drift
        for _ in range(self.drift.shape[1]):
            anchors.append(anchor := int(np.abs(rest[:, 0]).clip(max=1).argmax()))
            rest = rest[:, 1:] - np.outer(rest[:, 0], rest[anchor, 1:] / rest[anchor, 0])
        along = self.drift @ np.linalg.inv(self.drift[anchors])
        others = np.delete(np.arange(len(self.transition)), anchors)
        relative = (self.transition - along @ self.transition[anchors])[np.ix_(others, others)]
        return relative, others, np.array(anchors, dtype=int), along

    def _rates(self, values: Array) -> Array:
        if not self.period_s:
            return values.astype(complex)
        angles = np.where(values.imag, np.angle(values), np.pi * (values.real < 0))
        return np.asarray((np.log(np.abs(values).clip(1e-16)) + 1j * angles) / self.period_s)


@cache
def common_period(periods_s: tuple[float, ...]) -> tuple[float, tuple[int, ...]]:
    """The shortest that holds nearly a whole number of each, and those numbers."""
    longest_s, ratios = max(periods_s), max(periods_s) / np.array(periods_s)
    for slowest in range(1, round(0.5 / RATE_TOLERANCE) + 1):
        counts = np.round(slowest * ratios)
        if np.abs(counts / (slowest * ratios) - 1).max() <= RATE_TOLERANCE:
            break
    return slowest * longest_s, tuple(counts.astype(int).tolist())


def _step(
    A: Array, circuit: Array, states: Array, hold: Array, implicit: Array, period_s: float
) -> tuple[Array, Array]:
    """`driven` and `step` of a `_Controller`.

    With rates f, it keeps ξ = x − implicit·period·f from one sample to the next: ξ ← ξ + period·f.
    """
    seen, weights = np.append(circuit, states), period_s * implicit[:, None]
    rates, kept = A[np.ix_(states, seen)], np.eye(len(seen))
    own = slice(len(circuit), None)
    known = np.hstack([weights * rates[:, : len(circuit)], kept[own, own]])
    now = kept.copy()
    now[own] = np.linalg.solve(kept[own, own] - weights * rates[:, own], known)
    by_hold = A[np.ix_(circuit, hold)]
    driven = np.flatnonzero(by_hold.any(axis=1))
    command = -by_hold[driven] @ np.linalg.solve(A[np.ix_(hold, hold)], A[np.ix_(hold, seen)])
    return driven, np.vstack([kept[own] + period_s * rates @ now, command @ now])


def _over_a_period(
    A: Array, controllers: list[_Controller], period_s: float
) -> tuple[Array, tuple[float, Array] | None]:
    """`transition` and `early`. All controllers sample at its start, so no command is held then."""
    driven = np.concatenate([each.driven for each in controllers])
    with_held = np.zeros((len(A) + len(driven),) * 2)
    with_held[: len(A)] = np.hstack([A, np.eye(len(A))[:, driven]])

    @cache
    def over(part: Fraction) -> Array:
        return np.asarray(expm(with_held * float(part) * period_s)[: len(A)])

    sizes = [len(each.step) for each in controllers]
    circuit, *own = np.split(np.eye(len(A) + sum(sizes)), np.cumsum([len(A), *sizes])[:-1])
    held, early = [circuit[:0]] * len(controllers), None
    instants = sorted({Fraction(n, c.samples) for c in controllers for n in range(c.samples + 1)})
    for now, following in pairwise(instants):
        for k, each in enumerate(controllers):
            if (now * each.samples).denominator == 1:
                states, held[k] = np.split(own[k], [len(each.states)])
                own[k] = each.step @ np.vstack([circuit, states])
        circuit = over(following - now) @ np.vstack([circuit, *held])
        if not now and following < 1:
            early = float(following) * period_s, circuit
    return np.vstack([circuit, *own]), early


def _inverse(vectors: Array) -> Array:
    """What dies out within a period leaves vectors that rounding cannot tell apart."""
    try:
        return np.linalg.inv(vectors)
    except np.linalg.LinAlgError:
        return np.linalg.pinv(vectors)
