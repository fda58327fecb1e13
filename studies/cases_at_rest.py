"""Every case in a folder: its power flow, its drift without an event, and the cost of a step.

    python -m studies.cases_at_rest FOLDER

A DYR file belongs to the case whose name starts its own. The power flow is judged twice: against
the stored voltages, and against a second one. That takes powerio's admittance matrix, keeps the
magnitude and the active power at each generator's bus, and is solved by SciPy.
"""

import argparse
import json
import logging
import re
import time
from pathlib import Path

import numpy as np
import powerio
from scipy.optimize import root

from synth import emt
from synth.emt.simulation import Simulation
from synth.grid.cases import is_case, read_case
from synth.problem.scenario import Scenario


def _longer_leg(impedances: re.Match[str]) -> str:
    return f"{impedances[1]}{float(impedances[2]) + 2e-5!r}{impedances[3]}"


def second_power_flow(path: Path, sim: Simulation, on_own_bases: bool) -> np.ndarray:
    """The voltages of the simulation's buses, from a flat start of the magnitudes that are free."""
    text = path.read_text("latin-1")
    if on_own_bases:
        lines = text.split("\n")
        for k, line in enumerate(lines):
            if (fields := line.split(","))[2:3] == ["     0"] and len(fields) > 12:
                lines[k] = ",".join([*fields[:5], "2", *fields[6:]])
        text = "\n".join(lines)
    # The library cannot invert a star's leg that has no impedance, so it gets 10⁻⁵ pu.
    text = re.sub(r"(?m)^( *[\d.]+, *)([\d.]+)((, *[\d.]+){9})$", _longer_leg, text)
    form = "matpower" if path.suffix == ".m" else "psse"
    module = powerio.parse(text.encode(), format=form, name=path.name)
    data = json.loads(powerio.serialize(module).text)["value"]["data"]
    Y, base = module.value.calc_admittance_matrix().toarray(), data["base_mva"]
    place = {bus["id"]: k for k, bus in enumerate(data["buses"])}
    positions = [place[bus] for bus in sim.grid.buses]
    ours = np.ones(len(Y), complex)
    ours[positions] = sim.flow.voltage_pu[: len(positions)]
    ours[len(place) :] = sim.flow.voltage_pu[len(positions) :]
    drawn, held = np.zeros((3, len(Y)), complex), np.zeros(len(Y), bool)
    for load in (load for load in data["loads"] if load["in_service"]):
        model = load["voltage_model"] or {
            "p_constant_power": load["p"],
            "q_constant_power": load["q"],
        }
        for n, part in enumerate(("power", "current", "impedance")):
            power = complex(*(model.get(f"{axis}_constant_{part}", 0) for axis in "pq"))
            drawn[n, place[load["bus"]]] += power / base
    for generator in (each for each in data["generators"] if each["in_service"]):
        drawn[0, place[generator["bus"]]] -= generator["pg"] / base
        held[place[generator["bus"]]] = True
    turning = np.arange(len(Y)) != place[sim.grid.reference_bus]

    def voltages(x: np.ndarray) -> np.ndarray:
        angle, size = np.angle(ours), np.abs(ours)
        angle[turning], size[~held] = np.split(x, [turning.sum()])
        return size * np.exp(1j * angle)

    def mismatch(x: np.ndarray) -> np.ndarray:
        v = voltages(x)
        gap = v * (Y @ v).conj() + np.polynomial.polynomial.polyval(abs(v), drawn, tensor=False)
        return np.append(gap.real[turning], gap.imag[~held])

    found = root(mismatch, np.append(np.angle(ours)[turning], np.ones((~held).sum())), tol=1e-12)
    return voltages(found.x)[positions]


def costs_ms(scenarios: dict[str, Scenario]) -> dict[str, float]:
    """For each simulated second, without the start: the least of nine runs, taken in turns."""

    def cost_s(scenario: Scenario, duration_s: float) -> float:
        run = scenario.model_copy(update={"duration_s": duration_s, "sample_s": 0.01})
        start = time.process_time()
        emt.simulate(run)
        return time.process_time() - start

    runs = [[[cost_s(s, d) for d in (0.01, 4.01)] for s in scenarios.values()] for _ in range(9)]
    return dict(zip(scenarios, 250 * np.diff(np.min(runs, axis=0))[:, 0], strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    logging.disable()
    scenarios = {}
    for path in sorted(filter(is_case, parser.parse_args().folder.rglob("*"))):
        dyr = next(map(str, path.parent.glob(f"{path.stem}*.dyr")), None)
        scenarios[path.name] = Scenario(grid=str(path), dynamics=dyr, duration_s=1)
    costs = costs_ms(scenarios)
    print(f"{'case':18} buses machines    stored    second     drift  ms for each bus and second")
    for scenario in scenarios.values():
        path, dynamics = Path(scenario.grid), scenario.dynamics and Path(scenario.dynamics)
        sim, trace = Simulation(scenario, None), emt.simulate(scenario)
        grid, ours = sim.grid, sim.flow.voltage_pu[: len(sim.grid.buses)]
        stored = {g.bus: g.voltage_pu * np.exp(1j * np.radians(g.angle_deg)) for g in grid.guesses}
        turn = abs(stored[grid.reference_bus]) / stored[grid.reference_bus]
        mended = any("own base" in text for text in read_case(path, dynamics).assumptions)
        figures = [
            np.abs([stored[bus] * turn for bus in grid.buses] - ours).max(),
            np.abs(second_power_flow(path, sim, mended) - ours).max(),
            max(np.ptp(column) for name, column in trace.columns.items() if name != "t_s"),
        ]
        cost_ms = costs[path.name] / len(ours)
        row = " ".join(f"{figure:9.1e}" for figure in figures)
        print(
            f"{path.name:18} {len(ours):5} {len(grid.machines):8} {row} {cost_ms:6.2f}", flush=True
        )


if __name__ == "__main__":
    main()
