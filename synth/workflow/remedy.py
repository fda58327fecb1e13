"""A change that an engineer can carry out, found by trying it."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

from synth.base.errors import SynthError
from synth.base.progress import Progress, silent
from synth.certificate.check.sides import least_damped
from synth.design.model import Design
from synth.design.rules import RULES, rating_factors
from synth.design.task import Task
from synth.files.reading import validate
from synth.linear.damping import least_damping_ratio
from synth.plant.envelope import has_envelope
from synth.plant.grouping import merged
from synth.problem.model import Problem
from synth.smallsignal.modes import sampled_modes, swing_decay_per_s
from synth.smallsignal.worst_point import QUICK
from synth.synthesis.large_fleets.equivalent import EQUIVALENT_UNITS
from synth.synthesis.methods import MOST_UNITS_BY_MODES, settled
from synth.synthesis.watched import loops_to_watch
from synth.workflow.changes import Symptoms, changes

# A remedy should leave the swings well damped, not barely stable. Either of these will do.
_PROMISING_PER_S, _PROMISING_RATIO = 2.5, 0.05
_EVERY_SWING_HZ = (0.1, 30.0)
_TRIES = 3


def find_remedy(
    design: Design,
    symptoms: Symptoms,
    works: Callable[[Problem], bool],
    progress: Progress = silent,
) -> tuple[str, Problem] | None:
    """Screen the candidates by eigenvalues. Return the first that `works` accepts."""
    tries = _TRIES if len(design.units) <= MOST_UNITS_BY_MODES else 1
    candidates = _candidates(design, symptoms, progress)
    if symptoms.unstable:
        candidates = (candidate for candidate in candidates if _is_promising(candidate[1]))
    for text, problem in islice(candidates, tries):
        try:
            if works(problem):
                return text, problem
        except SynthError:
            continue
    return None


def _candidates(
    design: Design, symptoms: Symptoms, progress: Progress
) -> Iterator[tuple[str, Problem]]:
    for text, document in changes(design, symptoms):
        progress("Looking for a remedy", 0.0)
        try:
            yield text, validate(document, Problem, "the remedy")
        except SynthError:  # outside the range of a key
            continue


def _is_promising(problem: Problem) -> bool:
    """An optimal design is about as well damped as sharing by rating, which costs no solve."""
    try:
        task, rule = Task.of(problem), RULES.get(problem.design.method, rating_factors)
        if len(problem.units) > MOST_UNITS_BY_MODES:
            task = replace(task, plant=merged(task.plant, EQUIVALENT_UNITS)[0])
            rule = rating_factors
        task = settled(task)
        design = Design.from_factors(task, *rule(task))
        if task.plant.grids and least_damped(design, QUICK)[1] < 0:
            return False
        modes = sampled_modes(loops_to_watch(design))
    except SynthError:
        return False
    if (
        has_envelope(task.plant)
        and 100 * least_damping_ratio(modes) < task.options.least_damping_percent
    ):
        return False
    decay_per_s, ratio = swing_decay_per_s(modes), least_damping_ratio(modes, _EVERY_SWING_HZ)
    return decay_per_s >= _PROMISING_PER_S or (decay_per_s > 0 and ratio >= _PROMISING_RATIO)
