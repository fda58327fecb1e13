"""Circuits that have a given admittance at nominal frequency, and are stable on a network.

A load that draws mostly active power, at a lagging power factor, is a series R-L. Nothing passive
has a negative conductance, and a nearly pure reactance would hold a dc offset or a resonance for
seconds. So any other admittance Y is a conductance g in parallel with a current that follows
(Y − g)·v through a short lag in the rotating frame: Y at the fundamental, and damping far from it.
"""

from synth.emt.circuit import Circuit
from synth.emt.kernel.network import GROUND

LAG_S = 0.002
MOST_X_OVER_R = 3.0
DAMPING_SHARE = 0.5  # g over |Y|
NEGLIGIBLE_PU = 1e-11


def add_load(
    circuits: tuple[Circuit, Circuit],
    name: str,
    node: int,
    admittance: complex,
    voltage: complex,
    *,
    settled: bool,
) -> None:
    """Connect a load to a node at this voltage, in its steady state or with no current yet.

    The passive part is a grounded star, so it is in the zero-sequence circuit too.
    """
    positive, zero = circuits
    if 0 < -admittance.imag <= MOST_X_OVER_R * admittance.real:
        impedance = 1 / admittance
        current = admittance * voltage if settled else 0j
        positive.add_branch(name, (node, GROUND), impedance.real, impedance.imag, current)
        zero.add_branch(name, (node, GROUND), impedance.real, impedance.imag)
        return
    resistive = max(admittance.real, 0.0)
    positive.nodes["conductance"][node] += resistive
    zero.nodes["conductance"][node] += resistive
    rest = admittance - resistive
    if abs(rest) > NEGLIGIBLE_PU:
        damping = DAMPING_SHARE * abs(rest)
        positive.nodes["conductance"][node] += damping
        lag = positive.clock.nominal_rad_s * LAG_S
        followed = rest - damping
        current = (followed if settled else -damping) * voltage
        resistance, reactance = (1 - 1j * lag) / followed, lag / followed
        positive.add_branch(name, (node, GROUND), resistance, reactance, current)
