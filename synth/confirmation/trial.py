"""The runs of one design, stage by stage, and the checks on each."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby, islice
from operator import itemgetter

from synth.base.cores import cores
from synth.base.identifiers import Identifier
from synth.base.progress import Progress
from synth.base.wording import rounded
from synth.certificate.check.model import Certificate
from synth.certificate.check.over_range.claim import unstable_point
from synth.certificate.check.sides import design_at
from synth.confirmation import design_step, operators_figures, scenarios, small_signal
from synth.confirmation.checks import Check, completion, instability_check
from synth.confirmation.design_step import EVENT_S, STEP_RECORDING
from synth.confirmation.envelope.findings import Search
from synth.confirmation.envelope.points import on_some_grid
from synth.confirmation.envelope.survey import survey
from synth.confirmation.hardware import hardware_checks
from synth.confirmation.loop_figures import LoopFigures
from synth.confirmation.names import Kind, RunName, Variant
from synth.confirmation.own_case import OwnCase, is_unstable_alone
from synth.confirmation.scenarios import SCENARIO_RECORDING, SCENARIO_REMEDY
from synth.confirmation.stated.plan import stated_runs
from synth.confirmation.synchronism import LIMITS, SIGNALS, Swings
from synth.confirmation.tracking import Tracking
from synth.design.model import Design
from synth.design.operator_terms import Figures
from synth.emt import (
    UNIT_SIGNALS,
    Recording,
    Stability,
    Trace,
    assess_stability,
    simulate,
    simulate_many,
)
from synth.emt.joining import grid_for
from synth.emt.run import longest_step
from synth.emt.simulation import Simulation
from synth.plant.envelope import has_envelope
from synth.problem.scenario import Experiment, Scenario

_MOST_KEPT_VALUES = 1_000_000  # of a run that is not a main one, once it has been judged
_SHARES_RECORDING = replace(SCENARIO_RECORDING, unit_signals=UNIT_SIGNALS)
_CASE_REMEDY = "mend the case, which is unstable without the plant too; see its import assumptions"


class Purpose(Identifier):
    STEP = "step"
    CORNER = "corner"
    UNSTABLE_MODE = "unstable mode"
    EQUALS = "equals"
    FIGURES = "figures"
    FREQUENCY = "frequency"  # a ramp or a recording that the problem states
    PROMISE = "promise"  # of a notch, of wear, of step_bounds or of rules
    SCENARIO = "scenario"
    FAILURE = "failure"  # somewhere in the envelope


@dataclass(frozen=True, eq=False)
class Run:
    purpose: Purpose
    trace: Trace
    design: Design  # as simulated: some runs have one converter of each group apart
    tracking: Tracking | None = None  # of the design step, where the target's response is judged


class Trial:
    """Each stage yields its checks, and leaves its runs here."""

    def __init__(self, design: Design, progress: Progress) -> None:
        self.design, self.progress = design, progress
        self.steps = design_step.step_scenarios(design)
        self.runs: dict[str, Run] = {}
        self.stability: dict[str, Stability] = {}
        self.measured: Figures | None = None
        self.case_is_at_fault = False
        self.search: Search | None = None

    def small_signal(self, certificate: Certificate) -> list[Check]:
        self.progress("Linearising", 0.0)
        cases: dict[str, tuple[Scenario, Design]] = {}
        if point := certificate.over_range and unstable_point(certificate.over_range):
            there = design_at(self.design, point)
            cases[RunName.UNSTABLE_POINT] = design_step.on_source(point.grid, (), 1, 0.001), there
        for name, grid, design in design_step.operating_points(self.design):
            cases[name] = self.steps[grid], design
        self.stability = {name: assess_stability(*case) for name, case in cases.items()}
        checks = [small_signal.stability_check(s).within(run) for run, s in self.stability.items()]
        known = list(instability_check(certificate))  # first if it is what names the point
        checks = [*known, *checks] if point else [*checks, *known]
        checks += self._perturbed(cases)
        unstable = [name for name, found in self.stability.items() if not found.stable]
        if unstable == [RunName.OWN_CASE] and (outer := self.design.problem.grid):
            self.case_is_at_fault = is_unstable_alone(outer)
        if all(check.passed for check in checks):
            return checks
        remedy = _CASE_REMEDY
        if not self.case_is_at_fault:
            remedy = small_signal.instability_remedy(self.design, certificate.resonates)
        return [check.or_else(remedy) for check in checks]

    def design_step(self) -> Iterator[Check]:
        design, main = self.design, design_step.main_runs(self.design)
        steps = {name: self._at_its_step(scenario) for name, scenario in self.steps.items()}
        for name, scenario, trace in self._stepped(design, steps):
            is_tracked = design_step.is_tracked(scenario)
            tracking = None
            if len(trace.time_s) > 2:
                tracking = Tracking.of(design, trace, EVENT_S, only_shares=not is_tracked)
            kept = trace if name in main else _thinned(trace)
            self.runs[name] = Run(Purpose.STEP, kept, design, tracking if is_tracked else None)
            yield from _within(name, design_step.island_checks(design, scenario, trace))
            yield from _within(name, self._through_the_step(design, scenario, trace))
            yield from _within(name, design_step.step_checks(design, scenario, trace, tracking))

    def corners(self) -> Iterator[Check]:
        """The step was not sized for them, so a limit may act there, but all must stay in step."""
        for design, together in groupby(design_step.corner_steps(self.design), itemgetter(1)):
            steps = {name: scenario for name, _, scenario in together}
            for name, scenario, trace in self._stepped(design, steps):
                self.runs[name] = Run(Purpose.CORNER, _thinned(trace), design)
                yield from _within(name, self._through_the_step(design, scenario, trace))

    def figures(self) -> Iterator[Check]:
        """They are judged only where the target is stated by them."""
        design, stable = self.design, all(found.stable for found in self.stability.values())
        if design.plant.is_ideal or not stable:  # an unstable plant has failed, and shows none
            return
        runs, target = operators_figures.figure_scenarios(design), design.problem.target
        record = _SHARES_RECORDING if design.plant.is_machine.any() else SCENARIO_RECORDING
        traces = dict(zip(runs, self._run(runs.values(), record), strict=True))
        self.measured = operators_figures.measured_figures(design, runs[RunName.RAMP], traces)
        for name, trace in traces.items():
            self.runs[name] = Run(Purpose.FIGURES, trace, design)
            checks = [completion(trace, runs[name].duration_s)]
            checks += self._in_step(Swings(design, runs[name], trace))
            checks += hardware_checks(design, trace) if target.in_operators_terms else ()
            if name == RunName.DIP and trace.machine_units and checks[0].passed:
                checks.append(design_step.reactive_share_check(design, trace))
            yield from _within(name, checks)
        if target.in_operators_terms:
            errors = operators_figures.figure_checks(Figures.stated(target), self.measured)
            yield from _within(RunName.AT_THE_PCC, errors)

    def stated(self, seed: int) -> Iterator[Check]:
        """An unstable plant has failed, and these runs may be long."""
        if not all(found.stable for found in self.stability.values()):
            return
        design, runs = self.design, {run.name: run for run in stated_runs(self.design, seed)}
        for name, scenario, trace in self._stepped(design, {n: runs[n].scenario for n in runs}):
            run = runs[name]
            purpose = Purpose.FREQUENCY if run.is_a_disturbance else Purpose.PROMISE
            self.runs[name] = Run(purpose, _thinned(trace), design)
            checks = [completion(trace, scenario.duration_s)]
            if len(trace.time_s) > 2:
                checks += self._in_step(Swings(design, scenario, trace))
            checks += hardware_checks(design, trace) if run.is_a_disturbance else ()
            checks += () if trace.divergence or trace.trips else run.judge(trace)
            yield from _within(name, checks)

    def own_scenarios(self) -> Iterator[Check]:
        design, stated, units = self.design, self.design.problem.scenarios, len(self.design.units)
        parts = [scenarios.samples_in_one(s, units, grid_for(s, design)) for s in stated]
        fine = [
            scenario.model_copy(update={"sample_s": scenario.sample_s / n})
            for scenario, n in zip(stated, parts, strict=True)
        ]
        for scenario, n, trace in zip(fine, parts, self._run(fine), strict=True):
            name = scenarios.run_name(scenario)
            checks = list(scenarios.scenario_checks(scenario, scenario.limits, trace))
            self.runs[name] = Run(Purpose.SCENARIO, trace.every(n), design)
            if scenario.limits.must_resynchronise:  # by the end that its author chose
                in_step = self._in_step(Swings(design, scenario, trace), waits_for={Kind.REST})
                checks += [check.or_else(SCENARIO_REMEDY, check.unit) for check in in_step]
            yield from _within(name, checks)

    def envelope(self, seed: int) -> list[Check]:
        """The first is that of the converters' capability. A run that fails is kept."""
        if not has_envelope(self.design.plant):
            return []
        checks, self.search = survey(on_some_grid(self.design, self.case), seed, self.progress)
        if failure := self.search.failure:
            (trace,) = self._run([failure])
            there = self.design.started(failure.start)
            self.runs[RunName.ENVELOPE] = Run(Purpose.FAILURE, _thinned(trace), there)
        return checks

    def loops(self) -> LoopFigures | None:
        """Grids with machines do not count, since their modes are not the plant's."""
        others = RunName.NINE_BUS, RunName.OWN_CASE
        own = (found for name, found in self.stability.items() if name not in others)
        return None if self.design.plant.is_ideal else LoopFigures.of(self.design, own)

    @cached_property
    def case(self) -> OwnCase | None:
        has_one = RunName.OWN_CASE in self.steps
        return OwnCase.of(self.design, self._case_sim) if has_one else None

    def _stepped(
        self, design: Design, steps: dict[str, Scenario]
    ) -> Iterator[tuple[str, Scenario, Trace]]:
        """One run for each core at a time, so that few whole traces are in memory."""
        done = 0

        def report(doing: str, fraction: float) -> None:
            self.progress(doing, (done + fraction * len(batch)) / len(steps))

        for _, alike in groupby(steps, key=lambda name: self._is_on_the_case(steps[name])):
            while batch := {name: steps[name] for name in islice(alike, cores())}:
                record = self._thrifty(STEP_RECORDING, next(iter(batch.values())))
                traces = simulate_many(batch.values(), design, record=record, progress=report)
                yield from zip(batch, batch.values(), traces, strict=True)
                done += len(batch)

    def _through_the_step(self, design: Design, scenario: Scenario, trace: Trace) -> list[Check]:
        swings, longer = Swings(design, scenario, trace), design_step.held_longer(design, scenario)
        return [completion(trace, scenario.duration_s), *self._in_step(swings, longer)]

    def _in_step(
        self,
        swings: Swings,
        longer: Experiment | None = None,
        waits_for: Iterable[Kind] = (Kind.SYNCHRONISM, Kind.REST),
    ) -> list[Check]:
        """A run that has only not come to rest yet is made again, and watched for longer."""
        checks = {check.kind: check for check in swings.checks()}
        failed = {kind for kind, check in checks.items() if not check.passed}
        if failed and failed <= set(waits_for):
            longer = longer or scenarios.watched_longer(swings.scenario, len(swings.design.units))
            record = self._thrifty(Recording(unit_signals=SIGNALS), longer)
            trace = simulate(longer, swings.design, record=record, progress=self.progress)
            for check in Swings(swings.design, longer, trace).checks():
                finding = f"in a run of {rounded(longer.duration_s)} s, {check.finding}"
                checks[check.kind] = replace(check, finding=finding)
            if stop := trace.trips[0] if trace.trips else trace.divergence:
                detail = f"it does not come to rest, and in a longer run {stop}"
                lost = Check.at_most(Kind.REST, math.nan, LIMITS[Kind.REST], detail)
                checks[Kind.REST] = lost.or_else("soften the disturbance, or add storage")
        return list(checks.values())

    @cached_property
    def _case_sim(self) -> Simulation:
        """Only read, never run."""
        return Simulation(self.steps[RunName.OWN_CASE], self.design)

    def _is_on_the_case(self, scenario: Experiment) -> bool:
        own = self.steps.get(RunName.OWN_CASE)
        return own is not None and scenario.grid == own.grid

    def _at_its_step(self, scenario: Scenario) -> Scenario:
        """The user of a case has no step_s to set."""
        if not self._is_on_the_case(scenario):
            return scenario
        parts = math.ceil(scenario.step_s / longest_step(self._case_sim)[0])
        return scenario.model_copy(update={"step_s": scenario.step_s / parts})

    def _thrifty(self, record: Recording, scenario: Experiment) -> Recording:
        """Of a case, which may be large, only the machines' speeds are kept."""
        if not self._is_on_the_case(scenario):
            return record
        speeds = ["w*"] * bool(self._case_sim.machine_labels)
        return replace(record, columns=[*speeds, "pcc_*", "unit*"])

    def _perturbed(self, cases: dict[str, tuple[Scenario, Design]]) -> Iterator[Check]:
        """One run that shows a mode growing or, if none does, equal converters coming to rest."""
        for case, stability in self.stability.items():
            mode = stability.rightmost
            is_worth_a_run = mode and (mode.frequency_hz > 1 or case == RunName.UNSTABLE_POINT)
            if not stability.stable and mode and mode.units and is_worth_a_run:
                name, design = f"{case}, {Variant.PERTURBED}", cases[case][1].with_one_apart()
                scenario = small_signal.perturbation_scenario(design, cases[case][0], mode)
                trace = simulate(scenario, design, record=SCENARIO_RECORDING)
                self.runs[name] = Run(Purpose.UNSTABLE_MODE, trace, design)
                ended = completion(trace, scenario.duration_s)
                yield from _within(name, [ended, *small_signal.swing_check(design, mode, trace)])
                return
        if any(unit.count > 1 for unit in self.design.plant.units):
            design = self.design.with_one_apart()
            scenario = small_signal.equals_scenario(self.design, self.steps[RunName.NINE_BUS])
            trace = simulate(scenario, design, record=SCENARIO_RECORDING)
            self.runs[RunName.EQUALS] = Run(Purpose.EQUALS, trace, design)
            checks = [completion(trace, scenario.duration_s)]
            checks += small_signal.equals_check(scenario, trace)
            checks += self._in_step(Swings(design, scenario, trace))
            yield from _within(RunName.EQUALS, checks)

    def _run(
        self, runs: Iterable[Experiment], record: Recording = SCENARIO_RECORDING
    ) -> list[Trace]:
        return simulate_many(runs, self.design, record=record, progress=self.progress)


def _thinned(trace: Trace) -> Trace:
    return trace.every(math.ceil(len(trace.time_s) * len(trace.columns) / _MOST_KEPT_VALUES))


def _within(run: str, checks: Iterable[Check]) -> Iterator[Check]:
    return (check.within(run) for check in checks)
