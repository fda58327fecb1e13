"""Whether storage leaves the steady state to the lasting units.

The utilisation ends at the horizon, so its optimum may lean on storage for good. Small storage that
forms the grid for others is there for the first seconds, and must stay charged. Beside a turbine,
any storage leaves it a share.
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
    if task.options.method != "optimal" or wanted is False:
        return design(task)
    handing = replace(task, hands_over=True)
    if wanted and not task.scheduling and any(unit.is_short_lived for unit in units):
        with suppress(NoSolution):
            if _lasting_mw(task):
                return design(handing)
        raise Refusal(
            f"hand_over = true, but the units that last {SHORT_LIVED_S / 60:g} minutes cannot take "
            "over within the horizon. Add one with headroom, lengthen horizon_s, or remove the key."
        )
    if _has_takers(task) if len(handing.handing_over) else handing.lasting_shares:
        with suppress(NoSolution):
            found = design(handing)
            if found.utilisation <= _MOST_UTILISATION or (wanted and handing.lasting_shares):
                return found
    return design(task)


def _has_takers(task: Task) -> bool:
    """Weights relieve the storage anyway. Where they can, the factors say the same."""
    if task.scheduling:
        return bool(task.scheduling.sizes.min(axis=0).any() or task.plant.has_governors)
    late = (unit for unit in task.plant.units if not unit.kind.responds_at_once)
    helped = any(unit.takes_part and not unit.is_short_lived for unit in late)
    return helped and task.lasting_mw <= _MOST_UTILISATION * _lasting_mw(task)


def _lasting_mw(task: Task) -> float:
    return sum(unit.headroom_mw for unit in task.plant.units if not unit.is_short_lived)
