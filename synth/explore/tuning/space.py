"""The targets to choose from, as points of a unit cube."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from synth.design.operator_terms import least_inertia_constant_s
from synth.explore.rounding import rounded_up
from synth.explore.tuning.linear_plant import Target
from synth.explore.tuning.model import TuningFile
from synth.linear.system import Array
from synth.plant.model import Plant

# The least, a usual and the largest value, for each per unit of the fleet's rating.
_PER_RATING = {
    "inertia_s": (0.02, 1.0, 30.0),
    "damping_pu": (1.0, 25.0, 250.0),
    "voltage_gain_pu": (0.5, 3.0, 30.0),
}
# The same in the operator's terms, where a larger fleet can afford a smaller droop.
_INERTIA_PER_RATING_S = (0.1, 3.0, 15.0)
_DROOPS_TIMES_RATING = {
    "frequency_droop_percent": (1.0, 4.0, 20.0),
    "voltage_droop_percent": (4.0, 12.0, 50.0),
}
# Further from the network's angle, the collector is hard to keep stable.
_ANGLE_REACH_DEG = np.array([-8.0, 0.0, 8.0])
USUAL_ANGLE_SPREAD_DEG = 4.0


def damping_pu(target: Target) -> float:
    return target.get("damping_pu") or 100 / target["frequency_droop_percent"]


@dataclass(frozen=True, eq=False)
class Space:
    ranges: dict[str, tuple[float, float]]  # both ends are equal for a key that the file fixes
    usual: Target
    stated: frozenset[str]  # the keys that the file fixes, or gives a range

    @classmethod
    def of(cls, file: TuningFile) -> Self:
        plant = Plant.of(file)
        rating_pu, network_deg = plant.size_pu, plant.angle_deg()
        if file.in_operators_terms:
            rest_s = rating_pu * np.array(_INERTIA_PER_RATING_S)
            defaults = {"inertia_constant_s": plant.machine_inertia_s / 2 + rest_s}
            defaults |= {k: np.divide(x, rating_pu) for k, x in _DROOPS_TIMES_RATING.items()}
            defaults["voltage_droop_percent"] *= plant.reactive_base_pu
            defaults = {key: values.clip(0.1, 100) for key, values in defaults.items()}
        else:
            defaults = {key: rating_pu * np.array(values) for key, values in _PER_RATING.items()}
            defaults["angle_deg"] = (network_deg + _ANGLE_REACH_DEG).clip(0, 90)
        ranges, usual = {}, {}
        for key, (least, typical, largest) in defaults.items():
            stated = getattr(file.target, key)
            stated = network_deg if stated == "network" else stated
            if stated is None:
                stated = float(least), float(largest)
            ranges[key] = stated if isinstance(stated, tuple) else (stated, stated)
            if key == "inertia_constant_s":  # no search can take a rotor's away
                floor_s = float(np.clip(rounded_up(least_inertia_constant_s(plant)), *ranges[key]))
                ranges[key] = floor_s, ranges[key][1]
            usual[key] = float(np.clip(typical, *ranges[key]))
        return cls(ranges, usual, frozenset(file.target.model_dump(exclude_none=True)))

    @property
    def free(self) -> list[str]:
        return [key for key, (low, high) in self.ranges.items() if low < high]

    @property
    def main(self) -> list[str]:
        """The keys of the inertia and of the frequency droop."""
        return list(self.ranges)[:2]

    def target(self, point: Array) -> Target:
        """Angles are spread evenly, and gains logarithmically."""
        target = dict(self.usual)
        for key, part in zip(self.free, np.clip(point, 0, 1).tolist(), strict=True):
            low, high = self.ranges[key]
            even = key == "angle_deg"
            target[key] = low + (high - low) * part if even else low * (high / low) ** part
        return target

    def point(self, target: Target) -> Array:
        parts = []
        for key in self.free:
            values = np.array([target[key], *self.ranges[key]])
            value, low, high = values if key == "angle_deg" else np.log(values)
            parts.append((value - low) / (high - low))
        return np.clip(parts, 0, 1)

    def strangeness(self, target: Target) -> float:
        """The squared distance from the usual target, where a factor of e counts as 1."""
        gaps = (
            (target[key] - self.usual[key]) / USUAL_ANGLE_SPREAD_DEG
            if key == "angle_deg"
            else np.log(target[key] / self.usual[key])
            for key in self.free
        )
        return float(sum(gap**2 for gap in gaps))

    def rounded(self, target: Target) -> Target:
        """In four digits, as a person would write it. What the file fixes stays as it is."""
        short = {k: float(np.clip(float(f"{target[k]:.4g}"), *self.ranges[k])) for k in self.free}
        return target | short
