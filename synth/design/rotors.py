"""What the rotors of a plant's machines leave to its converters and turbines."""

from collections.abc import Sequence

import numpy as np

from synth.design.target import DesiredResponse
from synth.linear.rational import Ratio, S, exact, ratios, realise, transfer_function
from synth.linear.system import System
from synth.plant.model import Plant


def beside_the_rotors(plant: Plant, target: DesiredResponse, T: System) -> System:
    """From the plant's Δς̄ to that of the rest, whose law is T: (I + N·T)⁻¹.

    N is the rotors' M·s. Their dampers are taken to act as the target's lead does.
    """
    if not (plant.machine_inertia_s and target.coefficients):
        return System.gain(np.eye(2))
    rate = 1 / target.coefficients.lead_s
    gain = rate * plant.machine_inertia_s
    loop = T.then(System.of([-rate], [0, rate], [-gain, 0], np.eye(2, k=1) * gain))
    D = np.linalg.inv(np.eye(2) + loop.D)
    return System.of(loop.A - loop.B @ D @ loop.C, loop.B @ D, -D @ loop.C, D)


def machines_alone(plant: Plant, target: DesiredResponse, m: Sequence[System]) -> System:
    """From a fall in an island's load to its frequency, if no converter moves its power.

    That is 1/(M·s + Σ m_k·T_des⁻¹), over the machines.
    """
    factors = (transfer_function(m[k]) for k in np.flatnonzero(plant.is_machine).tolist())
    turbines = sum(factors, Ratio.of(0)) * target.inverse_shape[1, 1]
    stiffness = turbines + S * exact(plant.machine_inertia_s)
    return realise(ratios([[Ratio.of(1) / stiffness]])).rounded()
