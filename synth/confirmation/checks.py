"""A measured value against its limit, and the checks on a unit's hardware."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

from synth.base.identifiers import Identifier
from synth.certificate.check.model import Certificate, Claim, ClaimName
from synth.confirmation.names import Kind, RunName
from synth.design.model import Design
from synth.emt import Trace, UnitExtremes
from synth.emt.kernel.dc_side import CHOPPER_VOLTAGE_PU
from synth.emt.kernel.loop import Stop
from synth.emt.trace import STORAGE_LIMITS, Limit
from synth.plant.converter import LEAST_DC_VOLTAGE_PU, Converter

_HELD_PU = 1.15  # from here on a sampled controller's limit keeps its link off the chopper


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


def hardware_checks(design: Design, trace: Trace) -> Iterator[Check]:
    """From the extremes over every step of the run, not only its samples."""
    units = list(zip(design.plant.units, trace.extremes, strict=True))

    def remedy(name: str, hardware: str) -> str:
        """First the setting that makes it take less of the first cycles."""
        setting = next(unit.kind.softer_setting for unit, _ in units if unit.name == name)
        return f'give "{name}" {setting}, or more {hardware}'

    def for_the_link(name: str) -> str:
        has_range = any(unit.power_range_mw for unit, _ in units if unit.name == name)
        return (
            "dc capacitance or power_range_mw" if has_range else "dc_capacitance_s or headroom_mw"
        )

    def worst(
        use: Callable[[Converter, UnitExtremes], float], *limits: Limit
    ) -> tuple[float, str, float | None]:
        """The largest use; the first unit to reach the limit, or else the nearest; and when."""
        when = {e.name: t for _, e in units for key, t in e.limited_at_s.items() if key in limits}
        value, name = max((use(unit, extremes), unit.name) for unit, extremes in units)
        name = min(when, key=when.__getitem__, default=name)
        return value, name, when.get(name)

    value, name, when = worst(lambda u, e: e.peak_current_pu / u.current_limit_pu, Limit.CURRENT)
    found = f"peaks at {value:.0%} of its current limit"
    found = found if when is None else f"reaches its current limit at {when:.3f} s"
    check = Check.at_most(Kind.CURRENT, value, 1, f'"{name}" {found}', unless=when is not None)
    hardware = "rating_mva or current_limit_pu, or lower its dispatch_mw"
    yield check.or_else(remedy(name, hardware), name)

    value, name, _ = worst(lambda _, e: -e.least_dc_voltage_pu)
    detail = f'the dc link of "{name}" falls to {-value:.3f} pu'
    check = Check.at_least(Kind.LEAST_DC_VOLTAGE, -value, LEAST_DC_VOLTAGE_PU, detail)
    yield check.or_else(remedy(name, for_the_link(name)), name)

    value, name, when = worst(lambda _, e: e.most_dc_voltage_pu, Limit.CHOPPER)
    detail = f'the dc link of "{name}" rises to {value:.3f} pu'
    limited = (e for _, e in units if Limit.POWER in e.limited_at_s)
    is_held = any(e.most_dc_voltage_pu > _HELD_PU for e in limited)
    detail += ", and is held there by a power limit" * is_held
    check = Check.at_most(Kind.LARGEST_DC_VOLTAGE, value, CHOPPER_VOLTAGE_PU, detail, is_held)
    yield check.or_else(remedy(name, for_the_link(name)), name)

    if any(unit.energy_mj for unit, _ in units):
        value, name, when = worst(
            lambda u, e: max(e.most_energy_mj, -e.least_energy_mj) / (u.energy_mj or math.inf),
            *STORAGE_LIMITS,
        )
        found = f"uses {value:.0%} of its storage"
        found = found if when is None else f"runs its storage out at {when:.3f} s"
        check = Check.at_most(Kind.STORAGE, value, 1, f'"{name}" {found}', unless=when is not None)
        yield check.or_else(f'give "{name}" more energy, or shorten horizon_s', name)
