"""The certificate, and `certificate.json`."""

import hashlib
import json
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Self

from synth.base.identifiers import Identifier

FORMAT = 3  # the newest. A certificate has the format of its design.
# Of what a certificate and its result must check. At 0, which files do not state, assumptions have
# no names, aliasing is outside the model, and the step has one sign on a grid. At 1 an envelope
# has no dips.
REVISION = 2
IN_FLOATS = "floating_point"  # the part of the evidence that is found again, and not compared


class ClaimName(Identifier):
    AGGREGATION = "aggregation"
    STRICTLY_POSITIVE_REAL = "strictly-positive-real"
    POSITIVE_REAL = "positive-real"
    CONTROLLERS = "controllers"
    VOLTAGE_PASSIVITY = "voltage-passivity"
    STABILITY = "stability"
    OVER_RANGE = "stability-over-range"


STABILITY, OVER_RANGE = ClaimName.STABILITY, ClaimName.OVER_RANGE


class Assumption(Identifier):
    """A certificate is checked by these names, whatever its sentences say."""

    EXACT_FLOATS = "exact-floats"
    AS_DELIVERED = "controllers-as-delivered"
    BUILT_TARGET = "built-target"
    LOCKED_PLLS = "locked-plls"
    HELD_POWER = "held-power"
    ROUNDED_COEFFICIENTS = "rounded-coefficients"
    ROUNDED_SCALES = "rounded-scales"
    ADDED_DAMPING = "added-damping"
    ROUNDED_VOLTAGE_GAIN = "rounded-voltage-gain"

    DESIGN_POINT = "design-point"
    CONVERTER_MODEL = "converter-model"
    FOLLOWING_MODEL = "following-model"
    RATIONAL_HOLD = "rational-hold"
    SAMPLING_IN_FLOATS = "sampling-in-floats"
    SAMPLING_OF_AN_EQUIVALENT = "sampling-of-an-equivalent"
    RATIONAL_DELAY = "rational-delay"
    EQUAL_CONVERTERS = "equal-converters"
    SERIES_BRANCHES = "series-branches"
    STIFF_GRID_AND_ISLAND = "stiff-grid-and-island"
    SMALL_SIGNALS = "small-signals"
    DRIFTING_VOLTAGE = "drifting-voltage"
    TRIP_SHEDS_LOAD = "trip-sheds-load"

    NO_REACTIVE_POWER = "no-reactive-power"
    CONSTANT_VALUES = "constant-values"
    RL_GRID = "r-l-grid"
    ONE_DELAY = "one-delay"

    SHARED_REACTIVE_POWER = "shared-reactive-power"
    WITHIN_THE_ENVELOPE = "within-the-envelope"
    NO_ISLAND = "no-island"
    ONE_SIDE_AT_A_TIME = "one-side-at-a-time"
    ROUNDED_FLAT_LAW = "rounded-flat-law"
    NO_ISLAND_WHERE_FLAT = "no-island-where-flat"
    IDLE_PCC_LIMITS = "idle-pcc-limits"

    CONSTANT_WEIGHTS = "constant-weights"
    PROMPT_TRANSFER = "prompt-transfer"
    ROUNDED_WEIGHTS = "rounded-weights"
    EVENED_LAGS = "evened-lags"

    DESIGN_POINTS_GATE = "gate-of-the-design-point"
    MACHINE_TRANSIENTS = "machine-transients"
    ROUNDED_ZERO = "rounded-zero"
    MACHINE_MODEL = "machine-model"


Assumed = tuple[Assumption, str]
"""With its sentence for this plant."""

AS_DELIVERED = (
    Assumption.AS_DELIVERED,
    "The controllers are T and Tv as design.json delivers them, in continuous time.",
)


@dataclass(frozen=True)
class Claim:
    name: ClaimName
    statement: str
    proved: bool
    assumptions: tuple[str, ...]
    evidence: dict[str, Any] = field(repr=False)
    reason: str = ""  # why it is not proved
    assumed: tuple[Assumption, ...] = ()  # the name of each of `assumptions`

    @classmethod
    def of(
        cls,
        name: ClaimName,
        statement: str,
        assumptions: Iterable[Assumed],
        evidence: dict[str, Any],
        reason: str = "",
    ) -> Self:
        """Proved unless a reason is given."""
        each = dict(assumptions)
        return cls(name, statement, not reason, (*each.values(),), evidence, reason, (*each,))

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> Self:
        typed: dict[str, Any] = {
            "name": ClaimName(document["name"]),
            "assumptions": tuple(document["assumptions"]),
            "evidence": {**document["evidence"]},
            "assumed": tuple(map(Assumption, document.get("assumed", ()))),
        }
        return cls(**document | typed)

    def to_document(self) -> dict[str, Any]:
        names = {"name": str(self.name), "assumed": list(map(str, self.assumed))}
        return vars(self) | {"assumptions": list(self.assumptions)} | names

    @property
    def exact_evidence(self) -> dict[str, Any]:
        return {key: value for key, value in self.evidence.items() if key != IN_FLOATS}

    @property
    def is_of_stability(self) -> bool:
        """Such a claim may be left undecided. The others are decided either way."""
        return self.name in (STABILITY, OVER_RANGE)

    @property
    def finds_growth(self) -> bool:
        found = self.evidence.get("growth_per_s") is not None or "growing_modes" in self.evidence
        return found and not self.proved


@dataclass
class NotProved(Exception):
    """What keeps a theorem from proving stability."""

    reason: str
    units: tuple[str, ...] = ()
    frequency_hz: float | None = None
    growing_modes: int = 0  # that were counted

    def to_evidence(self) -> dict[str, Any]:
        counted = {"growing_modes": self.growing_modes} if self.growing_modes else {}
        found = {"units": list(self.units), "frequency_hz": self.frequency_hz}
        return found | {"growth_per_s": None} | counted


@dataclass(frozen=True)
class Certificate:
    claims: tuple[Claim, ...]
    design_digest: str
    format: int = 1
    revision: int = REVISION

    def __getitem__(self, name: str) -> Claim:
        return {str(claim.name): claim for claim in self.claims}[name]

    @property
    def objections(self) -> list[Claim]:
        """Unproved claims that rule the design out. Unproved stability alone does not."""
        return [claim for claim in self.claims if not claim.proved and not claim.is_of_stability]

    @property
    def instability(self) -> str | None:
        """The mode that grows, if the plant was found unstable and not merely left undecided."""
        return next((claim.reason for claim in self.claims if claim.finds_growth), None)

    @property
    def resonates(self) -> bool:
        """Whether a mode that grows is a resonance of the filters and the network."""
        return any("resonance_hz" in claim.evidence for claim in self.claims)

    @property
    def over_range(self) -> Claim | None:
        """Only a problem with a [grid] has this claim."""
        return next((claim for claim in self.claims if claim.name == OVER_RANGE), None)

    @property
    def remedy(self) -> str | None:
        return next((str(c.evidence["cure"]) for c in self.claims if c.evidence.get("cure")), None)

    def to_document(self) -> dict[str, Any]:
        body = {
            "format": self.format,
            "revision": self.revision,
            "claims": [claim.to_document() for claim in self.claims],
            "design_digest": self.design_digest,
        }
        return body | {"digest": digest(body)}

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> Self:
        """Raises KeyError, TypeError or ValueError if it is malformed."""
        if (revision := document.get("revision", 0)) not in range(REVISION + 1):
            raise ValueError(f"revision {revision} is not one that this version knows")
        claims = tuple(map(Claim.from_document, document["claims"]))
        return cls(claims, document["design_digest"], document["format"], revision)


def digest(document: dict[str, Any]) -> str:
    """Ties files to each other and shows edits. It proves nothing, and replaces no check."""
    content = {key: value for key, value in document.items() if key != "digest"}
    content = json.loads(json.dumps(content), parse_float=_plain_number)
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def _plain_number(text: str) -> float:
    """A JSON formatter may write 2.0 as 2, which is no edit."""
    return int(number) if (number := float(text)).is_integer() else number
