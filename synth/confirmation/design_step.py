"""The design step on the nine-bus grid, with both signs in an island, and on the user's grid."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from synth.confirmation.checks import Check, completion, hardware_checks
from synth.confirmation.tracking import UNIT_SIGNALS, Tracking
from synth.design.model import Design
from synth.emt import Recording, Trace
from synth.plant.model import Source
from synth.problem.scenario import Event, LoadStep, Scenario

EVENT_S = 0.1
OWN_CASE = "your case"
MOST_TRACKING_ERROR = 0.05
MOST_SHARE_ERROR = 0.10  # of the step
MOST_OWN_SHARE_ERROR = 0.25
_VALUES_PER_RUN = 12_000_000
_TOO_LARGE = (
    "ask for better damped swings with least_decay_per_s, add rating, or lower the step: the "
    "units' angles part as they hand power over"
)
_LAGGING = (
    "raise that unit's pll_kp and pll_ki, or ask for more inertia: its PLL lags as the frequency "
    "moves"
)


def step_scenarios(design: Design) -> dict[str, Scenario]:
    """On a grid the machines take part of the step, so only the island shows a small fleet."""
    step = design.task.step
    duration_s = EVENT_S + step.horizon_s
    sample_ms = math.ceil(1000 * duration_s * 6 * len(design.units) / _VALUES_PER_RUN)
    sample_s = max(sample_ms, 2) / 1000

    def stepping(sign: int) -> tuple[LoadStep]:
        power = sign * step.power_mva
        return (
            LoadStep(
                time_s=EVENT_S,
                active_mw=power.real,
                reactive_mvar=power.imag,
                rated_voltage="initial",
            ),
        )

    def stepped(grid: str, sign: int) -> Scenario:
        return Scenario(grid=grid, duration_s=duration_s, sample_s=sample_s, event=stepping(sign))

    case = design.problem.grid and design.problem.grid.file
    return {
        "nine-bus": stepped("nine-bus", 1),
        "island": stepped("island", 1),
        "island, step reversed": stepped("island", -1),
        **{
            name: on_source(source, stepping(1), duration_s, sample_s)
            for name, source in design.plant.grids.items()
        },
        **({OWN_CASE: stepped(case, 1)} if case else {}),
    }


def operating_points(design: Design) -> Iterator[tuple[str, str, Design]]:
    """A name, a grid and the plant: its dispatch on every grid, and its corners on the user's."""
    own = list(design.plant.grids)
    case = [OWN_CASE] if design.problem.grid and design.problem.grid.file else []
    for grid in ("nine-bus", "island", *own, *case):
        yield grid, grid, design
    for (corner, plant), grid in product(design.plant.corners(), own or ["nine-bus"]):
        yield f"{grid}, {corner}", grid, design.on(plant)


def on_source(
    source: Source, events: tuple[Event, ...], duration_s: float, sample_s: float
) -> Scenario:
    return Scenario(
        grid="infinite-bus",
        short_circuit_ratio=source.short_circuit_ratio,
        x_over_r=source.x_over_r,
        voltage_pu=source.voltage_pu,
        duration_s=duration_s,
        sample_s=sample_s,
        event=events,
    )


def is_tracked(scenario: Scenario) -> bool:
    """A source or a large grid holds the frequency, and leaves nothing for an error to refer to."""
    return scenario.grid in ("nine-bus", "island")


STEP_RECORDING = Recording(unit_signals=(*UNIT_SIGNALS, "vdc_pu"))


def step_checks(
    design: Design, scenario: Scenario, trace: Trace, tracking: Tracking | None
) -> Iterator[Check]:
    """Causes come before their effects, since the first failure is the verdict's reason."""
    yield completion(trace, scenario.duration_s)
    yield from hardware_checks(design, trace)
    if tracking is None or trace.divergence:
        return
    if is_tracked(scenario):
        yield from _tracking_checks(design, scenario, tracking)
    names = [unit.name for unit in design.units]
    remedies = [_LAGGING if unit.follows else _TOO_LARGE for unit in design.units]
    errors = tracking.share_errors_mva / abs(design.task.step.power_mva)
    detail = (
        f'"{names[errors.argmax()]}" is off its designed share by {errors.max():.1%} of the step'
    )
    check = Check.at_most("share error / step", errors.max(), MOST_SHARE_ERROR, detail)
    yield check.or_else(remedies[errors.argmax()], names[errors.argmax()])
    if is_tracked(scenario):
        errors = tracking.own_share_errors(design.plant.shares)
        detail = f'"{names[errors.argmax()]}" is off by {errors.max():.1%} of its own share'
        check = Check.at_most("share error / own share", errors.max(), MOST_OWN_SHARE_ERROR, detail)
        yield check.or_else(remedies[errors.argmax()], names[errors.argmax()])


def _tracking_checks(design: Design, scenario: Scenario, tracking: Tracking) -> Iterator[Check]:
    forming = design.plant.shares * ~design.plant.followers  # the others' terminals are the grid's
    error = math.sqrt(np.average(tracking.terminal_errors**2, weights=forming))
    detail = f"at the terminals the complex frequency is {error:.1%} off the target"
    check = Check.at_most("tracking error at the terminals", error, MOST_TRACKING_ERROR, detail)
    yield check.or_else(_TOO_LARGE)
    # The scaling that carries the target to the PCC is exact at the operating point. An island's
    # whole step moves that point, so there the PCC's error is reported but not judged.
    by_figures = design.problem.target.in_operators_terms
    if scenario.grid != "island" and not by_figures:
        error = tracking.pcc_error
        detail = f"at the PCC the complex frequency is {error:.1%} off the target"
        yield Check.at_most(
            "tracking error at the PCC", error, MOST_TRACKING_ERROR, detail
        ).or_else(
            "state the target by inertia_constant_s and the two droops, which synth meets at the "
            "PCC whatever impedance lies before it"
        )
