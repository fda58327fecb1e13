"""A phasor model of nine-bus-machines in SciPy: GENROU, SEXS, TGOV1 and an algebraic network.

It takes its data from the grid file and its starting point from ANDES, and shares no equation with
the simulator. It reproduces ANDES's trace, so it can replace ANDES on other load steps.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

from synth.emt import load_grid
from synth.linear.system import Array
from synth.problem.scenario import LoadStep, Scenario

DATA = Path(__file__).parent.parent / "tests" / "emt" / "andes"


class PhasorModel:
    def __init__(self) -> None:
        self.grid = grid = load_grid("nine-bus-machines")
        self.sheet = pd.json_normalize([machine.model_dump() for machine in grid.machines], sep="_")
        self.data = self.sheet.select_dtypes("number").to_records()
        self.start = pd.read_csv(DATA / "initial_state.csv").to_records()
        magnitudes = pd.read_csv(DATA / "powerflow.csv").vm_pu
        self.stator = 1 / (self.data.ra_pu + 1j * self.data.x2_pu)
        self.Y = np.diag(np.pad(self.stator, (0, 6)))
        for branch in grid.branches:
            a, b = branch.start - 1, branch.end - 1
            self.Y[[a, b], [a, b]] += 1 / branch.impedance_pu + 0.5j * branch.b_pu
            self.Y[[a, b], [b, a]] -= 1 / branch.impedance_pu
        for load in grid.loads:
            k = load.bus - 1
            self.Y[k, k] += complex(load.p_pu, -load.q_pu) / magnitudes[k] ** 2

    def initial_state(self) -> Array:
        x = self.start
        windings = [x.eq1, x.ed1, x.psi_kd, x.psi_kq]
        controls = [x.efd / self.data.exciter_gain, x.efd, x.tm, x.tm]
        return np.concatenate([x.delta_rad, np.ones(3), *windings, *controls])

    def evaluate(self, x: Array, Z: Array) -> tuple[Array, Array]:
        """The rates, and the row (speeds, active powers, reactive powers, voltages)."""
        m = self.data
        delta, w, eq1, ed1, psi_kd, psi_kq, lag, efd, valve, reheat = x.reshape(-1, 3)
        xd, xq = m.xd1_pu - m.xl_pu, m.xq1_pu - m.xl_pu
        ad, aq = (m.x2_pu - m.xl_pu) / xd, (m.x2_pu - m.xl_pu) / xq
        E = aq * ed1 + (1 - aq) * psi_kq + 1j * (ad * eq1 + (1 - ad) * psi_kd)
        to_network = -1j * np.exp(1j * delta)
        V = Z[:, :3] @ (self.stator * E * to_network)
        i = self.stator * (E - V[:3] / to_network)
        power = V[:3] * np.conj(i * to_network)

        error = self.start.vref - abs(V[:3])
        shaped = lag + m.exciter_lead_s / m.exciter_lag_s * (error - lag)
        tm = reheat + m.governor_high_pressure_fraction * (valve - reheat)
        d_reaction = (m.xd_pu - m.xd1_pu) * (ad * i.real + (1 - ad) / xd * (eq1 - psi_kd))
        q_reaction = (m.xq_pu - m.xq1_pu) * (aq * i.imag - (1 - aq) / xq * (ed1 - psi_kq))
        rates = [
            120 * np.pi * (w - 1),
            (tm - (E * i.conj()).real) / (2 * m.inertia_s),
            (efd - eq1 - d_reaction) / m.td01_s,
            (q_reaction - ed1) / m.tq01_s,
            (eq1 - psi_kd - xd * i.real) / m.td02_s,
            (ed1 - psi_kq + xq * i.imag) / m.tq02_s,
            (error - lag) / m.exciter_lag_s,
            (m.exciter_gain * shaped - efd) / m.exciter_regulator_s,
            (self.start.tm - (w - 1) / m.governor_droop_pu - valve) / m.governor_valve_s,
            (valve - reheat) / m.governor_reheat_s,
        ]
        return np.concatenate(rates), np.concatenate([w, power.real, power.imag, abs(V)])


def simulate_phasors(scenario: Scenario) -> pd.DataFrame:
    """The samples after the scenario's one load step, with the simulator's column names."""
    (step,) = scenario.events
    assert isinstance(step, LoadStep)
    assert isinstance(step.bus, int)
    model = PhasorModel()
    Y = model.Y.copy()
    Y[step.bus - 1, step.bus - 1] += complex(step.active_mw, -step.reactive_mvar) / 100
    Z = np.linalg.inv(Y)
    count = round((scenario.duration_s - step.time_s) / scenario.sample_s)
    times = np.linspace(step.time_s, scenario.duration_s, count + 1)[1:]
    solution = solve_ivp(
        lambda _, x: model.evaluate(x, Z)[0],
        (step.time_s, scenario.duration_s),
        model.initial_state(),
        t_eval=times,
        rtol=1e-8,
        atol=1e-9,
    )
    names = [f"{signal}{k}_pu" for signal in ("w", "pe", "qe") for k in (1, 2, 3)]
    rows = [model.evaluate(x, Z)[1] for x in solution.y.T]
    table = pd.DataFrame(rows, columns=names + [f"v{bus}_pu" for bus in model.grid.buses])
    return table.assign(t_s=times)
