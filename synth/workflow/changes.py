"""What a remedy may change: the controllers first, then hardware, then, modestly, the target."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from synth.base.errors import SynthError
from synth.base.wording import listed
from synth.design.model import Design
from synth.design.task import Task
from synth.files.reading import validate
from synth.files.schema import ends
from synth.problem.disturbance import Step
from synth.problem.model import Problem
from synth.problem.target import OPERATORS_KEYS
from synth.problem.unit import USUAL_CONTROL_RATE_HZ
from synth.synthesis.methods import settled
from synth.units import LOOP_SETTINGS

Document = dict[str, Any]
Change = tuple[str, Document]
"""An instruction, and the problem's tables after it."""

_MOST_CONTROL_RATE_HZ = 20_000.0
_MODEST = (1.5, 1 / 1.5, 2.0, 0.5)  # the factors by which a figure of the target may move
_HELD_BACK = (0.03, 0.1)
_SMALLER_STEP = 0.75
_MOST_SETS_SHOWN = 4


@dataclass(frozen=True)
class Symptoms:
    unstable: bool  # or not proved stable
    drained: frozenset[str] = frozenset()  # the units whose dc links leave their limits
    resonates: bool = False  # what grows is a resonance, which no outer loop reaches


def changes(design: Design, symptoms: Symptoms) -> Iterator[Change]:
    if symptoms.resonates:
        yield from _designed_loops(design.problem)
        yield from _faster_control(design, (2, 4))
        return
    yield from _of_the_controllers(design, symptoms)
    yield from _of_the_hardware(design, symptoms)
    yield from _of_the_target(design, symptoms)


def _of_the_controllers(design: Design, symptoms: Symptoms) -> Iterator[Change]:
    problem, options = design.problem, design.task.options
    if options.method == "optimal" and not options.network_aware:
        yield "set network_aware = true", _with(problem, "design", network_aware=True)
    if options.method == "low-pass" or (options.method == "rating" and not symptoms.unstable):
        yield 'set method = "optimal"', _with(problem, "design", method="optimal")
    if options.method == "optimal":
        yield from _without_a_constraint(problem)
    starved = [
        unit.name
        for unit in design.plant.units
        if not (unit.headroom_mw or unit.power_range_mw or unit.machine)
        and (unit.takes_part or unit.name in symptoms.drained)
    ]
    for part in _HELD_BACK if starved and (symptoms.unstable or symptoms.drained) else ():
        yield _with_reserve(problem, starved, part)
    yield from _designed_loops(problem)
    if symptoms.unstable or not symptoms.drained:
        yield from _firmer_kinds(design)
    if symptoms.unstable and options.voltage_delay_s:
        local = _with(problem, "design", voltage_feedback="local", voltage_delay_s=0.0)
        yield 'set voltage_feedback = "local", and remove voltage_delay_s', local


def _without_a_constraint(problem: Problem) -> Iterator[Change]:
    """Each may leave a unit so little of the fast changes that its loop has too much gain."""
    for key in ("participation", "ramp_limit_mw_per_s", "notch"):
        converters = (unit for unit in problem.units if not unit.turbine)  # a gate has its rate
        if names := [unit.name for unit in converters if getattr(unit, key)]:
            document = problem.to_document()
            for table in (table for table in document["unit"] if table["name"] in names):
                del table[key]
            yield f"remove the {key} of {listed(names)}", document


def _with_reserve(problem: Problem, names: list[str], part: float) -> Change:
    """A change of voltage moves a unit's power, and without headroom its dc link pays for that."""
    document = problem.to_document()
    for table, unit in zip(document["unit"], problem.units, strict=True):
        if unit.name in names:
            down, up = (max(side, part * unit.rating_mva) for side in ends(unit.headroom_mw or 0.0))
            table["headroom_mw"] = down if down == up else [down, up]
    text = f"hold {part:.0%} of the rating of {listed(names)} in reserve, as headroom_mw both ways"
    return text, document


def _firmer_kinds(design: Design) -> Iterator[Change]:
    """Of those with a firmer kind, the one that can give most, and then all that have headroom."""
    able = [unit for unit in design.plant.units if unit.kind.firmer_kind and unit.takes_part]
    able.sort(key=lambda unit: -unit.headroom_mw)
    for count in dict.fromkeys([1, len(able)] if able else []):
        document = design.problem.to_document()
        kinds = {unit.name: str(unit.kind.firmer_kind) for unit in able[:count]}
        for k, unit in enumerate(document["unit"]):
            if unit["name"] in kinds:
                document["unit"][k] = _without_settings(unit) | {"kind": kinds[unit["name"]]}
        stated = " or ".join(f'"{kind}"' for kind in dict.fromkeys(kinds.values()))
        yield f"give {listed([*kinds])} kind = {stated}, with designed loops", document


def _without_settings(unit: Document) -> Document:
    return {key: value for key, value in unit.items() if key not in LOOP_SETTINGS}


def _designed_loops(problem: Problem) -> Iterator[Change]:
    """In place of the stated ones, with their values spelled out."""
    if not any(unit.loop_settings for unit in problem.units):
        return
    document: Document = problem.to_document() | {"format": max(problem.format, 2)}
    units = [_without_settings(unit) for unit in document["unit"]]
    try:
        plant = settled(Task.of(validate(document | {"unit": units}, Problem, "the remedy"))).plant
    except SynthError:
        return
    by_settings: dict[str, list[str]] = {}
    for unit, converter in zip(units, plant.units, strict=True):
        unit |= (settings := converter.settings)
        spelled = ", ".join(f"{key} = {value:g}" for key, value in settings.items())
        by_settings.setdefault(spelled, []).append(converter.name)
    sets = [f"for {listed(names)}, {spelled}" for spelled, names in by_settings.items()]
    rest = ["and so on"] * (len(sets) > _MOST_SETS_SHOWN)
    first = f"set format = 2, with converters that sample at {USUAL_CONTROL_RATE_HZ:g} Hz, and "
    text = "set the inner loops: " + "; ".join([*sets[:_MOST_SETS_SHOWN], *rest])
    yield first * (problem.format == 1) + text, document | {"unit": units}


def _of_the_hardware(design: Design, symptoms: Symptoms) -> Iterator[Change]:
    problem = design.problem
    drained = (u for u in problem.units if u.name in symptoms.drained and not u.turbine)
    keys = {
        u.name: "dc_capacitance_mf" if u.dc_capacitance_mf else "dc_capacitance_s" for u in drained
    }
    for factor in (2, 4) if keys else ():
        stated = " or ".join(sorted({*keys.values()}))
        text = f"give {listed(sorted(keys))} {factor} times the {stated}"
        yield text, _with_units(problem, keys, factor)
    if symptoms.unstable and not design.plant.is_ideal:
        yield from _faster_control(design, (2,))
        for part in (2, 4) if (delay_s := design.plant.voltage_delay_s) else ():
            sooner = _with(problem, "design", voltage_delay_s=delay_s / part)
            yield f"shorten voltage_delay_s to {delay_s / part:g}", sooner


def _faster_control(design: Design, factors: tuple[int, ...]) -> Iterator[Change]:
    for factor in factors:
        converters = (unit for unit in design.plant.units if not unit.machine)
        slow = [u.name for u in converters if factor / u.sample_s <= _MOST_CONTROL_RATE_HZ]
        if slow:
            faster = _with_units(design.problem, dict.fromkeys(slow, "control_rate_hz"), factor)
            verb = "double" if factor == 2 else "quadruple"
            yield f"{verb} the control_rate_hz of {listed(slow)}", faster


def _of_the_target(design: Design, symptoms: Symptoms) -> Iterator[Change]:
    problem, target = design.problem, design.problem.target
    turned_deg = abs(design.angle_deg - design.plant.angle_deg())
    if symptoms.unstable and target.T is None and target.angle_deg is not None and turned_deg > 2:
        yield 'set angle_deg = "network"', _with(problem, "target", angle_deg="network")
    keys = ("voltage_gain_pu", "inertia_s", "damping_pu", *OPERATORS_KEYS[::-1])
    for factor in _MODEST if symptoms.unstable else ():
        for key in keys:
            if stated := getattr(target, key):
                value = float(f"{stated * factor:.3g}")
                text = f"change the target: {key} from {stated:g} to {value:g}"
                yield text, _with(problem, "target", **{key: value})
    if not symptoms.unstable and (count := len(design.task.steps)):
        each = [x.scaled(_SMALLER_STEP) if isinstance(x, Step) else x for x in problem.disturbances]
        stated = tuple(each) if isinstance(problem.disturbance, tuple) else each[0]
        smaller = problem.model_copy(update={"disturbance": stated}).to_document()
        yield (
            f"lower {'each' if count > 1 else 'the'} step to {_SMALLER_STEP:.0%} of its size",
            smaller,
        )


def _with(problem: Problem, table: str, **values: Any) -> Document:
    document = problem.to_document()
    return document | {table: document[table] | values}


def _with_units(problem: Problem, keys: dict[str, str], factor: float) -> Document:
    """With one key of each named unit multiplied."""
    document = problem.to_document()
    for table, unit in zip(document["unit"], problem.units, strict=True):
        if unit.name in keys:
            table[keys[unit.name]] *= factor
    return document
