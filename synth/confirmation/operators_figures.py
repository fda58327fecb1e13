"""Inertia and both droops, measured at the PCC as an operator would."""

from collections.abc import Iterator
from dataclasses import asdict

import numpy as np

from synth.confirmation.checks import Check
from synth.confirmation.design_step import EVENT_S, on_source
from synth.confirmation.names import Kind, RunName
from synth.design.model import Design
from synth.design.operator_terms import LEAST_INERTIA_S, RAMP_S, Figures, reference_source
from synth.design.plant_settings import weights_at_rest
from synth.emt import Trace
from synth.plant.converter import NEGLIGIBLE_HEADROOM
from synth.plant.envelope import has_envelope, pcc_power_mva
from synth.plant.model import Plant
from synth.problem.scenario import FrequencyRamp, Scenario, VoltageDip

RAMP, DIP = RunName.RAMP, RunName.DIP
MOST_ERRORS = Figures(0.10, 0.03, 0.05)
SAMPLE_S, _AVERAGED = 0.01, 11  # samples
LEAST_POWER_PU = 0.002  # that a ramp asks for; a smaller one would drown in the losses
_PART_OF_THE_STEP, _MOST_OF_THE_RATING = 0.25, 0.05
_PART_OF_THE_ROOM = 0.4  # which leaves the rest to the inertia
_NO_SHARE = 0.01  # of a share by rating
_MOST_DIP_PU = 0.005
_WAITS_S, _SETTLED = np.linspace(0, 300, 1201), 0.002  # of the final power of a droop that lags
_KINDS = {
    "inertia_constant_s": Kind.INERTIA,
    "frequency_droop_percent": Kind.FREQUENCY_DROOP,
    "voltage_droop_percent": Kind.VOLTAGE_DROOP,
}
_REMEDIES = {
    "inertia_constant_s": "raise inertia_constant_s or frequency_droop_percent, since behind a "
    "reactance a stiff droop hides inertia",
    "frequency_droop_percent": "check the plant's own loads and losses, which move with its power",
    "voltage_droop_percent": 'raise voltage_droop_percent or set voltage_feedback = "pcc", since '
    "units that sense only their own terminals cannot undo the impedance up to the PCC",
}


def room_pu(design: Design, sign: int) -> float:
    """How far the droop can move the power up (+1) or down (−1) before any limit acts.

    A unit's share counts as the larger of its lasting one and the one that it has during the ramp.
    """
    plant, up = design.plant, sign > 0
    shares = np.array([np.abs(unit.m([0, 1j / RAMP_S])).max() for unit in design.units])
    shares = np.maximum(shares, weights_at_rest(design)[int(up)])
    rooms_mw = plant.column("reserve_mw")[:, int(up)]
    is_carrying = shares > _NO_SHARE * plant.shares
    limits, power_mw = plant.droop_limits, pcc_power_mva(plant).real
    of_the_plant = limits.response_mw[up], sign * (limits.pcc_range_mw[up] - power_mw)
    return float(
        min(*(rooms_mw[is_carrying] / shares[is_carrying]), *of_the_plant) / plant.base_mva
    )


def _can_move(plant: Plant, sign: int) -> bool:
    """Even without a share, a unit that responds at once drifts into a limit that it starts at."""
    rooms = plant.column("reserve_mw")[:, int(sign > 0)] / plant.column("rating_mva")
    return bool((rooms[plant.responds_at_once] >= NEGLIGIBLE_HEADROOM).all())


def roomier_way(design: Design) -> int:
    """Up (+1), unless down has more of the room that the figures need."""
    ways = sorted((1, -1), key=lambda way: not _can_move(design.plant, way))
    if not has_envelope(design.plant):
        return ways[0]
    enough_pu = _power_pu(design) / _PART_OF_THE_ROOM
    return max(ways, key=lambda way: min(room_pu(design, way), enough_pu))


def _power_pu(design: Design) -> float:
    plant = design.plant
    step_pu = abs(design.task.step.power_mva) / max(1, design.utilisation) / plant.base_mva
    at_once_pu = plant.column("size_pu")[plant.responds_at_once].sum()
    return float(min(_PART_OF_THE_STEP * step_pu, _MOST_OF_THE_RATING * at_once_pu))


def droop_settling_s(design: Design) -> float:
    """How long a droop that lags takes to reach its final power, within reason."""
    off = np.abs(design.target.droop_lag.after_a_step(_WAITS_S) - 1)
    return float(np.ceil(_WAITS_S[off > _SETTLED].max(initial=0.0)))


def to_the_edge_of_the_band(design: Design, sign: int) -> tuple[list[FrequencyRamp], float]:
    """The ramp that leads there, if there is a dead band, and when all has then settled."""
    if not (band_hz := design.plant.droop_limits.dead_band_hz):
        return [], EVENT_S
    return [ramp_by(-sign * band_hz, EVENT_S)], EVENT_S + 2 * RAMP_S + droop_settling_s(design)


def figure_scenarios(design: Design, sign: int = 0) -> dict[str, Scenario]:
    """Both are small enough to keep every unit clear of its limits.

    The frequency falls, unless a rise has more room or `sign` says how the power is to move. It
    starts from the edge of any dead band.
    """
    plant, target, source = design.plant, design.target, reference_source(design.plant)
    power_pu, sign = _power_pu(design), sign or roomier_way(design)
    stiffness = abs(np.linalg.inv(target.T(1j / RAMP_S)[0])[0, 1])  # about D + 2H/RAMP_S
    if lag := target.droop_lag:  # by the end it may have given all of its power, or more
        stiffness = max(stiffness, lag.after_a_step(_WAITS_S).max() / abs(target.T(0)[0, 1, 0]))
    dip_pu = min(_MOST_DIP_PU, power_pu / max(float(np.linalg.norm(target.Tv(0))), 1e-9))
    if has_envelope(plant):
        power_pu = min(power_pu, max(_PART_OF_THE_ROOM * room_pu(design, sign), LEAST_POWER_PU))
    ramps, from_s = to_the_edge_of_the_band(design, sign)
    ramps.append(ramp_by(-sign * power_pu / stiffness * plant.frequency_hz, from_s))
    settling_s = design.voltage_settling_s
    dip = VoltageDip(time_s=EVENT_S, retained_pu=float(1 - dip_pu), duration_s=2 * settling_s)
    return {
        RAMP: on_source(source, tuple(ramps), from_s + 2 * RAMP_S, SAMPLE_S),
        DIP: on_source(source, (dip,), EVENT_S + settling_s, SAMPLE_S),
    }


def ramp_by(change_hz: float, time_s: float) -> FrequencyRamp:
    return FrequencyRamp(time_s=time_s, rate_hz_per_s=float(change_hz / RAMP_S), duration_s=RAMP_S)


def measured_figures(design: Design, ramp: Scenario, traces: dict[str, Trace]) -> Figures | None:
    """None if a run diverged or tripped, or if the plant did not answer at all."""
    if any(trace.divergence or trace.trips for trace in traces.values()):
        return None
    event = ramp.events[-1]
    assert isinstance(event, FrequencyRamp)
    falling_pu = -event.rate_hz_per_s / traces[RAMP].frequency_hz
    before, *after = (change(traces[RAMP], "p_pu", event.time_s + n * RAMP_S) for n in (0, 1, 2))
    at_ramps_end, when_held = ((power - before) / falling_pu for power in after)
    reactive, voltage = (change(traces[DIP], name) for name in ("q_pu", "v_pu"))
    if not (when_held and reactive and voltage):
        return None
    per_voltage = -reactive / voltage / design.plant.reactive_base_pu
    return Figures.of_responses(at_ramps_end, when_held, per_voltage, design.target.droop_lag)


def figure_checks(wanted: Figures, found: Figures | None) -> Iterator[Check]:
    for key, limit in asdict(MOST_ERRORS).items():
        stated, value = getattr(wanted, key), getattr(found, key) if found else np.nan
        scale = max(stated, LEAST_INERTIA_S) if key == "inertia_constant_s" else stated
        detail = f"{key} measures {value:.4g}, against {stated:g}"
        detail = detail if found else f"{key} could not be measured"
        check = Check.at_most(_KINDS[key], abs(value - stated) / scale, limit, detail)
        yield check.or_else(_REMEDIES[key] if found else "mend what makes the runs diverge or trip")


def change(trace: Trace, signal: str, time_s: float = np.inf) -> float:
    """At the PCC, from the line through the last samples up to this time, which does not lag."""
    last = np.flatnonzero(trace.time_s <= time_s + 1e-9)[-_AVERAGED:]
    values = trace.pcc(signal)
    before_s = trace.time_s[last] - trace.time_s[last[-1]]
    return float(np.polyfit(before_s, values[last] - values[0], 1)[1])
