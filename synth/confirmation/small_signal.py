"""Checks on the linear models, and a run that shows an unstable mode growing."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from synth.base import ceilings
from synth.base.wording import listed, rounded
from synth.confirmation.checks import Check
from synth.confirmation.constraints import constraint_checks
from synth.confirmation.names import Kind
from synth.design.model import Design, one_of
from synth.emt import Mode, Stability, Trace
from synth.linear.bindings import peak_gain
from synth.linear.system import Array
from synth.plant.converter import Converter
from synth.plant.model import Plant
from synth.problem.scenario import Scenario, SetPointStep
from synth.smallsignal.closed_loop import claimed_loops, state_count
from synth.smallsignal.control_rate import has_stable_loops, least_control_rate_hz
from synth.smallsignal.modes import ModesOf, sampled_modes, swing_decay_per_s

_BEFORE_S = 0.1
_WATCH_S = 6.0
# In powers of e. A fast mode is watched for less, and pushed less, or it would reach a limit.
_WATCHED_GROWTH, _UNSCALED_GROWTH = 18.0, 3.0
_PERTURBATION_PU = 0.002
MOST_LEFT = 0.9  # of a swing, after two seconds; a swing that holds its size is not at rest
_STEP_S = Scenario.model_fields["step_s"].default


def stability_check(stability: Stability) -> Check:
    """Every mode of the linearised whole system decays, the common angle aside."""
    mode, count = stability.rightmost, stability.unstable_modes
    if mode is None:
        growing = "1 mode grows" if count == 1 else f"{count} modes grow"
        detail = "its modes could not be counted" if count is None else growing
        return Check(Kind.UNSTABLE_MODES, count, 0, stability.stable, detail)
    owners = listed(mode.units or list(mode.participation)[:1])
    rate = mode.eigenvalue.real
    if stability.stable:
        detail = f"the slowest mode decays at {rounded(-rate)} 1/s"
    elif rate <= 0:
        detail = f"a mode at {rounded(mode.frequency_hz)} Hz in {owners} does not decay"
    else:
        hertz = rounded(mode.frequency_hz)
        detail = f"an unstable mode at {hertz} Hz in {owners} grows at {rounded(rate)} 1/s"
    return Check(Kind.RIGHTMOST_MODE, rate, 0, stability.stable, detail)


def instability_remedy(design: Design, resonates: bool = False) -> str:
    """The inner loops are to blame if they are unstable by themselves."""
    plant = design.plant
    culprits = [unit for unit in plant.units if not has_stable_loops(plant, unit)]
    stated = any(len(unit.open_settings) < len(unit.settings) for unit in culprits)
    if resonates and not stated:
        return (
            "bring the resonance below a fifth of the control rate, with more control_rate_hz, "
            "filter_c_pu or filter_l_pu"
        )
    if culprits:
        rate_hz = least_control_rate_hz(plant, culprits)
        faster = f"raise control_rate_hz above {rate_hz:g}, or " if rate_hz else ""
        return (
            f"the inner loops of {listed([unit.name for unit in culprits])} are unstable by "
            f"themselves, so {faster}"
            + ("leave their gains out for synth to design" if stated else "change their filters")
        )
    if firmer := next(filter(None, (unit.kind.firmer_kind for unit in plant.units)), None):
        stated = any(len(unit.open_settings) < len(unit.settings) for unit in plant.units)
        return (
            "leave out the stated loop settings for synth to design, or " * stated
            + f'give more of the rating kind = "{firmer}"'
        )
    if not any(unit.open_settings for unit in plant.units):
        return "leave out the gains of the inner loops, in format 2, so that synth designs them"
    late = ", shorten voltage_delay_s" * bool(plant.voltage_delay_s)
    return f"raise control_rate_hz{late}, or ask for a softer voltage droop or less inertia"


def requested_checks(design: Design, modes: ModesOf = sampled_modes) -> Iterator[Check]:
    """What the problem asks of the controllers themselves, measured on the delivered ones."""
    yield from constraint_checks(design)
    options = design.task.options
    if options.peak_share is not None:
        peak, name = max((peak_gain(unit.m), unit.name) for unit in design.units)
        detail = f'the factor of "{name}" peaks at {peak:.4g}, against {options.peak_share:g}'
        check = Check.at_most(Kind.PEAK_SHARE, peak, options.peak_share, detail)
        yield check.or_else('raise peak_share, or set method = "optimal"', name)
    if asked := options.least_decay_per_s:
        decay = math.nan  # which fails, where the collector is too large for its eigenvalues
        if state_count(design.plant, design.units) <= ceilings.DENSE_STATES:
            loops = claimed_loops(design.plant, design.units)
            decay = swing_decay_per_s(modes(loop for _, loop in loops))
        detail = f"the collector's least damped swing decays at {decay:.3g} 1/s, against {asked:g}"
        check = Check.at_least(Kind.DECAY_RATE, decay, asked, detail)
        yield check.or_else("lower least_decay_per_s, or ask for less inertia beside the damping")


def perturbation_scenario(design: Design, grid: Scenario, mode: Mode) -> Scenario:
    """Push one unit a little. A load step alone cannot set equal units swinging apart."""
    watch_s = min(_WATCH_S, _WATCHED_GROWTH / max(mode.eigenvalue.real, 1e-9))
    sample_s = _STEP_S * np.clip(int(0.05 / max(mode.frequency_hz, 1) / _STEP_S), 1, 40)
    size = math.exp(min(0.0, _UNSCALED_GROWTH - mode.eigenvalue.real * watch_s))
    watch_s = max(watch_s, 30 * sample_s)
    return _perturbing(design.plant, grid, mode.units[:1], watch_s, sample_s, size)


def swing_check(design: Design, mode: Mode, trace: Trace) -> Iterator[Check]:
    """The perturbed unit's strongest oscillation, late in the run against early."""
    if trace.divergence:
        return
    position = [unit.name for unit in design.units].index(mode.units[0])
    rates = np.diff(trace[f"unit{position + 1}_p_pu"], prepend=0)
    early, middle, late = np.array_split(np.flatnonzero(trace.time_s > 0.1 * trace.time_s[-1]), 3)

    def spectrum(part: Array, levelled: bool = False) -> Array:
        level = np.exp(-mode.eigenvalue.real * trace.time_s[part] * levelled)
        return np.abs(np.fft.rfft(rates[part] * level * np.hanning(len(part)), 2**15))

    peak = int(spectrum(np.append(middle, late), levelled=True).argmax())
    hertz = np.fft.rfftfreq(2**15, trace.time_s[1])[peak]
    before, after = spectrum(early)[peak], spectrum(late)[peak]
    ratio = after / before if before else math.nan
    detail = (
        f'in EMT the swing of "{mode.units[0]}" at {rounded(hertz)} Hz grows {rounded(ratio)}-fold'
    )
    yield Check.at_most(Kind.SWING_GROWTH, ratio, 1, detail)


def equals_scenario(design: Design, grid: Scenario) -> Scenario:
    """Push one converter of each group, in a design `with_one_apart`."""
    names = [one_of(unit) for unit in design.plant.units if unit.count > 1]
    return _perturbing(design.with_one_apart().plant, grid, names, _WATCH_S / 2, 0.002, 1.0)


def equals_check(scenario: Scenario, trace: Trace) -> Iterator[Check]:
    """The pushed converters come to rest, with their sampling as it really is."""
    if trace.divergence:
        return
    names = [unit.name for unit in trace.extremes]
    pushed = [names.index(str(e.unit)) for e in scenario.events if isinstance(e, SetPointStep)]
    powers = trace.units("p_pu") + 0j
    for k in trace.machine_units:  # a condenser is pushed in its reactive power
        powers[:, k] += 1j * trace[f"unit{k + 1}_q_pu"]
    rates = np.abs(np.diff(powers[:, pushed], axis=0))
    early, _, late = (part.max(axis=0) for part in np.array_split(rates, 3))
    ratio, name = max(zip(late / early, (names[k] for k in pushed), strict=True))
    detail = f'at the end, "{name}" moves {rounded(ratio, 2)} times as fast as after its push'
    yield Check.at_most(Kind.SWING_GROWTH, ratio, MOST_LEFT, detail)


def _perturbing(
    plant: Plant, grid: Scenario, names: Sequence[str], watch_s: float, sample_s: float, size: float
) -> Scenario:
    start_s = watch_s * _BEFORE_S / _WATCH_S

    def push(unit: Converter) -> SetPointStep:
        power = size * _PERTURBATION_PU * unit.rating_mva * (1j if unit.is_condenser else 1 + 0j)
        if unit.available_mw and not unit.reserve_mw[1]:  # it already takes all that there is
            power = -power
        return SetPointStep(
            time_s=start_s, unit=unit.name, active_mw=power.real, reactive_mvar=power.imag
        )

    events = tuple(push(unit) for unit in plant.units if unit.name in names)
    changed = {"duration_s": start_s + watch_s, "sample_s": float(sample_s), "events": events}
    return grid.model_copy(update=changed)
