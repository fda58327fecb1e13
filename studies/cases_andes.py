"""A case's answer to a load step, and its inter-area mode, against ANDES.

    python -m studies.cases_andes CASE BUS MW [--dynamics DYR] [--speeds CSV]

ANDES reads the same files with its own parsers, and solves its own power flow.
Loads are impedances in both. Without a DYR file, both get one that is written here, in which the
models take turns. A CSV of speeds, as ANDES recorded them, takes the place of its run.
"""

import argparse
import re
import tempfile
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import powerio

from synth import emt
from synth.emt.simulation import Simulation
from synth.problem.scenario import LoadStep, Scenario

EVENT_S, DURATION_S = 1.0, 15.0
INTER_AREA_HZ = (0.2, 0.8)
# H, D and R are on the 100 MVA that a MATPOWER case gives every machine, for one of n times that.
ROTOR = (
    "'GENROU' 1 7 0.04 0.6 0.07 {h} {d} {x[0]} {x[1]} {x[2]} {x[3]} {x[4]} {x[5]} 0.08 0.3",
    (1.8, 1.7, 0.3, 0.55, 0.22, 0.15),
)
EXCITERS = (
    "'SEXS' 1 0.1 10 100 0.05 -4 6",
    "'IEEET1' 1 0.02 40 0.05 12 -12 1 0.7 0.05 1 0 2.8 0.2 3.8 0.6",
    "'EXST1' 1 0.02 9 -9 1 8 120 0.02 7 -6 0 0.001 1",
    "'ESDC2A' 1 0.02 30 0.05 1 1 12 -12 1 0.6 0.06 1 0 0 0 0 0",
)
GOVERNORS = (
    "'TGOV1' 1 {r} 0.4 {n} 0 2 7 0",
    "'IEEEG1' 1 0 0 {k} 0.2 0.1 0.2 {n} -{n} {n} 0 0.3 0.3 0 6 0.3 0 0.5 0.25 0 0.4 0.15 0",
)
STABILISER = "'IEEEST' 1 1 0 0.02 0.0001 0 0 0 0 0.2 0.05 0.2 0.05 5 5 4 0.1 -0.1 0 0"


def written_dynamics(case: Path, folder: Path) -> Path:
    grid, records = emt.load_grid(case), []
    for sheet, exciter, governor in zip(grid.machines, cycle(EXCITERS), cycle(GOVERNORS)):
        n = grid.size_pu(sheet)
        values = {"h": 4 * n, "d": n, "x": np.divide(ROTOR[1], n), "r": 0.05 / n, "k": 20 * n}
        own = [ROTOR[0], exciter, *[governor] * bool(sheet.governor)]
        own += [STABILISER] * ("EXST1" in exciter)
        records += [f"{sheet.bus} {text.format(n=n, **values)} /\n" for text in own]
    (path := folder / "written.dyr").write_text("".join(records))
    return path


def in_andes(sim: Simulation, case: Path, dynamics: Path, step: LoadStep, folder: Path) -> Any:
    import andes

    andes.config_logger(40)
    records = re.sub(r"(?m)^\s*//.*\n|^.*'Toggle'.*\n", "", dynamics.read_text("latin-1"))
    (plain := folder / "plain.dyr").write_text(records.replace(",", " "))
    if case.suffix == ".m":  # ANDES takes a DYR file only beside a RAW file
        text = powerio.emit(powerio.parse(case), "psse").text
        (case := folder / "case.raw").write_text(text)
    system = andes.load(str(case), addfile=str(plain), setup=False, no_output=True)
    conductance = step.active_mw / sim.base_mva
    rated = {"Vn": system.Bus.get("Vn", step.bus), "Sn": sim.base_mva}
    system.add("Shunt", {"idx": "step", "bus": step.bus, "g": conductance, "u": 0} | rated)
    system.add("Toggle", {"model": "Shunt", "dev": "step", "t": EVENT_S})
    system.setup()
    system.PFlow.run()
    system.TDS.config.tf, system.TDS.config.no_tqdm = DURATION_S, 1
    return system


def andes_speeds(system: Any, grid: emt.Grid) -> pd.DataFrame:
    """Of the machines that are not classical, under synth's names for them."""
    system.TDS.run()
    model, series = system.GENROU, system.dae.ts
    ids = [
        str(id_).strip().removesuffix(".0") for id_ in system.StaticGen.get("subidx", model.gen.v)
    ]
    own = zip(grid.generators, grid.ids, grid.labels, strict=True)
    names = {(generator.bus, id_): f"w{label}_pu" for generator, id_, label in own}
    keys = zip(model.bus.v, ids, model.omega.a, model.u.v, strict=True)
    speeds = {names[bus, id_]: series.x[:, k] for bus, id_, k, on in keys if on}
    return pd.DataFrame(speeds, series.t)


def inter_area(eigenvalues: np.ndarray) -> complex:
    """The least damped swing in that band."""
    hertz = eigenvalues.imag / (2 * np.pi)
    swings = eigenvalues[(INTER_AREA_HZ[0] < hertz) & (hertz < INTER_AREA_HZ[1])]
    return complex(swings[np.argmax(swings.real / np.abs(swings))])


def mode_text(mode: complex) -> str:
    return f"{mode.imag / (2 * np.pi):.4f} Hz, damped by {-mode.real / abs(mode):.1%}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path)
    parser.add_argument("bus", type=int)
    parser.add_argument("mw", type=float)
    parser.add_argument("--dynamics", type=Path)
    parser.add_argument("--speeds", type=Path)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        dynamics = options.dynamics or written_dynamics(options.case, Path(scratch))
        step = LoadStep(time_s=EVENT_S, bus=options.bus, active_mw=options.mw)
        files = {"grid": str(options.case), "dynamics": str(dynamics)}
        scenario = Scenario(**files, duration_s=DURATION_S, sample_s=0.005, event=(step,))
        sim = Simulation(scenario, None)
        system = in_andes(sim, options.case, dynamics, step, Path(scratch))
        if len(sim.grid.buses) < 50:
            system.EIG.run()
            ours = inter_area(np.array([m.eigenvalue for m in emt.linearise(scenario).modes]))
            theirs = inter_area(np.array(system.EIG.mu))
            print(f"Inter-area mode: {mode_text(ours)}. ANDES: {mode_text(theirs)}.")
            print(f"The eigenvalues differ by {abs(ours / theirs - 1):.2%}.")
        speeds = (
            pd.read_csv(options.speeds, index_col=0)
            if options.speeds
            else andes_speeds(system, sim.grid)
        )
        longer = scenario.model_copy(update={"duration_s": float(speeds.index[-1])})
        trace = emt.simulate(longer)
    own = np.array([np.interp(speeds.index, trace.time_s, trace[name]) for name in speeds]).T
    peak, gap = np.abs(speeds.to_numpy() - 1).max(), np.abs(own - speeds.to_numpy()).max()
    print(
        f"{speeds.shape[1]} speeds on {len(sim.grid.buses)} buses, over {speeds.index[-1]:g} s: "
        f"the largest gap is {gap:.2g} pu, {gap / peak:.1%} of the peak deviation of {peak:.2g} pu."
    )


if __name__ == "__main__":
    main()
