"""The verdict with all that is weak about it, as the top of the report has it.

Tests that are run later add to it. The page carries it as data, so that it is never read back from
sentences, and never apart from the page that shows it.
"""

import json
import re
from dataclasses import asdict, dataclass, field, replace
from html import unescape
from typing import Literal, Self

from synth.base.wording import in_a_row
from synth.workflow.outcome import Outcome
from synth.workflow.weak_points import Weakness, WeakPoint

Tone = Literal["good", "caution", "bad", "none"]


@dataclass(frozen=True)
class Standing:
    verdict: str
    reason: str
    holds: bool
    is_simulated: bool
    design_digest: str
    own: tuple[WeakPoint, ...]
    tested: dict[str, WeakPoint | None] = field(default_factory=dict)  # None where all tests pass

    @classmethod
    def of(cls, outcome: Outcome) -> Self:
        digest = outcome.certificate.design_digest if outcome.certificate else ""
        found = outcome.verdict, outcome.reason, outcome.holds, bool(outcome.confirmation)
        return cls(*found, digest, tuple(outcome.weak_points))

    @classmethod
    def in_page(cls, page: str) -> Self | None:
        """None if the page is not one that this version wrote."""
        found = re.search(r'<section id="verdict" [^>]*data-standing="([^"]*)"', page)
        try:
            stored = json.loads(unescape(found[1] if found else ""))
            own = tuple(WeakPoint(Weakness(kind), text) for kind, text in stored["own"])
            tested = {k: x and WeakPoint(Weakness(x[0]), x[1]) for k, x in stored["tested"].items()}
            return cls(**stored | {"own": own, "tested": tested})
        except (AttributeError, LookupError, TypeError, ValueError):
            return None

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    def after(self, tests: str, weak: WeakPoint | None) -> Self:
        """They replace only an earlier run of themselves."""
        return replace(self, tested=self.tested | {tests: weak})

    @property
    def weak_points(self) -> list[WeakPoint]:
        return [*filter(None, self.tested.values()), *self.own]

    @property
    def heading(self) -> str:
        kinds = [*dict.fromkeys(point.kind for point in self.weak_points)]
        but = f", but with {in_a_row(kinds, len(kinds))}" if kinds and self.holds else ""
        return self.verdict + but

    @property
    def tone(self) -> Tone:
        if not self.holds:
            return "bad"
        return "good" if self.is_simulated and not self.weak_points else "caution"
