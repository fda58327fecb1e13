"""The design, and `design.json`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np

from synth.base.errors import InputError, Refusal
from synth.design.controllers import Unrealisable, exact_controller, exact_voltage_controller
from synth.design.target import DesiredResponse
from synth.design.usage import Usage, measure_usage
from synth.disk.files import read_json
from synth.linear.system import System, real_form
from synth.network.collector import Collector
from synth.problem.model import Problem
from synth.problem.reading import validate

FORMAT = 1
_SHAPES = {"m": (1, 1), "mv": (1, 1), "T": (2, 2), "Tv": (2, 1)}


@dataclass(frozen=True, eq=False)
class UnitDesign:
    """One unit's outer loop: Δϖ = T·(−measurement_scale·Δς̄ − Tv·Δv), on the system base."""

    name: str
    m: System
    mv: System
    T: System
    Tv: System
    measurement_scale: complex
    usage: Usage

    @property
    def outer_loop(self) -> System:
        """The whole law, from (Re Δς̄, Im Δς̄, Δv) to (Re Δϖ, Im Δϖ)."""
        B = np.hstack([np.zeros((self.Tv.order, 2)), self.Tv.B])
        D = np.hstack([real_form(self.measurement_scale), self.Tv.D])
        return System(self.Tv.A, B, -self.Tv.C, -D).then(self.T)

    def to_document(self) -> dict[str, Any]:
        return {
            "name": self.name,
            **{key: getattr(self, key).to_document() for key in _SHAPES},
            "measurement_scale": [self.measurement_scale.real, self.measurement_scale.imag],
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
        return cls(document["name"], measurement_scale=complex(*scale), usage=usage, **systems)


@dataclass(frozen=True, eq=False)
class Design:
    """Every unit's controller, with the problem that it solves."""

    problem: Problem
    angle_deg: float
    utilisation: float  # the largest use of any limit by any unit; above 1 the step does not fit
    units: tuple[UnitDesign, ...]

    @classmethod
    def from_factors(
        cls, problem: Problem, target: DesiredResponse, m: Sequence[System], mv: Sequence[System]
    ) -> Self:
        """Derive the controllers and their usage from stable participation factors."""
        scales = Collector.of(problem).operating_point().measurement_scale
        usages = measure_usage(problem, target, m, mv)
        units = []
        for k, unit in enumerate(problem.units):
            try:
                T = exact_controller(m[k], target).rounded()
            except Unrealisable as error:
                raise Refusal(f'unit "{unit.name}": {error}. Change its participation.') from error
            Tv = exact_voltage_controller(mv[k], target).rounded()
            units.append(UnitDesign(unit.name, m[k], mv[k], T, Tv, complex(scales[k]), usages[k]))
        return cls(problem, target.angle_deg, max(use.largest for use in usages), tuple(units))

    @cached_property
    def target(self) -> DesiredResponse:
        return DesiredResponse.of(self.problem, self.angle_deg)

    @property
    def fits(self) -> bool:
        return self.utilisation <= 1

    @property
    def largest_step_mva(self) -> complex:
        """The design step, scaled until it just fits. Every limit is homogeneous in it."""
        return self.problem.disturbance.power_mva / self.utilisation

    def binding_limits(self) -> dict[str, list[str]]:
        """Each limit that is used to within 2 % of the utilisation, with the units that do so."""
        binding: dict[str, list[str]] = {}
        for unit in self.units:
            for limit, used in unit.usage.limits.items():
                if used >= 0.98 * self.utilisation:
                    binding.setdefault(limit, []).append(unit.name)
        return binding

    def to_document(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "angle_deg": self.angle_deg,
            "utilisation": self.utilisation,
            "units": [unit.to_document() for unit in self.units],
            "problem": self.problem.to_document(),
        }

    @classmethod
    def from_document(cls, document: dict[str, Any], source: object = "design") -> Self:
        try:
            problem = validate(document["problem"], Problem, source)
            units = tuple(UnitDesign.from_document(unit) for unit in document["units"])
            if [unit.name for unit in units] != [unit.name for unit in problem.units]:
                raise ValueError("its units are not those of its problem")
            angle_deg, utilisation = System.gain(
                [document["angle_deg"], document["utilisation"]]
            ).D[0]
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, AttributeError) as error:
            fault = f"{error} is missing" if isinstance(error, KeyError) else error
            raise InputError(f"{source}: damaged: {fault}. Make the design again.") from error
        return cls(problem, float(angle_deg), float(utilisation), units)


def load_design(folder: str | Path) -> Design:
    """Read the design that `synth design` or `synth run` left in a folder."""
    path = Path(folder) / "design.json"
    return Design.from_document(read_json(path, FORMAT), path)
