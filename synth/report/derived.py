"""The per-unit values that were derived from the file, as tables."""

from dataclasses import dataclass
from typing import Any

from synth.plant.converter import Converter
from synth.plant.model import Plant
from synth.smallsignal.control_rate import current_bandwidth_hz


@dataclass(frozen=True)
class Derived:
    title: str
    columns: list[str]
    rows: list[list[Any]]  # the first cell of each is a name


def derived_tables(plant: Plant) -> list[Derived]:
    loops = (_loops(plant, units) for units in plant.by_kind().values())
    tables = [_units(plant), *loops, _branches(plant), _shunts(plant)]
    return [table for table in tables if table.rows]


def _units(plant: Plant) -> Derived:
    return Derived(
        "Units, all their converters together. Impedances are on their own rating",
        [
            "unit",
            "converters",
            "rating (pu of base)",
            "headroom (MW)",
            "energy (MJ)",
            "r (pu)",
            "x (pu)",
        ],
        [
            [
                u.name,
                u.count,
                u.size_pu,
                u.headroom_mw,
                u.energy_mj,
                u.impedance_pu.real,
                u.impedance_pu.imag,
            ]
            for u in plant.units
        ],
    )


def _loops(plant: Plant, units: list[Converter]) -> Derived:
    rows = [
        [
            unit.name,
            *(f"{x:g}" + "*" * (key in unit.open_settings) for key, x in unit.settings.items()),
            round(current_bandwidth_hz(plant, unit)),
        ]
        for unit in units
        if unit.sample_s
    ]
    title = f"Inner loops of the {units[0].kind} units. A star marks what synth designed"
    columns = ["unit", *(key.replace("_", " ") for key in units[0].settings), "current loop (Hz)"]
    return Derived(title, columns, rows)


def _branches(plant: Plant) -> Derived:
    rows: list[list[Any]] = [
        [
            f"{plant.nodes[c.start]} – {plant.nodes[c.end]}",
            c.kind,
            c.impedance_pu.real,
            c.impedance_pu.imag,
            c.charging_pu,
        ]
        for c in plant.cables
    ]
    return Derived(
        "Branches, on the system base", ["nodes", "kind", "r (pu)", "x (pu)", "b (pu)"], rows
    )


def _shunts(plant: Plant) -> Derived:
    rows = [[plant.nodes[s.node], s.admittance_pu.real, s.admittance_pu.imag] for s in plant.shunts]
    return Derived("Shunts, on the system base", ["node", "g (pu)", "b (pu)"], rows)
