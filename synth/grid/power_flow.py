"""A grid's network equations: the steady state that every run starts from, and its strength."""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu, spsolve

from synth.base.errors import InputError
from synth.grid.model import Grid
from synth.grid.parts import Link
from synth.linear.system import Array

if TYPE_CHECKING:  # a plant is passed in, and nothing of it is built here
    from synth.plant.collector import Collector, OperatingPoint

TOLERANCE_PU = 1e-12
NEARLY_TIED_PU = 1e-5
ITERATIONS = 30
FLEET_ITERATIONS = 200

Neighbours = dict[int, list[tuple[int, complex]]]  # each with its voltage's ratio at no load


class NoPowerFlow(InputError):
    """Newton's method did not converge."""


@dataclass(frozen=True, eq=False)
class PowerFlow:
    """Arrays follow `grid.nodes`. Angles count from the PCC or, without a fleet, from the slack."""

    voltage_pu: Array
    generation_pu: Array  # the complex power of each of `grid.generators`
    load_pu: Array
    fleet: OperatingPoint | None
    balancing_pu: complex = 0j  # a load at the PCC, which takes what the grid is not to carry


def solve_power_flow(
    grid: Grid, collector: Collector | None = None, ratings_pu: Array | None = None
) -> PowerFlow:
    """The power flow, with the fleet holding the PCC's voltage as far as the grid asks it to."""
    flow = _Equations(grid)
    if grid.pcc is None or collector is None or ratings_pu is None:
        flow.solve()
        return PowerFlow(flow.voltage, flow.generation(), flow.load, None)

    pcc = grid.buses.index(grid.pcc.bus)
    if grid.pcc.bus in flow.regulated:
        fleet = collector.operating_point(abs(flow.voltage[pcc]))
        flow.connect(pcc, _delivered(fleet))
        flow.solve()
    else:
        fleet = _support_voltage(flow, pcc, collector, ratings_pu, grid.pcc.reactive_share)
    balancing = flow.balancing_load if grid.generators else flow.balancing_load - flow.lacking[pcc]
    voltage = flow.voltage * np.exp(-1j * np.angle(flow.voltage[pcc]))
    return PowerFlow(voltage, flow.generation(), flow.load, fleet, complex(balancing))


def _delivered(fleet: OperatingPoint) -> complex:
    return complex(fleet.node_voltage_pu[0] * fleet.delivered_pu.conjugate())


def _support_voltage(
    flow: _Equations, pcc: int, collector: Collector, ratings_pu: Array, most_share: float
) -> OperatingPoint:
    """Raise the units' common reactive share until it holds the voltage or runs out."""
    flow.held[pcc], share = most_share > 0, 0.0
    for _ in range(FLEET_ITERATIONS):
        voltage = abs(flow.voltage[pcc])
        fleet = collector.operating_point(voltage, share * ratings_pu if most_share else None)
        flow.connect(pcc, _delivered(fleet))
        flow.solve()
        missing = flow.support[pcc] / ratings_pu.sum()
        is_settled = abs(abs(flow.voltage[pcc]) - voltage) < flow.tolerance_pu
        if is_settled and (abs(missing) < flow.tolerance_pu or not flow.held[pcc]):
            return fleet
        if flow.held[pcc]:
            flow.held[pcc] = abs(share) < most_share or share * missing < 0
            share = float(np.clip(share + missing, -most_share, most_share))
    raise InputError(
        f"{flow.grid.name}: the power flow does not settle at the PCC, bus {flow.grid.buses[pcc]}. "
        "Lower most_export_pu or most_import_pu under [pcc], or strengthen the branches there."
    )


class _Equations:
    """Newton's method in polar form. Each solution starts from the last.

    Where a bus is held, the reactive power that holds it is unknown in place of its magnitude.
    """

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        place = self.place = {bus: k for k, bus in enumerate(grid.nodes)}
        links, count = grid.closed_links, len(place)
        shunts = [*grid.shunt_admittances(), *_charging(links)]
        self.admittance = _bus_admittance(place, links, shunts)
        self.tolerance_pu = TOLERANCE_PU * max(1.0, np.abs(self.admittance.data).max() / 100)
        guess = _first_guess(grid, links)
        self.voltage = np.array([guess[bus] for bus in place], dtype=complex)
        self.slack = place[grid.reference_bus]
        self.polynomials = np.zeros((count, 3), dtype=complex)
        for load in grid.loads:
            self.polynomials[place[load.bus]] += load.polynomial
        self.dispatch, self.fleet = np.zeros((2, count), dtype=complex)
        self.support, self.balancing_load = np.zeros(count), 0.0
        self.held = np.zeros(count, dtype=bool)
        self.held[self.slack] = not grid.generators
        if grid.pcc:
            self._set_magnitude(place[grid.pcc.bus], grid.pcc.voltage_pu)
        for generator in grid.generators:
            power = complex(generator.dispatch_pu or 0, generator.reactive_pu)
            self.dispatch[place[generator.bus]] += power
            if generator.held_bus is not None:
                self.held[place[generator.held_bus]] = True
                self._set_magnitude(place[generator.held_bus], generator.voltage_pu)
        self._share_support()
        across = _neighbours([link for link in links if abs(link.impedance_pu) < NEARLY_TIED_PU])
        self.regulated = self._level(across, [bus for bus, k in place.items() if self.held[k]])
        levelled = set(self.regulated)
        for bus in [*([grid.pcc.bus] if grid.pcc else []), *across]:
            levelled |= set() if bus in levelled else self._level(across, [bus])

    def _share_support(self) -> None:
        """Which part of each held bus's support comes in where. The fleet's comes in at its own."""
        grid, place = self.grid, self.place
        at = [place[g.bus] for g in grid.generators]
        held = [place[g.bus if g.held_bus is None else g.held_bus] for g in grid.generators]
        sizes = np.array([grid.size_pu(g) * g.holds_voltage for g in grid.generators])
        totals = np.bincount(np.array(held, dtype=int), sizes, len(place))
        self._held_by, self._shares = held, sizes / np.maximum(totals[held], 1e-300)
        free = np.flatnonzero(totals == 0).tolist()
        entries = np.append(self._shares, np.ones(len(free)))
        self.sharing = sparse.coo_array((entries, (at + free, held + free)), (len(place),) * 2)

    def _set_magnitude(self, k: int, voltage_pu: float) -> None:
        self.voltage[k] *= voltage_pu / abs(self.voltage[k])

    def _level(self, across: Neighbours, buses: list[int]) -> set[int]:
        """Pass these buses' voltages on along ties, where the least gap would mislead Newton."""
        reached = set(buses)
        for bus in buses:
            for other, turns in across.get(bus, ()):
                if other not in reached:
                    self.voltage[self.place[other]] = self.voltage[self.place[bus]] * turns
                    reached.add(other)
                    buses.append(other)
        return reached

    @property
    def injected(self) -> Array:
        return np.asarray(self.voltage * (self.admittance @ self.voltage).conj())

    @property
    def _load_terms(self) -> Array:
        return np.asarray(self.polynomials * np.abs(self.voltage)[:, None] ** np.arange(3))

    @property
    def load(self) -> Array:
        return np.asarray(self._load_terms.sum(axis=1))

    @property
    def lacking(self) -> Array:
        """At each node, before the slack and the support."""
        return np.asarray(self.injected + self.load - self.dispatch - self.fleet)

    def generation(self) -> Array:
        slack_pu, generators = self.lacking[self.slack].real, self.grid.generators
        active = [slack_pu if g.dispatch_pu is None else g.dispatch_pu for g in generators]
        reactive = [g.reactive_pu for g in generators] + self._shares * self.support[self._held_by]
        return np.asarray(active + 1j * reactive)

    def connect(self, pcc: int, delivered: complex) -> None:
        """Schedule the fleet's power, less what the grid is not to carry."""
        limits = self.grid.pcc
        assert limits is not None
        least = -np.inf if limits.most_import_pu is None else -limits.most_import_pu
        most = np.inf if limits.most_export_pu is None else limits.most_export_pu
        self.balancing_load = delivered.real - float(np.clip(delivered.real, least, most))
        self.fleet[pcc] = delivered - self.balancing_load

    def solve(self) -> None:
        buses = len(self.voltage)
        unknown = np.arange(2 * buses) != self.slack
        closest = np.full(2 * buses, np.inf)
        self.support *= self.held
        for iteration in range(ITERATIONS):
            gap = 1j * (self.sharing @ self.support) - self.lacking
            mismatch = np.concatenate([gap.real, gap.imag]) * unknown
            # One step is always taken, or a warm start would keep the last solution's error.
            if iteration and np.abs(mismatch).max() < self.tolerance_pu:
                return
            closest = min(closest, mismatch, key=lambda values: np.abs(values).max())
            change = np.zeros(2 * buses)
            try:
                change[unknown] = splu(self._jacobian(unknown)).solve(mismatch[unknown])
            except RuntimeError:  # singular
                break
            turn = change[buses:] * ~self.held + 1j * change[:buses]
            length = 1 / max(1.0, 2 * np.abs(turn.view(float)).max())
            self.voltage = self.voltage * np.exp(length * turn)
            self.support += length * change[buses:] * self.held
        worst = int(np.abs(closest).argmax())
        raise NoPowerFlow(
            f"{self.grid.name}: the power flow does not converge. At best, "
            f"{abs(closest[worst]):.3g} pu of {'active' if worst < buses else 'reactive'} power is "
            f"unbalanced at {self.grid.node_names[worst % buses]}. Lower the load or dispatch "
            "there, or check that its branches are in per unit."
        )

    def _jacobian(self, unknown: Array) -> sparse.csc_array:
        """Of (P, Q) with respect to (angle, ln|V| or the support), without the slack's."""
        Y, S, count = self.admittance, self.sharing, len(self.voltage)
        cross = self.voltage[Y.row] * (Y.data * self.voltage[Y.col]).conj()
        rows, columns = (np.append(index, np.arange(count)) for index in (Y.row, Y.col))
        by_angle = 1j * np.append(-cross, self.injected)
        by_size = np.append(cross, self.injected + self._load_terms @ np.arange(3))
        by_size, by_support = by_size * ~self.held[columns], -S.data * self.held[S.col]
        entries = np.r_[by_angle.real, by_size.real, by_angle.imag, by_size.imag, by_support]
        rows = np.r_[rows, rows, rows + count, rows + count, S.row + count]
        columns = np.r_[columns, columns + count, columns, columns + count, S.col + count]
        kept, place = unknown[rows] & unknown[columns], np.cumsum(unknown) - 1
        indices = place[rows[kept]], place[columns[kept]]
        return sparse.csc_array((entries[kept], indices), (unknown.sum(),) * 2)


def short_circuit_impedance_pu(grid: Grid, bus: int, fleet_rating_pu: float) -> complex:
    """With machines behind x″, and without loads, shunts, charging and infeeds."""
    stators = [
        (machine.bus, grid.size_pu(machine) / complex(machine.ra_pu, machine.reactances_pu[1]))
        for machine in grid.machines
    ]
    sources = [(source.bus, 1 / source.impedance_pu(fleet_rating_pu)) for source in grid.sources]
    place = {node: k for k, node in enumerate(grid.nodes)}
    admittance = _bus_admittance(place, grid.closed_links, stators + sources).tocsc()
    return complex(spsolve(admittance, np.eye(1, len(place), place[bus], complex)[0])[place[bus]])


def _bus_admittance(
    place: dict[int, int], links: list[Link], shunts: list[tuple[int, complex]]
) -> sparse.coo_array:
    """Of the links without their charging, and of these admittances to ground."""
    entries = [(0, 0, 0j), *((place[bus], place[bus], admittance) for bus, admittance in shunts)]
    for link in links:
        a, b, y, t = place[link.start], place[link.end], 1 / link.impedance_pu, link.ratio
        entries += [(a, a, y / abs(t) ** 2), (a, b, -y / t.conjugate()), (b, a, -y / t), (b, b, y)]
    rows, columns, values = zip(*entries, strict=True)
    return sparse.coo_array((values, (rows, columns)), (len(place),) * 2)


def _charging(links: list[Link]) -> list[tuple[int, complex]]:
    starts = [(link.start, 0.5j * link.b_pu / abs(link.ratio) ** 2) for link in links]
    return starts + [(link.end, 0.5j * link.b_pu) for link in links]


def _neighbours(links: list[Link]) -> Neighbours:
    neighbours: Neighbours = {}
    for link in links:
        neighbours.setdefault(link.start, []).append((link.end, 1 / link.ratio))
        neighbours.setdefault(link.end, []).append((link.start, link.ratio))
    return neighbours


def _first_guess(grid: Grid, links: list[Link]) -> dict[int, complex]:
    """What is stated, and elsewhere 1 pu at the angle that the phase shifts on the way give."""
    stated = {g.bus: cmath.rect(g.voltage_pu, math.radians(g.angle_deg)) for g in grid.guesses}
    neighbours, reached = _neighbours(links), [grid.reference_bus]
    guess = {bus: stated.get(bus, 1 + 0j) for bus in reached}
    for bus in reached:
        for other, turns in neighbours.get(bus, ()):
            if other not in guess:
                guess[other] = stated.get(other, cmath.rect(1, cmath.phase(guess[bus] * turns)))
                reached.append(other)
    turn = abs(guess[reached[0]]) / guess[reached[0]]
    return {bus: voltage * turn for bus, voltage in guess.items()}
