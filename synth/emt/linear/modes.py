"""The modes of a linear model, and who takes part in each."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType

import numpy as np

from synth.linear.sampled import Role, SampledSystem, Timing
from synth.linear.system import Array

_SAME_MODE = 1e-7  # relative distance within which eigenvalues are copies of one


@dataclass(frozen=True)
class State:
    owner: str  # a unit's name, "machine <bus>" or "network"
    name: str
    unit: int | None = None  # the owner's position in the fleet, if it is a unit
    role: Role = Role.CIRCUIT
    period_s: float = 0.0  # of its owner's controller, if that samples


@dataclass(frozen=True)
class Mode:
    """An eigenvalue in 1/s, in the rotating frame: its frequency is that seen in power."""

    eigenvalue: complex
    participation: Mapping[str, float]  # by owner, largest first; the shares sum to 1
    fleet: frozenset[str]  # the owners that are units

    @property
    def frequency_hz(self) -> float:
        return abs(self.eigenvalue.imag) / math.tau

    @property
    def damping_ratio(self) -> float:
        return -self.eigenvalue.real / abs(self.eigenvalue) if self.eigenvalue else 0.0

    @property
    def units(self) -> tuple[str, ...]:
        """The units with at least a fifth of the largest share, largest first."""
        least = max(self.participation.values()) / 5
        shares = self.participation.items()
        return tuple(name for name, share in shares if name in self.fleet and share >= least)


def find_modes(
    A: Array, states: Sequence[State], common_rotation: Array | None
) -> tuple[Mode, ...]:
    """Rightmost first, one of each complex pair, with the controllers sampling as they do."""
    timing = Timing(np.array([x.role for x in states]), np.array([x.period_s for x in states]))
    drift = np.zeros((len(A), 0)) if common_rotation is None else common_rotation[:, None]
    values, right, left, kept = SampledSystem.of(A, timing, drift).spectrum()

    # A sum over all of an owner's states does not depend on how its controller is realised. A sum
    # over the copies of a repeated eigenvalue does not depend on the choice of eigenvectors.
    owners = list(dict.fromkeys(state.owner for state in states))
    belongs = np.array([[state.owner == owner for state in states] for owner in owners], float)
    by_owner = belongs[:, kept] @ (right * left.T)
    fleet = frozenset(state.owner for state in states if state.unit is not None)
    modes = []
    for k in np.argsort(-values.real, kind="stable"):
        if values[k].imag >= 0:
            copies = np.abs(values - values[k]) <= _SAME_MODE * abs(values[k])
            shares = np.abs(by_owner[:, copies].sum(axis=1))
            modes.append(ranked_mode(complex(values[k]), owners, shares, fleet))
    return tuple(modes)


def ranked_mode(
    eigenvalue: complex, owners: Sequence[str], shares: Array, fleet: frozenset[str]
) -> Mode:
    fractions = np.round(shares / shares.sum(), 9)  # so that equal units keep the fleet's order
    ranked = {owners[n]: float(fractions[n]) for n in np.argsort(-fractions, kind="stable")}
    return Mode(eigenvalue, MappingProxyType(ranked), fleet)
