"""Counting the growing modes of a system too large for its eigenvalues.

Parts meet only at nodes, so the characteristic polynomial is Π det(sI − A_k) · det K(s), with K
the sparse nodal admittance matrix. The parts' own eigenvalues are cheap, and the argument principle
gives the rest from the phase of det K around the right half-plane.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from synth.emt.linear.parts import Part, axes_of, node_admittance
from synth.emt.simulation import Simulation
from synth.linear.system import Array, System, real_form

MOST_POINTS = 20_000
REACH = 1e3  # the contour encloses this many times the fastest rate of any part

# A piece of contour is accepted only if log det K is this close to a parabola along it. A zero
# within half its length of it would bend the logarithm several times as much.
MOST_BEND = 0.5
MOST_SURPRISE = 0.05


@dataclass(frozen=True)
class Count:
    growing: int | None  # None: the phase could not be followed
    suspects: tuple[complex, ...]  # where to start looking for a growing mode


@dataclass(frozen=True)
class _Point:
    s: complex
    logarithm: complex  # of det K, up to a multiple of 2πj
    slope: complex  # its derivative


def count_growing_modes(sim: Simulation, parts: Sequence[Part], least_decay_per_s: float) -> Count:
    """How many modes, the common angle aside, decay more slowly than the given rate."""
    matrix = _NodalMatrix(sim, parts)
    far = REACH * np.abs(matrix.poles).max()
    # The upper half of the contour, anticlockwise. The lower half mirrors it.
    corners = [far, far * (1 + 1j), 1j * far - least_decay_per_s, -least_decay_per_s + 0j]
    try:
        done, ahead = [matrix.point(corners[0])], [matrix.point(s) for s in corners[:0:-1]]
        phase = 0.0
        while ahead:
            gained = _phase_gained(done[-1], ahead[-1], matrix)
            if gained is not None:
                phase += gained
                done.append(ahead.pop())
            elif len(done) + len(ahead) < MOST_POINTS and len(ahead) < 200:
                ahead.append(matrix.point((done[-1].s + ahead[-1].s) / 2))
            else:
                return Count(None, ())
    except RuntimeError:  # K is singular on the contour
        return Count(None, ())
    own = matrix.poles[matrix.poles.real > -least_decay_per_s]
    growing = len(own) + round(phase / math.pi)
    return Count(growing if growing >= 0 else None, _suspects(own, done))


def _phase_gained(start: _Point, end: _Point, matrix: "_NodalMatrix") -> float | None:
    """None if the piece is too long to be sure."""
    length = end.s - start.s
    # A zero that nearly cancels a pole is invisible from afar, so every pole is passed slowly.
    if abs(length) > matrix.distance_to_poles((start.s + end.s) / 2):
        return None
    expected = (start.slope + end.slope) / 2 * length
    surprise = _principal(end.logarithm - start.logarithm - expected)
    if abs((end.slope - start.slope) * length) <= MOST_BEND and abs(surprise) <= MOST_SURPRISE:
        return (expected + surprise).imag
    return None


def _principal(logarithm: complex) -> complex:
    return complex(logarithm.real, math.remainder(logarithm.imag, math.tau))


def _suspects(own: Array, contour: Sequence[_Point]) -> tuple[complex, ...]:
    """The parts' fastest-growing mode, and the shortest Newton steps into the right half-plane."""
    steps = [(-1 / p.slope, p.s) for p in contour if p.s.real < 0 and p.slope.real < 0]
    steps.sort(key=lambda step: abs(step[0]) / abs(step[1]))
    found = [complex(own[own.real.argmax()])] if len(own) else []
    for step, s in steps:
        if all(abs(s + step - other) > 0.2 * abs(other) for other in found):
            found.append(s + step)
    return tuple(found[:4])


class _NodalMatrix:
    """K(s) on the nodes' d and q voltages, with its zero at the common angle divided out.

    Turning all voltages by r and all states by ρ changes nothing, so K(s)·r = s·(B/ω_b·r + Σ C_k·
    (sI − A_k)⁻¹·ρ_k). That bracket, in place of one column of K, removes the factor s exactly.
    """

    def __init__(self, sim: Simulation, parts: Sequence[Part]) -> None:
        self.size = 2 * len(sim.circuit.nodes)
        turned = real_form(sim.initial_voltage)[:, :, 1].ravel()
        self._replaced = None if len(sim.sources) else int(np.abs(turned).argmax())
        self._direct: list[tuple[System, Array]] = []
        poles, residues = [], []
        for part in parts:
            # The rotation is one more input, whose column is the one after the last.
            port = System(part.A, np.c_[part.B, -part.rotation], part.C, np.zeros((4, 5)))
            axes = axes_of(part.nodes)
            places = self._places(axes[:, None], np.append(axes, self.size)).ravel()
            values, weights = _partial_fractions(port)
            poles.append(values)
            if weights is None:
                self._direct.append((port, places))
                weights = np.zeros((len(places), len(values)))
            residues.append((places, weights))
        self.poles = np.concatenate(poles)

        static = node_admittance(sim)
        every = np.arange(self.size)
        capacitance = np.repeat(sim.circuit.nodes["susceptance"], 2) / sim.clock.nominal_rad_s
        fixed = np.append(self._places(static.row, static.col), self._places(every, self.size))
        diagonal = self._places(every, every)
        self._pattern = np.unique(np.concatenate([fixed, diagonal, *(p for p, _ in residues)]))
        self._fixed = self._gather(fixed, np.append(static.data, capacitance * turned))
        self._by_s = self._gather(diagonal, capacitance)
        self._residues = self._residue_matrix(residues)
        self._inside = self._pattern >= 0

    def _places(self, rows: Array, columns: Array | int) -> Array:
        """Positions in K without ground, column by column; −1 for an entry that is left out."""
        rows, columns = np.asarray(rows, dtype=int), np.asarray(columns, dtype=int)
        replaced = -1 if self._replaced is None else self._replaced
        columns = np.where(
            columns == replaced, -1, np.where(columns == self.size, replaced, columns)
        )
        return np.where((rows < 2) | (columns < 2), -1, (columns - 2) * (self.size - 2) + rows - 2)

    def _gather(self, places: Array, values: Array) -> Array:
        total = np.zeros(len(self._pattern), dtype=complex)
        np.add.at(total, np.searchsorted(self._pattern, places), values)
        return total

    def _residue_matrix(self, residues: Sequence[tuple[Array, Array]]) -> sparse.csr_array:
        rows, columns, entries, first = [], [], [], 0
        for places, weights in residues:
            kept, pole = np.nonzero((weights != 0) & (places >= 0)[:, None])
            rows.append(np.searchsorted(self._pattern, places)[kept])
            columns.append(first + pole)
            entries.append(weights[kept, pole])
            first += weights.shape[1]
        indices = np.concatenate(rows), np.concatenate(columns)
        return sparse.csr_array((np.concatenate(entries), indices), (len(self._pattern), first))

    def distance_to_poles(self, s: complex) -> float:
        return float(np.abs(self.poles - s).min())

    def point(self, s: complex) -> _Point:
        step, logarithm = 1e-7 * self.distance_to_poles(s), self._log_determinant(s)
        return _Point(s, logarithm, _principal(self._log_determinant(s + step) - logarithm) / step)

    def _log_determinant(self, s: complex) -> complex:
        values = self._fixed + s * self._by_s - self._residues @ (1 / (s - self.poles))
        for port, places in self._direct:
            values -= self._gather(places, port(s).ravel())
        columns, rows = np.divmod(self._pattern[self._inside], self.size - 2)
        starts = np.searchsorted(columns, np.arange(self.size - 1))
        lu = splu(sparse.csc_array((values[self._inside], rows, starts)))
        swaps = _swaps(lu.perm_r) + _swaps(lu.perm_c)
        return complex(np.log(lu.U.diagonal()).sum()) + 1j * math.pi * swaps


def _swaps(permutation: Array) -> int:
    """How many exchanges make a permutation: its length less its number of cycles."""
    least = np.arange(len(permutation))  # becomes the least index on each cycle
    for _ in range(len(permutation).bit_length()):
        least, permutation = np.minimum(least, least[permutation]), permutation[permutation]
    return int((least != np.arange(len(least))).sum())


def _partial_fractions(port: System) -> tuple[Array, Array | None]:
    """The poles, and each entry's residues; None if repeated poles make those inaccurate."""
    poles, vectors = np.linalg.eig(port.A)
    try:
        weights = np.einsum("ik,kj->ijk", port.C @ vectors, np.linalg.solve(vectors, port.B))
    except np.linalg.LinAlgError:
        return poles, None
    probes = (1 + 1j) * np.geomspace(1e-3, 1e4, 4)
    exact = port(probes)
    error = np.einsum("ijk,nk->nij", weights, 1 / (probes[:, None] - poles)) - exact
    accurate = np.abs(error).max(axis=(1, 2)) <= 1e-8 * np.abs(exact).max(axis=(1, 2))
    return poles, weights.reshape(-1, len(poles)) if accurate.all() else None
