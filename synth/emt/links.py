"""A grid's lines and transformers as branches of the two sequence networks."""

import cmath
import math
from collections.abc import Iterable, Mapping

from synth.emt.circuit import Circuit
from synth.emt.kernel.network import GROUND
from synth.grid.parts import Link
from synth.linear.system import Array

STRAY_SHARE = 0.02  # a series capacitor's own inductance, as a share of its reactance
NEGATIVE_RESISTANCE_LAG_S = 0.02
LEAST_PASSIVE_ANGLE = math.radians(80)
BLEEDING_SHARE = 0.05  # of a follower's admittance; at dc it passes under 0.03 of that


def _passive(z: complex) -> complex:
    """The mirror image of an impedance with a negative resistance, but for a capacitor's turned
    towards a coil. Otherwise the follower would grow in series with a larger impedance."""
    mirrored = -z.conjugate()
    if z.imag < z.real:
        return mirrored
    return cmath.rect(abs(z), max(cmath.phase(mirrored), LEAST_PASSIVE_ANGLE))


class Switchable:
    """A branch or a three-winding transformer, which opens and closes as a whole."""

    def __init__(
        self,
        links: Iterable[Link],
        circuits: tuple[Circuit, Circuit],
        node_of: Mapping[int, int],
        voltage: Array,
    ) -> None:
        """It starts closed, in the steady state of these node voltages."""
        self.is_closed = True
        self._branches: list[tuple[Circuit, int]] = []
        self._charging: list[tuple[Circuit, int, float]] = []
        positive, zero = circuits
        for link in links:
            ends, z = (node_of[link.start], node_of[link.end]), link.impedance_pu
            at_ends = voltage[ends[0]] / link.ratio, voltage[ends[1]]
            self._add_series(positive, link, ends, z, link.ratio, at_ends[0] - at_ends[1])
            self._add_series(zero, link, ends, link.zero_impedance_pu, abs(link.ratio), 0j)
            for node, share in (ends[0], 0.5 / abs(link.ratio) ** 2), (ends[1], 0.5):
                self._add_shunt(positive, link, node, share * link.b_pu, voltage[node])
                self._add_shunt(zero, link, node, share * link.zero_b_pu, 0j)

    def switch(self, closed: bool) -> None:
        """It closes with no current and no charge."""
        if closed == self.is_closed:
            return
        self.is_closed = closed
        for circuit, position in self._branches:
            branch = circuit.branches[position]
            branch["closed"], branch["history"], branch["capacitor_history"] = closed, 0, 0
        for circuit, node, susceptance in self._charging:
            circuit.add_shunt(node, 1j * susceptance * (1 if closed else -1))

    def _add_series(
        self,
        circuit: Circuit,
        link: Link,
        ends: tuple[int, int],
        z: complex,
        ratio: complex,
        across: complex,
    ) -> None:
        """A negative resistance would feed dc offsets and resonances. So it is made positive, and
        a narrow band about the nominal frequency gets the difference, as for a negative load."""
        passive = z if z.real >= 0 or link.r_is_outweighed else _passive(z)
        capacitor = 0.0 if link.x_is_outweighed else max(-passive.imag, 0) * (1 + STRAY_SHARE)
        position = circuit.add_branch(
            link.name,
            ends,
            passive.real,
            passive.imag + capacitor,
            across / passive,
            ratio=ratio,
            capacitor_reactance=capacitor,
        )
        self._branches.append((circuit, position))
        followed = 1 / z - 1 / passive
        if followed and capacitor:  # which the follower would charge
            bleeder = (1 + 1j * STRAY_SHARE) / (BLEEDING_SHARE * abs(followed))
            name, current = f"{link.name} bleeder", across / bleeder
            position = circuit.add_branch(
                name, ends, bleeder.real, bleeder.imag, current, ratio=ratio
            )
            self._branches.append((circuit, position))
            followed -= 1 / bleeder
        if followed:
            # Turned so that the follower is a pure reactance far from the nominal frequency.
            name, lag_s = f"{link.name} gain", NEGATIVE_RESISTANCE_LAG_S * -followed / abs(followed)
            position = circuit.add_follower(name, ends, followed, lag_s, followed * across, ratio)
            self._branches.append((circuit, position))

    def _add_shunt(
        self, circuit: Circuit, link: Link, node: int, susceptance: float, voltage: complex
    ) -> None:
        if susceptance > 0:
            circuit.add_shunt(node, 1j * susceptance)
            self._charging.append((circuit, node, susceptance))
        elif susceptance < 0:
            z = 1 / (1j * susceptance)
            name, ends = f"{link.name} reactor", (node, GROUND)
            position = circuit.add_branch(name, ends, 0, z.imag, voltage / z)
            self._branches.append((circuit, position))
