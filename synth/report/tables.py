"""The rows of the report's tables."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from synth.base.identifiers import Identifier
from synth.base.wording import rounded
from synth.confirmation import Check
from synth.confirmation.names import Kind
from synth.design.gauges import Limit
from synth.design.model import Design, UnitDesign
from synth.design.schedule import UnitSchedule
from synth.emt import Trace
from synth.plant.converter import Converter
from synth.plant.envelope import has_envelope
from synth.plant.model import Plant
from synth.problem.unit import Unit
from synth.report.envelope import span
from synth.report.featured import Featured
from synth.report.plant_charts import MJ_PER_MWH
from synth.report.step_response import Rooms

Row = dict[str, Any]  # by column. The first cell is a name.
MEASURES = {
    Limit.RAMP: "the fastest change of what the unit is asked for, in MW/s",
    Limit.NOTCH: "|m| at that frequency",
    Limit.PIN: "the largest difference from the stated factor, over its peak",
    Limit.UTILISATION: "the use of the tightest limit",
    Limit.STEP_BOUNDS: "how far the droop leaves them, over its final value",
    Limit.RULE: "the part by which the plant misses it; below 0, what it has to spare",
}
_RESIDUAL = 1e-5  # of a limit
_MOST_COLUMNS = 8
_LONGEST_LIST = 24  # a recording has thousands of samples


@dataclass(frozen=True)
class UnitRow:
    name: str
    colour: str | None
    steady_share: float  # m(0)
    schedule: UnitSchedule | None
    usage: dict[str, float]  # as designed; only the limits that the unit has
    is_measured: bool
    current: float | None  # this and the next two: the worst of the disturbances' runs
    least_dc_voltage_pu: float | None
    storage: float | None


def unit_rows(design: Design, featured: Featured, traces: Sequence[Trace]) -> list[UnitRow]:
    rows, (taken_mj, given_mj) = [], Rooms.of(design).energy_mj
    for k, (unit, designed) in enumerate(zip(design.plant.units, design.units, strict=True)):
        seen = [trace.extremes[k] for trace in traces if not unit.machine]
        limits = {
            name: use + 0.0 for name, use in designed.usage.limits.items() if _has(unit, name)
        }
        drawn = (
            max(e.most_energy_mj / given_mj[k], -e.least_energy_mj / taken_mj[k]) for e in seen
        )
        rows.append(
            UnitRow(
                unit.name,
                featured.colours.get(k),
                float(designed.m(0)[0, 0, 0].real),
                designed.schedule,
                limits,
                bool(traces),
                max((e.peak_current_pu / unit.current_limit_pu for e in seen), default=None),
                min((e.least_dc_voltage_pu for e in seen), default=None),
                float(max(drawn)) if seen and unit.energy_mj else None,
            )
        )
    return rows


def _has(unit: Converter, limit: str) -> bool:
    if limit == Limit.POWER and unit.machine:
        return unit.machine.has_turbine
    return limit in unit.kind.limits and (limit != Limit.ENERGY or bool(unit.energy_mj))


def checks_by_run(checks: Iterable[Check]) -> list[tuple[str, list[Check]]]:
    """In the order in which the runs first appear."""
    groups: dict[str, list[Check]] = {}
    for check in checks:
        groups.setdefault(check.run or "design", []).append(check)
    return list(groups.items())


def against(value: float | None, limit: float) -> str:
    """With enough digits that a value beside its limit never reads as equal to it."""
    if value is None:
        return "not measured"
    if abs(value) < _RESIDUAL * abs(limit):
        return "0"
    return rounded(
        value, next((n for n in range(4, 18) if rounded(value, n) != rounded(limit, n)), 4)
    )


def check_name(check: Check, inlets: str) -> str:
    """Stored files name a gate, whatever the turbine has."""
    names: dict[Identifier, str] = {
        Kind.GATE_RANGE: f"{inlets}'s travel / its room",
        Kind.GATE_RATE: f"time at the {inlets}'s largest rate (s)",
    }
    return names.get(check.kind, check.kind)


def fleet_inputs(units: list[Row]) -> tuple[Row, list[Row]]:
    """The keys that every unit shares, and a table of the others."""
    keys = [key for key in Unit.model_fields if any(key in unit for unit in units)]
    differing = [k for k in keys if k == "name" or any(u.get(k) != units[0].get(k) for u in units)]
    shared = {k: value for k, value in units[0].items() if k not in differing}
    return shared, [{key: unit.get(key) for key in differing} for unit in units]


def upright(rows: list[Row]) -> list[Row]:
    """With a column for each unit, where that is narrower."""
    keys = [key for key in rows[0] if key != "name"]
    if len(rows) >= min(len(keys), _MOST_COLUMNS):
        return rows
    return [{"": key} | {row["name"]: row[key] for row in rows} for key in keys]


def stated(value: Any, digits: int = 6) -> str:
    """An input, much as a problem file has it."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {stated(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list) and len(value) > _LONGEST_LIST:
        return f"[{len(value):,} values]"
    if isinstance(value, list):
        return "[" + ", ".join(map(stated, value)) + "]"
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return rounded(value, digits)
    return "" if value is None else str(value)


def plant_tables(design: Design) -> dict[str, list[Row]]:
    """In MW and MWh, by title."""
    plant = design.plant
    parts = "converters or machines" if plant.is_machine.any() else "converters"
    units = map(_in_plain_units, plant.units, design.units, *design.weights)
    tables = {f"Units at the design point, all their {parts} together": [*units]}
    if has_envelope(plant):
        tables["Their ranges"] = [*map(_ranges, plant.units)]
    return {title: without_empty_columns(rows) for title, rows in tables.items()}


def _in_plain_units(unit: Converter, own: UnitDesign, down: float, up: float) -> Row:
    sort = unit.machine.turbine if unit.machine else unit.kind.name
    shares = {"droop's share down": down, "share up": up} if own.schedule else {"droop's share": up}
    return {
        "unit": unit.name,
        "kind": "condenser" if unit.is_condenser else sort,
        "number": unit.count,
        "rating (MVA)": unit.rating_mva,
        "dispatch (MW)": unit.dispatch_mw,
        "room down (MW)": unit.reserve_mw[0],
        "room up (MW)": unit.reserve_mw[1],
        "storage at hand (MWh)": unit.energy_mj and unit.energy_mj / MJ_PER_MWH,
        **{name: f"{round(100 * share, 1) + 0.0:.1f}%" for name, share in shares.items()},
        "tightest limit used": f"{own.usage.largest:.1%}",
    }


def derived_tables(plant: Plant) -> dict[str, list[Row]]:
    """The per-unit values that were derived from the file, by title."""
    tables = {"Units. Impedances are on their own rating": [*map(_sizes, plant.units)]}
    if has_envelope(plant):
        tables["Filters and dc links, on their own rating"] = [
            _hardware(unit) for unit in plant.units if not unit.machine
        ]
    for kind, own in plant.by_kind().items():
        loops = "Var controllers" if own[0].machine else "Inner loops"
        title = f"{loops} of the {kind} units. A star marks what synth designed"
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
    return {title: without_empty_columns(rows) for title, rows in tables.items() if rows}


def without_empty_columns(rows: list[Row]) -> list[Row]:
    keys = [key for key in rows[0] if any(row[key] is not None for row in rows)]
    return [{key: row[key] for key in keys} for row in rows]


def _sizes(unit: Converter) -> Row:
    return {
        "unit": unit.name,
        "rating (pu of base)": unit.size_pu,
    } | _parts(unit.impedance_pu, "r", "x")


def _ranges(unit: Converter) -> Row:
    has_charge, follows = unit.capacity_mj is not None, unit.available_mw is not None
    return {
        "unit": unit.name,
        "power limits (MW)": unit.power_range_mw and span(unit.power_range_mw),
        "dispatch range (MW)": span(unit.dispatch_range_mw),
        "available (MW)": unit.available_mw,
        "reserve (%)": 100 * unit.reserve_part if follows else None,
        "capacity (MWh)": unit.capacity_mj and unit.capacity_mj / MJ_PER_MWH,
        "charge range (%)": span([100 * x for x in unit.charge_range]) if has_charge else None,
        "charge (%)": 100 * unit.charge if has_charge else None,
    }


def _hardware(unit: Converter) -> Row:
    return {
        "unit": unit.name,
        **{f"filter {x.upper()} (pu)": getattr(unit, f"filter_{x}_pu") for x in "rlc"},
        "dc link (s)": unit.dc_capacitance_s,
        "current limit (pu)": unit.current_limit_pu,
        "modulation limit (pu)": unit.modulation_limit_pu,
    }


def _loops(plant: Plant, unit: Converter) -> Row:
    settings = {
        key.replace("_", " "): rounded(value, 6) + "*" * (key in unit.open_settings)
        for key, value in unit.settings.items()
    }
    if unit.machine:
        return {"unit": unit.name, **settings}
    bandwidth_hz = round(unit.loops.current_kp * plant.frequency_hz / unit.filter_l_pu)
    return {"unit": unit.name, **settings, "current loop (Hz)": bandwidth_hz}


def _parts(value_pu: complex, real: str, imaginary: str) -> Row:
    return {f"{real} (pu)": value_pu.real, f"{imaginary} (pu)": value_pu.imag}
