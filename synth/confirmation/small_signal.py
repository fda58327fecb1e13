"""Checks on the linear models, and a run that shows an unstable mode growing."""

import math
from collections.abc import Iterator

import numpy as np

from synth.base import ceilings
from synth.base.wording import listed
from synth.confirmation.checks import Check
from synth.design.model import Design
from synth.emt import Mode, Stability, Trace
from synth.linear.bindings import peak_gain
from synth.network.closed_loop import BOUNDARIES, closed_loop, state_count
from synth.network.modes import swing_decay_per_s
from synth.problem.scenario import Scenario, SetPointStep

_NUDGE_S = 0.1
_WATCH_S = 6.0


def stability_check(stability: Stability) -> Check:
    """Every mode of the linearised whole system decays, the common angle aside."""
    mode, count = stability.rightmost, stability.unstable_modes
    if mode is None:
        detail = "its modes could not be counted" if count is None else f"{count} modes grow"
        return Check("unstable modes", count, 0, stability.stable, detail)
    owners = listed(mode.units or list(mode.participation)[:1])
    rate = mode.eigenvalue.real
    if stability.stable:
        detail = f"the slowest mode decays at {-rate:.3g} 1/s"
    elif rate <= 0:
        detail = f"a mode at {mode.frequency_hz:.3g} Hz in {owners} does not decay"
    else:
        detail = (
            f"an unstable mode at {mode.frequency_hz:.3g} Hz in {owners} grows at {rate:.3g} 1/s"
        )
    return Check("largest real part of a mode (1/s)", rate, 0, stability.stable, detail)


def requested_checks(design: Design) -> Iterator[Check]:
    """What the problem's [design] table asks for, measured on the delivered controllers."""
    options = design.problem.design
    if options.peak_share is not None:
        peak, name = max((peak_gain(unit.m), unit.name) for unit in design.units)
        detail = f'the factor of "{name}" peaks at {peak:.4g}, against {options.peak_share:g}'
        yield Check.at_most("peak share", peak, options.peak_share, detail)
    if asked := options.least_decay_per_s:
        decay = _swing_decay_per_s(design)
        detail = f"the collector's least damped swing decays at {decay:.3g} 1/s, against {asked:g}"
        yield Check.at_least("decay rate (1/s)", decay, asked, detail)


def _swing_decay_per_s(design: Design) -> float:
    """NaN, which fails, where the collector is too large for its eigenvalues to be computed."""
    if state_count(design.problem, design.units) > ceilings.DENSE_STATES:
        return math.nan
    return swing_decay_per_s(closed_loop(design.problem, design.units, side) for side in BOUNDARIES)


def nudge_scenario(design: Design, grid: str, mode: Mode) -> Scenario:
    """Push one unit a little. A load step alone cannot set equal units swinging apart."""
    unit = next(unit for unit in design.problem.units if unit.name == mode.units[0])
    nudge = SetPointStep(time_s=_NUDGE_S, unit=unit.name, active_mw=0.002 * unit.rating_mva)
    return Scenario(grid=grid, duration_s=_NUDGE_S + _WATCH_S, sample_s=0.002, event=(nudge,))


def swing_check(design: Design, mode: Mode, trace: Trace) -> Iterator[Check]:
    """The nudged unit's strongest oscillation, late in the run against early."""
    if trace.divergence:
        return
    position = [unit.name for unit in design.units].index(mode.units[0])
    after = trace.time_s > _NUDGE_S + 0.5
    early, _, late = np.array_split(np.diff(trace[f"unit{position + 1}_p_pu"][after]), 3)
    spectra = [np.abs(np.fft.rfft(part * np.hanning(len(part)), 2**15)) for part in (early, late)]
    peak = int(spectra[1].argmax())
    hertz = np.fft.rfftfreq(2**15, trace.time_s[1])[peak]
    ratio = spectra[1][peak] / spectra[0][peak] if spectra[0][peak] else math.nan
    detail = f'in EMT the swing of "{mode.units[0]}" at {hertz:.3g} Hz grows {ratio:.3g}-fold'
    yield Check.at_most("late swing / early swing", ratio, 1, detail)
