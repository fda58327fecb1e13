"""A case's dc lines, as what each end gives to its bus in the steady state."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import count

from synth.grid.cases.network import CaseNetwork
from synth.grid.cases.records import Record
from synth.grid.parts import Generator, Infeed, Load

_BLOCKED, _SETS_POWER, _SETS_CURRENT = 0, 1, 2  # a two-terminal line's MDC
_VSC_OFF, _VSC_HOLDS_DC_VOLTAGE, _VSC_SETS_POWER = 0, 1, 2  # a converter's TYPE
_VSC_HOLDS_AC_VOLTAGE, _VSC_SETS_POWER_FACTOR = 1, 2  # its MODE
_ITERATIONS = 100


@dataclass(frozen=True)
class Terminal:
    """One end of a dc line."""

    record: Record
    bus: int
    given_mva: complex
    voltage_pu: float | None = None  # if it holds one
    remote_bus: int = 0
    reactive_mvar: tuple[float, float] = (-math.inf, math.inf)
    id: str = ""  # as a generator


def case_terminals(network: CaseNetwork) -> Iterator[Terminal]:
    """Of the lines in service, the ends in the part of the grid that is kept."""
    lines = [
        *map(_two_terminal, network.records("two-terminal dc")),
        *(_vsc(record, network) for record in network.records("vsc dc line")),
        *map(_matpower, network.records("dc line")),
    ]
    kinds = {bus["id"]: bus["kind"] for bus in network.tables["buses"]}
    ids = (f"dc{n}" for n in count(1))
    for buses, ends in lines:
        name = "-".join(map(str, buses))
        for end in (end for end in ends if end.bus not in kinds):
            raise end.record.error(f"there is no bus {end.bus}; correct it")
        if not ends or any(kinds[end.bus] == "ISOLATED" for end in ends):
            network.assumptions.add("These dc lines are out of service", name)
            continue
        lacking = ", without reactive power" * (ends[0].record.kind == "two-terminal dc")
        network.assumptions.add(f"A load at each end replaces a dc line{lacking}", name)
        yield from (replace(end, id=next(ids)) for end in ends if end.bus in network.buses)


def terminal_parts(
    terminals: list[Terminal], generators: list[Generator], network: CaseNetwork
) -> Iterator[Load | Infeed]:
    """An end that holds a voltage is a generator in the power flow."""
    held = {generator.held_bus: generator.voltage_pu for generator in generators}
    for end in terminals:
        power = end.given_mva / network.base_mva
        with end.record.blamed():
            if end.voltage_pu is None:
                yield Load(bus=end.bus, p_pu=-power.real, q_pu=-power.imag)
                continue
            target = network.held_bus(end.bus, end.remote_bus)
            if (voltage_pu := held.setdefault(target, end.voltage_pu)) != end.voltage_pu:
                what = "A dc line takes the set point of whatever already holds the voltage, at bus"
                network.assumptions.add(what, target)
            yield Infeed(
                bus=end.bus,
                id=end.id,
                dispatch_pu=power.real,
                reactive_pu=power.imag,
                voltage_pu=voltage_pu,
                remote_bus=None if target == end.bus else target,
            )


def within_limits(end: Terminal, needed_mvar: float) -> Terminal:
    """Past a reactive limit, it stays there and lets its voltage go."""
    least, most = end.reactive_mvar
    if least <= needed_mvar <= most:
        return end
    given_mva = complex(end.given_mva.real, min(max(needed_mvar, least), most))
    return replace(end, given_mva=given_mva, voltage_pu=None)


_Line = tuple[tuple[int, ...], list[Terminal]]  # its two buses, and the ends that are in service


def _two_terminal(record: Record) -> _Line:
    """The inverter's dc voltage is VSCHD less the current times RCOMP."""
    buses = record.row(1).bus(0, "IPR"), record.row(2).bus(0, "IPI")
    mode, ohms, order, scheduled_kv, _, compounding_ohms = (
        record.number(k, "0", name)
        for k, name in enumerate(("MDC", "RDC", "SETVL", "VSCHD", "VCMOD", "RCOMP"), start=1)
    )
    if mode == _BLOCKED:
        return buses, []
    if mode == _SETS_CURRENT:
        current_ka = abs(order) / 1000
        received_mw = (scheduled_kv - compounding_ohms * current_ka) * current_ka
    elif mode == _SETS_POWER:  # at the rectifier or, if the order is negative, at the inverter
        rise_ohms = ohms * (order > 0) - compounding_ohms
        if (square := scheduled_kv * scheduled_kv + 4 * rise_ohms * abs(order)) < 0:
            raise record.error(f"it cannot carry {abs(order):g} MW; check VSCHD and RCOMP")
        current_ka = 2 * abs(order) / (scheduled_kv + square**0.5) if scheduled_kv > 0 else 0
        received_mw = abs(order) - ohms * current_ka * current_ka * (order > 0)
    else:
        raise record.error("MDC must be 0, 1 or 2; correct it")
    sent_mw = received_mw + ohms * current_ka * current_ka
    return buses, [Terminal(record, buses[0], -sent_mw), Terminal(record, buses[1], received_mw)]


def _matpower(record: Record) -> _Line:
    """As in MATPOWER's power flow: the stored PT is not used, and both ends hold their voltage."""
    if len(record.fields) < 17:
        raise record.error(f"it has {len(record.fields)} columns, and needs 17; complete it")
    _, _, status, sent, _, qf, qt, vf, vt, *rest = map(float, record.fields)
    buses = record.bus(0, "F_BUS"), record.bus(1, "T_BUS")
    fixed_loss, loss_share = rest[6:8]
    ends = [
        Terminal(record, buses[0], complex(-sent, qf), vf),
        Terminal(record, buses[1], complex(sent - fixed_loss - loss_share * sent, qt), vt),
    ]
    return buses, ends if status > 0 else []


def _vsc(record: Record, network: CaseNetwork) -> _Line:
    converters = record.row(1), record.row(2)
    buses = tuple(converter.bus(0, "IBUS") for converter in converters)
    if not record.number(1, "1", "MDC"):
        return buses, []
    types = [converter.number(1, "", "TYPE") for converter in converters]
    if _VSC_OFF in types:
        given_mw = [-_loss_mw(converter, 0) for converter in converters]
        if any(types):
            what = "With one converter out of service, these dc lines carry no power"
            network.assumptions.add(what, "-".join(map(str, buses)))
    elif types == [_VSC_HOLDS_DC_VOLTAGE, _VSC_SETS_POWER]:
        given_mw = _vsc_powers_mw(record, *converters)
    elif types == [_VSC_SETS_POWER, _VSC_HOLDS_DC_VOLTAGE]:
        given_mw = _vsc_powers_mw(record, *converters[::-1])[::-1]
    else:
        raise record.error("one converter must have TYPE 1 and the other TYPE 2; correct them")
    ends = [
        _vsc_end(Terminal(record, buses[k], given_mw[k]), converters[k], network)
        for k in range(2)
        if types[k] != _VSC_OFF
    ]
    return buses, ends


def _vsc_powers_mw(line: Record, holder: Record, setter: Record) -> list[float]:
    """What both converters give. The one that holds the dc voltage covers every loss."""
    ohms, ordered_mw = line.number(2, "0", "RDC"), setter.number(3, "", "DCSET")
    if (held_kv := holder.number(3, "", "DCSET")) <= 0:
        raise line.error("the converter with TYPE 1 needs a DCSET above 0 kV; correct it")
    current_ka = 0.0
    for _ in range(_ITERATIONS):
        if (far_kv := held_kv - ohms * current_ka) <= 0:
            break
        before, current_ka = current_ka, (ordered_mw + _loss_mw(setter, current_ka)) / far_kv
        if math.isclose(before, current_ka, rel_tol=1e-12):
            return [-held_kv * current_ka - _loss_mw(holder, current_ka), ordered_mw]
    raise line.error(f"it cannot carry {ordered_mw:g} MW at {held_kv:g} kV; check RDC and DCSET")


def _loss_mw(converter: Record, current_ka: float) -> float:
    fixed_kw, kw_per_a, least_kw = (
        converter.number(k, "0", name) for k, name in enumerate(("ALOSS", "BLOSS", "MINLOSS"), 5)
    )
    return max(fixed_kw + kw_per_a * 1000 * abs(current_ka), least_kw) / 1000


def _vsc_end(end: Terminal, converter: Record, network: CaseNetwork) -> Terminal:
    """With its control of the ac side."""
    mode, wanted = converter.number(2, "1", "MODE"), converter.number(4, "1", "ACSET")
    if converter.number(8, "0", "SMAX") or converter.number(9, "0", "IMAX"):
        network.assumptions.add("A dc converter is not held to SMAX and IMAX, at bus", end.bus)
    if mode == _VSC_HOLDS_AC_VOLTAGE:
        limits = converter.number(12, "-9999", "MINQ"), converter.number(11, "9999", "MAXQ")
        if limits[0] > limits[1]:
            raise end.record.error("MINQ is above MAXQ; swap the two")
        remote_bus = converter.bus(13, "REMOT", default="0")
        return replace(end, voltage_pu=wanted, remote_bus=remote_bus, reactive_mvar=limits)
    if mode != _VSC_SETS_POWER_FACTOR or not 0 < abs(wanted) <= 1:
        raise end.record.error("MODE must be 1, or 2 with a power factor as ACSET; correct it")
    return replace(end, given_mva=end.given_mva * complex(1, math.sqrt(1 - wanted**2) / wanted))
