"""The steady state that every run starts from."""

from dataclasses import dataclass

import numpy as np

from synth.base.errors import InputError
from synth.emt.grid import Grid
from synth.linear.system import Array
from synth.plant.collector import Collector, OperatingPoint

TOLERANCE_PU = 1e-12
ITERATIONS = 30
FLEET_ITERATIONS = 200


@dataclass(frozen=True, eq=False)
class PowerFlow:
    """Arrays follow `grid.buses`. Angles count from the PCC or, without a fleet, from the slack."""

    voltage_pu: Array
    generation_pu: Array  # complex power of the machine or source at each bus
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
        return PowerFlow(flow.voltage, flow.injected + flow.load, flow.load, None)

    pcc = grid.buses.index(grid.pcc.bus)
    if flow.held[pcc]:
        fleet = collector.operating_point(abs(flow.voltage[pcc]))
        flow.connect(pcc, _delivered(fleet))
        flow.solve()
    else:
        fleet = _support_voltage(flow, pcc, collector, ratings_pu, grid.pcc.reactive_share)
    generation = flow.injected + flow.load
    generation[pcc] -= _delivered(fleet)
    balancing = complex(flow.balancing_load if grid.generators else -generation[pcc])
    generation[pcc] += balancing
    voltage = flow.voltage * np.exp(-1j * np.angle(flow.voltage[pcc]))
    return PowerFlow(voltage, generation, flow.load, fleet, balancing)


def _delivered(fleet: OperatingPoint) -> complex:
    return complex(fleet.node_voltage_pu[0] * fleet.delivered_pu.conjugate())


def _support_voltage(
    flow: "_Equations", pcc: int, collector: Collector, ratings_pu: Array, most_share: float
) -> OperatingPoint:
    """Raise the units' common reactive share until it holds the voltage or runs out."""
    flow.held[pcc] = True
    share = 0.0
    for _ in range(FLEET_ITERATIONS):
        voltage = abs(flow.voltage[pcc])
        fleet = collector.operating_point(voltage, share * ratings_pu)
        flow.connect(pcc, _delivered(fleet))
        flow.solve()
        missing = (flow.injected[pcc] - flow.scheduled[pcc]).imag / ratings_pu.sum()
        if max(abs(missing), abs(abs(flow.voltage[pcc]) - voltage)) < TOLERANCE_PU:
            return fleet
        if flow.held[pcc]:
            flow.held[pcc] = abs(share) < most_share or share * missing < 0
            share = float(np.clip(share + missing, -most_share, most_share))
        elif abs(abs(flow.voltage[pcc]) - voltage) < TOLERANCE_PU:
            return fleet
    raise InputError(
        f"{flow.grid.name}: the power flow does not settle at the PCC, bus {flow.grid.buses[pcc]}. "
        "Lower most_export_pu or most_import_pu under [pcc], or strengthen the branches there."
    )


class _Equations:
    """Newton's method in polar form. Each solution starts from the last."""

    def __init__(self, grid: Grid) -> None:
        self.grid = grid
        place = {bus: k for k, bus in enumerate(grid.buses)}
        self.admittance = _bus_admittance(grid, place)
        self.voltage = np.ones(len(place), dtype=complex)
        self.load = np.zeros(len(place), dtype=complex)
        self.dispatch = np.zeros(len(place))
        self.held = np.zeros(len(place), dtype=bool)
        self.slack = place[grid.reference_bus]
        for load in grid.loads:
            self.load[place[load.bus]] += complex(load.p_pu, load.q_pu)
        if grid.pcc:
            self.voltage[place[grid.pcc.bus]] = grid.pcc.voltage_pu
        for generator in grid.generators:
            k = place[generator.bus]
            self.voltage[k], self.held[k] = generator.voltage_pu, True
            self.dispatch[k] = generator.dispatch_pu or 0
        self.held[self.slack] = True
        self.scheduled = self.dispatch - self.load
        self.balancing_load = 0.0

    @property
    def injected(self) -> Array:
        return np.asarray(self.voltage * (self.admittance @ self.voltage).conj())

    def connect(self, pcc: int, delivered: complex) -> None:
        """Schedule the fleet's power, less what the grid is not to carry."""
        limits = self.grid.pcc
        assert limits is not None
        least = -np.inf if limits.most_import_pu is None else -limits.most_import_pu
        most = np.inf if limits.most_export_pu is None else limits.most_export_pu
        self.balancing_load = delivered.real - float(np.clip(delivered.real, least, most))
        self.scheduled[pcc] = self.dispatch[pcc] - self.load[pcc] + delivered - self.balancing_load

    def solve(self) -> None:
        buses = len(self.voltage)
        unknown = np.concatenate([np.arange(buses) != self.slack, ~self.held])
        tolerance = TOLERANCE_PU * max(1.0, np.abs(self.admittance).max() / 100)
        closest = np.full(2 * buses, np.inf)
        for iteration in range(ITERATIONS):
            gap = self.scheduled - self.injected
            mismatch = np.concatenate([gap.real, gap.imag]) * unknown
            # One step is always taken, or a warm start would keep the last solution's error.
            if iteration and np.abs(mismatch).max() < tolerance:
                return
            closest = min(closest, mismatch, key=lambda values: np.abs(values).max())
            change = np.zeros(2 * buses)
            try:
                jacobian = self._jacobian()[np.ix_(unknown, unknown)]
                change[unknown] = np.linalg.solve(jacobian, mismatch[unknown])
            except np.linalg.LinAlgError:
                break
            change /= max(1.0, 2 * np.abs(change).max())
            self.voltage = self.voltage * np.exp(change[buses:] + 1j * change[:buses])
        worst = int(np.abs(closest).argmax())
        raise InputError(
            f"{self.grid.name}: the power flow does not converge. At best, "
            f"{abs(closest[worst]):.3g} pu of {'active' if worst < buses else 'reactive'} power is "
            f"unbalanced at bus {self.grid.buses[worst % buses]}. Lower the load or dispatch "
            "there, or check that its branches are in per unit."
        )

    def _jacobian(self) -> Array:
        """Of (P, Q) with respect to (angle, ln|V|)."""
        cross = self.voltage[:, None] * (self.admittance * self.voltage).conj()
        own = np.diag(self.injected)
        by_angle, by_magnitude = 1j * (own - cross), own + cross
        return np.block([[by_angle.real, by_magnitude.real], [by_angle.imag, by_magnitude.imag]])


def _bus_admittance(grid: Grid, place: dict[int, int]) -> Array:
    admittance = np.zeros((len(place), len(place)), dtype=complex)
    for branch in grid.branches:
        ends = [place[branch.start], place[branch.end]]
        series = 1 / branch.impedance_pu
        own = series + 0.5j * branch.b_pu
        admittance[np.ix_(ends, ends)] += [[own, -series], [-series, own]]
    for capacitor in grid.capacitors:
        admittance[place[capacitor.bus], place[capacitor.bus]] += 1j * capacitor.b_pu
    return admittance
