"""The grid of one run: the scenario's, with the fleet at its bus and on the fleet's base."""

from pathlib import Path

from synth.base.errors import InputError
from synth.design.model import Design
from synth.design.task import Task
from synth.grid.cases import is_case
from synth.grid.load import load_grid
from synth.grid.model import Connection, Grid
from synth.grid.rebasing import on_base
from synth.problem.grid_paths import BUILT_IN_GRIDS
from synth.problem.scenario import Experiment

_UNSTATED_FREQUENCY_HZ = 60.0  # of a MATPOWER case without a plant


def _case_keys(scenario: Experiment, design: Design | Task | None) -> tuple[str | None, int | None]:
    """The DYR file and the fleet's bus. On the case of the problem's [grid], they are its."""
    outer = design.problem.grid if design else None
    path = Path(scenario.grid).resolve() if isinstance(scenario.grid, str) else None
    if outer and outer.file and Path(outer.file).resolve() == path:
        bus = outer.bus if scenario.pcc_bus is None else scenario.pcc_bus
        return scenario.dynamics or outer.dynamics, bus
    return scenario.dynamics, scenario.pcc_bus


def grid_for(scenario: Experiment, design: Design | Task | None) -> Grid:
    """Checked against the design, and named as the user names it."""
    (dynamics, bus), name = _case_keys(scenario, design), scenario.grid_name
    grid = load_grid(scenario.grid, dynamics)
    if bus is not None:
        grid = _joined(grid, bus, name)
    if grid.pcc and design is None:
        raise InputError(
            f"grid {name} has a fleet at bus {grid.pcc.bus}, so it needs a design; give one with "
            "--design DIR."
        )
    if design and grid.pcc is None:
        raise InputError(
            f"grid {name} has no [pcc] for the fleet; name the bus that it joins with pcc_bus, "
            "leave out the design, or use a grid that has one, such as nine-bus."
        )
    grid = grid.model_copy(update={"frequency_hz": _frequency_hz(grid, design, name)})
    grid = on_base(grid, design.plant.base_mva) if design else grid
    strength = scenario.model_dump(include={"short_circuit_ratio", "x_over_r"}, exclude_none=True)
    level, pcc = {}, grid.pcc
    if design and pcc and scenario.grid in BUILT_IN_GRIDS:
        level = {"voltage_pu": scenario.voltage_pu or design.plant.pcc_voltage_pu}
        pcc = pcc.model_copy(update=level)
    if pcc and scenario.start and scenario.start.reactive_mvar is not None:
        pcc = pcc.model_copy(update={"reactive_share": 0.0})  # the grid alone sets the voltage
    sources = tuple(source.model_copy(update=strength | level) for source in grid.sources)
    return grid.model_copy(update={"name": name, "sources": sources, "pcc": pcc})


def _joined(grid: Grid, bus: int, name: str) -> Grid:
    """Unless the grid says otherwise, the units start without reactive power."""
    if bus not in grid.buses:
        nearest = sorted(sorted(grid.buses, key=lambda other: abs(other - bus))[:5])
        raise InputError(
            f"{name}: has no bus {bus} in service for the plant to join; the nearest numbers are "
            f"{', '.join(map(str, nearest))}."
        )
    if grid.pcc:
        return grid.model_copy(update={"pcc": grid.pcc.model_copy(update={"bus": bus})})
    level = next((guess.voltage_pu for guess in grid.guesses if guess.bus == bus), 1.0)
    pcc = Connection(bus=bus, voltage_pu=level, reactive_share=0)
    return grid.model_copy(update={"pcc": pcc})


def _frequency_hz(grid: Grid, design: Design | Task | None, name: str) -> float:
    if design is None:
        return grid.frequency_hz or _UNSTATED_FREQUENCY_HZ
    own_hz = design.plant.frequency_hz
    if grid.frequency_hz in (None, own_hz):
        return own_hz
    fix = (
        f"set frequency_hz = {grid.frequency_hz:g} under the problem's [system]"
        if is_case(Path(name))
        else "correct it, or leave it out"
    )
    raise InputError(
        f"{name}: frequency_hz = {grid.frequency_hz:g} is not the problem's {own_hz:g}; {fix}."
    )
