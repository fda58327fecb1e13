"""The design, and `design.json`."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from synth.base.cores import for_each
from synth.base.errors import InputError, Refusal
from synth.design.controllers import exact_voltage_controller
from synth.design.fitted_step import with_a_step
from synth.design.flat_droop import Shift
from synth.design.operator_terms import Coefficients, voltage_settling_s
from synth.design.optimum import Optimum, Posed
from synth.design.schedule import UnitSchedule, schedules
from synth.design.target import DesiredResponse
from synth.design.task import Task
from synth.design.usage import Usage, measure_usage
from synth.files.atomic import read_json
from synth.files.reading import validate
from synth.linear.system import Array, System
from synth.plant.converter import Converter
from synth.plant.model import DroopLimits, Plant
from synth.problem.machine import NO_TURBINE
from synth.problem.model import Problem
from synth.problem.start import Start
from synth.problem.unit import Unit
from synth.units import DEFAULT_KIND, KINDS
from synth.units.inner_loops import InnerLoops
from synth.units.kind import Kind, Unrealisable

FORMAT = 3  # the newest. A design has the format of its problem.
_SHAPES = {"m": (1, 1), "mv": (1, 1), "T": (2, 2), "Tv": (2, 1)}


@dataclass(frozen=True, eq=False)
class UnitDesign:
    """One unit's outer loop, on the system base. Its kind has the law."""

    name: str
    m: System
    mv: System
    T: System
    Tv: System
    measurement_scale: complex
    usage: Usage
    kind: Kind = field(kw_only=True)
    power_scale: Array | None = field(default=None, kw_only=True)  # if it holds its power
    compensation_pu: complex = field(default=0j, kw_only=True)  # see `Plant.compensations_pu`
    schedule: UnitSchedule | None = field(default=None, kw_only=True)

    @property
    def outer_loop(self) -> System:
        """The whole law, from (Δς̄, Δv) to Δϖ or, if it sets the power, from (Δϖ, Δv) to Δς̄."""
        return self.kind.outer_law.whole(self)

    def scaled(self, part: float, name: str) -> Self:
        """For this part of the unit's converters."""

        def times(g: System, factor: float) -> System:
            return System(g.A, g.B, factor * g.C, factor * g.D)

        m, mv, Tv = (times(g, part) for g in (self.m, self.mv, self.Tv))
        T = times(self.T, part if self.kind.outer_law.sets_power else 1 / part)
        schedule = self.schedule and self.schedule.scaled(part)
        return replace(self, name=name, m=m, mv=mv, T=T, Tv=Tv, schedule=schedule)

    def weighted(self, weight: float) -> Self:
        """With the linear law of this weight, held constant."""
        if not self.schedule:
            return self
        T = self.schedule.weighted(self.T, weight, self.kind.outer_law.sets_power)
        return replace(self, T=T, schedule=None)

    def to_document(self) -> dict[str, Any]:
        scale, z = self.power_scale, self.compensation_pu
        return {
            "name": self.name,
            **({} if self.kind is DEFAULT_KIND else {"kind": self.kind.name}),
            **({} if scale is None else {"power_scale": scale.tolist()}),
            **{key: getattr(self, key).to_document() for key in _SHAPES},
            "measurement_scale": [self.measurement_scale.real, self.measurement_scale.imag],
            **({"compensation_pu": [z.real, z.imag]} if z else {}),
            **({"schedule": self.schedule.to_document()} if self.schedule else {}),
            "usage": self.usage.limits,
            "empty_after_s": self.usage.empty_after_s,
        }

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> Self:
        systems = {key: System.of(*(document[key][name] for name in "ABCD")) for key in _SHAPES}
        for key, shape in _SHAPES.items():
            if systems[key].D.shape != shape:
                raise ValueError(f"{key} must be {shape[0]}×{shape[1]}")
        scale = System.gain(document["measurement_scale"]).D.reshape(2)
        limits = {name: float(value) for name, value in document["usage"].items()}
        usage = Usage(limits, document["empty_after_s"])
        kind, power_scale = KINDS[document.get("kind", DEFAULT_KIND.name)], None
        if kind.holds_power:
            power_scale = System.gain(document["power_scale"]).D.reshape(2, 2)
            if not np.linalg.det(power_scale):
                raise ValueError("power_scale is singular")
        name, (m, mv, T, Tv) = document["name"], systems.values()
        z = complex(*System.gain(document.get("compensation_pu", [0, 0])).D.reshape(2))
        law = m, mv, T, Tv, complex(*scale)
        own = cls(name, *law, usage, kind=kind, power_scale=power_scale, compensation_pu=z)
        if "schedule" in document:
            return replace(own, schedule=UnitSchedule.from_document(document["schedule"]))
        return own


@dataclass(frozen=True, eq=False)
class Design:
    """Every unit's controller, with the problem that it solves."""

    task: Task
    utilisation: float  # the largest use of any limit by any unit; above 1 the fleet is too small
    units: tuple[UnitDesign, ...]
    posed: Posed = field(default_factory=Posed)
    optimum: Optimum | None = None  # as the program that made it found; it is not in design.json

    @classmethod
    def from_factors(cls, task: Task, m: Sequence[System], mv: Sequence[System]) -> Self:
        """Derive the controllers and their usage from stable participation factors."""
        target, scales = task.target, task.plant.measurement_scales
        usages = measure_usage(task, m, mv)

        def controllers(k: int) -> tuple[System, System]:
            unit = task.plant.units[k]
            try:
                T = unit.kind.outer_law.controller(m[k], target, unit).rounded()
            except Unrealisable as error:
                raise Refusal(f'unit "{unit.name}": {error}. Change its participation.') from error
            return T, exact_voltage_controller(mv[k], target).rounded()

        units, scheduled = [], schedules(task.scheduling, target, m)
        for k, (T, Tv) in enumerate(for_each(controllers, range(len(m)))):
            law = m[k], mv[k], T, Tv, complex(scales[k])
            unit, scale = task.plant.units[k], task.plant.power_scales.get(k)
            own = UnitDesign(unit.name, *law, usages[k], kind=unit.kind, power_scale=scale)
            z = complex(task.plant.compensations_pu[k])
            units.append(replace(own, compensation_pu=z, schedule=scheduled[k]))
        return cls(with_a_step(task, m, mv), max(use.largest for use in usages), tuple(units))

    @property
    def problem(self) -> Problem:
        return self.task.problem

    @property
    def plant(self) -> Plant:
        return self.task.plant

    @property
    def target(self) -> DesiredResponse:
        return self.task.target

    @property
    def angle_deg(self) -> float:
        return self.target.angle_deg

    @property
    def voltage_settling_s(self) -> float:
        """How long the voltage droop takes to show."""
        gain = float(np.linalg.norm(self.target.T(0)[0, 0]))
        return voltage_settling_s(self.plant, 1 / gain)

    @property
    def is_scheduled(self) -> bool:
        return self.units[0].schedule is not None

    @property
    def schedules(self) -> list[UnitSchedule]:
        """One for each unit, or none."""
        return [unit.schedule for unit in self.units if unit.schedule]

    @property
    def steady_shares(self) -> Array:
        """Each m_k(0)."""
        return np.array([unit.m(0).real.item() for unit in self.units])

    @property
    def weights(self) -> Array:
        """Each unit's part of the droop at the design point, in rows for down and up."""
        if not self.is_scheduled:
            return np.array([self.steady_shares] * 2)
        return np.transpose([schedule.weights for schedule in self.schedules])

    def weighted(self, weights: Sequence[float] | Array) -> Self:
        """With the linear law of these weights, held constant, where the droop acts."""
        pairs = zip(self.units, weights, strict=True)
        return replace(self, units=tuple(unit.weighted(float(weight)) for unit, weight in pairs))

    def with_one_apart(self) -> Self:
        """With one converter of each group as a unit of its own, right after the rest of them.

        That gives the swings among equal converters a place in a simulation.
        """
        converters, units = [], []
        for whole, unit in zip(self.plant.units, self.units, strict=True):
            parts = [whole]
            if whole.count > 1:
                parts = [whole.part(whole.count - 1, whole.name), whole.part(1, one_of(whole))]
            converters += parts
            units += [unit.scaled(part.count / whole.count, part.name) for part in parts]
        return replace(self.on(self.plant.with_units(converters)), units=tuple(units))

    def on(self, plant: Plant) -> Self:
        """The same controllers on other hardware, or at another dispatch."""
        return replace(self, task=replace(self.task, plant=plant))

    def started(self, start: Start | None) -> Self:
        """At a scenario's `[start]`."""
        if start is None:
            return self
        for fault in start.faults(self.problem.units):
            raise InputError(fault if fault.endswith("?") else f"{fault}.")
        return self.on(self.plant.started(start))

    def with_droop(self) -> Self:
        """With a law that is linear at every frequency: this one's where the droop acts."""
        return self.on(replace(self.plant, droop_limits=DroopLimits()))

    def without_droop(self) -> Self:
        """Likewise, this one's inside the dead band and beyond the response limit."""
        shift = Shift.of(self.target)

        def flat(unit: UnitDesign) -> UnitDesign:
            g = shift.where_flat(sets_power := unit.kind.outer_law.sets_power)
            T = (g.then(unit.T) if sets_power else unit.T.then(g)).rounded()
            return replace(unit, T=T, schedule=None)  # nothing is transferred there

        return replace(self.with_droop(), units=tuple(map(flat, self.units)))

    def sides(self) -> list[Self]:
        """The linear laws that it may rest in: with the droop, and without if that can be flat."""
        if not self.plant.droop_limits:
            return [self]
        can_rest_flat = self.plant.droop_limits.can_rest_flat
        return [self.with_droop(), *([self.without_droop()] if can_rest_flat else [])]

    def at_nominal_frequency(self) -> Self:
        """The one of `sides` that small signals see."""
        return self.without_droop() if self.plant.droop_limits.dead_band_hz else self.sides()[0]

    @property
    def fits(self) -> bool:
        return self.utilisation <= 1

    @property
    def largest_step_mva(self) -> complex | None:
        """If a step is the only disturbance: scaled until it just uses all of a limit."""
        if any(self.task.demands) or len(self.task.steps) > 1:
            return None
        return self.task.step.power_mva / self.utilisation

    def binding_limits(self) -> dict[str, list[str]]:
        """Each limit that is used to within 2 % of the utilisation, with the units that do so."""
        binding: dict[str, list[str]] = {}
        for unit in self.units:
            for limit, used in unit.usage.limits.items():
                if used >= 0.98 * self.utilisation:
                    binding.setdefault(limit, []).append(unit.name)
        return binding

    def to_document(self) -> dict[str, Any]:
        units, built = [unit.to_document() for unit in self.units], self.target.coefficients
        if self.problem.format > 1:
            for document, unit in zip(units, self.plant.units, strict=True):
                document["inner_loops"] = unit.settings
        return {
            "format": self.problem.format,
            "angle_deg": self.angle_deg,
            **({"target": built.to_document()} if built else {}),
            "utilisation": self.utilisation,
            **({"posed_in_python": self.posed.to_document()} if self.posed else {}),
            "units": units,
            "problem": self.problem.to_document(),
        }

    @classmethod
    def from_document(cls, document: dict[str, Any], source: object = "design") -> Self:
        try:
            problem = validate(document["problem"], Problem, source)
            units = tuple(UnitDesign.from_document(unit) for unit in document["units"])
            stated = [(unit.name, unit.kind) for unit in problem.units]
            if [(unit.name, unit.kind.name) for unit in units] != stated:
                raise ValueError("its units are not those of its problem")
            figures = System.gain([document["angle_deg"], document["utilisation"]])
            angle_deg, utilisation = figures.D[0].tolist()
            task = _stored_task(problem, document, angle_deg)
            if len(is_scheduled := {bool(unit.schedule) for unit in units}) > 1:
                raise ValueError("only some of its units have a schedule")
            if any(is_scheduled) and not task.scheduling:
                raise ValueError("its units have a schedule, which its problem does not allow")
            task = replace(task, keeps_factors_fixed=not any(is_scheduled))
            task = with_a_step(task, [unit.m for unit in units], [unit.mv for unit in units])
            posed = Posed.from_document(document.get("posed_in_python", {}))
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            fault = f"{error} is missing" if isinstance(error, KeyError) else error
            raise InputError(f"{source}: damaged: {fault}. Make the design again.") from error
        return cls(task, utilisation, units, posed)


def one_of(unit: Converter) -> str:
    return f"{unit.name} (one {'machine' if unit.machine else 'converter'})"


def _stored_task(problem: Problem, document: dict[str, Any], angle_deg: float) -> Task:
    """With what the design decided in place of what its problem leaves open."""
    plant = Plant.of(problem)
    if problem.format > 1:
        plant = plant.with_loops(map(_stored_loops, plant.units, document["units"]))
    if not problem.target.in_operators_terms:
        return Task(problem, plant, DesiredResponse.of(problem.target, plant, angle_deg))
    built = Coefficients.from_document(document["target"])
    if built.droop_lag and not problem.target.droop_may_lag:
        raise ValueError("its droop lags, which its problem does not allow")
    if (target := DesiredResponse.built(built, plant)).angle_deg != angle_deg:
        raise ValueError("angle_deg is not the angle of its target")
    return Task(problem, plant, target)


def _stored_loops(unit: Converter, document: dict[str, Any]) -> InnerLoops:
    """They must be settings that the file could have stated, and those that it does state."""
    settings = {key: document["inner_loops"][key] for key in unit.settings}
    try:
        sizes: dict[str, Any] = {"rating_mva": 1, "headroom_mw": 0, "source_lag_s": 0}
        sizes |= {"turbine": NO_TURBINE} if unit.machine else {}
        Unit.model_validate({"name": unit.name, "kind": unit.kind.name, **sizes, **settings})
    except ValueError:
        raise ValueError(f'the inner loops of "{unit.name}" are out of range') from None
    for key, value in settings.items():
        if value is None or (key not in unit.open_settings and value != getattr(unit.loops, key)):
            raise ValueError(f'{key} of "{unit.name}" is not what its problem states')
    return replace(unit.loops, **{key: float(value) for key, value in settings.items()})


def load_design(folder: str | Path) -> Design:
    """Read the design that `synth design` or `synth run` left in a folder."""
    path = Path(folder) / "design.json"
    return Design.from_document(read_json(path, FORMAT), path)
