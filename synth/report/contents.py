"""The charts and rows that one outcome has to show. Each is made when a page first asks for it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

from synth.certificate.check.model import Claim
from synth.confirmation import Confirmation
from synth.confirmation.design_step import main_runs, own_sources
from synth.confirmation.envelope.findings import DipRecord
from synth.confirmation.names import RunName
from synth.confirmation.operators_figures import DIP, RAMP
from synth.confirmation.scenarios import run_name
from synth.confirmation.trial import Purpose, Run
from synth.design.described import price_row
from synth.design.model import Design
from synth.design.pid_loss import NearestPids, has_turbines, nearest_pids
from synth.emt import Trace
from synth.plant.envelope import has_envelope
from synth.problem.disturbance import Ramp
from synth.problem.scenario import PassLimits, ProblemScenario
from synth.report.bode import bode_chart
from synth.report.chart import Chart
from synth.report.envelope import capability_chart
from synth.report.featured import Featured
from synth.report.frequency_charts import bounds_chart, disturbance_chart
from synth.report.limit_charts import (
    designed_limits_chart,
    in_a_way,
    measured_limits_chart,
    unit_power_chart,
)
from synth.report.machines import pid_chart
from synth.report.modes import Modes, describe_modes, has_few_modes
from synth.report.plant_charts import designed_step_chart, dips_chart, figures_chart, step_chart
from synth.report.range_map import range_chart
from synth.report.run_charts import run_chart, tracking_chart
from synth.report.step_response import step_ways
from synth.report.tables import UnitRow, unit_rows
from synth.report.weights import sweeps, weights_chart
from synth.workflow.outcome import Outcome

MOST_SCENARIO_CHARTS = 10
_WHY_PERTURBED = (
    "A small set-point step on one unit starts the unstable mode, which a load step alone may "
    "leave at rest. "
)


@dataclass(frozen=True)
class Contents:
    design: Design
    confirmation: Confirmation | None
    over_range: Claim | None = None

    @classmethod
    def of(cls, outcome: Outcome) -> Self | None:
        over_range = outcome.certificate.over_range if outcome.certificate else None
        return cls(outcome.design, outcome.confirmation, over_range) if outcome.design else None

    def charts(self) -> dict[str, Callable[[], Chart | None]]:
        """What makes each one, by its public name. Those of the page come first, then every run."""
        design, featured = self.design, self.featured
        found: dict[str, Callable[[], Chart | None]] = {}
        for way in self._ways:
            found[in_a_way("power", way)] = partial(self._unit_power, way)
            found[in_a_way("limits", way)] = partial(designed_limits_chart, design, featured, way)
        found |= {**self._of_frequency, "factors": lambda: self.bode}
        if any(sweeps(design, featured)):
            found["weights"] = lambda: self.weights
        if has_turbines(design):
            found["pid"] = lambda: self.pid_bode
        if has_few_modes(design):
            found["modes"] = lambda: self.modes.chart
        if self.over_range:
            found["range"] = lambda: self.range_map
        if has_envelope(design.plant):
            found["capability"] = lambda: self.capability
        if self._measures_figures:
            found["inertia and droops"] = lambda: self.figure_runs[0]
        if self._dips:
            found["dips"] = lambda: self.dips
        for name in self._plain_step_runs:
            found[f"response: {name}"] = partial(self._step, name)
        for name, run in self._whole_step_runs.items():
            found[f"limits: {name}"] = partial(self._limits, name)
            if run.tracking:
                found[f"tracking: {name}"] = partial(self._tracking, name)
        limits = {run_name(scenario): scenario.limits for scenario in design.problem.scenarios}
        return found | {f"run: {n}": partial(self._chart, n, limits.get(n)) for n in self._runs}

    @cached_property
    def featured(self) -> Featured:
        return Featured.of(self.design, self._step_traces)

    @cached_property
    def units(self) -> list[UnitRow]:
        return unit_rows(self.design, self.featured, self._step_traces)

    @cached_property
    def capability(self) -> Chart | None:
        plant, search = self.design.plant, self.confirmation and self.confirmation.search
        margins = search.margins if search else ()
        return capability_chart(plant, margins) if has_envelope(plant) else None

    @cached_property
    def prices(self) -> list[tuple[str, str, float, str]]:
        optimum = self.design.optimum
        return [price_row(self.design, price) for price in optimum.prices] if optimum else []

    @cached_property
    def frequency(self) -> list[Chart]:
        return [make() for make in self._of_frequency.values()]

    @cached_property
    def steps(self) -> list[Chart]:
        """Where none was run to its end, the designed one."""
        measured = list(map(self._step, self._plain_step_runs))
        return measured or [designed_step_chart(self.design, self.featured) for _ in self._ways[:1]]

    @cached_property
    def dips(self) -> Chart | None:
        return dips_chart(self._dips, self.design.plant.frequency_hz) if self._dips else None

    @cached_property
    def unit_power(self) -> list[Chart]:
        return list(map(self._unit_power, self._ways))

    @cached_property
    def limits(self) -> list[Chart]:
        measured = list(map(self._limits, self._whole_step_runs))
        return measured or [
            designed_limits_chart(self.design, self.featured, x) for x in self._ways
        ]

    @cached_property
    def tracking(self) -> list[Chart]:
        return [self._tracking(name) for name, run in self._whole_step_runs.items() if run.tracking]

    @cached_property
    def troubled_runs(self) -> list[Chart]:
        """Runs that diverged, and the run that was made to show an unstable mode."""
        charts = []
        for name, run in self._runs.items():
            perturbed = run.purpose is Purpose.UNSTABLE_MODE
            is_drawn_elsewhere = run.purpose in (Purpose.SCENARIO, Purpose.FAILURE)
            if perturbed or (run.trace.divergence and not is_drawn_elsewhere):
                chart = self._chart(name)
                charts.append(replace(chart, caption=_WHY_PERTURBED * perturbed + chart.caption))
        return charts

    @cached_property
    def failure(self) -> Chart | None:
        """The run in which the search of the envelope found one."""
        return self._chart(RunName.ENVELOPE) if RunName.ENVELOPE in self._runs else None

    @cached_property
    def on_the_case(self) -> Chart | None:
        return self._chart(RunName.OWN_CASE) if RunName.OWN_CASE in self._whole_step_runs else None

    @cached_property
    def figure_runs(self) -> list[Chart]:
        if not self._measures_figures:
            return []
        return [figures_chart(self._runs[RAMP].trace, self._runs[DIP].trace)]

    @cached_property
    def bode(self) -> Chart:
        return bode_chart(self.design, self.featured)

    @cached_property
    def weights(self) -> Chart | None:
        return weights_chart(self.design, self.featured)

    @cached_property
    def pids(self) -> NearestPids | None:
        return nearest_pids(self.design) if has_turbines(self.design) else None

    @cached_property
    def pid_bode(self) -> Chart | None:
        return pid_chart(self.pids, self.featured) if self.pids else None

    @cached_property
    def range_map(self) -> Chart | None:
        return range_chart(self.design, self.over_range) if self.over_range else None

    @cached_property
    def modes(self) -> Modes:
        judged = self.confirmation.stability if self.confirmation else {}
        return describe_modes(self.design, self.featured, judged)

    @cached_property
    def scenarios(self) -> list[Chart]:
        """Where there are too many to draw, those that fail come first."""
        simulated = [s for s in self.design.problem.scenarios if run_name(s) in self._runs]
        drawn = sorted(simulated, key=lambda s: bool(self.passes(s)))[:MOST_SCENARIO_CHARTS]
        return [self._chart(run_name(scenario), scenario.limits) for scenario in drawn]

    def passes(self, scenario: ProblemScenario) -> bool | None:
        """None if it was not simulated."""
        checks = self.confirmation.checks if self.confirmation else ()
        own = [c.passed for c in checks if c.run == run_name(scenario)]
        return all(own) if own else None

    def _chart(self, name: str, limits: PassLimits | None = None) -> Chart:
        run = self._runs[name]
        is_own = run.design is self.design
        featured = self.featured if is_own else Featured.of(run.design, [run.trace])
        return run_chart(run.design.plant, featured, name, run.trace, limits)

    def _step(self, name: str) -> Chart:
        return step_chart(self.design, self.featured, name, self._runs[name].trace)

    def _unit_power(self, way: int) -> Chart:
        island = self._whole_step_runs.get(in_a_way(RunName.ISLAND, way))
        return unit_power_chart(self.design, self.featured, island.trace if island else None, way)

    def _limits(self, name: str) -> Chart:
        return measured_limits_chart(self.design, self.featured, name, self._runs[name].trace)

    def _tracking(self, name: str) -> Chart:
        run = self._runs[name]
        assert run.tracking
        return tracking_chart(self.featured, name, run.tracking, run.trace.frequency_hz)

    @property
    def _of_frequency(self) -> dict[str, Callable[[], Chart]]:
        design = self.design
        whole = {name: run.trace for name, run in self._runs.items() if not run.trace.divergence}
        found: dict[str, Callable[[], Chart]] = {}
        for n, stated in enumerate(design.problem.disturbances, start=1):
            chart = partial(disturbance_chart, design, self.featured, n, whole)
            if design.task.demands[n - 1]:
                found[f"disturbance {n}"] = chart
            if isinstance(stated, Ramp) and design.task.is_lopsided:
                found[f"disturbance {n}, other way"] = partial(chart, 1)
        if bounds := design.problem.target.step_bounds:
            found["step bounds"] = partial(bounds_chart, design, bounds, whole)
        return found

    @property
    def _ways(self) -> range:
        """Of the step. One that synth chose is of interest only where it was run."""
        is_shown = bool(self.design.task.steps or self._whole_step_runs)
        return range(len(step_ways(self.design)) * is_shown)

    @property
    def _plain_step_runs(self) -> list[str]:
        """In an island, and on the weakest grid or else the nine-bus one."""
        grids = own_sources(self.design.plant)
        grid = min(grids, key=lambda n: grids[n].short_circuit_ratio, default=RunName.NINE_BUS)
        whole = self._whole_step_runs
        return [n for n in (RunName.ISLAND, grid) if n in whole and len(whole[n].trace.time_s) > 2]

    @property
    def _dips(self) -> tuple[DipRecord, ...]:
        search = self.confirmation and self.confirmation.search
        return search.dips if search else ()

    @property
    def _measures_figures(self) -> bool:
        return bool(self.confirmation and self.confirmation.measured and RAMP in self._runs)

    @property
    def _runs(self) -> dict[str, Run]:
        return self.confirmation.runs if self.confirmation else {}

    @cached_property
    def _step_traces(self) -> list[Trace]:
        carried = Purpose.STEP, Purpose.FREQUENCY
        return [run.trace for run in self._runs.values() if run.purpose in carried]

    @cached_property
    def _whole_step_runs(self) -> dict[str, Run]:
        """Those that are drawn: the main ones, and the first other one that fails a check."""
        checks, main = self.confirmation.checks if self.confirmation else (), main_runs(self.design)
        steps = {name: run for name, run in self._runs.items() if run.purpose is Purpose.STEP}
        whole = {name: run for name, run in steps.items() if not run.trace.divergence}
        failing = [c.run for c in checks if not c.passed and c.run in whole.keys() - main]
        return {name: run for name, run in whole.items() if name in (*main, *failing[:1])}
