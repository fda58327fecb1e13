"""From a case's files to a grid that starts at rest, and the import assumptions made on the way."""

import copy
import logging
import threading
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from synth.base import ceilings
from synth.base.errors import InputError
from synth.files.atomic import read_bytes
from synth.files.text import decode
from synth.grid.at_rest import LEAST_GATE_PU, AtRest
from synth.grid.cases.dc_lines import case_terminals, terminal_parts, within_limits
from synth.grid.cases.dyr import Models, read_models
from synth.grid.cases.generators import case_generators, generator_name
from synth.grid.cases.matpower import matpower_layout
from synth.grid.cases.network import CaseNetwork
from synth.grid.cases.raw import on_own_bases, raw_layout
from synth.grid.cases.records import Assumptions, Layout
from synth.grid.machine_data import Machine
from synth.grid.model import Grid
from synth.grid.parts import Generator, Infeed, Load, Source
from synth.grid.power_flow import NoPowerFlow, PowerFlow, solve_power_flow

SAME_VOLTAGE_PU = 1e-3
_CEILING_ROOM = 1.2
_LAYOUTS = {".raw": raw_layout, ".m": matpower_layout}
_ONE_READER = threading.Lock()  # so that runs side by side share one reading, and one list


@dataclass(frozen=True)
class Case:
    grid: Grid
    assumptions: tuple[str, ...]  # every default model, and all that was ignored


def is_case(path: Path) -> bool:
    return path.suffix.lower() in _LAYOUTS


def read_case(path: Path, dynamics: Path | None = None) -> Case:
    """The assumptions are logged when these bytes are first read."""
    contents = read_bytes(path), read_bytes(dynamics) if dynamics else b""
    with _ONE_READER:
        return _read(path, dynamics, *contents)


@lru_cache(maxsize=8)
def _read(path: Path, dynamics: Path | None, content: bytes, dyr_content: bytes) -> Case:
    assumptions = Assumptions()
    layout = _LAYOUTS[path.suffix.lower()](_text(content, path), path, assumptions)
    _check_size(layout, path)
    models = read_models(_text(dyr_content, dynamics), dynamics, assumptions) if dynamics else {}
    try:
        grid, flow = _solved(path, layout, dict(models), first_try := copy.deepcopy(assumptions))
        assumptions = first_try
    except NoPowerFlow as failure:
        if (reread := on_own_bases(layout, assumptions)) == layout:
            raise
        try:
            grid, flow = _solved(path, reread, models, assumptions)
        except NoPowerFlow:
            raise failure from None
    _compare(grid, flow, assumptions)
    grid = grid.model_copy(update={"machines": tuple(_startable(grid, flow, assumptions))})
    assumptions.add("Loads are impedances, and the zero sequence is like the positive one")
    for sentence in assumptions.sentences():
        logging.getLogger(__name__).warning("%s: %s", path.name, sentence)
    return Case(grid, assumptions.sentences())


def _text(content: bytes, path: Path) -> str:
    """No name is used, so any code page will do."""
    try:
        return decode(content, path, "utf-8")
    except InputError:
        return decode(content, path, "latin-1")


def _solved(
    path: Path, layout: Layout, models: Models, assumptions: Assumptions
) -> tuple[Grid, PowerFlow]:
    """Again and again, until no dc converter holds its voltage past a reactive limit."""
    from synth.grid.cases.library import interpreted  # only a case needs the library

    network = CaseNetwork(interpreted(layout, path, assumptions), layout, assumptions)
    generators = list(case_generators(network, models))
    if all(isinstance(generator, Infeed) for generator in generators):
        raise InputError(f"{path}: has no machine in service. Put one in, to set the frequency.")
    terminals = list(case_terminals(network))
    while True:
        grid = _grid(path, network, [*generators, *terminal_parts(terminals, generators, network)])
        flow = solve_power_flow(grid)
        needed = dict(zip(grid.ids, flow.generation_pu.imag * grid.base_mva, strict=True))
        limited = [within_limits(end, needed.get(end.id, end.given_mva.imag)) for end in terminals]
        if limited == terminals:
            return grid, flow
        for end in (end for end in limited if end not in terminals):
            assumptions.add("A dc converter starts at its reactive limit, at bus", end.bus)
        terminals = limited


def _grid(path: Path, network: CaseNetwork, parts: list[Generator | Load]) -> Grid:
    kinds = {"machine": Machine, "source": Source, "infeed": Infeed, "load": Load}
    try:
        parts = [*network.loads(), *parts]
        tables = {
            **{"format": 2, "base_mva": network.base_mva},
            "frequency_hz": network.tables["base_frequency"],
            **{"branch": network.branches, "transformer": network.transformers},
            **{key: [p for p in parts if isinstance(p, kind)] for key, kind in kinds.items()},
            **{"shunt": list(network.shunts()), "guess": list(network.guesses())},
        }
        left_open = {} if network.layout.format == "psse" else {"frequency_hz": None}
        return Grid.model_validate(tables).model_copy(update={"name": str(path), **left_open})
    except ValidationError as error:
        cause = error.errors()[0]
        place = "".join(f"{step}: " for step in cause["loc"][:1])
        raise InputError(f"{path}: {place}{cause['msg'].removeprefix('Value error, ')}.") from None


def _check_size(layout: Layout, path: Path) -> None:
    limits = {("bus",): ceilings.BUSES, ("branch", "transformer"): ceilings.GRID_BRANCHES}
    for kinds, most in limits.items():
        if (count := sum(record.kind in kinds for record in layout.records)) > most:
            raise InputError(
                f"{path}: has {count:,} {' and '.join(kinds)} records, above the limit of "
                f"{most:,}. Reduce the distant part of the grid to an equivalent."
            )


def _compare(grid: Grid, flow: PowerFlow, assumptions: Assumptions) -> None:
    stored = {g.bus: g.voltage_pu * np.exp(1j * np.radians(g.angle_deg)) for g in grid.guesses}
    if stored:
        turn = abs(stored[grid.reference_bus]) / stored[grid.reference_bus]
        solved = zip(grid.buses, flow.voltage_pu, strict=False)
        gap, bus = max((abs(stored[bus] * turn - voltage), bus) for bus, voltage in solved)
        if gap > SAME_VOLTAGE_PU:
            assumptions.add(
                "The power flow, which has no reactive limits, is off the stored voltages by up to "
                f"{gap:.2g} pu, at bus {bus}"
            )


def _startable(grid: Grid, flow: PowerFlow, assumptions: Assumptions) -> list[Machine]:
    """With limits that the power flow lies within."""
    machines, voltages = [], dict(zip(grid.buses, flow.voltage_pu, strict=False))
    for machine, id_, power in zip(grid.machines, grid.ids, flow.generation_pu, strict=False):
        voltage, name = voltages[machine.bus], generator_name(machine.bus, id_)
        rest = AtRest.of(machine, voltage, (power / voltage).conjugate() / grid.size_pu(machine))
        if (exciter := machine.exciter) and rest.is_past_a_limit(exciter):
            assumptions.add("An exciter starts past a limit, which is widened, at bus", name)
            least, most = rest.needed_limits(exciter)
            wider = {
                "least_pu": min(exciter.least_pu, _CEILING_ROOM * least),
                "most_pu": max(exciter.most_pu, _CEILING_ROOM * most),
            }
            machine = machine.model_copy(update={"exciter": exciter.model_copy(update=wider)})
        opening = rest.gate(machine.hydro) if machine.hydro else rest.power
        if machine.hydro and opening <= 2 * LEAST_GATE_PU:
            assumptions.add("HYGOV is ignored, since the machine pumps or idles, at bus", name)
            machine = machine.model_copy(update={"hydro": None})
        turbine = machine.hydro or machine.governor
        if turbine and not turbine.least_pu <= opening <= turbine.most_pu:
            assumptions.add("A turbine starts past a limit, which is widened, at bus", name)
        machines.append(machine)
    return machines
