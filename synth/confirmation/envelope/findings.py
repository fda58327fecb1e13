"""What the search leaves beside its checks, and how `result.json` stores it."""

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple, Self

from synth.base.identifiers import Identifier
from synth.base.wording import rounded
from synth.confirmation.checks import Check
from synth.confirmation.names import FROM_BELOW, Kind
from synth.linear.system import Array
from synth.plant.envelope import pcc_power_mva
from synth.plant.model import Plant, Source
from synth.problem.scenario import FAILURE_FILE, Scenario
from synth.problem.writing import problem_toml

_RATED_AT_1 = {Kind.LASTING_CURRENT, Kind.LEAST_DC_VOLTAGE, Kind.LARGEST_DC_VOLTAGE}


def margin_of(check: Check) -> float:
    """The part of its limit that is left. For a current or a dc link, it counts from 1."""
    if check.value is None:
        return -1.0
    origin = float(check.kind in _RATED_AT_1)
    left = check.value - check.limit if check.kind in FROM_BELOW else check.limit - check.value
    if check.kind is Kind.COMPLETION and check.passed:
        return 1.0
    return left / (abs(check.limit - origin) or 1.0)


@dataclass(frozen=True)
class Margin:
    """The point of the envelope at which one check came nearest to its limit."""

    kind: Kind
    margin: float  # the part of the limit that is left there; below 0 the check fails
    active_mw: float  # this and the next two at the PCC, before any event
    reactive_mvar: float
    voltage_pu: float
    short_circuit_ratio: float
    finding: str  # a clause, with the point and the event

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> Self:
        keys = "margin", "active_mw", "reactive_mvar", "voltage_pu", "short_circuit_ratio"
        numbers = {key: float(document[key]) for key in keys}
        if not all(map(math.isfinite, numbers.values())):
            raise ValueError("a margin's figures are not finite")
        return cls(Kind(document["kind"]), **numbers, finding=str(document["finding"]))


class DipRecord(NamedTuple):
    """What the PCC saw in and after a dip, for the report."""

    event: str
    short_circuit_ratio: float
    time_s: Array
    voltage_pu: Array
    power_mva: Array


class Finding(NamedTuple):
    """A check at one point of the envelope."""

    check: Check
    power_mva: complex  # at the PCC
    grid: Source
    scenario: Scenario | None = None  # if the check is of a run
    record: DipRecord | None = None  # if that run is a whole dip

    @classmethod
    def at(
        cls, plant: Plant, grid: Source, check: Check, event: str = "", run: Scenario | None = None
    ) -> "Finding":
        """The check's finding is told where, and after what."""
        power_mva = pcc_power_mva(plant)
        p, q = (rounded(round(x, 3) + 0.0) for x in (power_mva.real, power_mva.imag))
        where = (
            f"{p} MW, {q} Mvar and {grid.voltage_pu:.3g} pu at the PCC and a short-circuit ratio "
            f"of {rounded(grid.short_circuit_ratio)}"
        )
        finding = f"{check.finding}, {f'after {event} from' if event else 'with'} {where}"
        return cls(replace(check, finding=finding), power_mva, grid, run)

    @property
    def margin(self) -> Margin:
        check, power, grid = self.check, self.power_mva, self.grid
        point = power.real, power.imag, grid.voltage_pu, grid.short_circuit_ratio
        return Margin(Kind(check.kind), min(margin_of(check), 1.0), *point, check.finding)


def least_margins(findings: Iterable[Finding]) -> list[Finding]:
    """One for each kind of check, in the order in which the kinds came."""
    least: dict[Identifier, Finding] = {}
    for found in findings:
        held = least.setdefault(found.check.kind, found).check
        if (found.check.passed, margin_of(found.check)) < (held.passed, margin_of(held)):
            least[found.check.kind] = found
    return list(least.values())


@dataclass(frozen=True)
class Search:
    points: int  # from which runs were made
    runs: int  # in EMT. Both are 0 where the envelope does not fit the converters.
    margins: tuple[Margin, ...]  # the few least, rising
    seed: int = 0
    failure: Scenario | None = None  # the run that shows the first failed check
    dips: tuple[DipRecord, ...] = field(default=(), compare=False)  # which are not stored

    def failure_toml(self) -> str:
        assert self.failure
        command = f"synth simulate {FAILURE_FILE} --design . -o failure.csv"
        return f"# The plant fails in this run. In this folder: {command}\n" + problem_toml(
            self.failure
        )

    def to_document(self) -> dict[str, Any]:
        counts = {"points": self.points, "runs": self.runs, "seed": self.seed}
        failure = self.failure and self.failure.to_document()
        return counts | {"margins": [*map(asdict, self.margins)], "failure": failure}

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> Self:
        """Raises KeyError, TypeError or ValueError if it is malformed."""
        margins = tuple(map(Margin.from_document, document["margins"]))
        failure = Scenario.model_validate(document["failure"]) if document["failure"] else None
        points, runs, seed = (int(document[key]) for key in ("points", "runs", "seed"))
        return cls(points, runs, margins, seed, failure)
