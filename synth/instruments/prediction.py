"""The plant's admittance at the PCC by the linear model, at a cost linear in the fleet."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from synth.design.model import Design
from synth.emt.linear.parts import axes_of, couplings, linear_parts
from synth.emt.simulation import Simulation
from synth.linear.system import Array, real_form
from synth.problem.scenario import Experiment


def predict(design: Design, grid: Experiment, tones_hz: Array) -> Array:
    """The current into the plant per unit of the PCC's voltage, shape (tones, 2, 2).

    With that voltage imposed, the unknowns are the states and the voltages of the collector's
    nodes. What the units deliver and the plant's shunts do not take arrives at the PCC.
    """
    sim = Simulation(grid, design)
    delay_s, sim.voltage_delay_s = (sim.voltage_delay_s, 0.0)  # at a tone it needs no approximation
    parts = linear_parts(sim)
    by_voltage, injected, admittance = couplings(sim, parts)
    pcc = axes_of([sim.pcc_node])
    inner = axes_of(np.arange(len(sim.grid.nodes) + 1, len(sim.circuit.nodes)))
    own = sparse.block_diag([part.A for part in parts])
    A = sparse.block_array(
        [[own, by_voltage[:, inner]], [injected[inner], -admittance[inner][:, inner]]]
    )
    B = sparse.vstack([by_voltage[:, pcc], -admittance[inner][:, pcc]]).toarray()
    capacitance = sim.own_admittance.imag / sim.clock.nominal_rad_s
    E = sparse.diags_array(np.append(np.ones(own.shape[0]), capacitance[inner // 2]))
    C = np.hstack([part.delivered * np.eye(2, len(part.A)) for part in parts])

    sensing = np.vstack([part.B[:, 2:] * (part.unit is not None) for part in parts])
    late = np.pad(sensing, ((0, len(inner)), (0, 0)))

    def at(s: complex) -> Array:
        states, voltages = np.split(
            splu((s * E - A).tocsc()).solve(B + np.expm1(-s * delay_s) * late), [own.shape[0]]
        )
        shunts = np.hstack(list(real_form(sim.own_admittance))) + s * np.kron(
            capacitance, np.eye(2)
        )
        return np.asarray(shunts[:, pcc] + shunts[:, inner] @ voltages - C @ states)

    return np.array([at(2j * np.pi * tone) for tone in tones_hz])
