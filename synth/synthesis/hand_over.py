"""Whether short-lived storage leaves the steady state to the lasting units.

The utilisation ends at the horizon, so its optimum may lean on storage for good. Small storage that
forms the grid for others is there for the first seconds, and must stay charged.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from synth.base.errors import Refusal
from synth.design.model import Design
from synth.design.task import Task
from synth.plant.converter import SHORT_LIVED_S
from synth.synthesis.program.solvers import NoSolution

_MOST_UTILISATION = 0.9


def with_any_hand_over(task: Task, design: Callable[[Task], Design]) -> Design:
    """As the problem says, or else where late units help and the step still fits well."""
    units, wanted = task.plant.units, task.options.hand_over
    if task.scheduling:
        return _scheduled(task, design)
    if task.options.method != "optimal" or not any(unit.is_short_lived for unit in units):
        return design(task)
    lasting_mw = sum(unit.headroom_mw for unit in units if not unit.is_short_lived)
    if wanted:
        with suppress(NoSolution):
            if lasting_mw:
                return design(replace(task, hands_over=True))
        raise Refusal(
            f"hand_over = true, but the units that last {SHORT_LIVED_S / 60:g} minutes cannot take "
            "over within the horizon. Add one with headroom, lengthen horizon_s, or remove the key."
        )
    late = (unit for unit in units if not unit.kind.responds_at_once)
    helped = any(unit.takes_part and not unit.is_short_lived for unit in late)
    if wanted is None and helped and task.lasting_mw <= _MOST_UTILISATION * lasting_mw:
        with suppress(NoSolution):
            if (found := design(replace(task, hands_over=True))).utilisation <= _MOST_UTILISATION:
                return found
    return design(task)


def _scheduled(task: Task, design: Callable[[Task], Design]) -> Design:
    """The weights relieve the storage anyway. Where they can, the factors say the same."""
    assert task.scheduling
    has_takers = task.scheduling.sizes.min(axis=0).any() or task.plant.has_governors
    has_storage = len(replace(task, hands_over=True).handing_over)
    is_wanted = task.options.method == "optimal" and task.options.hand_over is not False
    if is_wanted and has_storage and has_takers:
        with suppress(NoSolution):
            if (found := design(replace(task, hands_over=True))).utilisation <= _MOST_UTILISATION:
                return found
    return design(task)
