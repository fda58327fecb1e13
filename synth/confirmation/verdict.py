"""All runs and checks of one design, and the verdict that follows."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Literal

from synth.base.progress import Progress, silent
from synth.certificate.check.model import Certificate
from synth.confirmation.checks import Check, completion
from synth.confirmation.design_step import EVENT_S, STEP_RECORDING, step_checks, step_scenarios
from synth.confirmation.scenarios import SCENARIO_RECORDING, scenario_checks
from synth.confirmation.small_signal import (
    nudge_scenario,
    requested_checks,
    stability_check,
    swing_check,
)
from synth.confirmation.tracking import Tracking
from synth.design.model import Design
from synth.design.shortfall import shortfall
from synth.emt import Mode, Stability, Trace, assess_stability, simulate, simulate_many

Verdict = Literal["confirmed", "not confirmed", "infeasible"]


@dataclass(frozen=True, eq=False)
class Run:
    trace: Trace
    tracking: Tracking | None = None  # of the design step only


@dataclass(frozen=True, eq=False)
class Confirmation:
    verdict: Verdict
    reason: str
    checks: tuple[Check, ...]
    runs: dict[str, Run] = field(default_factory=dict)
    stability: dict[str, Stability] = field(default_factory=dict)  # by grid


def confirm(design: Design, certificate: Certificate, progress: Progress = silent) -> Confirmation:
    """ "Confirmed" only if the factors are proved, the step fits and every check passes."""
    checks = [
        Check(f"certificate: {c.name}", float(c.proved), 1, c.proved, c.reason or "it is proved")
        for c in certificate.claims
        if c.name != "stability"
    ]
    if certificate.objections:
        return Confirmation("not confirmed", _reason(checks), tuple(checks))
    fit = shortfall(design) or f"the step uses {design.utilisation:.1%} of the tightest limit"
    checks.append(Check.at_most("utilisation", design.utilisation, 1, fit))
    if not design.fits and design.problem.design.method == "optimal":
        return Confirmation("infeasible", fit, tuple(checks))  # there is no better split to run

    checks += requested_checks(design)
    runs: dict[str, Run] = {}
    stability: dict[str, Stability] = {}
    checks += _small_signal(design, stability, runs, progress)
    checks += _design_step(design, runs, progress)
    checks += _own_scenarios(design, runs, progress)
    if all(check.passed for check in checks):
        reason = f"all {len(checks)} checks pass, and {fit}"
        return Confirmation("confirmed", reason, tuple(checks), runs, stability)
    verdict: Verdict = "not confirmed" if design.fits else "infeasible"
    return Confirmation(verdict, _reason(checks), tuple(checks), runs, stability)


def _small_signal(
    design: Design, found: dict[str, Stability], runs: dict[str, Run], progress: Progress
) -> Iterator[Check]:
    progress("Linearising", 0.0)
    scenarios = step_scenarios(design.problem)
    for grid in ("nine-bus", "island"):
        found[grid] = assess_stability(scenarios[grid], design)
        yield from _within(grid, [stability_check(found[grid])])
    for grid, stability in found.items():
        if not stability.stable and (mode := stability.rightmost) and _swings(mode):
            name, scenario = f"{grid}, one unit nudged", nudge_scenario(design, grid, mode)
            runs[name] = Run(trace := simulate(scenario, design, record=SCENARIO_RECORDING))
            yield from _within(name, [completion(trace, scenario.duration_s)])
            yield from _within(name, swing_check(design, mode, trace))
            return


def _swings(mode: Mode) -> bool:
    return bool(mode.units) and mode.frequency_hz > 1


def _design_step(design: Design, runs: dict[str, Run], progress: Progress) -> Iterator[Check]:
    scenarios = step_scenarios(design.problem)
    traces = simulate_many(scenarios.values(), design, record=STEP_RECORDING, progress=progress)
    for (name, scenario), trace in zip(scenarios.items(), traces, strict=True):
        tracking = Tracking.of(design, trace, EVENT_S) if len(trace.time_s) > 2 else None
        runs[name] = Run(trace, tracking)
        yield from _within(name, step_checks(design, scenario, trace, tracking))


def _own_scenarios(design: Design, runs: dict[str, Run], progress: Progress) -> Iterator[Check]:
    scenarios = design.problem.scenarios
    traces = simulate_many(scenarios, design, record=SCENARIO_RECORDING, progress=progress)
    for scenario, trace in zip(scenarios, traces, strict=True):
        name = f'scenario "{scenario.name}"'
        runs[name] = Run(trace)
        yield from _within(name, scenario_checks(scenario, scenario.limits, trace))


def _within(run: str, checks: Iterable[Check]) -> Iterator[Check]:
    for check in checks:
        yield replace(check, name=f"{run}: {check.name}", detail=f"{check.detail} ({run})")


def _reason(checks: list[Check]) -> str:
    failed = [check.detail for check in checks if not check.passed]
    return "; ".join(failed[:3]) + (
        f"; and {len(failed) - 3} more checks fail" if failed[3:] else ""
    )
