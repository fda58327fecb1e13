"""A measured value against its limit."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

from synth.base.identifiers import Identifier
from synth.certificate.check.model import Certificate, Claim, ClaimName
from synth.confirmation.names import Kind, RunName
from synth.emt import Trace
from synth.emt.kernel.loop import Stop


@dataclass(frozen=True)
class Check:
    kind: Identifier  # in a confirmation, a `Kind` or the name of a claim
    value: float | None  # None where nothing could be measured, which never passes
    limit: float
    passed: bool
    finding: str  # what was found, as a clause that can serve as the verdict's reason
    remedy: str = ""  # of a failed check: what to change, as an instruction
    unit: str | None = None  # the one that failed it, if it is about one
    run: str = ""

    @classmethod
    def at_most(
        cls, kind: Identifier, value: float, limit: float, finding: str, unless: bool = False
    ) -> Self:
        finite = math.isfinite(value)
        passed = bool(finite and value <= limit and not unless)
        return cls(kind, float(value) if finite else None, limit, passed, finding)

    @classmethod
    def at_least(cls, kind: Identifier, value: float, limit: float, finding: str) -> Self:
        finite = math.isfinite(value)
        passed = bool(finite and value >= limit)
        return cls(kind, float(value) if finite else None, limit, passed, finding)

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> Self:
        """Raises AttributeError, KeyError or ValueError if it is malformed."""
        run, _, kind = document["name"].rpartition(": ")
        kind = ClaimName(kind) if run == RunName.CERTIFICATE else Kind(kind)
        value, limit, passed = document["value"], document["limit"], document["passed"]
        finding, remedy = document["detail"].removesuffix(f" ({run})"), document.get("remedy", "")
        return cls(kind, value, limit, passed, finding, remedy, document.get("unit"), run)

    def to_document(self) -> dict[str, Any]:
        keys = "name", "value", "limit", "passed", "detail", "remedy", "unit"
        return {key: getattr(self, key) for key in keys}

    @property
    def name(self) -> str:
        return f"{self.run}: {self.kind}" if self.run else str(self.kind)

    @property
    def detail(self) -> str:
        """The finding, with its run."""
        is_of_a_run = self.run not in ("", RunName.CERTIFICATE)
        return f"{self.finding} ({self.run})" if is_of_a_run else self.finding

    def within(self, run: str) -> Self:
        return replace(self, run=run)

    def or_else(self, remedy: str, unit: str | None = None) -> Self:
        return self if self.passed else replace(self, remedy=remedy, unit=unit)


def claim_check(claim: Claim) -> Check:
    check = Check(claim.name, float(claim.proved), 1, claim.proved, claim.reason or "it is proved")
    return check.within(RunName.CERTIFICATE)


def instability_check(certificate: Certificate) -> Iterator[Check]:
    """Stability may be left undecided, but a plant that is known to be unstable fails."""
    yield from [claim_check(claim) for claim in certificate.claims if claim.finds_growth][:1]


def completion(trace: Trace, duration_s: float) -> Check:
    """With every unit that the scenario does not trip itself."""
    if trace.trips:
        trip = trace.trips[0]
        check = Check(Kind.COMPLETION, trip.time_s, duration_s, False, str(trip))
        key = trip.cause.replace("-", "_")
        remedy = f"mend what takes it there, or allow more by {key} in a format 3 [protection]"
        return check.or_else(remedy, trip.unit)
    stop = trace.divergence
    if stop is None:
        return Check(Kind.COMPLETION, duration_s, duration_s, True, "the run did not diverge")
    check = Check(Kind.COMPLETION, stop.time_s, duration_s, False, f"the run diverged: {stop}")
    return check.or_else(
        "give that unit more headroom or dc capacitance, or lower the disturbance"
        if stop.cause is Stop.DC_VOLTAGE
        else "mend any unstable mode first; if there is none, lower the disturbance"
    )
