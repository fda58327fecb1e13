"""How strong a grid is at the fleet's bus."""

import numpy as np
from scipy.sparse.linalg import spsolve

from synth.grid.model import Grid
from synth.grid.power_flow import bus_admittance


def short_circuit_impedance_pu(grid: Grid, bus: int, fleet_rating_pu: float) -> complex:
    """With machines behind x″, and without loads, shunts, charging and infeeds."""
    stators = [
        (machine.bus, grid.size_pu(machine) / complex(machine.ra_pu, machine.reactances_pu[1]))
        for machine in grid.machines
    ]
    sources = [(source.bus, 1 / source.impedance_pu(fleet_rating_pu)) for source in grid.sources]
    place = {node: k for k, node in enumerate(grid.nodes)}
    admittance = bus_admittance(place, grid.closed_links, stators + sources).tocsc()
    return complex(spsolve(admittance, np.eye(1, len(place), place[bus], complex)[0])[place[bus]])
