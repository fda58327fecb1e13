"""Random plants start by themselves, in a host that shares no code with the simulator.

    python -m studies.library_starts 4

For so many seeds of each kind of plant, all units join a grid that is switched on, weak or strong,
and one that ramps up. They then ramp up a dead bus themselves. It exits with 1 if a start fails.
"""

import argparse
import cmath
import logging
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from studies import plants
from studies.library_host import DeadBus, Instance
from synth.emt import assess_stability
from synth.export import Status, export_design
from synth.problem.model import Problem
from synth.problem.scenario import Scenario
from synth.synthesis import synthesise

KINDS = plants.battery_plant, plants.trading_battery, plants.hybrid_plant, plants.trading_hybrid
MOST_BUMP_PU = 0.05
STEP_S, RATES_HZ = 25e-6, (4000, 5000, 8000, 10_000)


def at_usual_rates(problem):
    """The nearest whose periods the host's step divides."""
    document = problem.to_document()
    for unit in document["unit"]:
        unit["control_rate_hz"] = RATES_HZ[
            np.abs(np.subtract(RATES_HZ, unit["control_rate_hz"])).argmin()
        ]
    return Problem(**document)


def starts(design, libraries, random):
    """Each way's name, the peak current while waiting, the bump, and whether all ends well."""
    plant = design.plant
    angle_rad, rad_s = random.uniform(-3, 3), plant.base_rad_s * random.uniform(0.998, 1.002)
    weak, strong = (grid.impedance_pu(1) for grid in plant.grids.values())
    forming = plant.shares[plant.sets_voltage].sum()

    def switched(time_s):
        return cmath.rect(1, angle_rad + rad_s * time_s) if time_s > 0.1 else None

    def ramped(time_s):
        return cmath.rect(min(time_s / 0.4, 1), angle_rad + rad_s * time_s)

    for name, source, circuit in (
        ("strong grid", switched, {"grid_pu": strong}),
        ("weak grid", switched, {"grid_pu": weak}),
        ("ramp", ramped, {"grid_pu": (weak + strong) / 2}),
        ("black start", lambda _: None, {"load_pu": forming * (0.2 + 0.05j)}),
    ):
        hosts = {k: Instance(library) for k, library in enumerate(libraries)}
        is_black = "load_pu" in circuit
        for k, host in hosts.items() if is_black else ():
            _, least, most = host.parameters["p_set"]
            hosts[k] = Instance(libraries[k], black_start=1, p_set=np.clip(0, least, most))
        bus = DeadBus(design, hosts, source, step_s=STEP_S, **circuit)
        run = bus.run(3.2, p_available=0.05 if is_black else 0.5)
        joined = run.running.argmax(axis=0)
        bump = max(run.currents[max(k - 20, 0) : k + 10, n].max() for n, k in enumerate(joined))
        is_calm = np.ptp(np.abs(run.voltage[-200:])) < 0.01 and abs(abs(run.voltage[-1]) - 1) < 0.1
        holds = run.running[-1].all() and is_calm and bump < MOST_BUMP_PU
        yield name, run.currents[~run.running].max(), bump, bool(holds)


def main():
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("seeds", type=int)
    logging.getLogger("synth.export").setLevel(logging.ERROR)
    found = []
    with TemporaryDirectory() as folder:
        for seed, kind in ((s, k) for s in range(parser.parse_args().seeds) for k in KINDS):
            design, name = synthesise(at_usual_rates(kind(seed))), f"{kind.__name__} {seed}"
            if not assess_stability(Scenario(grid="infinite-bus", duration_s=1), design).stable:
                print(f"{name}: left out, as its design is unstable")
                continue
            export_design(design, Status(), "dll", own := Path(folder) / name)
            rows = list(
                starts(design, sorted(own.glob("synth_unit_*.so")), np.random.default_rng(seed))
            )
            texts = (f"{way} {a:.2f} {b:.3f}{'' if ok else ' FAILS'}" for way, a, b, ok in rows)
            print(f"{name}: {', '.join(texts)}", flush=True)
            found += rows
    _, peaks, bumps, hold = zip(*found, strict=True)
    print(f"{sum(hold)} of {len(hold)} starts succeed. While waiting, the current is at most")
    print(f"{max(peaks):.2f} pu, and around the release {max(bumps):.3f} pu.")
    sys.exit(int(not all(hold)))


if __name__ == "__main__":
    main()
