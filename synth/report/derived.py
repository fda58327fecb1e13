"""The per-unit values that were derived from the file, as tables."""

from typing import Any

from synth.plant.converter import Converter
from synth.plant.model import Plant
from synth.smallsignal.control_rate import current_bandwidth_hz

Row = dict[str, Any]  # by column. The first cell is a name.


def derived_tables(plant: Plant) -> dict[str, list[Row]]:
    """By title."""
    units = [_sizes(unit) for unit in plant.units]
    tables = {"Units, all their converters together. Impedances are on their own rating": units}
    for kind, own in plant.by_kind().items():
        title = f"Inner loops of the {kind} units. A star marks what synth designed"
        tables[title] = [_loops(plant, unit) for unit in own if unit.sample_s]
    tables["Branches, on the system base"] = [
        {"nodes": f"{plant.nodes[cable.start]} – {plant.nodes[cable.end]}", "kind": cable.kind}
        | _parts(cable.impedance_pu, "r", "x")
        | {"b (pu)": cable.charging_pu}
        for cable in plant.cables
    ]
    tables["Shunts, on the system base"] = [
        {"node": plant.nodes[shunt.node]} | _parts(shunt.admittance_pu, "g", "b")
        for shunt in plant.shunts
    ]
    return {title: rows for title, rows in tables.items() if rows}


def _sizes(unit: Converter) -> Row:
    return {
        "unit": unit.name,
        "converters": unit.count,
        "rating (pu of base)": unit.size_pu,
        "headroom (MW)": unit.headroom_mw,
        "energy (MJ)": unit.energy_mj,
    } | _parts(unit.impedance_pu, "r", "x")


def _loops(plant: Plant, unit: Converter) -> Row:
    settings = {
        key.replace("_", " "): f"{value:g}" + "*" * (key in unit.open_settings)
        for key, value in unit.settings.items()
    }
    bandwidth_hz = round(current_bandwidth_hz(plant, unit))
    return {"unit": unit.name, **settings, "current loop (Hz)": bandwidth_hz}


def _parts(value_pu: complex, real: str, imaginary: str) -> Row:
    return {f"{real} (pu)": value_pu.real, f"{imaginary} (pu)": value_pu.imag}
