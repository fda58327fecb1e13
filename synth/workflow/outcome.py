"""Everything that is known about one problem, and `result.json`."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from importlib.metadata import PackageNotFoundError, version
from math import inf
from typing import TYPE_CHECKING, Any

from synth.base.wording import counted, in_a_row, listed
from synth.certificate.check.model import STABILITY, Certificate
from synth.design.model import Design
from synth.design.rules import Comparison
from synth.design.shortfall import fit_text, shortfall
from synth.design.stated import Measured, measured_constraints
from synth.design.task import HANDED_OVER
from synth.design.wear import rms_powers_mw, wear_costs
from synth.problem.model import Problem
from synth.smallsignal.control_rate import least_control_rate_hz
from synth.workflow.goal_notes import about_the_goal
from synth.workflow.machine_notes import about_the_machines
from synth.workflow.schedule_notes import about_the_schedule
from synth.workflow.warnings import WARNING, warnings_about
from synth.workflow.weak_points import (
    Weakness,
    WeakPoint,
    of_the_data,
    of_the_loops,
    of_the_proofs,
    without_a_grid,
)

if TYPE_CHECKING:
    from synth.confirmation import Confirmation
    from synth.confirmation.envelope.findings import Search

FORMAT = 3  # the newest. A result has the format of its problem.
_ONLY_RECORDED = (
    "The certificate and the utilisation were checked again. The EMT results, the prices, the "
    "comparisons with other designs and any remedy are only recorded; `synth run` makes them again."
)
_LIBRARIES = ("gfm-synth", "numpy", "scipy", "cvxpy", "clarabel", "python-flint", "numba")


@dataclass(frozen=True)
class Remedy:
    """A change that was tried, and after which stability is proved."""

    text: str  # an instruction, such as: set network_aware = true
    problem: Problem | None  # with the change made; None in a stored outcome
    confirmed: bool  # whether the changed problem was also confirmed in EMT


@dataclass(frozen=True, eq=False, repr=False)
class Outcome:
    """How far a problem got. A stage that was not reached is None."""

    problem: Problem
    design: Design | None = None
    certificate: Certificate | None = None
    confirmation: Confirmation | None = None
    comparison: Comparison | None = None
    remedy: Remedy | None = None
    solver: str = "clarabel"
    is_recorded: bool = False  # the confirmation was read from a file
    utilisation_without_ranges: float | None = None  # of a design for the dispatch alone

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
        fits = f"{fit_text(self.design)}; not simulated"
        conflict = self.design.optimum.conflict if self.design.optimum else None
        return (
            "; ".join(filter(None, [*self._objections, shortfall(self.design), conflict])) or fits
        )

    @property
    def is_proved(self) -> bool:
        """Whether stability is."""
        return bool(self.certificate and self.certificate[STABILITY].proved)

    @cached_property
    def constraints(self) -> list[Measured]:
        """Those that the problem states, on the delivered factors."""
        is_founded = not (self.certificate and self.certificate.objections)
        return measured_constraints(self.design) if self.design and is_founded else []

    @cached_property
    def notes(self) -> list[str]:
        """What else a reader of the verdict should know, as sentences."""
        notes, found = [], self.confirmation
        if self.is_recorded:
            notes.append(_ONLY_RECORDED)
        if found and found.lacking and self.design:
            notes.append(_about_lacking_checks(self.design, found))
        notes += warnings_about(self.design) if self.design else ()
        notes += _about_the_units(self.design) if self.design else ()
        notes += about_the_machines(self.design) if self.design else ()
        notes += about_the_schedule(self.design) if self.design else ()
        notes += about_the_goal(self.design) if self.design else ()
        notes += self._about_the_ranges()
        if found and found.case and self.problem.grid and self.certificate:
            notes += found.case.sentences(self.problem.grid, self.certificate)
        if found and found.search and found.search.runs and self.design:
            notes += _about_the_search(self.design, found.search)
        if found and (measured := found.measured):
            notes.append(
                f"Measured at the PCC: H = {measured.inertia_constant_s:.3g} s, a frequency droop "
                f"of {measured.frequency_droop_percent:.3g}% and a voltage droop of "
                f"{measured.voltage_droop_percent:.3g}%."
            )
        return notes + (found.loops.sentences() if found and found.loops else [])

    @cached_property
    def weak_points(self) -> list[WeakPoint]:
        """The gravest first. Some are among the notes too."""
        if (design := self.design) is None:
            return []
        points = [*of_the_proofs(design, self.certificate)] if self.certificate else []
        points += of_the_loops(design, self.confirmation) if self.confirmation else ()
        points += (
            WeakPoint(Weakness.WARNING, text) for text in self.notes if text.startswith(WARNING)
        )
        if self.confirmation and self.confirmation.lacking:
            lacks = _about_lacking_checks(design, self.confirmation)
            points.append(WeakPoint(Weakness.LACKING_CHECKS, lacks))
        return [*points, *of_the_data(design)]

    def _about_the_ranges(self) -> Iterator[str]:
        if not (self.design and self.certificate):
            return
        plant, claim = self.design.plant, self.certificate.over_range
        if claim and claim.proved:
            yield claim.statement
        elif not claim and next(plant.corners(), None):
            yield without_a_grid(self.design)
        if narrow := self.utilisation_without_ranges:
            more = self.design.utilisation / narrow - 1
            cost = (
                f"raises the utilisation by {more:.1%}" if more >= 5e-4 else "costs no utilisation"
            )
            yield f"Aiming at the ranges {cost}: a design without them needs {narrow:.3f}."

    @property
    def _objections(self) -> list[str]:
        if self.certificate is None:
            return []
        reasons = [claim.reason for claim in self.certificate.objections]
        reasons += [each.text for each in self.constraints if not each.holds]
        return reasons + [reason for reason in [self.certificate.instability] if reason]

    def to_document(self) -> dict[str, Any]:
        """The content of `result.json`."""
        design, found = self.design, self.confirmation
        runs = found.runs if found else {}
        step = design.largest_step_mva if design else None
        return {
            "format": self.problem.format,
            "verdict": self.verdict,
            "reason": self.reason,
            "checks": [check.to_document() for check in found.checks] if found else [],
            "utilisation": design.utilisation if design else None,
            "binding_limits": design.binding_limits() if design else {},
            "largest_step": step and {"active_mw": step.real, "reactive_mvar": step.imag},
            **(design.optimum.to_document() if design and design.optimum else {"prices": []}),
            **_stated_figures(design, self.constraints),
            "comparison": asdict(self.comparison) if self.comparison else None,
            "utilisation_without_ranges": self.utilisation_without_ranges,
            "stability_proved": self.is_proved,
            "cure": self.remedy and self.remedy.text,
            "cure_confirmed": bool(self.remedy and self.remedy.confirmed),
            "measured": asdict(found.measured) if found and found.measured else None,
            "loops": asdict(found.loops) if found and found.loops else None,
            **({"case": found.case.to_document()} if found and found.case else {}),
            **({"search": found.search.to_document()} if found and found.search else {}),
            "notes": self.notes,
            "tracking_error_at_pcc": {
                name: run.tracking.pcc_error
                for name, run in runs.items()
                if run.tracking and not run.trace.divergence
            },
            "design_digest": self.certificate.design_digest if self.certificate else None,
            "solver": self.solver,
            "versions": versions(),
        }


def _stated_figures(design: Design | None, constraints: list[Measured]) -> dict[str, Any]:
    figures: dict[str, Any] = {}
    if constraints:
        figures["constraints"] = [each.to_document() for each in constraints]
    if design and wear_costs(design.task).any():
        rms_mw = rms_powers_mw(design.task, [unit.m for unit in design.units]).tolist()
        figures["rms_power_mw"] = dict(zip((u.name for u in design.units), rms_mw, strict=True))
    return figures


def _about_the_search(design: Design, search: Search) -> Iterator[str]:
    yield (
        f"The envelope was searched with {counted(search.runs, 'run')} from "
        f"{counted(search.points, 'point')}, with the seed {search.seed}."
    )
    plant, limits = design.plant, design.plant.droop_limits
    follows_the_weather = any(unit.available_mw is not None for unit in plant.units)
    if follows_the_weather and limits.pcc_range_mw[0] > -inf:
        yield (
            "While the available power falls, the PCC may pass its import limit. The 2 s then "
            "count from the end of that fall."
        )


def _about_lacking_checks(design: Design, found: Confirmation) -> str:
    from synth.confirmation.names import Kind

    made = {check.run for check in found.checks if check.kind is Kind.COMPLETION}
    runs = [*dict.fromkeys(each.run for each in found.lacking if each.run not in made)]
    kinds = [*dict.fromkeys(each.kind for each in found.lacking if each.run in made)]
    is_first = any(each.since == 1 for each in found.lacking) and not design.plant.is_ideal
    lacks = [
        *[f"the runs {listed(runs, 6)}"] * bool(runs),
        *[f"the checks {listed(kinds, len(kinds))} of the runs that it has"] * bool(kinds),
        *["aliasing in the modes that it records"] * is_first,
    ]
    return (
        f"This result was stored before some of today's checks existed. It lacks {in_a_row(lacks)}."
    )


def _about_the_units(design: Design) -> Iterator[str]:
    """What their format leaves out, and a hand-over that synth chose."""
    plant, options = design.plant, design.task.options
    if plant.is_ideal:
        different = dict.fromkeys(replace(unit, name="") for unit in plant.units)
        rate_hz = least_control_rate_hz(plant, list(different))
        needs = f"a control rate of {rate_hz / 1e3:g} kHz or more" if rate_hz else "no delay at all"
        yield (
            "The converters of a format 1 problem are ideal, with no sampling or delay. Their "
            f"gains need {needs}. Format 2 designs for the rate that you have."
        )
    is_dispatched = (plant.sets_voltage & plant.column("dispatch_range_mw").any(axis=1)).any()
    if design.problem.format == 2 and design.problem.target.in_operators_terms and is_dispatched:
        yield (
            "In format 2, a grid-forming unit's power scales with the square of the voltage, so "
            "the figures hold at one voltage. In format 3 they hold at every one."
        )
    relieved = [
        unit.name
        for unit, own, share in zip(plant.units, design.units, plant.shares, strict=True)
        if unit.is_short_lived and abs(own.m(0).item()) <= 1.1 * HANDED_OVER * share
    ]
    is_chosen = (
        options.hand_over is None and options.method == "optimal" and not design.is_scheduled
    )
    if relieved and is_chosen and not all(unit.kind.responds_at_once for unit in plant.units):
        yield (
            f"The steady state is kept off {listed(relieved)}. With hand_over = false, the "
            "utilisation may be lower, but a lasting step would empty the storage."
        )


def versions() -> dict[str, str]:
    """Of this program, and of the libraries that its numbers depend on."""
    found = {}
    for name in _LIBRARIES:
        try:
            found[name] = version(name)
        except PackageNotFoundError:
            found[name] = "not installed"
    return found
