"""A sweep file, as the inputs of each of its cases."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from synth.base.errors import InputError
from synth.explore.study_file import Source, files_read, read_study, require_table
from synth.explore.sweep.case import Case
from synth.explore.sweep.model import Axis, Sweep, SweepFile, is_number
from synth.explore.sweep.paths import (
    NoSuchKey,
    Place,
    in_stated_form,
    places,
    slot_at,
    stated_at,
    with_value,
)
from synth.files.reading import notice, path_beside, validate
from synth.problem.load import resolve_paths
from synth.problem.model import Problem
from synth.problem.recording import RecordingFile

_FLEET_KEY = "units_file"


@dataclass(frozen=True, eq=False)
class Plan:
    sweep: Sweep
    tables: dict[str, Any]  # of the problem, as stated
    path: Path  # of the file that states them
    files: list[Path]  # all that the sweep is known to read
    _resolved: dict[str, Any] = field(default_factory=dict)  # by fleet table

    @classmethod
    def load(cls, given: Source) -> Self:
        document, path = read_study(given, SweepFile, "sweep")
        require_table(document, path, ("sweep",), "sweep")
        own = {key: document[key] for key in SweepFile.model_fields if key in document}
        stated = validate(own, SweepFile, path)
        tables = {key: item for key, item in document.items() if key not in own or key == "format"}
        files, source = files_read(document, path), path
        if stated.problem_file is not None:
            if extra := sorted(tables.keys() - {"format"}):
                raise InputError(
                    f"{path}: has both problem_file and {extra[0]}; keep the problem in one file."
                )
            source = path_beside(path, stated.problem_file)
            tables, _ = read_study(source, Problem, "problem")
            files += files_read(tables, source)
        for axis in stated.sweep.axes:
            if axis.key == _FLEET_KEY or axis.key.endswith(".file"):
                files += [path_beside(source, str(name)) for name in axis.values or ()]
        plan = cls(stated.sweep, tables, source, files)
        first = plan._fleet(0)
        for axis in stated.sweep.axes:
            try:
                plan._places(axis, first)
            except NoSuchKey as error:
                fault = f'{path}: [[sweep.vary]] key = "{axis.key}": {error}'
                raise InputError(fault if fault.endswith("?") else f"{fault}.") from None
        if tables.get("scenario") and not stated.sweep.confirm:
            notice(path, "[[scenario]]: nothing is simulated without confirm = true")
        return plan

    def case(self, number: int, solver: str) -> Case:
        """Raises InputError, with no file name in it, if these values make no problem."""
        document = self._fleet(number)
        for axis, value in self._values(number):
            try:
                for place in self._places(axis, document):
                    document = with_value(document, place, _applied(axis, value, document, place))
            except NoSuchKey as error:
                raise InputError(f"{axis.key}: {error}.") from None
        try:
            problem = validate(resolve_paths(document, self.path), Problem, "\0")
        except InputError as error:
            raise InputError(str(error).replace("\0: ", "").replace("\n", " ")) from None
        return Case.of(problem, solver, self.sweep.confirm)

    def _values(self, number: int) -> list[tuple[Axis, Any]]:
        return list(zip(self.sweep.axes, self.sweep.values_of(number), strict=True))

    def _fleet(self, number: int) -> dict[str, Any]:
        """The problem's tables, with the case's fleet table read in, and recordings that stay."""
        chosen = {axis.key: value for axis, value in self._values(number) if axis.key == _FLEET_KEY}
        if (name := str(chosen)) not in self._resolved:
            keys = (axis.key.split(".") for axis in self.sweep.axes)
            unread = {key[0] for key in keys if key[-1] in RecordingFile.model_fields}
            fixed = {key: table for key, table in self.tables.items() if key not in unread}
            held = {key: self.tables[key] for key in unread & self.tables.keys()}
            self._resolved[name] = resolve_paths(fixed | chosen, self.path) | held
        return dict(self._resolved[name])

    def _places(self, axis: Axis, document: dict[str, Any]) -> list[Place]:
        if axis.key == _FLEET_KEY:
            return []
        found = places(axis.key, document)
        if axis.relative:  # a pattern may also match units that have no storage to scale
            found = [in_stated_form(document, place) for place in found]
            found = [place for place in found if _is_scalable(stated_at(document, place))]
            if not found:
                raise NoSuchKey(
                    "relative = true needs a number or a pair in the problem to multiply"
                )
        return found


def _is_scalable(stated: Any) -> bool:
    return all(map(is_number, stated)) if isinstance(stated, list | tuple) else is_number(stated)


def _applied(axis: Axis, value: Any, document: dict[str, Any], place: Place) -> Any:
    if axis.relative:
        stated = stated_at(document, place)
        value = value * stated if is_number(stated) else [value * end for end in stated]
    if isinstance(value, float) and value.is_integer() and slot_at(place).kind is int:
        return int(value)
    return value
