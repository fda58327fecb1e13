"""Where each part of the one-line diagram goes: the grid on the left, the units on the right."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from synth.base.wording import rounded
from synth.files.text import shortened
from synth.plant.collector import Cable
from synth.plant.model import Plant

ROW, COLUMN, LABEL = 40, 130, 250  # in pixels
MOST_PARTS, MOST_COLUMNS = 60, 7


@dataclass(frozen=True)
class Bus:
    name: str
    x: float
    top: float
    bottom: float


@dataclass(frozen=True)
class Spur:
    """A horizontal line from a bus: to another bus, or to a unit or a shunt."""

    kind: str  # of a cable; or "unit", "machine", "load", "reactor" or "capacitor"
    x: float
    y: float
    label: str = ""
    detail: str = ""


@dataclass
class Diagram:
    buses: dict[int, Bus] = field(default_factory=dict)
    spurs: list[Spur] = field(default_factory=list)
    ties: list[tuple[Bus, Bus]] = field(default_factory=list)  # the cables that close a mesh
    rows: int = 0
    left_out: int = 0  # units

    @property
    def width(self) -> float:
        return max(bus.x for bus in self.buses.values()) + COLUMN + LABEL

    @property
    def height(self) -> float:
        return (self.rows + 0.6) * ROW


def one_line_diagram(plant: Plant) -> Diagram:
    """Of a large plant, the part nearest to the PCC."""
    onward, closing = _tree(plant)
    diagram = Diagram()

    def next_row() -> float:
        diagram.rows += 1
        return diagram.rows * ROW

    def place(node: int, column: int) -> float:
        """Returns the height at which the bus is fed."""
        x, heights = (column + 0.7) * COLUMN, []
        for kind, label, detail in _attached(plant, node):
            if len(diagram.spurs) < MOST_PARTS:
                heights.append(next_row())
                diagram.spurs.append(Spur(kind, x, heights[-1], label, detail))
        for beyond, cable in onward[node]:
            if len(diagram.spurs) < MOST_PARTS and column + 1 < MOST_COLUMNS:
                heights.append(place(beyond, column + 1))
                diagram.spurs.append(Spur(cable.kind, x, heights[-1]))
        heights = heights or [next_row()]
        diagram.buses[node] = Bus(shortened(plant.nodes[node]), x, heights[0], heights[-1])
        return (heights[0] + heights[-1]) / 2

    place(0, 0)
    drawn = diagram.buses
    diagram.ties = [
        (drawn[c.start], drawn[c.end]) for c in closing if {c.start, c.end} <= drawn.keys()
    ]
    diagram.left_out = len(plant.units) - sum(
        spur.kind in ("unit", "machine") for spur in diagram.spurs
    )
    return diagram


def _tree(plant: Plant) -> tuple[dict[int, list[tuple[int, Cable]]], list[Cable]]:
    """For each node, the cables that lead away from the PCC; and those that are left over."""
    touching: list[dict[int, Cable]] = [{} for _ in plant.nodes]
    for index, cable in enumerate(plant.cables):
        touching[cable.start][index] = touching[cable.end][index] = cable
    onward: dict[int, list[tuple[int, Cable]]] = {0: []}
    left_over, reached = dict(enumerate(plant.cables)), [0]
    for node in reached:
        for index, cable in touching[node].items():
            if (other := cable.start + cable.end - node) not in onward:
                onward[node].append((other, left_over.pop(index)))
                onward[other] = []
                reached.append(other)
    return onward, list(left_over.values())


def _attached(plant: Plant, node: int) -> Iterator[tuple[str, str, str]]:
    for unit in (unit for unit in plant.units if unit.node == node):
        each = (
            f"{unit.count} × " * (unit.count > 1)
            + f"{rounded(unit.rating_mva / unit.count, 4)} MVA"
        )
        if machine := unit.machine:
            sort = machine.turbine if machine.has_turbine else "condenser"
            yield (
                "machine",
                shortened(unit.name),
                f"{each}, {sort}, H = {machine.sheet.inertia_s:g} s",
            )
            continue
        rate = f", {rounded(1e-3 / unit.sample_s, 4)} kHz" if unit.sample_s else ""
        yield "unit", shortened(unit.name), each + rate + ", PLL" * unit.kind.has_pll
    for shunt in (shunt for shunt in plant.shunts if shunt.node == node):
        power = shunt.admittance_pu.conjugate() * plant.base_mva
        kind = "load" if power.real else "reactor" if shunt.is_inductive else "capacitor"
        parts = (
            f"{rounded(x, 4)} {name}" for x, name in ((power.real, "MW"), (power.imag, "Mvar")) if x
        )
        yield kind, kind, ", ".join(parts)
