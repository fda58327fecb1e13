"""The multiplier (W, U, S, Q) of a radial collector at one frequency, as a semidefinite program."""

from collections.abc import Iterator

import clarabel
import numpy as np

from synth.certificate.check.per_unit import Conditions
from synth.certificate.search.cones import NoMultiplier, directions, levelling, widest_margin
from synth.linear.rational import evaluate
from synth.linear.system import Array
from synth.smallsignal.ports import LAG

_DIRECTIONS = directions(4)
_ROOM = np.array([1, 30, 100, 30])[:, None, None]  # how large each matrix may be, beside W
_UNITS_PER_ROUND = 8
_CABLE_MARGIN = 0.1  # of the units'


class RadialSearch:
    """Admittances are divided by their unit's weight, and all matrices levelled to order one."""

    def __init__(self, conditions: Conditions, omega_rad_s: Array) -> None:
        weights = np.array(conditions.radial.weights, dtype=float)[:, None, None]
        self.omega_rad_s, ports = omega_rad_s, conditions.ports
        self.Y = np.stack([p.admittance(omega_rad_s) for p in ports], axis=1) / weights
        self.X = np.stack([p.node_admittance(omega_rad_s) for p in ports], axis=1) / weights
        cables = [z / LAG for z in conditions.radial.extremes]
        self.cables = np.stack([evaluate(z, 1j * omega_rad_s) for z in [0 * cables[0], *cables]], 1)
        self.mean = (weights * self.Y).sum(axis=1) / weights.sum()
        size = np.linalg.norm(self.X, axis=(-2, -1)).mean(axis=1)
        self.size = np.maximum(size, 1e-9 * size.max())
        self._binding = {0}

    def solve(self, index: int) -> Array:
        """Few units bind, so they are added as they turn out to."""
        per_fleet, size = np.linalg.inv(self.mean[index]), self.size[index]
        scales = np.array([per_fleet, np.eye(2) / size, np.eye(2), np.eye(2) / size**2]) * _ROOM
        trials, trace = scales @ _DIRECTIONS, _packed(np.eye(4))
        while True:
            chosen = sorted(self._binding)
            blocks = [M for group in self._matrices(index, trials, chosen) for M in group]
            rows = [np.column_stack([_packed(M).T, -_packed(np.eye(M.shape[-1]))]) for M in blocks]
            kinds = [clarabel.PSDTriangleConeT(2 * M.shape[-1]) for M in blocks]
            weights, margin, prices = widest_margin(np.vstack(rows), kinds)
            blame = prices[: len(chosen) * len(trace)].reshape(len(chosen), -1) @ trace
            if not margin > 1e-6:
                raise NoMultiplier.blaming(float(self.omega_rad_s[index]), chosen, blame)
            value = np.tensordot(weights, trials, 1)
            least = np.linalg.eigvalsh(next(self._matrices(index, value[None]))[:, 0])[:, 0]
            worst = [k for k in np.argsort(least)[:_UNITS_PER_ROUND] if least[k] < margin / 2]
            if set(worst) <= self._binding:
                self._binding = {chosen[k] for k in np.argsort(-blame)[:_UNITS_PER_ROUND]}
                return value / np.linalg.norm(self.mean[index] @ value[0])
            self._binding.update(worst)

    def margin(self, indices: Array, values: Array) -> float:
        return min(
            np.linalg.eigvalsh(group).min() / np.linalg.norm(self.mean[index] @ value[0])
            for index, value in zip(indices, values, strict=True)
            for group in self._matrices(index, value[None])
        )

    def _matrices(
        self, index: int, values: Array, units: list[int] | slice = slice(None)
    ) -> Iterator[Array]:
        """The units' inequalities and the cables', each with shape (members, values, n, n)."""
        W, U, S, Q = values.swapaxes(0, 1)
        Y, X = self.Y[index, units, None], self.X[index, units, None]
        z = self.cables[index, :, None]
        level = levelling(Y @ np.linalg.inv(self.mean[index]))
        own, across = level @ (Y @ W - X @ Q @ _star(X)) @ level, level @ (X @ U - Y @ W)
        M = np.block([[own, across], [0 * own, S + 0 * own]])
        yield (M + _star(M)) / 2
        M = (Q + U @ _star(z) - z @ S @ _star(z)) * self.size[index] ** 2 / _CABLE_MARGIN
        yield (M + _star(M)) / 2


def _star(M: Array) -> Array:
    return np.asarray(M.conj().swapaxes(-1, -2))


def _packed(M: Array) -> Array:
    """Hermitian matrices as real symmetric ones, in Clarabel's triangular form."""
    real = np.block([[M.real, -M.imag], [M.imag, M.real]])
    rows, columns = np.tril_indices(real.shape[-1])
    return np.asarray(real[..., rows, columns] * np.where(rows == columns, 1, 2**0.5))
