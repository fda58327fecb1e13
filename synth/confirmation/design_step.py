"""The design step, with both signs: on the nine-bus grid, in an island, and on the user's grids."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from itertools import product

import numpy as np
from scipy.ndimage import uniform_filter1d

from synth.base.wording import rounded
from synth.confirmation.checks import Check
from synth.confirmation.hardware import hardware_checks
from synth.confirmation.names import Kind, RunName, Variant
from synth.confirmation.ramp_limits import ramp_checks
from synth.confirmation.scenarios import watched_longer
from synth.confirmation.tracking import UNIT_SIGNALS, Tracking
from synth.design.blends import corner_blends
from synth.design.model import Design
from synth.emt import Recording, Trace
from synth.linear.system import Array
from synth.plant.envelope import has_envelope, is_inside
from synth.plant.model import Extreme, Plant, Source
from synth.plant.ranges import Ranges
from synth.problem.disturbance import LEAST_STEP_MVA, Step
from synth.problem.scenario import Event, LoadStep, Scenario

EVENT_S = 0.1
MOST_TRACKING_ERROR = 0.05
MOST_SHARE_ERROR = 0.10  # of the step
MOST_OWN_SHARE_ERROR = 0.25
VALUES_PER_RUN = 12_000_000
_BUILT_IN = RunName.NINE_BUS, RunName.ISLAND
_RATIOS = 4  # of the range, beside its largest
_STORAGE_MARGIN = 2.0  # for losses, and for the limit that acts before storage is empty
_LOAD_WINDOW_S, _BEFORE_DIVERGING_S = 0.1, 0.5
_TOO_LARGE = (
    "ask for better damped swings with least_decay_per_s, add rating, or lower the step: the "
    "units' angles part as they hand power over"
)


def step_scenarios(design: Design) -> dict[str, Scenario]:
    """Both signs on every grid. There the machines take part, so an island shows a small fleet.

    The runs of the largest step have the grids' names alone, and only it runs inside the range.
    """
    plant = design.plant
    named: dict[str, str | Source] = {name: name.value for name in _built_in(plant)}
    named |= own_sources(plant)
    inner = {name: grid for name, grid in inner_grids(plant).items() if _counts(plant, grid)}
    file = design.problem.grid and design.problem.grid.file
    case: dict[str, str] = {RunName.OWN_CASE: file} if file else {}
    runs = dict(_stepped(design, design.task.step, {**named, **inner, **case}, ""))
    for number, step in enumerate(design.problem.disturbances, start=1):
        if isinstance(step, Step) and step != design.task.step:
            runs |= _stepped(design, step, {**named, **case}, f", disturbance {number}")
    return runs


def _stepped(
    design: Design, step: Step, grids: Mapping[str, str | Source], which: str
) -> Iterator[tuple[str, Scenario]]:
    duration_s = EVENT_S + step.horizon_s
    sample_ms = math.ceil(1000 * duration_s * 6 * len(design.units) / VALUES_PER_RUN)
    sample_s = max(sample_ms, 2) / 1000
    for name, grid in grids.items():
        for way, power_mva in zip(("", f", {Variant.REVERSED}"), ways_mva(step), strict=False):
            events = (load_step(EVENT_S, power_mva),)
            if isinstance(grid, Source):
                scenario = on_source(grid, events, duration_s, sample_s)
            else:
                scenario = Scenario(
                    grid=grid, duration_s=duration_s, sample_s=sample_s, event=events
                )
            yield f"{name}{which}{way}", scenario


def ways_mva(step: Step) -> list[complex]:
    """As it is stated, and reversed. Of a pair the larger comes first, and a 0 is left out."""
    ways = sorted(map(step.signed_mva, (1, -1)), key=abs, reverse=True)
    return [power_mva for power_mva in ways if abs(power_mva) >= LEAST_STEP_MVA]


def own_sources(plant: Plant) -> dict[str, Source]:
    """The weakest and the strongest of its grids."""
    return {name: grid for name, grid in plant.grids.items() if _counts(plant, grid)}


def inner_grids(plant: Plant) -> dict[str, Source]:
    """Ratios from the least on, by equal factors, at the largest X/R and the least voltage."""
    if not plant.grids:
        return {}
    ranges = Ranges.of(plant)
    least, most = ranges.short_circuit_ratio
    inside = (float(f"{ratio:.3g}") for ratio in np.geomspace(least, most, _RATIOS + 1)[1:-1])
    ratios = [least, *(ratio for ratio in inside if least < ratio < most)]
    sources = (Source(ratio, ranges.x_over_r[1], ranges.voltage_pu[0]) for ratio in ratios)
    return {f"SCR {s.short_circuit_ratio:g}": s for s in sources if s not in plant.grids.values()}


def corner_steps(design: Design) -> Iterator[tuple[str, Design, Scenario]]:
    """The step at the least ratio, with all units at each end of their dispatch ranges.

    An envelope is searched instead.
    """
    plant = design.plant
    least, most = plant.column("dispatch_range_mw").T
    if has_envelope(plant) or not plant.grids or (least == most).all():
        return
    steps, grids = step_scenarios(design), plant.grids | inner_grids(plant)
    ratio = Ranges.of(plant).short_circuit_ratio[0]
    weakest = [name for name, grid in grids.items() if grid.short_circuit_ratio == ratio]
    for end, powers_mw in (Extreme.LEAST_DISPATCH, least), (Extreme.MOST_DISPATCH, most):
        there = design.on(plant.dispatched(powers_mw))
        for grid, sign in product(weakest, ("", f", {Variant.REVERSED}")):
            yield f"{grid}, {end}{sign}", there, steps[grid + sign]


def main_runs(design: Design) -> list[str]:
    """Of the step: as it is stated on each grid that has a name, and both signs in the island."""
    has_both = design.plant.may_island and len(ways_mva(design.task.step)) > 1
    reversed_step = [f"{RunName.ISLAND}, {Variant.REVERSED}"] * has_both
    return [*_named_grids(design), *reversed_step]


def operating_points(design: Design) -> Iterator[tuple[str, str, Design]]:
    """A name, a grid and the plant: its dispatch on every grid, and its corners on the user's.

    At its dispatch, a droop with a dead band is taken on both sides of it, and one that is
    scheduled with the weights at their corners.
    """
    named, sources = _named_grids(design), design.plant.grids
    for grid in named:
        yield grid, grid, design
        if design.plant.droop_limits.dead_band_hz:
            yield f"{grid}, {Variant.BEYOND_THE_DEAD_BAND}", grid, design.with_droop()
    for grid, (number, blend) in product(_built_in(design.plant), enumerate(corner_blends(design))):
        yield (
            f"{grid}, {Variant.AT_A_CORNER} {number + 1}",
            grid,
            design.with_droop().weighted(blend),
        )
    own = [grid for grid in sources if grid in named] if sources else [RunName.NINE_BUS]
    for (corner, plant), grid in product(design.plant.corners(), own):
        if not sources or _counts(plant, sources[grid]):
            yield f"{grid}, {corner}", grid, design.on(plant)
    for end, plant in _turbines_at_their_ends(design.plant) if design.plant.may_island else ():
        yield f"{RunName.ISLAND}, {end}", RunName.ISLAND, design.on(plant).with_droop()


def _turbines_at_their_ends(plant: Plant) -> Iterator[tuple[str, Plant]]:
    """An island's frequency rests on its governors, and a hydro turbine's zero on its gate."""
    home_mw, ends = plant.column("dispatch_mw"), (Extreme.LEAST_DISPATCH, Extreme.MOST_DISPATCH)
    for end, end_mw in zip(ends, plant.column("dispatch_range_mw").T, strict=True):
        powers_mw = np.where(plant.has_turbine, end_mw, home_mw)
        if (powers_mw != home_mw).any() and powers_mw.sum() > 0:
            yield f"turbines at their {end}", plant.dispatched(powers_mw)


def held_longer(design: Design, scenario: Scenario) -> Scenario:
    """To see it come to rest. If any storage would not last, the step ends at the horizon."""
    longer, (step,) = watched_longer(scenario, len(design.units)), scenario.events
    assert isinstance(step, LoadStep)
    lasts_s = min(unit.usage.empty_after_s or math.inf for unit in design.units)
    is_stated = bool(design.task.steps)  # or else that time is not this step's
    if is_stated and lasts_s > _STORAGE_MARGIN * longer.duration_s:
        return longer
    ending = load_step(scenario.duration_s, -complex(step.active_mw, step.reactive_mvar))
    return longer.model_copy(update={"events": (step, ending)})


def on_source(
    source: Source, events: tuple[Event, ...], duration_s: float, sample_s: float
) -> Scenario:
    grid = {"grid": "infinite-bus", **asdict(source)}
    return Scenario(**grid, duration_s=duration_s, sample_s=sample_s, event=events)


def is_tracked(scenario: Scenario) -> bool:
    """A source or a large grid holds the frequency, and leaves nothing for an error to refer to."""
    return scenario.grid in _BUILT_IN


STEP_RECORDING = Recording(unit_signals=(*UNIT_SIGNALS, "vdc_pu"))


def island_checks(design: Design, scenario: Scenario, trace: Trace) -> Iterator[Check]:
    """No grid takes the rest of an island's load, so the PCC's limits would move its frequency."""
    limits, time_s = design.plant.droop_limits, trace.time_s
    if scenario.grid != RunName.ISLAND or not limits.watches_pcc or time_s[-1] < 3 * _LOAD_WINDOW_S:
        return
    is_counted = time_s < (EVENT_S + _BEFORE_DIVERGING_S if trace.divergence else math.inf)
    power_mw = trace.base_mva * trace.pcc("p_pu")[is_counted]
    load_mw = uniform_filter1d(power_mw, math.ceil(_LOAD_WINDOW_S / scenario.sample_s))
    excess_mw, reached_mw, key = max(
        (load_mw.max() - limits.pcc_range_mw[1], load_mw.max(), "export_limit_mw"),
        (limits.pcc_range_mw[0] - load_mw.min(), load_mw.min(), "import_limit_mw"),
    )
    found = f"the load reaches {rounded(reached_mw)} MW, "
    found += f"beyond {key}, so the frequency drifts away" if excess_mw > 0 else f"within {key}"
    yield Check.at_most(Kind.ISLAND_LOAD, float(excess_mw), 0, found).or_else(
        "set islanding = false if the plant never runs alone, or else lower the step or move the "
        "design point away from that limit"
    )


def step_checks(
    design: Design, scenario: Scenario, trace: Trace, tracking: Tracking | None
) -> Iterator[Check]:
    """Causes come before their effects, since the first failure is the verdict's reason."""
    yield from hardware_checks(design, trace)
    if tracking is None or trace.divergence:
        return
    if is_tracked(scenario):
        yield from _tracking_checks(design, scenario, tracking)
    (step,) = scenario.events
    assert isinstance(step, LoadStep)
    errors = tracking.share_errors_mva / math.hypot(step.active_mw, step.reactive_mvar)
    yield share_check(design, Kind.SHARE_OF_THE_STEP, errors, "the step")
    if is_tracked(scenario):
        yield own_share_check(design, tracking)
    yield from ramp_checks(design, trace, step.time_s)


def share_check(design: Design, kind: Kind, errors: Array, of_what: str) -> Check:
    unit = design.units[errors.argmax()]
    detail = f'"{unit.name}" is off its designed share by {errors.max():.1%} of {of_what}'
    check = Check.at_most(kind, errors.max(), MOST_SHARE_ERROR, detail)
    return check.or_else(unit.kind.tracking_remedy or _TOO_LARGE, unit.name)


def reactive_share_check(design: Design, trace: Trace) -> Check:
    """At the end of a step in voltage, when the var controllers have come to rest."""
    tracking = Tracking.of(design, trace, EVENT_S, only_shares=True)
    given, asked = tracking.share_mva[-1].imag, tracking.share_desired_mva[-1].imag
    errors = np.abs(given - asked) / np.abs(asked).sum()
    check = share_check(design, Kind.REACTIVE_SHARE, errors, "the plant's reactive power, at rest")
    return check.or_else("raise the machines' reactive_ki, or leave it out", check.unit)


def own_share_check(design: Design, tracking: Tracking, least_mva: float = 0.0) -> Check:
    errors = tracking.own_share_errors(design.plant.shares, least_mva)
    unit = design.units[errors.argmax()]
    detail = f'"{unit.name}" is off by {errors.max():.1%} of its own share'
    check = Check.at_most(Kind.OWN_SHARE, errors.max(), MOST_OWN_SHARE_ERROR, detail)
    return check.or_else(unit.kind.tracking_remedy or _TOO_LARGE, unit.name)


def _named_grids(design: Design) -> list[str]:
    case = [RunName.OWN_CASE] if design.problem.grid and design.problem.grid.file else []
    return [*_built_in(design.plant), *own_sources(design.plant), *case]


def _built_in(plant: Plant) -> list[RunName]:
    return [name for name in _BUILT_IN if plant.may_island or name is not RunName.ISLAND]


def _counts(plant: Plant, grid: Source) -> bool:
    """Only an envelope leaves points out."""
    return not has_envelope(plant) or is_inside(plant, grid)


def load_step(time_s: float, power_mva: complex) -> LoadStep:
    p, q = power_mva.real, power_mva.imag
    return LoadStep(time_s=time_s, active_mw=p, reactive_mvar=q, rated_voltage="initial")


def _tracking_checks(design: Design, scenario: Scenario, tracking: Tracking) -> Iterator[Check]:
    firm = design.plant.shares * design.plant.sets_voltage  # the others' terminals are the grid's
    error = math.sqrt(np.average(tracking.terminal_errors**2, weights=firm))
    detail = f"at the terminals the complex frequency is {error:.1%} off the target"
    check = Check.at_most(Kind.TERMINAL_TRACKING, error, MOST_TRACKING_ERROR, detail)
    yield check.or_else(_TOO_LARGE)
    # The scaling that carries the target to the PCC is exact at the operating point. An island's
    # whole step moves that point, so there the PCC's error is reported but not judged.
    by_figures = design.problem.target.in_operators_terms
    if scenario.grid != RunName.ISLAND and not by_figures:
        error = tracking.pcc_error
        detail = f"at the PCC the complex frequency is {error:.1%} off the target"
        yield Check.at_most(Kind.PCC_TRACKING, error, MOST_TRACKING_ERROR, detail).or_else(
            "state the target by inertia_constant_s and the two droops, which synth meets at the "
            "PCC whatever impedance lies before it"
        )
