"""Whether the linearised whole system is stable."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from synth.design.equivalent import fast_growth
from synth.design.model import Design
from synth.emt.linear.model import join_parts
from synth.emt.linear.modes import Mode, ranked_mode
from synth.emt.linear.parts import NETWORK, Part, couplings, linear_parts
from synth.emt.linear.winding import count_growing_modes
from synth.emt.simulation import Simulation
from synth.grid.power_flow import short_circuit_impedance_pu
from synth.linear.damping import least_damping_ratio
from synth.plant.model import Source
from synth.problem.scenario import Experiment
from synth.problem.start import Start
from synth.smallsignal.closed_loop import Boundary

LEAST_DECAY_PER_S = 1e-6  # a slower mode cannot be told from a marginal one, and counts as unstable
MOST_STATES_FOR_EIGENVALUES = 800

Method = Literal["eigenvalues", "argument principle"]


@dataclass(frozen=True)
class Stability:
    """`stable` only if every mode but the common angle was shown to decay.

    The argument principle counts modes without finding them. Its `rightmost` is the fastest-growing
    one that a search then located, and None in a stable system.
    """

    unstable_modes: int | None  # a complex pair counts twice; None if the count did not succeed
    rightmost: Mode | None
    method: Method
    least_damping_ratio: float | None = None  # from 0.1 to 10 Hz, if the modes were found

    @property
    def stable(self) -> bool:
        return self.unstable_modes == 0


def assess_stability(
    scenario: Experiment, design: Design | None = None, *, method: Method | None = None
) -> Stability:
    """Judge the steady state from which the scenario starts, by the method that suits its size.

    The swings among equal converters count.
    """
    if design:
        design, scenario = design.started(scenario.start), _as_placed(scenario)
    sim = Simulation(scenario, design and design.with_one_apart())
    parts = linear_parts(sim)
    small = sum(len(part.A) for part in parts) <= MOST_STATES_FOR_EIGENVALUES
    if method == "eigenvalues" or (method is None and small):
        modes = join_parts(sim, parts).modes
        growing = [mode.eigenvalue for mode in modes if mode.eigenvalue.real > -LEAST_DECAY_PER_S]
        damping = least_damping_ratio(np.array([mode.eigenvalue for mode in modes]))
        return Stability(sum(2 if s.imag else 1 for s in growing), modes[0], "eigenvalues", damping)
    count = count_growing_modes(sim, parts, LEAST_DECAY_PER_S)
    if design and count.growing == 0 and (aliased := _aliased(sim, design)):
        return Stability(2, aliased, "argument principle")
    located = _locate(sim, parts, count.suspects) if count.growing else None
    return Stability(count.growing, located, "argument principle")


def _as_placed(scenario: Experiment) -> Experiment:
    """For a design that is at its start already. The grid must still know what the PCC holds."""
    start = scenario.start and Start(reactive_mvar=scenario.start.reactive_mvar)
    return scenario.model_copy(update={"start": start})


def _aliased(sim: Simulation, design: Design) -> Mode | None:
    """The count knows no aliasing. That is looked for in an equivalent, behind the grid's R-L."""
    grid, plant = sim.grid, design.plant
    boundary: Boundary | Source = "islanded"
    if grid.pcc and (grid.machines or grid.sources):
        z = short_circuit_impedance_pu(grid, grid.pcc.bus, plant.size_pu)
        voltage_pu = float(abs(sim.initial_voltage[sim.pcc_node]))
        boundary = Source.behind(z, plant.size_pu, voltage_pu)
    if (mode := fast_growth(design, [boundary])) is None:
        return None
    growth = complex(mode.eigenvalue.real, abs(mode.eigenvalue.imag))
    owners = mode.units or (NETWORK,)
    return ranked_mode(growth, owners, np.ones(len(owners)), frozenset(sim.fleet.names))


def _locate(sim: Simulation, parts: Sequence[Part], suspects: Sequence[complex]) -> Mode | None:
    """A growing mode near one of the suspects, from E·dx/dt = A·x with the nodes' voltages in x."""
    by_voltage, injected, admittance = couplings(sim, parts)
    own = sparse.block_diag([part.A for part in parts])
    A = sparse.block_array([[own, by_voltage[:, 2:]], [injected[2:], -admittance[2:, 2:]]])
    capacitance = np.repeat(sim.circuit.nodes["susceptance"][1:], 2) / sim.clock.nominal_rad_s
    E = sparse.diags_array(np.append(np.ones(own.shape[0]), capacitance))

    owners = list(dict.fromkeys([*(part.owner for part in parts), NETWORK]))
    number = {owner: k for k, owner in enumerate(owners)}
    owner_of = [number[part.owner] for part in parts for _ in part.states]
    owner_of += [number[NETWORK]] * len(capacitance)
    for suspect in suspects:
        found = _rayleigh_iteration(A, E, suspect)
        if found and found[0].real > LEAST_DECAY_PER_S:
            shares = np.zeros(len(owners), dtype=complex)
            np.add.at(shares, owner_of, found[1])
            eigenvalue = complex(found[0].real, abs(found[0].imag))
            return ranked_mode(eigenvalue, owners, np.abs(shares), frozenset(sim.fleet.names))
    return None


def _rayleigh_iteration(
    A: sparse.sparray, E: sparse.sparray, guess: complex
) -> tuple[complex, np.ndarray] | None:
    """An eigenvalue near the guess, with each state's participation."""
    right = left = np.random.default_rng(0).choice([-1.0, 1.0], A.shape[0]).astype(complex)
    for _ in range(12):
        # The shift stays just off the eigenvalue, where the matrix would be singular.
        lu = splu((A - guess * (1 + 1e-9) * E).tocsc().astype(complex))
        for _ in range(3):
            right, left = lu.solve(E @ right), lu.solve(E @ left, trans="T")
            right, left = right / np.linalg.norm(right), left / np.linalg.norm(left)
        previous, guess = guess, complex(left @ (A @ right) / (left @ (E @ right)))
        if abs(guess - previous) <= 1e-7 * abs(guess):
            return guess, left * (E @ right)
    return None
