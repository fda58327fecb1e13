"""The grid nine-bus-machines against ANDES, and against a phasor model for other load steps.

Run with `python -m studies.emt_andes`.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from studies.emt_phasor import simulate_phasors
from synth.emt import linearise, simulate
from synth.emt.simulation import Simulation
from synth.problem.scenario import LoadStep, Scenario

DATA = Path(__file__).parent.parent / "tests" / "emt" / "andes"
ANDES_STEP = LoadStep(time_s=1, bus=8, active_mw=25)
OTHER_STEPS = (
    LoadStep(time_s=1, bus=5, active_mw=-25),
    LoadStep(time_s=1, bus=6, active_mw=15, reactive_mvar=10),
    LoadStep(time_s=1, bus=2, active_mw=30),
    LoadStep(time_s=1, bus=7, active_mw=-20, reactive_mvar=-10),
    LoadStep(time_s=1, bus=9, active_mw=40),
)
LIMITS_PU = {"w": 5e-4, "pe": 0.025, "qe": 0.025, "v": 0.004}
SETTLING_S = 0.1  # a phasor model has no electromagnetic transient, so this much is left out


def scenario_with(step: LoadStep, duration_s: float = 20, step_s: float = 50e-6) -> Scenario:
    return Scenario(
        grid="nine-bus-machines", duration_s=duration_s, sample_s=0.02, step_s=step_s, events=[step]
    )


def andes(name: str) -> pd.DataFrame:
    return pd.read_csv(DATA / f"{name}.csv")


def emt_table(scenario: Scenario) -> pd.DataFrame:
    return pd.DataFrame(dict(simulate(scenario).columns))


def largest_gaps(ours: pd.DataFrame, theirs: pd.DataFrame) -> dict[str, float]:
    """For each kind of signal, over all machines or buses and the times that both tables have."""
    ours, theirs = (table.set_index(table.t_s.round(6)) for table in (ours, theirs))
    times = ours.index.intersection(theirs.index)
    times = times[(times <= ANDES_STEP.time_s) | (times > ANDES_STEP.time_s + SETTLING_S)]
    gaps = (ours.loc[times] - theirs.loc[times]).abs().max()
    return {kind: float(gaps.filter(regex=rf"^{kind}\d").max()) for kind in LIMITS_PU}


def power_flow_gap_pu() -> float:
    flow, theirs = Simulation(scenario_with(ANDES_STEP), None).flow, andes("powerflow")
    voltage = theirs.vm_pu * np.exp(1j * np.radians(theirs.va_deg))
    generation = (theirs.pg_mw + 1j * theirs.qg_mvar) / 100
    return max(abs(flow.voltage_pu - voltage).max(), abs(flow.generation_pu - generation[:3]).max())


def initial_state_gap_pu() -> float:
    machines, theirs = (
        Simulation(scenario_with(ANDES_STEP), None).machines,
        andes("initial_state"),
    )
    ours = {name: machines.states[name] for name in ("eq1", "ed1", "psi_kd", "psi_kq")} | {
        "delta_rad": machines.states["angle"],
        "efd": machines.data["initial_field"],
        "tm": machines.data["initial_power"],
    }
    return max(abs(values - theirs[name]).max() for name, values in ours.items())


def electromechanical_modes() -> list[tuple[complex, complex]]:
    """Each of ANDES's, with the nearest of ours."""
    ours = np.array([mode.eigenvalue for mode in linearise(scenario_with(ANDES_STEP)).modes])
    theirs = [complex(*row) for row in andes("modes").to_numpy()]
    return [(mode, complex(ours[abs(ours - mode).argmin()])) for mode in theirs]


def _show(label: str, gaps: dict[str, float]) -> None:
    print(f"{label:<44}", *(f"{gap:9.1e}" for gap in gaps.values()))


def main() -> None:
    print(f"power flow within {power_flow_gap_pu():.1e} pu")
    print(f"initial state within {initial_state_gap_pu():.1e} pu")
    for theirs, ours in electromechanical_modes():
        off = abs(ours.imag / theirs.imag - 1)
        print(f"mode {ours:.3f} against {theirs:.3f}: frequency off by {off:.2%}")
    print(f"\n{'largest gap, pu':<44}", *(f"{kind:>9}" for kind in LIMITS_PU))
    _show("limit", LIMITS_PU)
    for step_s in 50e-6, 25e-6, 200e-6:
        table = emt_table(scenario_with(ANDES_STEP, step_s=step_s))
        _show(f"EMT at {step_s * 1e6:g} µs against ANDES", largest_gaps(table, andes("trace")))
    phasors = simulate_phasors(scenario_with(ANDES_STEP))
    _show("phasor model against ANDES", largest_gaps(phasors, andes("trace")))
    for step in OTHER_STEPS:
        scenario = scenario_with(step)
        label = f"{step.active_mw:+g} MW {step.reactive_mvar:+g} Mvar at bus {step.bus}, against it"
        _show(label, largest_gaps(emt_table(scenario), simulate_phasors(scenario)))


if __name__ == "__main__":
    main()
