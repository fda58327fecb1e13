"""All runs and checks of one design, and the verdict that follows."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

from synth.base.progress import Progress, silent
from synth.certificate.check.model import Certificate, Claim
from synth.certificate.check.over_range.claim import unstable_point
from synth.confirmation import operators_figures
from synth.confirmation.checks import Check, completion, hardware_checks
from synth.confirmation.design_step import (
    EVENT_S,
    OWN_CASE,
    STEP_RECORDING,
    is_tracked,
    on_source,
    operating_points,
    step_checks,
    step_scenarios,
)
from synth.confirmation.loop_figures import LoopFigures
from synth.confirmation.own_case import OwnCase, is_unstable_alone
from synth.confirmation.scenarios import (
    SCENARIO_RECORDING,
    run_name,
    samples_in_one,
    scenario_checks,
)
from synth.confirmation.small_signal import (
    equals_check,
    equals_scenario,
    instability_remedy,
    nudge_scenario,
    requested_checks,
    stability_check,
    swing_check,
)
from synth.confirmation.tracking import Tracking
from synth.design.model import Design
from synth.design.operator_terms import Figures
from synth.design.shortfall import fit_text
from synth.emt import Recording, Stability, Trace, assess_stability, simulate, simulate_many
from synth.emt.joining import grid_for
from synth.emt.rig import Rig
from synth.emt.run import longest_step
from synth.problem.scenario import Experiment, Scenario

Verdict = Literal["confirmed", "not confirmed", "infeasible"]
Purpose = Literal["step", "unstable mode", "equals", "figures", "scenario"]

UNSTABLE_POINT = "the unstable point"
_CLAIM_REMEDY = 'correct the units\' participation, or set method = "optimal"'
_CASE_REMEDY = "mend the case, which is unstable without the plant too; see its list of stand-ins"
_FIT_REMEDY = "lower the step, or add to the limits that bind; `synth size` finds the cheapest way"


@dataclass(frozen=True, eq=False)
class Run:
    purpose: Purpose
    trace: Trace
    design: Design  # as simulated: some runs have one converter of each group apart
    tracking: Tracking | None = None  # of the design step, where the target's response is judged


@dataclass(frozen=True, eq=False)
class Confirmation:
    verdict: Verdict
    reason: str
    checks: tuple[Check, ...]
    runs: dict[str, Run] = field(default_factory=dict)
    stability: dict[str, Stability] = field(default_factory=dict)  # by grid
    measured: Figures | None = None  # this and the next only for converters that sample
    loops: LoopFigures | None = None
    case: OwnCase | None = None
    case_is_at_fault: bool = False  # then no change to the plant is a cure

    @property
    def found_no_instability(self) -> bool:
        return all(found.stable for found in self.stability.values())


def confirm(design: Design, certificate: Certificate, progress: Progress = silent) -> Confirmation:
    """ "Confirmed" only if the factors are proved, the step fits and every check passes."""
    checks = [_claim_check(claim) for claim in certificate.claims if not claim.is_of_stability]
    if not certificate.objections:
        fit = Check.at_most("utilisation", design.utilisation, 1, fit_text(design))
        checks.append(fit.or_else(_FIT_REMEDY))
    if certificate.objections or _is_hopeless(design):
        return Confirmation(*verdict_of(design, certificate, checks), tuple(checks))

    trial = _Trial(design, progress)
    checks += requested_checks(design)
    checks += trial.small_signal(certificate)
    checks += trial.design_step()
    checks += trial.figures()
    checks += trial.own_scenarios()
    found = trial.runs, trial.stability, trial.measured, trial.loops(), trial.case()
    verdict, reason = verdict_of(design, certificate, checks)
    return Confirmation(verdict, reason, tuple(checks), *found, trial.case_is_at_fault)


def verdict_of(
    design: Design, certificate: Certificate, checks: Sequence[Check]
) -> tuple[Verdict, str]:
    if certificate.objections:
        return "not confirmed", failure_reason(map(_claim_check, certificate.objections))
    if _is_hopeless(design):
        return "infeasible", fit_text(design)
    if all(check.passed for check in checks):
        return "confirmed", f"all {len(checks)} checks pass, and {fit_text(design)}"
    return "not confirmed" if design.fits else "infeasible", failure_reason(checks)


def _is_hopeless(design: Design) -> bool:
    """There is no better split to run."""
    return not design.fits and design.task.options.method == "optimal"


def instability_check(certificate: Certificate) -> Iterator[Check]:
    """Stability may be left undecided, but a plant that is known to be unstable fails."""
    for claim in [claim for claim in certificate.claims if claim.finds_growth][:1]:
        yield Check(f"certificate: {claim.name}", 0.0, 1, False, claim.reason)


def _claim_check(claim: Claim) -> Check:
    name, detail = f"certificate: {claim.name}", claim.reason or "it is proved"
    return Check(name, float(claim.proved), 1, claim.proved, detail).or_else(_CLAIM_REMEDY)


class _Trial:
    """Each stage yields its checks, and leaves its runs here."""

    def __init__(self, design: Design, progress: Progress) -> None:
        self.design, self.progress = design, progress
        self.steps = step_scenarios(design)
        self.runs: dict[str, Run] = {}
        self.stability: dict[str, Stability] = {}
        self.measured: Figures | None = None
        self.case_is_at_fault = False

    def small_signal(self, certificate: Certificate) -> list[Check]:
        self.progress("Linearising", 0.0)
        cases = {name: (self.steps[grid], on) for name, grid, on in operating_points(self.design)}
        if point := certificate.over_range and unstable_point(certificate.over_range):
            there = self.design.on(point.on(self.design.plant))
            cases = {UNSTABLE_POINT: (on_source(point.grid, (), 1, 0.001), there)} | cases
        for name, (grid, design) in cases.items():
            self.stability[name] = assess_stability(grid, design)
        checks = [
            c for n, found in self.stability.items() for c in _within(n, [stability_check(found)])
        ]
        known = list(instability_check(certificate))  # first if it is what names the point
        checks = [*known, *checks] if point else [*checks, *known]
        checks += self._nudged(cases)
        self.case_is_at_fault = self._only_the_case_is_unstable()
        remedy = "" if all(check.passed for check in checks) else self._remedy()
        return [check.or_else(remedy) for check in checks]

    def design_step(self) -> Iterator[Check]:
        design = self.design
        built_in = (scenario for name, scenario in self.steps.items() if name != OWN_CASE)
        traces = self._run(built_in, STEP_RECORDING)
        if case := self.steps.get(OWN_CASE):  # its user has no step_s to set
            parts = math.ceil(case.step_s / longest_step(self._case_rig)[0])
            fine = case.model_copy(update={"step_s": case.step_s / parts})
            traces += self._run([fine], replace(STEP_RECORDING, grid=False))
        for (name, scenario), trace in zip(self.steps.items(), traces, strict=True):
            tracking = Tracking.of(design, trace, EVENT_S) if len(trace.time_s) > 2 else None
            self.runs[name] = Run("step", trace, design, tracking if is_tracked(scenario) else None)
            yield from _within(name, step_checks(design, scenario, trace, tracking))

    def figures(self) -> Iterator[Check]:
        """They are judged only where the target is stated by them."""
        design, stable = self.design, all(found.stable for found in self.stability.values())
        if design.plant.is_ideal or not stable:  # an unstable plant has failed, and shows none
            return
        scenarios, target = operators_figures.figure_scenarios(design), design.problem.target
        traces = dict(
            zip(scenarios, self._run(scenarios.values(), SCENARIO_RECORDING), strict=True)
        )
        self.runs |= {name: Run("figures", trace, design) for name, trace in traces.items()}
        self.measured = operators_figures.measured_figures(
            scenarios[operators_figures.RAMP], traces
        )
        if target.in_operators_terms:
            for name, trace in traces.items():
                ended = completion(trace, scenarios[name].duration_s)
                yield from _within(name, [ended, *hardware_checks(design, trace)])
            checks = operators_figures.figure_checks(Figures.stated(target), self.measured)
            yield from _within(operators_figures.AT_THE_PCC, checks)

    def own_scenarios(self) -> Iterator[Check]:
        scenarios = self.design.problem.scenarios
        parts = [
            samples_in_one(s, len(self.design.units), grid_for(s, self.design)) for s in scenarios
        ]
        fine = [
            scenario.model_copy(update={"sample_s": scenario.sample_s / n})
            for scenario, n in zip(scenarios, parts, strict=True)
        ]
        for scenario, n, trace in zip(
            fine, parts, self._run(fine, SCENARIO_RECORDING), strict=True
        ):
            name = run_name(scenario)
            self.runs[name] = Run("scenario", trace.every(n), self.design)
            yield from _within(name, scenario_checks(scenario, scenario.limits, trace))

    def loops(self) -> LoopFigures | None:
        """Grids with machines do not count, since their modes are not the plant's."""
        own = (s for name, s in self.stability.items() if name not in ("nine-bus", OWN_CASE))
        return None if self.design.plant.is_ideal else LoopFigures.of(self.design, own)

    def case(self) -> OwnCase | None:
        return OwnCase.of(self.design, self._case_rig) if OWN_CASE in self.steps else None

    @cached_property
    def _case_rig(self) -> Rig:
        """Only read, never run."""
        return Rig(self.steps[OWN_CASE], self.design)

    def _only_the_case_is_unstable(self) -> bool:
        unstable = [name for name, found in self.stability.items() if not found.stable]
        outer = self.design.problem.grid
        return unstable == [OWN_CASE] and outer is not None and is_unstable_alone(outer)

    def _remedy(self) -> str:
        return _CASE_REMEDY if self.case_is_at_fault else instability_remedy(self.design)

    def _nudged(self, cases: dict[str, tuple[Scenario, Design]]) -> Iterator[Check]:
        """One run that shows a mode growing or, if none does, equal converters coming to rest."""
        for case, stability in self.stability.items():
            mode = stability.rightmost
            is_worth_a_run = mode and (mode.frequency_hz > 1 or case == UNSTABLE_POINT)
            if not stability.stable and mode and mode.units and is_worth_a_run:
                name, design = f"{case}, one unit nudged", cases[case][1].with_one_apart()
                scenario = nudge_scenario(design, cases[case][0], mode)
                trace = simulate(scenario, design, record=SCENARIO_RECORDING)
                self.runs[name] = Run("unstable mode", trace, design)
                ended = completion(trace, scenario.duration_s)
                yield from _within(name, [ended, *swing_check(design, mode, trace)])
                return
        if any(unit.count > 1 for unit in self.design.plant.units):
            name, design = "equal converters, one nudged", self.design.with_one_apart()
            scenario = equals_scenario(self.design, self.steps["nine-bus"])
            trace = simulate(scenario, design, record=SCENARIO_RECORDING)
            self.runs[name] = Run("equals", trace, design)
            ended = completion(trace, scenario.duration_s)
            yield from _within(name, [ended, *equals_check(scenario, trace)])

    def _run(self, scenarios: Iterable[Experiment], record: Recording) -> list[Trace]:
        return simulate_many(scenarios, self.design, record=record, progress=self.progress)


def _within(run: str, checks: Iterable[Check]) -> Iterator[Check]:
    return (check.within(run) for check in checks)


def failure_reason(checks: Iterable[Check]) -> str:
    failed = [check for check in checks if not check.passed]
    more = f"; and {len(failed) - 3} more checks fail" if failed[3:] else ""
    remedy = f". To mend it: {failed[0].remedy}" if failed[0].remedy else ""
    return "; ".join(check.detail for check in failed[:3]) + more + remedy
