"""A case's generators as machines, sources and infeeds, with default models for what is lacking."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from synth.files.schema import Table
from synth.grid.cases.blocks import Keys
from synth.grid.cases.dyr import Model, Models
from synth.grid.cases.models import CONVERTER, DEFAULTS, EXCITER, GOVERNOR, ROTOR, STABILISER
from synth.grid.cases.network import CaseNetwork, Row
from synth.grid.cases.records import Record
from synth.grid.machine_data import Governor, Hydro, Machine
from synth.grid.parts import Generator, Infeed, Source
from synth.problem.machine_sheet import Exciter, Stabiliser

LEAST_RA_PU = 0.002  # for a case's 0, with which a dc offset between two machines would last
DEFAULT_LOADING = 0.85
DEFAULT_DAMPING_PU = 4.0  # unlike a stabiliser that is not tuned, it cannot do harm
_UNLIMITED_MW = 9000  # cases write 9999 for no limit
_AT_A_LIMIT_MVAR, _SAME_VOLTAGE_PU = 0.01, 1e-4
# What the library leaves out: the position up to version 34, that in 35, and the default.
_RAW_FIELDS = {
    "ZR": (9, 10, "0"),
    "ZX": (10, 11, "1"),
    "RT": (11, 12, "0"),
    "XT": (12, 13, "0"),
    "WMOD": (26, 28, "0"),
}
_CONTROLS: dict[str, type[Table]] = {EXCITER: Exciter, GOVERNOR: Governor, STABILISER: Stabiliser}


@dataclass(frozen=True)
class _Entry:
    """One generator of the case."""

    row: Row
    record: Record
    id: str
    models: dict[str, Model]
    network: CaseNetwork

    @property
    def converter(self) -> str | None:
        """What marks it as one. A machine in its place would overstate the grid's strength."""
        if CONVERTER in self.models:
            return self.models[CONVERTER].name
        is_marked = self.raw_value("WMOD") and ROTOR not in self.models
        return "a renewable plant with no dynamic data" if is_marked else None

    def say(self, what: str) -> None:
        self.network.assumptions.add(f"{what}, at bus", generator_name(self.row["bus"], self.id))

    def raw_value(self, name: str) -> float:
        """0 in a MATPOWER case."""
        if (layout := self.network.layout).format != "psse":
            return 0.0
        early, late, default = _RAW_FIELDS[name]
        return self.record.number(late if layout.version >= 35 else early, default, name)


def generator_name(bus: int, id_: str) -> str:
    return str(bus) if id_ == "1" else f"{bus} ({id_})"


def case_generators(network: CaseNetwork, models: Models) -> Iterator[Generator]:
    assumptions, entries = network.assumptions, list(_entries(network, models))
    for model in (model for unused in models.values() for model in unused.values()):
        what = "These are ignored, since their generator is not in service, on the DYR's lines"
        assumptions.add(what, model.record.line)
    slack = max(entries, key=_claim_to_be_slack, default=None)
    held: dict[int, float] = {}
    for entry in entries:
        row, bus = entry.row, network.buses[entry.row["bus"]]
        flow: Keys = {"bus": row["bus"], "id": re.sub(r"\W", "_", entry.id, flags=re.ASCII)[:12]}
        if entry is not slack:
            flow["dispatch_pu"] = row["pg"] / network.base_mva
        if (bus["kind"] == "REF") != (slack is not None and slack.row["bus"] == row["bus"]):
            entry.say("Only one generator balances the power flow, so the bus's type is changed")
        flow["reactive_pu"] = row["qg"] / network.base_mva
        target = network.held_bus(row["bus"], row.get("regulated_bus") or 0)
        if bus["kind"] == "PQ" and entry is not slack:
            entry.say("A generator on a load bus starts at its stored powers, not its set point")
        if entry is slack or (bus["kind"] != "PQ" and not _is_at_a_limit(entry, target, network)):
            flow["remote_bus"] = None if target == row["bus"] else target
            flow["voltage_pu"] = held.setdefault(target, row["vg"])
            if flow["voltage_pu"] != row["vg"]:
                entry.say("A generator takes the set point of the first one that holds its bus")
        else:
            flow["holds_voltage"] = False
        with entry.record.blamed():
            Generator.model_validate(flow)  # or an error here would be blamed on the DYR
            yield _generator(entry, flow, network)


def _entries(network: CaseNetwork, models: Models) -> Iterator[_Entry]:
    """Takes each one's models out of `models`."""
    seen: Counter[int] = Counter()
    is_raw, ids = network.layout.format == "psse", set()
    for row, record in zip(network.tables["generators"], network.records("generator"), strict=True):
        seen[row["bus"]] += 1
        id_ = record.field(1, "1") if is_raw else str(seen[row["bus"]])
        if (row["bus"], id_) in ids:
            raise record.error("an earlier generator has this bus and id; give each its own")
        ids.add((row["bus"], id_))
        if network.is_live(row, "generators", f"{row['bus']} ({id_})"):
            yield _Entry(row, record, id_, models.pop((row["bus"], id_), {}), network)


def _claim_to_be_slack(entry: _Entry) -> tuple[bool, bool, float]:
    is_swing = entry.network.buses[entry.row["bus"]]["kind"] == "REF"
    return is_swing, not entry.converter, entry.row["mbase"]


def _is_at_a_limit(entry: _Entry, target: int, network: CaseNetwork) -> bool:
    """Where the case's own solution left it, and let its voltage go or others hold that."""
    row = entry.row
    gap_mvar = min(abs(row["qg"] - float(row[key])) for key in ("qmin", "qmax"))
    lets_go = target != row["bus"] or abs(network.voltage(target) - row["vg"]) > _SAME_VOLTAGE_PU
    if is_held := network.is_solved and gap_mvar < _AT_A_LIMIT_MVAR and lets_go:
        entry.say("A generator starts at the reactive limit where the stored solution has it")
    return bool(is_held)


def _generator(entry: _Entry, flow: Keys, network: CaseNetwork) -> Generator:
    row, rotor = entry.row, entry.models.get(ROTOR)
    rating = {"rating_mva": row["mbase"] or network.base_mva}
    zr, zx, rt, xt = map(entry.raw_value, ("ZR", "ZX", "RT", "XT"))
    if rt or xt:
        entry.say("The step-up transformer in a generator's record is ignored")
    if entry.converter:
        entry.say(f"A negative load replaces {entry.converter}")
        _ignore(entry, ROTOR, *_CONTROLS)
        return Infeed.model_validate(flow | rating)
    keys = rotor.converted(entry.say, network.assumptions) if rotor else None
    if keys is None:
        lacking = rotor.name if rotor else "one with no dynamic data"
        entry.say(f"A default round-rotor machine replaces {lacking}")
        keys, rating = DEFAULTS[ROTOR], {"rating_mva": _default_rating(entry, network)}
    if keys.get("rotor") == "classical":
        keys = keys | {"xd1_pu": zx or DEFAULTS[ROTOR]["xd1_pu"]}
        if not zx:
            entry.say(f"GENCLS has no reactance in the case, and gets {keys['xd1_pu']:g} pu")
        if not keys["inertia_s"]:  # PSS/E's infinite bus
            _ignore(entry, *_CONTROLS)
            x_pu = keys["xd1_pu"] * network.base_mva / rating["rating_mva"]
            x_over_r = keys["xd1_pu"] / (zr or LEAST_RA_PU * keys["xd1_pu"])
            return Source.model_validate(flow | rating | {"x_pu": x_pu, "x_over_r": x_over_r})
    elif zx and keys is not DEFAULTS[ROTOR] and abs(zx - keys["x2_pu"]) > 0.01 * keys["x2_pu"]:
        entry.say("X″d is the DYR's, and the case's other ZX is ignored")
    if not zr and rotor:
        entry.say(f"A stator without resistance gets {LEAST_RA_PU:g} pu")
    controls, damping_pu = _controls(entry, has_field=keys.get("rotor") != "classical")
    keys = keys | {"damping_pu": keys.get("damping_pu", 0) + damping_pu, "ra_pu": zr or LEAST_RA_PU}
    with (rotor.record if rotor else entry.record).blamed():
        return Machine.model_validate(flow | rating | keys | controls)


def _default_rating(entry: _Entry, network: CaseNetwork) -> float:
    """A rating that is the system's base, or below the dispatch, was never filled in."""
    row = entry.row
    output = abs(complex(row["pg"], row["qg"]))
    if row["mbase"] >= output and row["mbase"] not in (0, network.base_mva):
        return float(row["mbase"])
    most = float(row["pmax"]) if float(row["pmax"]) < _UNLIMITED_MW else 0
    entry.say(f"A machine is rated at its largest power over {DEFAULT_LOADING:g}")
    return max(output, most) / DEFAULT_LOADING or network.base_mva


def _controls(entry: _Entry, has_field: bool) -> tuple[dict[str, Table], float]:
    """With the damping that replaces a stabiliser. A machine that the DYR describes has only
    the controls that it lists."""
    tables: dict[str, Table] = {}
    damping_pu = 0.0
    for role in _CONTROLS:
        model = entry.models.get(role)
        if (role == EXCITER and not has_field) or (role == STABILISER and EXCITER not in tables):
            _ignore(entry, role)
            continue
        if not model and (ROTOR in entry.models or role == STABILISER):
            continue
        keys = model.converted(entry.say, entry.network.assumptions) if model else None
        origin = f"replaces {model.name}" if model else "is added"
        if keys is None and role == STABILISER:
            entry.say(f"{DEFAULT_DAMPING_PU:g} pu more damping {origin}")
            damping_pu = DEFAULT_DAMPING_PU
        elif keys is None and (role == EXCITER or entry.row["pg"] > 0):
            entry.say(f"A default {role} {origin}")
            keys = DEFAULTS[role]
        elif keys is None:
            _ignore(entry, role)
        elif model and not keys:
            entry.say(f"{model.name} is switched off by its values, and no {role} replaces it")
        if keys:
            name, table = ("hydro", Hydro) if "water_s" in keys else (role, _CONTROLS[role])
            with (model.record if model else entry.record).blamed():
                tables[name] = table.model_validate(keys)
    return tables, damping_pu


def _ignore(entry: _Entry, *roles: str) -> None:
    for role in (role for role in roles if role in entry.models):
        entry.say(f"{entry.models[role].name} is ignored, and no {role} replaces it")
