"""Prints what the package in the current folder compiles, and does with the named kinds."""

import json
import sys
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest import mock

import numpy as np

from studies.library_host import Instance
from synth.design.model import load_design
from synth.emt import Recording, simulate, simulate_many
from synth.emt.first_use import COMPILING
from synth.emt.kernel.loop import advance
from synth.problem.scenario import Fault, PhaseJump, Scenario
from synth.units import KINDS


def commands(name, folder):
    """Phase a of the bridge's voltage after a jump, from the simulator and from the library."""
    from synth.export import Status, export_design

    design, kind = load_design(Path(__file__).parents[1] / "stored/format-2/hybrid"), KINDS[name]
    k = [unit.kind.has_pll for unit in design.units].index(kind.has_pll)
    units, owns = list(design.plant.units), list(design.units)
    units[k], owns[k] = replace(units[k], kind=kind), replace(owns[k], kind=kind)
    design = replace(design, units=tuple(owns)).on(design.plant.with_units(units))

    jump = PhaseJump(time_s=0.005, angle_deg=5)
    scenario = Scenario(grid="infinite-bus", duration_s=0.1, events=[jump])
    samples = simulate(scenario, design, record=Recording(controller=k)).controller.samples
    with mock.patch("synth.export.dll.windows_compiler", lambda: None):
        files = export_design(design, Status(), "dll", folder)
    host = Instance([file for file in files if file.suffix == ".so"][k])
    return np.real(host.replay(samples[1:], design.plant.base_rad_s))[::-1]


if __name__ == "__main__":
    fault, stages = Fault(time_s=0, bus=5, duration_s=0.01), []
    machines = Scenario(grid="nine-bus-machines", duration_s=0.05, events=[fault])
    simulate_many([machines] * 2, progress=lambda stage, _: stages.append(stage))
    with TemporaryDirectory() as folder:
        found = {name: commands(name, Path(folder) / name).tolist() for name in sys.argv[1:]}
    compiled = {"compilations": sum(advance.stats.cache_misses.values())}
    compiled |= {"announced": COMPILING in stages, "cache": advance.stats.cache_path}
    print(json.dumps(compiled | {"commands": found}))
