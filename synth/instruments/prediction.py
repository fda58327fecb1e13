"""The plant's admittance at the PCC by the linear model, at a cost linear in the fleet."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from synth.design.model import Design
from synth.emt.linear.parts import axes_of, couplings, linear_parts
from synth.emt.rig import Rig
from synth.linear.system import Array
from synth.problem.scenario import Experiment


def predict(design: Design, grid: Experiment, tones_hz: Array) -> Array:
    """The current into the plant per unit of the PCC's voltage, shape (tones, 2, 2).

    With that voltage imposed, the unknowns are the states and the voltages of the collector's
    nodes. The collector has no shunts, so what the units deliver arrives at the PCC.
    """
    rig = Rig(grid, design)
    parts = linear_parts(rig)
    by_voltage, injected, admittance = couplings(rig, parts)
    pcc = axes_of([rig.pcc_node])
    inner = axes_of(np.arange(len(rig.grid.buses) + 1, len(rig.circuit.nodes)))
    own = sparse.block_diag([part.A for part in parts])
    A = sparse.block_array(
        [[own, by_voltage[:, inner]], [injected[inner], -admittance[inner][:, inner]]]
    )
    B = sparse.vstack([by_voltage[:, pcc], -admittance[inner][:, pcc]]).toarray()
    E = sparse.diags_array(np.append(np.ones(own.shape[0]), np.zeros(len(inner))))
    C = np.hstack([part.C[:2] * (part.unit is not None) for part in parts])

    def at(s: complex) -> Array:
        return np.asarray(-C @ splu((s * E - A).tocsc()).solve(B + 0j)[: own.shape[0]])

    return np.array([at(2j * np.pi * tone) for tone in tones_hz])
