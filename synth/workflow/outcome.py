"""Everything that is known about one problem, and `result.json`."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from importlib.metadata import PackageNotFoundError, version
from typing import TYPE_CHECKING, Any

from synth.certificate.check.model import STABILITY, Certificate
from synth.design.comparison import Comparison
from synth.design.model import Design
from synth.design.shortfall import shortfall
from synth.problem.model import Problem

if TYPE_CHECKING:
    from synth.confirmation import Confirmation

FORMAT = 1
_LIBRARIES = ("gfm-synth", "numpy", "scipy", "cvxpy", "clarabel", "python-flint", "numba")


@dataclass(frozen=True, eq=False, repr=False)
class Outcome:
    """How far a problem got. A stage that was not reached is None."""

    problem: Problem
    design: Design | None = None
    certificate: Certificate | None = None
    confirmation: Confirmation | None = None
    comparison: Comparison | None = None
    cured_problem: Problem | None = None
    solver: str = "clarabel"

    @property
    def holds(self) -> bool:
        """Confirmed; or, where nothing was simulated, certified and within its limits."""
        if self.confirmation is not None:
            return self.confirmation.verdict == "confirmed"
        return bool(self.design and self.design.fits and self.certificate) and not self._objections

    @property
    def verdict(self) -> str:
        if self.confirmation is not None:
            return self.confirmation.verdict
        if self.holds:
            return "certified"
        return "not certified" if self._objections else "infeasible"

    @property
    def reason(self) -> str:
        if self.confirmation is not None or self.design is None:
            return self.confirmation.reason if self.confirmation else ""
        fits = f"the step uses {self.design.utilisation:.1%} of the tightest limit; not simulated"
        return "; ".join(filter(None, [*self._objections, shortfall(self.design)])) or fits

    @property
    def cure(self) -> str | None:
        """A change that was tried, and after which stability is proved."""
        cure = self.certificate[STABILITY].evidence.get("cure") if self.certificate else None
        return str(cure) if cure else None

    @property
    def _objections(self) -> list[str]:
        return [claim.reason for claim in self.certificate.objections] if self.certificate else []

    def to_document(self) -> dict[str, Any]:
        """The content of `result.json`."""
        design, runs = self.design, self.confirmation.runs if self.confirmation else {}
        step = design.largest_step_mva if design else None
        return {
            "format": FORMAT,
            "verdict": self.verdict,
            "reason": self.reason,
            "checks": [asdict(c) for c in self.confirmation.checks] if self.confirmation else [],
            "utilisation": design.utilisation if design else None,
            "binding_limits": design.binding_limits() if design else {},
            "largest_step": step and {"active_mw": step.real, "reactive_mvar": step.imag},
            "comparison": asdict(self.comparison) if self.comparison else None,
            "stability_proved": bool(self.certificate and self.certificate[STABILITY].proved),
            "cure": self.cure,
            "tracking_error_at_pcc": {
                name: run.tracking.pcc_error
                for name, run in runs.items()
                if run.tracking and not run.trace.divergence
            },
            "design_digest": self.certificate.design_digest if self.certificate else None,
            "solver": self.solver,
            "versions": versions(),
        }


def versions() -> dict[str, str]:
    """Of this program, and of the libraries that its numbers depend on."""
    found = {}
    for name in _LIBRARIES:
        try:
            found[name] = version(name)
        except PackageNotFoundError:
            found[name] = "not installed"
    return found
