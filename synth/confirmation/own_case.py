"""The case that `[grid] file` names: how strong it is at the plant's bus, and how it was read."""

import hashlib
import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any, Self

from synth.base.errors import InputError
from synth.base.wording import in_a_row, rounded
from synth.certificate.check.model import Certificate
from synth.certificate.check.over_range.claim import proved_ranges
from synth.design.model import Design
from synth.design.task import Task
from synth.emt import assess_stability
from synth.emt.joining import grid_for
from synth.emt.simulation import Simulation
from synth.files.atomic import read_bytes
from synth.grid.cases import is_case, read_case
from synth.grid.power_flow import short_circuit_impedance_pu
from synth.plant.model import Source
from synth.problem.connection import OuterGrid
from synth.problem.model import Problem
from synth.problem.scenario import Scenario


def check_case(problem: Problem) -> None:
    """Raises InputError, before any time is spent, unless the plant can join its case."""
    if problem.grid and problem.grid.file:
        grid = grid_for(Scenario(grid=problem.grid.file, duration_s=1), Task.of(problem))
        if not (grid.machines or grid.sources):
            raise InputError(f"{problem.grid.file}: has no machine or source to join; add one.")


def is_unstable_alone(outer: OuterGrid) -> bool:
    """Then no change to the plant is the remedy."""
    if not (outer.file and is_case(Path(outer.file))):
        return False
    alone = Scenario(grid=outer.file, dynamics=outer.dynamics, duration_s=1)
    return not assess_stability(alone).stable


@dataclass(frozen=True)
class OwnCase:
    bus: int
    short_circuit_ratio: float  # on the fleet's rating
    x_over_r: float
    voltage_pu: float
    assumptions: tuple[str, ...]
    digest: str  # SHA-256 of the case's bytes, followed by the DYR's

    @classmethod
    def of(cls, design: Design, sim: Simulation) -> Self:
        outer = design.problem.grid
        assert outer and outer.file and outer.bus is not None
        z = short_circuit_impedance_pu(sim.grid, outer.bus, design.plant.size_pu)
        voltage_pu = float(abs(sim.initial_voltage[sim.pcc_node]))
        source = Source.behind(z, design.plant.size_pu, voltage_pu)
        path, dynamics = Path(outer.file), Path(outer.dynamics) if outer.dynamics else None
        assumed = read_case(path, dynamics).assumptions if is_case(path) else ()
        return cls(outer.bus, **asdict(source), assumptions=assumed, digest=_digest(outer))

    def to_document(self) -> dict[str, Any]:
        return {"liberties" if key == "assumptions" else key: x for key, x in asdict(self).items()}

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> Self:
        ratio, x_over_r, voltage_pu = (float(document[field.name]) for field in fields(Source))
        if not all(map(math.isfinite, (ratio, x_over_r, voltage_pu))):
            raise ValueError("the case's figures are not finite")
        assumed = tuple(map(str, document["liberties"]))
        return cls(int(document["bus"]), ratio, x_over_r, voltage_pu, assumed, document["digest"])

    def sentences(self, outer: OuterGrid, certificate: Certificate) -> Iterator[str]:
        name = Path(outer.file or "").name
        yield (
            f"At bus {self.bus} of {name}, the short-circuit ratio is "
            f"{rounded(self.short_circuit_ratio)}, X/R is {rounded(self.x_over_r)} and the voltage "
            f"is {self.voltage_pu:.3f} pu."
        )
        yield self._coverage(certificate)
        try:
            if _digest(outer) != self.digest:
                yield f"{name} or its dynamics has changed since that run; make it again."
        except InputError:  # a result may travel without its case
            return

    def _coverage(self, certificate: Certificate) -> str:
        claim = certificate.over_range
        if claim is None:
            return "No range is proved; add short_circuit_ratio to [grid], with that value inside."
        if (proved := proved_ranges(claim)) is None:
            return "No proved range covers that."
        outside = [
            f"{key} from {low:g} to {high:g}"
            for key in ("short_circuit_ratio", "x_over_r", "voltage_pu")
            for low, high in [getattr(proved, key)]
            if not low <= getattr(self, key) <= high
        ]
        if outside:
            return f"The proved range does not cover that: it has {in_a_row(outside)}."
        narrowed = "" if claim.proved else ", which is narrower than the stated one,"
        return f"The proved range{narrowed} covers that, as a source behind an impedance."


def _digest(outer: OuterGrid) -> str:
    paths = filter(None, (outer.file, outer.dynamics))
    return hashlib.sha256(b"".join(read_bytes(Path(path)) for path in paths)).hexdigest()
