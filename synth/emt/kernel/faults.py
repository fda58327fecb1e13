"""Faults. Each faulted phase is a resistor that joins the sequence networks.

The networks are solved without the faults and then corrected by superposition, so that their
matrices stay balanced.
"""

from typing import NamedTuple

from synth.emt.kernel.compiling import Record, device, record_type
from synth.emt.kernel.network import Network
from synth.linear.system import Array

POLE = record_type(
    index="node event",
    flag="floating clearing extinguished",
    real="resistance open_voltage current",
    phasor="axis",
)


class Faults(NamedTuple):
    poles: Array
    admittance: Array  # from the poles' open-circuit voltages to their currents
    drop: Array  # of each node's space vector, per unit of each pole's current
    zero_drop: Array  # the same in the zero sequence


@device
def phase_value(vector: complex, axis: complex) -> float:
    """A space vector's instantaneous value in the phase that lies along `axis`."""
    return vector.real * axis.real + vector.imag * axis.imag


@device
def draw_fault_currents(faults: Faults, network: Network, zero: Network) -> bool:
    """Correct the node voltages. True if a pole that is clearing has passed a current zero."""
    poles = faults.poles
    for pole in poles:
        balanced = phase_value(network.nodes[pole.node].voltage, pole.axis)
        pole.open_voltage = balanced + zero.nodes[pole.node].voltage.real
    extinguished = False
    for k in range(len(poles)):
        current = 0.0
        for other in range(len(poles)):
            current += faults.admittance[k, other] * poles[other].open_voltage
        extinguished |= _watch_current_zero(poles[k], current)
        for n in range(len(network.nodes)):
            network.nodes[n].voltage -= faults.drop[k, n] * current
        for n in range(len(zero.nodes)):
            zero.nodes[n].voltage -= faults.zero_drop[k, n] * current
    return extinguished


@device
def _watch_current_zero(pole: Record, current: float) -> bool:
    pole.extinguished |= pole.clearing and current * pole.current <= 0
    pole.current = current
    return pole.extinguished
