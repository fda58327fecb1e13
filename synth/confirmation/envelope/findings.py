"""What the search leaves beside its checks, and how `result.json` stores it."""

import math
from dataclasses import asdict, dataclass
from typing import Any, Self

from synth.confirmation.names import Kind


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


@dataclass(frozen=True)
class Search:
    points: int  # whose modes were found
    runs: int  # in EMT. Both are 0 where the envelope does not fit the converters.
    margins: tuple[Margin, ...]  # the few least, rising

    def to_document(self) -> dict[str, Any]:
        return asdict(self) | {"margins": [*map(asdict, self.margins)]}

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> Self:
        """Raises KeyError, TypeError or ValueError if it is malformed."""
        margins = tuple(map(Margin.from_document, document["margins"]))
        return cls(int(document["points"]), int(document["runs"]), margins)
