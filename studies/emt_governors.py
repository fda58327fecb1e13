"""A hydro machine and an engine with designed governors carry a load step, against ANDES.

Run with `python -m studies.emt_governors`. With `--store` it writes the tests' reference again.

The battery that they were designed with is off, so the two hold the island alone. In ANDES they are
GENROU and SEXS with the turbines of HYGOV and TGOV1N. Those models' own governors are made to pass
an order on, which comes from the design's matrices, stepped here by SciPy.
"""

import argparse
import json
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.signal import cont2discrete

import synth
from studies.emt_andes import DATA, SETTLING_S
from synth.control.outer_loop import LOSS_LAG_S
from synth.design.model import Design
from synth.design.rules import share_by_rating
from synth.emt import simulate
from synth.linear.system import System
from synth.problem.scenario import LoadStep, Scenario, UnitTrip
from synth.synthesis.methods import synthesise
from synth.units.inner_loops import REACTIVE_SENSOR_S

BASE_MVA, EVENT_S, DURATION_S, STEP_S, SAMPLE_S = 10.0, 1.0, 40.0, 0.002, 0.02
STEP = LoadStep(time_s=EVENT_S, active_mw=0.5)
MOST_GAP = 0.05  # of each signal's peak change
SIGNALS = "omega_pu", "gate_pu", "source_pu", "p_pu"
GOVERNORS, TRACE = DATA / "governors.json", DATA / "governors.csv"

_PASSING = 1e3  # as HYGOV's droop it leaves the speed no say, and the gate follows paux over it
_MACHINE: dict[str, Any] = {
    "kind": "synchronous",
    "node": "pcc",
    "rating_mva": BASE_MVA,
    "rotor": "round",
    "reactive_droop_pu": 0.05,
    "reactive_ki": 0.03,
    "transformer_x_pu": 0.1,
    "transformer_r_pu": 0.004,
    "exciter": {"gain": 150, "regulator_s": 0.04, "lead_s": 1, "lag_s": 6},
}
PROBLEM = {
    "format": 3,
    "system": {"base_mva": BASE_MVA, "frequency_hz": 50},
    "target": {"inertia_constant_s": 6, "frequency_droop_percent": 5, "voltage_droop_percent": 8},
    "disturbance": {"active_mw": 2, "horizon_s": 60},
    "unit": [
        _MACHINE
        | {"name": "hydro", "turbine": "hydro", "water_time_s": 1.2, "inertia_constant_s": 3.5}
        | {"dispatch_mw": 6, "power_range_mw": [3, 9]},
        _MACHINE
        | {"name": "engine", "turbine": "engine", "source_lag_s": 0.5, "inertia_constant_s": 1.5}
        | {"dispatch_mw": 5, "power_range_mw": [2.5, 7.5]},
        {"name": "battery", "rating_mva": 4, "power_range_mw": [-3, 3], "capacity_mwh": 0.1},
    ],
}


def stored_design() -> Design:
    """With the governors that ANDES ran, whatever synth would design today."""
    design, stored = share_by_rating(synth.load_problem(PROBLEM)), json.loads(GOVERNORS.read_text())
    *machines, battery = design.units
    laws = ({key: System.of(**g) for key, g in stored[unit.name].items()} for unit in machines)
    units = (replace(unit, **own) for unit, own in zip(machines, laws, strict=True))
    return replace(design, units=(*units, battery))


def in_emt(design: Design, step: LoadStep = STEP) -> pd.DataFrame:
    events = UnitTrip(time_s=0, unit="battery"), step
    scenario = Scenario(grid="island", duration_s=DURATION_S, sample_s=SAMPLE_S, event=events)
    return pd.DataFrame(dict(simulate(scenario, design).columns)).set_index("t_s")


class _Controller:
    """A machine's governor and var controller, as docs/simulator.md states them."""

    def __init__(self, design: Design, k: int) -> None:
        own, self.loops = design.units[k], design.plant.units[k].loops
        self.compensation = own.compensation_pu
        self.filters = [
            cont2discrete((g.A, g.B, g.C, g.D), STEP_S, "bilinear") for g in (own.T, own.Tv)
        ]
        self.states = [np.zeros(g.order) for g in (own.T, own.Tv)]
        self.square = self.sensed = self.shift = 0.0

    def step(
        self, speed: float, voltage: float, reactive: float, square: float
    ) -> tuple[float, float]:
        """From changes since the start to the gate's order, and what the AVR's reference gains."""
        asked = np.zeros(2)
        for k, inputs in enumerate(([0, speed], [voltage])):
            A, B, C, D, _ = self.filters[k]
            asked -= C @ self.states[k] + D @ inputs
            self.states[k] = A @ self.states[k] + B @ inputs
        self.square += (square - self.square) * STEP_S / LOSS_LAG_S
        order = complex(asked[0], -asked[1]) + self.compensation * self.square
        self.sensed += (reactive - self.sensed) * STEP_S / REACTIVE_SENSOR_S
        self.shift += STEP_S * self.loops.reactive_ki * (order.imag - self.sensed)
        return order.real, self.shift - self.loops.reactive_droop_pu * self.sensed


def _andes_system(design: Design, start: pd.Series) -> Any:
    """Its power flow holds each terminal at synth's voltage."""
    import andes

    andes.config_logger(40)
    system = andes.System(no_output=True, default_config=True)
    rated, level = {"Sn": BASE_MVA}, start["pcc_v_pu"]
    system.config.freq, system.config.mva = 50, BASE_MVA
    system.add("Bus", {"idx": 0})
    load = {"g": start["pcc_p_pu"] / level**2, "b": -start["pcc_q_pu"] / level**2}
    system.add("Shunt", {"bus": 0} | load | rated)
    system.add("Shunt", {"idx": "step", "bus": 0, "g": STEP.active_mw / BASE_MVA, "u": 0} | rated)
    system.add("Toggle", {"model": "Shunt", "dev": "step", "t": EVENT_S})
    for n, unit in enumerate(design.plant.units[:2], start=1):
        assert unit.machine and unit.machine.sheet.exciter
        sheet, exciter = unit.machine.sheet, unit.machine.sheet.exciter
        z, (xl, x2, xd1, xd, xq1, xq) = unit.impedance_pu, sheet.reactances_pu
        system.add("Bus", {"idx": n})
        system.add("Line", {"bus1": n, "bus2": 0, "r": z.real, "x": z.imag} | rated)
        flow = {"idx": n, "bus": n, "p0": start[f"unit{n}_p_pu"], "v0": start[f"unit{n}_v_pu"]}
        system.add("Slack" if n == 1 else "PV", flow | rated)
        windings = {"xl": xl, "xd": xd, "xq": xq, "xd1": xd1, "xq1": xq1, "xd2": x2, "xq2": x2}
        windings |= {
            f"T{key}0": getattr(sheet, f"t{key[0]}0{key[1]}_s") for key in ("d1", "q1", "d2", "q2")
        }
        rotor = {
            "idx": n,
            "bus": n,
            "gen": n,
            "fn": 50,
            "M": 2 * sheet.inertia_s,
            "ra": sheet.ra_pu,
        }
        system.add("GENROU", rotor | windings | rated)
        regulator = {"K": exciter.gain, "TE": exciter.regulator_s, "TB": exciter.lag_s}
        limits = {"TATB": exciter.lead_s / exciter.lag_s, "EMIN": -4, "EMAX": 6}
        system.add("SEXS", {"syn": n} | regulator | limits)
    hydro, engine = (unit.machine for unit in design.plant.units[:2])
    assert hydro and engine
    passing = {"R": _PASSING, "r": 10, "Tf": 0.05, "VELM": 1e3, "qNL": 0, "At": 1, "Dt": 0}
    system.add("HYGOV", {"syn": 1, "Tg": hydro.servo_s, "Tw": hydro.water_s, "GMIN": 0} | passing)
    system.add("TGOV1N", {"syn": 2, "R": 1e9, "T1": engine.servo_s, "T2": 0, "T3": engine.lag_s})
    system.setup()
    system.PFlow.run()
    return system


def in_andes(design: Design, start: pd.Series) -> pd.DataFrame:
    system = _andes_system(design, start)
    config, rotors = system.TDS.config, system.GENROU
    config.tf, config.tstep, config.no_tqdm, config.criteria = DURATION_S, STEP_S, 1, 0
    system.TDS.init()

    def seen() -> Any:
        pcc = np.full(2, system.Bus.v.v[0])
        return np.array([rotors.omega.v, pcc, rotors.Qe.v, rotors.Id.v**2 + rotors.Iq.v**2]).T

    controllers, at_rest = [_Controller(design, k) for k in range(2)], seen()
    references, rows = system.SEXS.vref0.v.copy(), {}

    def sample(time_s: float, _: Any) -> None:
        if (number := round(float(time_s) / STEP_S)) in rows:
            return
        gates = system.HYGOV.LAG_y.v[0], system.TGOV1N.LAG_y.v[0]
        rows[number] = np.ravel([rotors.omega.v - 1, gates, rotors.tm.v, rotors.Pe.v], "F")
        steps = (each.step(*x) for each, x in zip(controllers, seen() - at_rest, strict=True))
        orders, added = np.transpose([*steps])
        system.HYGOV.paux0.v[:], system.TGOV1N.paux0.v[:] = _PASSING * orders[0], orders[1]
        system.SEXS.vref0.v[:] = references + added

    system.TDS.callpert = sample
    system.TDS.run()
    names = [f"unit{n}_{signal}" for n in (1, 2) for signal in SIGNALS]
    table = pd.DataFrame(rows.values(), np.round(STEP_S * np.array([*rows]), 6), names)
    return table.rename_axis("t_s")


def gaps(ours: pd.DataFrame, theirs: pd.DataFrame) -> pd.Series:
    """The largest in each signal's change, over its peak in ANDES."""
    times = theirs.index.intersection(ours.index)
    times = times[(times < EVENT_S) | (times > EVENT_S + SETTLING_S)]
    own, other = (table.loc[times, theirs.columns] for table in (ours, theirs))
    own, other = own - own.iloc[0], other - other.iloc[0]
    return (own - other).abs().max() / other.abs().max()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--store", action="store_true")
    options, design = parser.parse_args(), synthesise(synth.load_problem(PROBLEM))
    ours = in_emt(design)
    theirs = in_andes(design, ours.iloc[0])
    nadirs_hz = (50 * table["unit1_omega_pu"].min() for table in (ours, theirs))
    print("lowest speed: {:.4f} Hz, and {:.4f} Hz in ANDES".format(*nadirs_hz))
    print(gaps(ours, theirs).map("{:.1%}".format).to_string())
    if options.store:
        laws = {
            u.name: {"T": u.T.to_document(), "Tv": u.Tv.to_document()} for u in design.units[:2]
        }
        GOVERNORS.write_text(json.dumps({"format": 1} | laws) + "\n")
        times = np.round(np.append(np.arange(0, 6, 0.1), np.arange(6, DURATION_S, 1.0)), 6)
        theirs.loc[theirs.index.intersection(times)].to_csv(
            TRACE, float_format="%.6g", index_label="t_s"
        )


if __name__ == "__main__":
    main()
