"""A whole tuning: propose on the linear model, test in EMT, correct the model, and repeat."""

from dataclasses import asdict, dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from synth.base.errors import InputError, Refusal
from synth.base.progress import Progress, silent
from synth.base.wording import rounded
from synth.confirmation.names import Kind
from synth.design.model import Design
from synth.design.shortfall import binding_text
from synth.design.stated import stated_constraints
from synth.design.task import Task
from synth.explore import results
from synth.explore.study_file import Source, path_of
from synth.explore.tuning.conflict import FLEET, Concession, concessions, restraints, what_is_yours
from synth.explore.tuning.cost import StepCost
from synth.explore.tuning.envelopes import presets
from synth.explore.tuning.events import events_of
from synth.explore.tuning.linear_plant import LinearPlant, Target
from synth.explore.tuning.model import TuningFile, load_tuning
from synth.explore.tuning.plots import map_figure, responses_figure
from synth.explore.tuning.requirements import requirements_of
from synth.explore.tuning.search import Estimate, Lessons, Search
from synth.explore.tuning.space import Space
from synth.explore.tuning.step_bounds import with_its_bounds
from synth.explore.tuning.trial import Trial, judged, learn, measure
from synth.results.of_study import StudyResult
from synth.synthesis.methods import settled
from synth.synthesis.program.solvers import NoSolution, require_solver

ROUNDS = 8
_WORTH_A_LAG = 0.02  # of the utilisation
_WORTH_A_ROUND = 0.006  # the least part of the utilisation that another round must promise


@dataclass(frozen=True, eq=False)
class TuningResult(StudyResult):
    """It holds if the design is confirmed and EMT measures every requirement as met."""

    target: Target | None = None
    design: Design | None = field(default=None, repr=False)  # its problem is `problem.toml`
    conflicts: tuple[Concession, ...] = ()


def tune(
    file: Source, folder: str | Path, *, solver: str = "clarabel", progress: Progress = silent
) -> TuningResult:
    """Find the target, and the factors, that meet a file's requirements with least utilisation.

    Parameters
    ----------
    file
        A problem with `[requirements]` or `[[envelope]]` tables, whose target is left open.
    folder
        Gets `tuning.json`, `tuning.csv`, the plots and, only if the result holds, `problem.toml`.
    """
    folder = Path(folder)
    require_solver(solver)
    stated, read = load_tuning(file)
    results.require_folder(folder, results.TUNING_FILES, read.paths)
    try:
        progress("Linearising the grid", 0.0)
        search, proposal, trial = iterate(stated, first_search(stated, solver), solver, progress)
        instant, lagging = None, _with_a_lag(stated, proposal, solver, progress)
        if lagging and _is_better(lagging[-1], trial):
            instant, (search, proposal, trial) = trial, lagging
    except Refusal as refusal:
        # A stated constraint may conflict with the one target that was tried, and not with all.
        verdict = "was found" if any(stated_constraints(stated)) else "will do"
        result, plots = TuningResult(False, f"No target {verdict}: {refusal}", pd.DataFrame()), {}
    except InputError as error:
        raise InputError(f"{path_of(file, 'tuning')}: {error}") from error
    else:
        progress("Reporting", 0.0)
        result = (
            _met(search, trial, instant) if trial.confirmed else _unmet(search, proposal, trial)
        )
        if lagging and not trial.confirmed:
            tried = f"With a droop that may lag, the last one tried was {_tried(lagging[-1])}."
            result = replace(result, summary=f"{result.summary}\n{tried}")
        shown = trial.target if trial.confirmed or proposal.meets() else proposal.target
        behaviour = trial.behaviour if shown is trial.target else None
        plots = {"tuning": responses_figure(stated, behaviour or search.plant.predict(shown))}
        if set(search.space.main) <= set(search.space.free):
            plots["tuning-map"] = map_figure(search, shown)
    result = replace(result, summary="\n".join([result.summary, *_caveats(stated)]), figures=plots)
    table, rows = results.table_csv(result.table), results.table_records(result.table)
    record = results.record_json(
        stated.name,
        result,
        target=result.target,
        utilisation=result.design.utilisation if result.design else None,
        requirements=[] if result.conflicts else rows,
        conflicts=rows if result.conflicts else [],
    )
    contents = results.pictures(result) | {"tuning.csv": table, "tuning.json": record.encode()}
    problem = result.design.problem if result.design else None
    results.publish(folder, "tune", problem, contents, read.tables)
    return result


def first_search(file: TuningFile, solver: str) -> Search:
    space, requirements = Space.of(file), list(requirements_of(file))
    task = settled(Task.of(file.problem(space.usual, 1)))
    plant, cost = LinearPlant(task, events_of(file)), StepCost(task, solver)
    return Search(space, plant, requirements, cost, Lessons(np.zeros(len(requirements))))


def iterate(
    file: TuningFile, search: Search, solver: str, progress: Progress
) -> tuple[Search, Estimate, Trial]:
    """The corrected model, its last proposal, and the best trial that held or else the last.

    A conflict is believed only after a trial at the compromise has corrected the model.
    """
    trials: list[Trial] = []
    tried: list[Estimate] = []
    best = None
    for round_ in range(ROUNDS + 1):
        progress("Tuning", round_ / ROUNDS)
        proposal = search.cheapest()
        if best is not None:
            promise = 1 - proposal.utilisation / best.design.utilisation
            if not proposal.meets() or promise < _WORTH_A_ROUND:
                break
        if round_ == ROUNDS or (tried and _nothing_new(proposal, tried[-1])):
            break
        tried.append(proposal)
        trials.append(trial := judged(measure(file, search, proposal, solver), search))
        held = [trial for trial in trials if trial.confirmed]
        best = min(held, key=lambda trial: trial.design.utilisation, default=None)
        search = replace(search, lessons=learn(trial, search))
    return search, proposal, best or trials[-1]


def _with_a_lag(
    file: TuningFile, proposal: Estimate, solver: str, progress: Progress
) -> tuple[Search, Estimate, Trial] | None:
    """The same tuning within the bounds that the envelopes leave, if any droop keeps those.

    After a true step, the plant's swing may dip below them, while the envelopes' gentler events are
    met. They are only a means, so they are then lowered by that dip, once.
    """
    found, dip = None, 0.0
    for _ in range(2):
        if not (bounded := with_its_bounds(file, proposal.target, dip)):
            break
        try:
            found = iterate(bounded, first_search(bounded, solver), solver, progress)
        except (Refusal, NoSolution):
            break
        missed = (check.value for check in found[-1].faults if check.kind is Kind.STEP_BOUNDS)
        if not (dip := max(filter(None, missed), default=0.0)):
            break
    return found


def _is_better(lagging: Trial, instant: Trial) -> bool:
    enough = (1 - _WORTH_A_LAG) * instant.design.utilisation if instant.confirmed else np.inf
    return lagging.confirmed and lagging.design.utilisation < enough


def _nothing_new(proposal: Estimate, last: Estimate) -> bool:
    alike = np.allclose(
        [*proposal.target.values(), proposal.step_mva], [*last.target.values(), last.step_mva], 1e-4
    )
    far_off = proposal.excess.max() > 0.02 or not proposal.is_sound
    return alike or (far_off and not last.meets())


def _met(search: Search, trial: Trial, instant: Trial | None) -> TuningResult:
    design = trial.design
    step, used = design.task.step, f"a utilisation of {design.utilisation:.3f}"
    lines = [
        f"Tuned: {_spelled(trial.target)}.",
        "Every requirement is met in EMT, and the design is confirmed.",
        f"It is designed for the events themselves, with {used}."
        if any(design.task.demands)
        else f"The events draw up to {step.power_mva.real:g} MW and {abs(step.reactive_mvar):g} "
        f"Mvar from the fleet. Held for {step.horizon_s:g} s, that is {used}.",
    ]
    if design.problem.target.step_bounds:
        whose = "the step_bounds that follow from the envelopes" if instant else "step_bounds"
        acts = "lags" if design.target.droop_lag else "acts at once"
        lines.append(f"Within {whose}, the droop {acts}.")
    if instant:
        needs = f"the utilisation is {instant.design.utilisation:.3f}"
        found = needs if instant.confirmed else "no target was found"
        lines.append(f"With an instant droop and the peak power held, {found}.")
    return TuningResult(True, "\n".join(lines), _measured(search, trial), trial.target, design)


def _unmet(search: Search, proposal: Estimate, trial: Trial) -> TuningResult:
    last = f"The last one tried was {_tried(trial)}."
    conflicts = concessions(search, proposal) if proposal.is_sound and not proposal.meets() else []
    if not conflicts:
        why = "is confirmed" if proposal.is_sound else "damps the plant's modes enough"
        summary = f"No target was found that {why}.\n{last}\n{what_is_yours(search, trial)}"
        return TuningResult(False, summary, _measured(search, trial))
    if len(conflicts) > 1:
        lines = ["These requirements conflict. Each must give:", *(f"  {c}" for c in conflicts)]
    else:
        (only,) = conflicts
        lines = [
            f"No target meets {only.requirement}: it must give from {only.limit:g} to "
            f"{rounded(only.together, 4)}."
        ]
    lines.append(f"The nearest target is {_spelled(proposal.target)}.")
    if held := restraints(search, proposal, trial.design.problem):
        lines.append(f"It is also held by {'; '.join(held)}.")
    lines += [last] * bool(trial.faults)
    if any(conflict.requirement == FLEET.name for conflict in conflicts):
        lines.append(f"The fleet's limits that bind are {binding_text(trial.design)}.")
    table = pd.DataFrame(map(asdict, conflicts))
    return TuningResult(False, "\n".join(lines), table, conflicts=tuple(conflicts))


def _measured(search: Search, trial: Trial) -> pd.DataFrame:
    rows = [
        (requirement.name, requirement.limit, value, bool(requirement.excess(value) <= 0))
        for requirement, value in zip(search.requirements, trial.values, strict=False)
    ]
    return pd.DataFrame(rows, columns=["requirement", "limit", "measured", "met"])


def _tried(trial: Trial) -> str:
    return f"{_spelled(trial.target)}: {trial.reason}"


def _spelled(target: Target) -> str:
    return ", ".join(f"{key} = {rounded(value, 4)}" for key, value in target.items())


def _caveats(file: TuningFile) -> list[str]:
    used = {name: presets()[name] for envelope in file.envelopes if (name := envelope.preset)}
    return [
        f'"{name}" is modelled on {preset.modelled_on}. It leaves out {preset.leaves_out}.'
        for name, preset in used.items()
    ]
