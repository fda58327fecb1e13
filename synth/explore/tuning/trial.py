"""Putting one target to the test: design it, measure it in EMT, confirm it, and learn from it."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from synth.certificate.search.issue import certify
from synth.confirmation import Check, confirm
from synth.confirmation.checks import completion
from synth.confirmation.hardware import hardware_checks
from synth.confirmation.names import OF_TRACKING, Kind
from synth.confirmation.small_signal import instability_remedy
from synth.confirmation.verdict import failure_reason
from synth.design.linear_laws import resting_laws
from synth.design.model import Design
from synth.design.shortfall import shortfall
from synth.emt import Recording, assess_stability, linearise, simulate_many
from synth.emt.simulation import Simulation
from synth.explore.rounding import rounded_up
from synth.explore.tuning.events import LOAD_STEP, Event, Response, covering_step_mva, events_of
from synth.explore.tuning.linear_plant import Target
from synth.explore.tuning.model import TuningFile
from synth.explore.tuning.requirements import Behaviour
from synth.explore.tuning.search import Estimate, Lessons, Search
from synth.explore.tuning.space import damping_pu
from synth.plant.converter import LEAST_DC_VOLTAGE_PU
from synth.problem.disturbance import LEAST_STEP_MVA
from synth.problem.scenario import PassLimits, ProblemScenario
from synth.synthesis import synthesise

_COVER = 1.005  # of the measured peak
_MOST_RATINGS = 2.0  # in a step. An unstable response is cut off at far more.
_BRISK_PER_S = 10.0  # a swing that decays this fast has gone before tracking is judged


@dataclass(frozen=True, eq=False)
class Trial:
    target: Target
    design: Design
    peak_mva: complex  # of all events, as the search foresaw it
    behaviour: Behaviour | None = None  # in EMT; None if the design was not fit to be run
    values: tuple[float, ...] = ()  # of the requirements
    faults: tuple[Check, ...] = ()  # other than a missed requirement
    confirmed: bool = False  # which it is only if it also meets every requirement
    reason: str = ""

    def stepped(self, behaviour: Behaviour) -> list[Response]:
        """The responses that its design step must cover. Any others have ramps of their own."""
        if any(self.design.task.demands):
            return behaviour.responses.get(LOAD_STEP, [])
        return behaviour.all_responses


def _as_a_step(file: TuningFile, peak_mva: complex) -> complex:
    most_mva = sum(unit.count * unit.rating_mva for unit in file.units) * _MOST_RATINGS
    step = peak_mva * min(1, most_mva / max(abs(peak_mva), LEAST_STEP_MVA))
    return complex(max(rounded_up(step.real), LEAST_STEP_MVA), rounded_up(round(step.imag, 6)))


def measure(file: TuningFile, search: Search, estimate: Estimate, solver: str) -> Trial:
    """Design for the estimated step, and take each requirement from EMT runs of that design."""
    target, peak = search.space.rounded(estimate.target), _as_a_step(file, estimate.step_mva)
    step = None if file.ramps else peak
    if file.ramps and (loaded := search.plant.predict(target).responses.get(LOAD_STEP)):
        step = _as_a_step(file, search.lessons.covering(covering_step_mva(loaded)))
    design = synthesise(file.problem(target, step), solver)
    if not design.fits:
        return Trial(target, design, peak, reason=shortfall(design))
    events = events_of(file)
    scenarios = [s for name, e in events.items() for s in _with_limits(file, name, e, design)]
    task = replace(design.task, problem=file.problem(target, step, scenarios))
    design = replace(design, task=task)

    machines = np.flatnonzero(design.plant.is_machine).tolist()  # whose checks need their signals
    record = Recording(grid=False, units=machines, unit_signals=())
    traces = simulate_many(scenarios, design, record=record)
    faults = tuple(
        check.within(scenario.name)
        for scenario, trace in zip(scenarios, traces, strict=True)
        for check in (completion(trace, scenario.duration_s), *hardware_checks(design, trace))
        if not check.passed
    )
    if faults := faults or _instabilities(events, design):
        return Trial(target, design, peak, faults=faults, reason=failure_reason(faults))

    remaining, responses = iter(traces), {}
    for name, predicted in search.plant.predict(target).responses.items():
        responses[name] = [
            replace(Response.measured(next(remaining), sign), still_to_come_hz=own.still_to_come_hz)
            for sign, own in zip(events[name], predicted, strict=True)
        ]
    modes = np.array([], dtype=complex)
    if file.requirements.least_damping_ratio:
        laws = (law.with_one_apart() for law in resting_laws(design))
        models = (linearise(events[LOAD_STEP][1], law) for law in laws)
        modes = np.concatenate([np.linalg.eigvals(model.system.A) for model in models])
    behaviour = Behaviour(responses, modes)
    values = tuple(requirement.measure(behaviour) for requirement in search.requirements)
    return Trial(target, design, peak, behaviour, values)


def objection(trial: Trial, search: Search) -> str:
    """Why a measured trial will not do, or nothing."""
    if trial.behaviour is None:
        return trial.reason
    for requirement, value in zip(search.requirements, trial.values, strict=True):
        if not requirement.excess(value) <= 0:
            return f"{requirement.name} is {value:.4g} in EMT, against {requirement.limit:g}"
    if not (stepped := trial.stepped(trial.behaviour)):
        return ""
    peak, step = covering_step_mva(stepped), trial.design.task.step.power_mva
    if peak.real > step.real or abs(peak.imag) > abs(step.imag):
        return f"the fleet delivers {peak.real:.4g} MW and {peak.imag:.4g} Mvar, more than designed"
    return ""


def judged(trial: Trial, search: Search) -> Trial:
    """With the verdict that `synth run` will give, if the requirements are met."""
    if reason := objection(trial, search):
        return replace(trial, reason=reason)
    confirmation = confirm(trial.design, certify(trial.design, in_full=False))
    return replace(
        trial,
        faults=tuple(check for check in confirmation.checks if not check.passed),
        confirmed=confirmation.verdict == "confirmed",
        reason=confirmation.reason,
    )


def learn(trial: Trial, search: Search) -> Lessons:
    """Shift the linear model onto what was measured, and back away from what failed."""
    cost_ratio = trial.design.utilisation / search.cost(trial.peak_mva)
    lessons = replace(search.lessons, cost_ratio=cost_ratio)
    prediction = search.plant.predict(trial.target)
    if trial.behaviour is not None:
        gaps = [
            (value - requirement.measure(prediction)) / requirement.scale
            for requirement, value in zip(search.requirements, trial.values, strict=True)
        ]
        lessons = replace(lessons, offsets=np.array(gaps))
    if trial.behaviour is not None and trial.stepped(prediction):
        seen, foreseen = (
            covering_step_mva(trial.stepped(b)) for b in (trial.behaviour, prediction)
        )
        spare_mvar = (_COVER - 1) * abs(seen) * 2
        lessons = replace(
            lessons,
            active_cover=_COVER * seen.real / foreseen.real,
            reactive_cover_mvar=abs(seen.imag) - abs(foreseen.imag) + spare_mvar,
        )
    if not trial.faults:
        return lessons
    swings = prediction.swing_modes[prediction.swing_modes.real > -abs(prediction.swing_modes.imag)]
    decay_per_s = float(-swings.real.max(initial=-np.inf))
    tracking = [c.limit / c.value for c in trial.faults if c.kind in OF_TRACKING and c.value]
    if decay_per_s < _BRISK_PER_S or not tracking:
        wanted_per_s = max(min(decay_per_s, 4 * _BRISK_PER_S), lessons.least_decay_per_s)
        return replace(lessons, least_decay_per_s=1.3 * wanted_per_s + 1)
    # The units' angles part as they hand power over. Beside a smaller droop, that shows more.
    return replace(lessons, most_damping_pu=0.95 * min(tracking) * damping_pu(trial.target))


def _with_limits(
    file: TuningFile, name: str, event: Event, design: Design
) -> list[ProblemScenario]:
    """The event's scenarios, with the limits that `synth run` measures as tuning does."""
    limits: dict[str, float] = {"least_dc_voltage_pu": LEAST_DC_VOLTAGE_PU}
    if name == LOAD_STEP:
        shared = {"largest_rocof_hz_per_s", "largest_frequency_deviation_hz"}
        limits |= file.requirements.model_dump(include=shared, exclude_none=True)
    if name == LOAD_STEP and (reach_pu := file.requirements.largest_voltage_deviation_pu):
        sim = Simulation(event[1], design)
        initial_pu = float(abs(sim.initial_voltage[sim.pcc_node]))
        limits["least_pcc_voltage_pu"] = round(initial_pu - reach_pu, 9)
        limits["largest_pcc_voltage_pu"] = round(initial_pu + reach_pu, 9)
    update = {"limits": PassLimits.model_validate(limits)}
    return [scenario.model_copy(update=update) for scenario in event.values()]


def _instabilities(events: dict[str, Event], design: Design) -> tuple[Check, ...]:
    """A mode may grow too slowly to show in a run, and the confirmation knows only its grids."""
    for event, side in product(events.values(), resting_laws(design)):
        scenario = next(iter(event.values()))
        if not (stability := assess_stability(scenario, side)).stable:
            detail = f"the plant is not stable ({scenario.name})"
            check = Check(Kind.UNSTABLE_MODES, stability.unstable_modes, 0, False, detail)
            return (check.or_else(instability_remedy(design)),)
    return ()
