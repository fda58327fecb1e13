"""The modes of the closed collector in floating point: a judge and an explanation, not a proof."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from synth.base.wording import listed, rounded
from synth.linear.sampled import Role
from synth.linear.system import Array
from synth.plant.model import Plant
from synth.smallsignal.closed_loop import ClosedLoop, claimed_loops
from synth.units.ac_side import OuterLoop

# Slower modes are the hand-over from storage to sources, which the design wants to be slow.
SLOWEST_SWING_RAD_S = 2.0
ON_A_GRID = "grid"
WHERE = {
    "stiff": "on a stiff grid",
    "islanded": "in an island",
    "node": "on a stiff node",
    ON_A_GRID: "on its grid",
}
LEAST_GROWTH_PER_S = 1e-7  # floats cannot tell a slower one from none
_FAST = 0.5  # of the nominal frequency. Below it are the swings, which no alias reaches.
_NEAR = 0.25  # a mode within this part of a resonance's frequency is called that resonance


@dataclass(frozen=True)
class Mode:
    eigenvalue: complex  # 1/s
    case: str  # the name of one of `claimed_loops`, or `ON_A_GRID`
    units: tuple[str, ...]  # those that take most part in it, largest first
    resonance_hz: float | None = None  # of the circuit alone, if the mode is that or its alias
    control_rate_hz: float | None = None  # of the first of those units

    @property
    def frequency_hz(self) -> float:
        return abs(self.eigenvalue.imag) / (2 * np.pi)

    @property
    def where(self) -> str:
        return WHERE.get(self.case, "between equal converters")

    @property
    def growth_text(self) -> str:
        text = (
            f"a mode at {rounded(self.frequency_hz)} Hz in {listed(self.units)} grows at "
            f"{rounded(self.eigenvalue.real)} 1/s"
        )
        if not (self.resonance_hz and self.control_rate_hz):
            return text
        return (
            f"{text}, from the resonance of filter and network near {rounded(self.resonance_hz)} "
            f"Hz, which is {self.resonance_hz / self.control_rate_hz:.2g} times the control rate"
        )

    def to_evidence(self) -> dict[str, Any]:
        found = {"units": list(self.units), "frequency_hz": self.frequency_hz}
        resonance = {"resonance_hz": self.resonance_hz} if self.resonance_hz else {}
        return found | {"growth_per_s": self.eigenvalue.real} | resonance


ModesOf = Callable[[Iterable[ClosedLoop]], Array]
"""One of the next two."""


def eigenvalues(loops: Iterable[ClosedLoop]) -> Array:
    """Of the rational model, which the factors are designed on and the theorems are about."""
    return np.concatenate([np.linalg.eigvals(loop.without_drift()[0]) for loop in loops])


def sampled_modes(loops: Iterable[ClosedLoop]) -> Array:
    """With the controllers sampling as they really do."""
    return np.concatenate([loop.sampled().modes() for loop in loops])


def fast_modes(plant: Plant, modes: Array) -> Array:
    return np.asarray(modes[np.abs(modes) > _FAST * plant.base_rad_s])


def resonances_rad_s(loop: ClosedLoop) -> Array:
    """Of the circuit with every bridge held, rising. Each has one entry for each axis."""
    circuit = np.flatnonzero(loop.timing.role == Role.CIRCUIT)
    return np.sort(np.abs(np.linalg.eigvals(loop.A[np.ix_(circuit, circuit)]).imag))


def swing_decay_per_s(modes: Array) -> float:
    """How fast the least damped oscillation dies out. Negative if any mode grows."""
    counted = (np.abs(modes.imag) > SLOWEST_SWING_RAD_S) | (modes.real > 0)
    return float(-modes.real[counted].max(initial=-np.inf))


def worst_mode(plant: Plant, loops: Sequence[OuterLoop]) -> Mode:
    """Of all that the stability claim covers."""
    return rightmost_mode(plant, claimed_loops(plant, loops))


def rightmost_mode(
    plant: Plant, cases: Iterable[tuple[str, ClosedLoop]], *, fast: bool = False
) -> Mode:
    """With exact sampling. Its units are those of every mode that grows about as fast."""
    modes = []
    for case, loop in cases:
        values, right, left, kept = loop.sampled().spectrum()
        counted = fast_modes(plant, values) if fast else values
        worst = complex(counted[counted.real.argmax()])
        alike = np.abs(values - worst) <= 0.05 * abs(worst)
        part = np.abs(left[alike].T * right[:, alike])
        part = (part / part.sum(axis=0)).sum(axis=1)
        by_unit = np.bincount(loop.owner[kept] + 1, part)[1:]
        falling = np.argsort(-by_unit.round(6), kind="stable")
        leaders = [plant.units[k] for k in falling if by_unit[k] > by_unit.max() / 5]
        mode = Mode(worst, case, tuple(unit.name for unit in leaders))
        is_of_a_converter = leaders and not leaders[0].machine  # a governor drives no resonance
        if worst.real > 0 and is_of_a_converter and (sample_s := leaders[0].sample_s):
            resonance_hz = _resonance_hz(plant, loop, abs(worst.imag), sample_s)
            mode = replace(mode, resonance_hz=resonance_hz, control_rate_hz=1 / sample_s)
        modes.append(mode)
    return max(modes, key=lambda mode: mode.eigenvalue.real)


def _resonance_hz(
    plant: Plant, loop: ClosedLoop, mode_rad_s: float, sample_s: float
) -> float | None:
    rate_rad_s, rings = 2 * np.pi / sample_s, resonances_rad_s(loop)
    rings = rings[(rings > 2 * plant.base_rad_s) & (rings < 2 * rate_rad_s)]
    apart = np.abs(np.abs(rings - rate_rad_s * np.round(rings / rate_rad_s)) - mode_rad_s)
    if not (apart < _NEAR * np.minimum(rings, rate_rad_s / 2)).any():
        return None
    return float(rings[apart.argmin()] / (2 * np.pi))
