"""A sizing file: a problem in which a unit may give a price in place of a size."""

from collections import Counter
from functools import cached_property
from itertools import chain
from typing import Self

from pydantic import Field, ValidationError, model_validator

from synth.base import ceilings
from synth.base.errors import InputError
from synth.design.stated import stated_constraints
from synth.explore.sizing.candidate import PRICES, Candidate
from synth.explore.sizing.courses import Courses
from synth.explore.study_file import Read, Source, files_read, read_study
from synth.files.reading import validate
from synth.files.sheets.fleet_table import resolve_units_file
from synth.problem.disturbance import Step
from synth.problem.load import resolve_paths
from synth.problem.model import Problem
from synth.problem.start import Start
from synth.problem.topology import PCC
from synth.problem.unit import Unit, row_model

_BY_UNIT = ("dispatch_mw", "available_mw", "charge_percent")


class SizingFile(Problem):
    units: tuple[Candidate, ...] = Field(alias="unit", min_length=1, max_length=ceilings.UNITS)

    @model_validator(mode="after")
    def _has_something_to_size(self) -> Self:
        if not any(unit.buys(size) for unit in self.units for size in PRICES):
            raise ValueError(
                "every size is stated, so nothing is left to buy; replace a rating_mva, "
                "headroom_mw or energy_mj by its price, as `synth init --example sizing FILE` shows"
            )
        if self.design.method != "optimal":
            raise ValueError(
                f'[design] method = "{self.design.method}" cannot be sized for; remove it. The '
                "cost with the hand rules is reported anyway"
            )
        return self

    @model_validator(mode="after")
    def _candidates_can_be_built(self) -> Self:
        for unit in self.units:
            try:
                unit.link_s(self.system.frequency_hz)
            except ValueError as fault:
                raise ValueError(f'unit "{unit.name}": {fault}') from None
            most_mw = unit.bounds("headroom_mw")[0] + unit.count * abs(unit.dispatch_mw)
            if unit.buys_a_range and most_mw > unit.bounds("rating_mva")[1]:
                raise ValueError(
                    f'unit "{unit.name}": dispatch_mw and least_headroom_mw add up to more than '
                    "its rating; lower one, or raise the rating"
                )
        return self

    @model_validator(mode="after")
    def _events_name_sure_units(self) -> Self:
        optional = {unit.name for unit in self.units if unit.is_optional}
        for scenario in self.scenarios:
            start = scenario.start or Start()
            placed = (start.by_name(key, list(self.candidates)) for key in _BY_UNIT)
            for name in chain((getattr(e, "unit", None) for e in scenario.events), *placed):
                if name in optional:
                    raise ValueError(
                        f'scenario "{scenario.name}" names "{name}", which might not be bought; '
                        "give that unit a least_rating_mva"
                    )
        return self

    @property
    def has_machines(self) -> bool:
        return any(unit.turbine for unit in self.units)

    @property
    def plain_step(self) -> Step | None:
        """The file's step, if it has one of one size, and asks nothing more of the factors."""
        step, *others = self.disturbances
        of_units = any(constraint.unit for constraint in stated_constraints(self))
        if others or of_units or self.has_machines or self.target.rules:
            return None
        if not isinstance(step, Step) or isinstance(step.active_mw, tuple):
            return None
        return step

    @cached_property
    def courses(self) -> Courses | None:
        """In any other case."""
        return None if self.plain_step else Courses.of(self)

    @property
    def step_mva(self) -> complex:
        """The step, or else the size of the largest demand."""
        if self.courses:
            return complex(abs(self.courses.task.largest_mva))
        assert self.plain_step
        return self.plain_step.power_mva

    @property
    def carried(self) -> str:
        """For people."""
        return "the step" if self.plain_step else "the disturbances"

    @property
    def forming_on_offer_mva(self) -> float:
        return sum(unit.bounds("rating_mva")[1] for unit in self.units if not unit.is_late)

    @property
    def candidates(self) -> dict[str, Candidate]:
        return {unit.name: unit for unit in self.units}

    def problem(self, units: list[Unit]) -> Problem:
        """The problem with this fleet. Cables that lead to none of its units are left out.

        Its objective is the utilisation, which tells whether the fleet is large enough.
        """
        nodes = {PCC, *map(self.node_of, units), *(shunt.node for shunt in self.shunts)}
        branches = self.branches
        while True:
            cables = Counter(node for b in branches for node in (b.start, b.end))
            dead_ends = {node for node, count in cables.items() if count == 1} - nodes
            if not dead_ends:
                break
            branches = tuple(b for b in branches if not dead_ends & {b.start, b.end})
        tables = {key: getattr(self, key) for key in Problem.model_fields}
        if self.objective and self.minimises_wear:
            tables["objective"] = None
        try:
            return Problem.model_validate(tables | {"units": units, "branches": branches})
        except ValidationError as error:  # such as a start beyond the range that was bought
            fault = error.errors()[0]["msg"].removeprefix("Value error, ")
            raise InputError(
                f"with the sizes that are bought, {fault}. Or give the unit a least size."
            ) from None

    def costs(self, problem: Problem) -> dict[str, list[float]]:
        candidates = self.candidates
        return {unit.name: candidates[unit.name].costs(unit) for unit in problem.units}

    def cost(self, problem: Problem) -> float:
        return sum(map(sum, self.costs(problem).values()))


def load_sizing(source: Source) -> tuple[SizingFile, Read]:
    """The checked file, and what it was read from."""
    stated, path = read_study(source, SizingFile, "sizing")
    rows = row_model(Candidate, stated.get("format") == 3)
    document = resolve_paths(resolve_units_file(stated, path, rows), path)
    return validate(document, SizingFile, path), Read(files_read(stated, path), document)
