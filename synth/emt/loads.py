"""Circuits that have a given admittance at nominal frequency.

A load that draws power is passive: a series R-L if it is inductive, and otherwise G beside C.
Nothing passive has a negative conductance. Such an admittance Y is a follower: a conductance g
beside a current that follows (Y − g)·v through a short lag in the rotating frame. That is Y at the
fundamental, and damping far from it.
"""

from dataclasses import dataclass

from synth.emt.circuit import Circuit
from synth.emt.kernel.network import GROUND

LAG_S = 0.002
DAMPING_SHARE = 0.5  # g over |Y|
MOST_X_OVER_R = 3.0  # beyond it, a coil would hold a dc offset for many cycles
NEGLIGIBLE_PU = 1e-11
_RESIDUAL = 1e-9  # what rounding leaves of a load, relative to it, once it is switched off again


@dataclass(frozen=True)
class _Part:
    """What one load has added to one circuit."""

    circuit: Circuit
    shunt: complex = 0j  # G + jB
    branch: int | None = None


def _rings(admittance: complex) -> bool:
    """Such a load starts with its steady current. Any other takes over the current that flows."""
    return abs(admittance.imag) > MOST_X_OVER_R * admittance.real >= 0


class BusLoad:
    """All that is drawn at one node. Passive parts are grounded stars, so in both sequences."""

    def __init__(self, positive: Circuit, zero: Circuit, node: int) -> None:
        self.positive, self.zero, self.node = positive, zero, node
        self.admittance = 0j
        self._parts: list[_Part] = []

    def start(self, name: str, admittance: complex, voltage: complex) -> None:
        """Add a load in its steady state."""
        self._add(name, admittance, voltage, admittance)

    def start_balancing(self, name: str, admittance: complex, voltage: complex) -> None:
        """Add the load that takes a fleet's power. It is no equipment, and must not ring."""
        if abs(admittance.imag) <= MOST_X_OVER_R * admittance.real:
            self.start(name, admittance, voltage)
        elif abs(admittance) > NEGLIGIBLE_PU:
            self._follow(name, admittance, voltage, admittance)

    def step(self, name: str, change: complex, voltage: complex) -> None:
        """Switch a load on or, as far as it is opposed to what is there, switch that off."""
        before = self.admittance
        if change.real * before.real >= 0 and change.imag * before.imag >= 0:
            self._add(name, change, voltage, change if _rings(change) else 0j)
            return
        self.disconnect()
        total, residual = before + change, _RESIDUAL * abs(change)
        total = complex(*(part * (abs(part) > residual) for part in (total.real, total.imag)))
        self._add(name, total, voltage, total if _rings(total) else before)

    def disconnect(self) -> None:
        for part in self._parts:
            part.circuit.add_shunt(self.node, -part.shunt)
            if part.branch is not None:
                part.circuit.branches["closed"][part.branch] = False
        self.admittance, self._parts = 0j, []

    def _add(self, name: str, admittance: complex, voltage: complex, at_first: complex) -> None:
        """`at_first` is the admittance whose current it starts with, where it has a choice."""
        if abs(admittance) <= NEGLIGIBLE_PU:
            return
        self.admittance += admittance
        if admittance.real < 0:
            self._parts.append(self._follow(name, admittance, voltage, at_first))
            return
        for circuit, current in (self.positive, at_first * voltage), (self.zero, 0j):
            if admittance.imag < -NEGLIGIBLE_PU:
                z = 1 / admittance
                branch = circuit.add_branch(name, (self.node, GROUND), z.real, z.imag, current)
                self._parts.append(_Part(circuit, branch=branch))
            else:
                shunt = complex(
                    admittance.real, admittance.imag * (admittance.imag > NEGLIGIBLE_PU)
                )
                circuit.add_shunt(self.node, shunt)
                self._parts.append(_Part(circuit, shunt))

    def _follow(self, name: str, admittance: complex, voltage: complex, at_first: complex) -> _Part:
        circuit, damping = self.positive, DAMPING_SHARE * abs(admittance)
        circuit.add_shunt(self.node, damping)
        followed, current = admittance - damping, (at_first - damping) * voltage
        branch = circuit.add_follower(name, (self.node, GROUND), followed, LAG_S, current)
        return _Part(circuit, damping, branch)
