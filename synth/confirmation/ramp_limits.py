"""`ramp_limit_mw_per_s`, measured on the power at each converter's terminal, and at each gate."""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import maximum_filter1d

from synth.base.wording import rounded
from synth.confirmation.checks import Check
from synth.confirmation.machines import gate_mw
from synth.confirmation.names import Kind
from synth.confirmation.tracking import SETTLING_S, averaged
from synth.design.gauges import AT_ONCE_S
from synth.design.model import Design
from synth.emt import Trace

MOST_RAMP = 1.1  # of the limit
_WINDOW_S = 0.1  # five cycles or six, over which a meter takes the power


def ramp_limits(design: Design) -> dict[Kind, float]:
    is_stated = any(unit.ramp_limit_mw_per_s for unit in design.problem.units)
    return {Kind.RAMP_LIMIT: MOST_RAMP} if is_stated else {}


def ramp_checks(design: Design, trace: Trace, step_at_s: float | None = None) -> Iterator[Check]:
    """The most that the power moves within any second.

    In the first cycles of a step the impedances share it out, whatever the factors are. So the
    power of those does not count, though the change across them does.
    """
    time_s, found = trace.time_s, []
    since_s = time_s - (np.inf if step_at_s is None else step_at_s)
    is_counted = (since_s <= 0) | (since_s >= SETTLING_S + _WINDOW_S)
    span = max(round(AT_ONCE_S / time_s[1]), 1)  # in samples
    for k, unit in enumerate(design.problem.units):
        if unit.ramp_limit_mw_per_s:
            power_mw = trace.base_mva * trace[f"unit{k + 1}_p_pu"]
            if k in trace.machine_units:
                power_mw = gate_mw(trace, k, design.plant.units[k])
            mean_mw = averaged(time_s, power_mw - power_mw[0], _WINDOW_S)
            most_mw, less_least_mw = (
                maximum_filter1d(np.where(is_counted, sign * mean_mw, -np.inf), span + 1)
                for sign in (1, -1)
            )
            rate = float((most_mw + less_least_mw).max() / (span * time_s[1]))
            limit = unit.count * unit.ramp_limit_mw_per_s
            found.append((rate / limit, rate, limit, unit.name))
    if found:
        use, rate, limit, name = max(found)
        softer = next(unit.kind.softer_setting for unit in design.units if unit.name == name)
        detail = (
            f'the power of "{name}" moves by {rounded(rate)} MW/s, against a limit of {limit:g}'
        )
        yield Check.at_most(Kind.RAMP_LIMIT, use, MOST_RAMP, detail).or_else(
            f'give "{name}" {softer}, so that it takes less of the plant\'s swings; or raise its '
            "ramp_limit_mw_per_s, or lower the disturbance",
            name,
        )
