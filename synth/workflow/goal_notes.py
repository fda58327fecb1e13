"""What a reader should know of a design's objective, its droop and its step, as sentences."""

from collections.abc import Iterator

import numpy as np

from synth.base.wording import in_a_row, listed, rounded
from synth.design.droop_lag import judged_times_s, step_bounds_of
from synth.design.model import Design
from synth.design.reserve_model import gate_span_mw, has_a_moving_zero
from synth.design.usage import all_shares
from synth.design.wear import rms_powers_mw, wear_costs

NOTABLE_COST = 0.05  # of the objective, for stability
_NEARLY_ALL, _BRIEFLY_S = 0.9, 0.1


def about_the_goal(design: Design) -> Iterator[str]:
    yield from _wear(design)
    yield from _stability(design)
    yield from _droop(design)
    yield from _reserve(design)
    yield from _fast_ramps(design)
    if not design.task.steps:
        yield (
            f"No step is stated, so a load step of {design.task.step.power_mva.real:g} MW, which "
            "fits, stands in for one."
        )
    if design.posed.objective:
        yield f'It minimises "{design.posed.objective}", an objective that was posed in Python.'
    if names := design.posed.constraints:
        yield (
            f"Constraints were added in Python: {listed(names, 8)}. They were measured on the "
            "factors when the design was made, and neither `verify` nor EMT can check them."
        )


def _wear(design: Design) -> Iterator[str]:
    if (costs := wear_costs(design.task)).any():
        rms_mw = rms_powers_mw(design.task, [unit.m for unit in design.units])
        each = [f'{rounded(rms_mw[k])} MW in "{design.units[k].name}"' for k in costs.nonzero()[0]]
        total = float(costs @ rms_mw)
        yield f"The wear is {rounded(total)}, from an RMS power of {in_a_row(each)}."


def _stability(design: Design) -> Iterator[str]:
    if not (optimum := design.optimum) or (plain := optimum.without_stability) is None:
        return
    if optimum.value - plain > max(NOTABLE_COST * abs(plain), 1e-6):
        part = f", or by {optimum.value / plain - 1:.0%}" if plain > 0 else ""
        yield (
            f"Designing in stability raises the objective, {optimum.objective}, from "
            f"{rounded(plain)} to {rounded(optimum.value)}{part}."
        )


def _fast_ramps(design: Design) -> Iterator[str]:
    """What a ramp limit's second hides."""
    for stated, unit in zip(design.problem.units, design.units, strict=True):
        if not (stated.ramp_limit_mw_per_s and unit.m.D.any()):
            continue
        rate = 0.0
        for shares in all_shares(design.task, [unit.m, unit.mv]):
            time_s, power_mw = (
                shares.time_s,
                shares.delivered_mva(unit.m, unit.mv, unit.schedule).real[:-1],
            )
            before_mw = np.interp(time_s - _BRIEFLY_S, time_s, power_mw, left=0)
            rate = max(rate, np.abs(power_mw - before_mw).max() / _BRIEFLY_S)
        if rate > (limit := stated.count * stated.ramp_limit_mw_per_s):
            yield (
                f'"{unit.name}" passes a part of every change at once. It keeps its ramp limit of '
                f"{limit:g} MW/s over any second, but within {_BRIEFLY_S:g} s its share moves at "
                f"{rounded(rate)} MW/s."
            )


def _reserve(design: Design) -> Iterator[str]:
    if not (reserve := design.task.reserve):
        return
    rules, units = reserve.rules, design.plant.units
    spans = (
        '"{}" from {:.4g} to {:.4g} MW'.format(unit.name, *gate_span_mw(unit, reserve))
        for unit in filter(has_a_moving_zero, units)
    )
    gates = in_a_row([*spans])
    yield (
        f'It offers {reserve.text} under "{rules.name}", whose tests count as disturbances.'
        + f" The rules are measured over the gate's span: {gates}." * bool(gates)
        + " That does not show compliance."
    )
    asked_mw = max(demand.droop_peaks_mw.max() for demand in design.task.demands[-1])
    if asked_mw > rules.steady_state.most * reserve.mw:
        yield (
            f"In the rules' ramp the droop asks for {asked_mw:.4g} MW. With response_limit_mw = "
            f"{reserve.mw:.4g} it would ask for the reserve alone."
        )


def _droop(design: Design) -> Iterator[str]:
    if not (allowing := " and ".join(design.problem.target.stated("step_bounds", "rules"))):
        return
    if not (lag := design.target.droop_lag):
        yield f"The droop acts at once, since no slower one within {allowing} costs less." + (
            " A load step asks the same whatever the droop: state a ramp or a recording to gain."
        ) * (not any(design.task.demands))
        return
    time_s = judged_times_s(step_bounds_of(design.problem.target), lag.lags_s)
    reached_s = time_s[np.argmax(lag.after_a_step(time_s) >= _NEARLY_ALL)]
    yield (
        f"Within {allowing}, the droop gives {max(float(lag.after_a_step(0)), 0):.0%} of its "
        f"power at once, and {_NEARLY_ALL:.0%} after {rounded(reached_s, 2)} s."
    )
