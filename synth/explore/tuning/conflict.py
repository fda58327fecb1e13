"""Requirements that no target meets together, and how far each must give."""

from dataclasses import dataclass

import numpy as np

from synth.base.wording import listed, rounded
from synth.design.stated import stated_constraints
from synth.explore.tuning.requirements import Requirement
from synth.explore.tuning.search import MARGIN, Estimate, Search
from synth.explore.tuning.trial import Trial
from synth.problem.model import Problem

_SPARE = 0.015  # beyond the least that would do, so that the relaxed file tunes
_MOST_NAMED = 6
FLEET = Requirement("the fleet's utilisation", 1.0, lambda _: np.nan, 1.0)


@dataclass(frozen=True)
class Concession:
    requirement: str
    limit: float
    together: float  # the limit that would do if all in the conflict give
    alone: float | None  # the one that would do if no other gives; None if none would

    def __str__(self) -> str:
        alone = (
            "cannot settle it alone" if self.alone is None else f"{rounded(self.alone, 4)} alone"
        )
        together = f"from {self.limit:g} to {rounded(self.together, 4)} with the others"
        return f"{self.requirement}: {together}, {alone}"


def concessions(search: Search, compromise: Estimate) -> list[Concession]:
    def relaxed(requirement: Requirement, excess: float) -> float:
        excess += _SPARE * max(1, 1 + excess * np.sign(requirement.scale))
        return requirement.limit + excess * requirement.scale

    found = []
    for index, each in enumerate([*search.requirements, FLEET]):
        if (excess := compromise.excess[index]) > -1.8 * MARGIN:
            best = search.giving_alone(index)
            alone = relaxed(each, best.excess[index]) if best else None
            found.append(Concession(each.name, each.limit, relaxed(each, excess), alone))
    return found


def what_is_yours(search: Search, trial: Trial) -> str:
    """Where no requirement is to blame: the file's own settings that stand in the way."""
    problem, found = trial.design.problem, []
    if fixed := [key for key in search.space.ranges if key in search.space.stated]:
        found.append(f"{', '.join(fixed)} under [target]")
    if stated := [unit.name for unit in problem.units if problem.format == 1 or unit.loop_settings]:
        found.append(f"the inner loops of {listed(stated)}, which format 2 designs if left out")
    found += _bends(problem)
    found += [constraint.name for constraint in stated_constraints(problem)][:_MOST_NAMED]
    if problem.design.voltage_delay_s:
        found.append(f"voltage_delay_s = {problem.design.voltage_delay_s:g}")
    found += [requirement.name for requirement in search.requirements]
    return f"What your file sets, and could give: {'; '.join(found)}."


def _bends(problem: Problem) -> list[str]:
    """The keys that keep the droop from acting."""
    limits = problem.grid.stated("export_limit_mw", "import_limit_mw") if problem.grid else []
    band = ["frequency_deadband_hz"] if problem.target.frequency_deadband_hz else []
    return [*band, *problem.target.stated("response_limit_mw"), *limits]


def restraints(search: Search, compromise: Estimate, problem: Problem) -> list[str]:
    """What else holds the compromise where it is."""
    space, found = search.space, []
    for key, part in zip(space.free, space.point(compromise.target), strict=True):
        if min(part, 1 - part) < 1e-3:
            end = "upper" if part > 0.5 else "lower"
            default = "the range searched unless you state one"
            whose = "its range" if key in space.stated else default
            found.append(
                f"{key} at the {end} end of {whose} ({rounded(compromise.target[key], 4)})"
            )
    found += [f"{key} as the file fixes it" for key in space.ranges if key not in space.free]
    found += [f"{key} as the file states it" for key in _bends(problem)]
    names = ("the damping of the units' swing", "stability on the grid", "tracking of the target")
    return found + [name for name, room in zip(names, compromise.room, strict=True) if room < 0.02]
