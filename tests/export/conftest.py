import subprocess
from dataclasses import replace
from math import inf
from unittest import mock

import pytest

from synth.design.model import Design
from synth.design.rules import low_pass_factors, share_by_rating
from synth.design.task import Task
from synth.emt import Recording, simulate
from synth.export import Status, export_design
from synth.plant.model import DroopLimits
from synth.problem.load import load_problem
from synth.problem.model import Problem
from synth.problem.scenario import LoadStep, Scenario

STRICT = ["gcc", "-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-O2"]
NAMES = [
    "<script>alert(1)</script> & ]]>",
    "*/ int x; /* ??/ ??) %s%n",
    'say "hi" \\',
    "../../outside",
    "C:\\con\\nul",
    "風力 Ветер \u202e🌬",
    "Wind",
    "wind",
    "wind!",
    "{{ 7*7 }}",
]


@pytest.fixture(scope="session")
def design(designed):
    """An optimal design with two storage units, whose slowest poles are below 1e-3 rad/s."""
    return designed("mixed-fleet")


@pytest.fixture(scope="session")
def stiff_design(problems):
    """Its poles run from 1e-5 to 2e4 rad/s."""
    problem = load_problem(problems / "mixed-fleet.toml")
    return Design.from_factors(task := Task.of(problem), *low_pass_factors(task))


@pytest.fixture(scope="session")
def fleet_of(problems):
    """Equal units with these names, sharing by rating."""
    document = load_problem(problems / "paper-case-2.toml").to_document()

    def make(names, **tables):
        units = [document["unit"][0] | {"name": name} for name in names]
        changed = {key: document[key] | table for key, table in tables.items()}
        return share_by_rating(Problem(**document | changed | {"name": names[0], "unit": units}))

    return make


@pytest.fixture(scope="session")
def oddly_named(fleet_of):
    return fleet_of(NAMES)


@pytest.fixture(scope="session")
def with_controller(fleet_of):
    """A design of one unit with any T."""
    plain = fleet_of(["one"])
    return lambda T: replace(plain, units=(replace(plain.units[0], T=T),))


@pytest.fixture(scope="session")
def sun_and_battery(designed):
    """Format 3, at an export limit, nearly full, and with the capacitor's current fed back."""
    design = designed("merchant")
    sun, battery = design.plant.units
    sun = replace(sun, capacity_mj=None, energy_mj=None, available_mw=0.0).with_available(20)
    loops = replace(battery.loops, capacitor_feedback_pu=0.05)
    battery = replace(battery, loops=loops).charged(0.9499)
    limits = DroopLimits(pcc_range_mw=(-inf, 20))
    return design.on(replace(design.plant, units=(sun, battery), droop_limits=limits))


@pytest.fixture(scope="session")
def scheduled(problems):
    """A unit of each sort that a plant controller knows, sharing by rating."""
    document = load_problem(problems / "wind-statcom.toml").to_document()
    wind, statcom = ({**unit, "node": "33 kV"} for unit in document["unit"])
    plain = {"node": "33 kV", "count": 10, "rating_mva": 4, "control_rate_hz": 5000}
    battery = plain | {"name": NAMES[1], "power_range_mw": [-3.5, 3.5], "capacity_mwh": 4}
    counted = plain | {"name": NAMES[0], "headroom_mw": 2, "energy_mwh": 1}
    document["unit"] = [wind, statcom, battery | {"charge_range_percent": [10, 90]}, counted]
    document["branch"] = document["branch"][1:]
    document["target"] |= {"frequency_deadband_hz": 0.1, "response_limit_mw": [60, 30]}
    document["grid"] |= {"export_limit_mw": 170, "import_limit_mw": 20}
    return share_by_rating(Problem(**document))


@pytest.fixture(scope="session")
def event(design):
    """A 30 s load step in the simulator, with one unit's outer loop recorded at every step."""
    step = LoadStep(time_s=0.1, active_mw=20, reactive_mvar=2)
    scenario = Scenario(grid="nine-bus", duration_s=30, sample_s=0.01, events=[step])
    traces = {}

    def trace(unit):
        if unit not in traces:
            traces[unit] = simulate(scenario, design, record=Recording(controller=unit))
        assert traces[unit].divergence is None
        return traces[unit]

    return trace


@pytest.fixture(scope="session")
def library_of(tmp_path_factory):
    """The paths of a design's libraries, by unit. Any plant controller's lies beside them."""

    def export(design, precision="double"):
        folder = tmp_path_factory.mktemp("dll")
        with mock.patch("synth.export.dll.windows_compiler", lambda: None):
            export_design(design, Status(), "dll", folder, precision=precision)
        return sorted(folder.glob("synth_unit_*.so"))

    return export


@pytest.fixture(scope="session")
def gcc():
    def run(folder, *arguments):
        return subprocess.run([*STRICT, *arguments], cwd=folder, capture_output=True, text=True)

    return run
