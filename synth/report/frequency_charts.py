"""The response to the grid's frequency: in ramps and recordings, and against `step_bounds`."""

from collections.abc import Mapping

import numpy as np

from synth.confirmation.design_step import EVENT_S
from synth.confirmation.names import RunName, Variant
from synth.confirmation.stated.step_bounds import bounds_runs
from synth.design.demand import Demand
from synth.design.described import disturbance_text
from synth.design.droop_lag import bounds_at
from synth.design.model import Design
from synth.emt import Trace
from synth.linear.system import Array
from synth.problem.objective import StepBounds
from synth.problem.scenario import FrequencyTrace
from synth.report.chart import INK, SLATE, Axis, Chart, Panel, band, line
from synth.report.featured import Featured
from synth.report.limit_charts import use_panels
from synth.report.machines import machine_panels
from synth.report.plant_charts import energy_panels
from synth.report.step_response import Rooms, StepResponse, designed_mw, rotor_energies_mj

_TIME = Axis("time after its start (s)")
_BOUNDS_GREY = "#e6eaef"
_AFTER_THE_BOUNDS_S, _SAMPLES = 5.0, 800
_AROUND_THE_BOUNDS = 0.15  # of the final value, in the first view


def disturbance_chart(
    design: Design, featured: Featured, number: int, traces: Mapping[str, Trace], rank: int = 0
) -> Chart:
    """Of a ramp, the way that asks more of any unit's headroom or, with a rank of 1, the other."""
    demands = [each for each in design.task.demands[number - 1] if each.source is None]
    stated = design.problem.disturbances[number - 1]
    ways = (Variant.FALLING, Variant.RISING) if len(demands) > 1 else (Variant.RECORDED,)
    responses = {way: _designed(design, d) for way, d in zip(ways, demands, strict=True)}
    rooms = Rooms.of(design)
    used = {way: abs(rooms.power_used(each.limited_mw)).max() for way, each in responses.items()}
    way = sorted(ways, key=lambda way: -round(used[way], 6))[rank]
    demand, designed = demands[ways.index(way)], responses[way]
    trace = traces.get(f"disturbance {number}, {way}")
    shown, machines = designed, []
    if trace:
        kept = trace.time_s >= EVENT_S
        shown = StepResponse.measured(design.plant, trace, kept)
        machines = machine_panels(
            design.plant, featured, trace, _TIME, trace.time_s - EVENT_S, kept
        )
    ends_s = np.append(demand.points_s, demand.horizon_s)
    deviation_hz = np.interp(ends_s, demand.points_s, demand.deviation_hz)
    course = line("the grid's frequency", SLATE, ends_s, deviation_hz)
    powers = featured.series(shown.time_s, shown.power_mw)
    powers.append(line("all units", INK, shown.time_s, shown.power_mw.sum(axis=1)))
    if trace:
        total_mw = designed.power_mw.sum(axis=1)
        powers.append(line("all units, as designed", INK, designed.time_s, total_mw, "dashed"))
    panels = [
        Panel("Frequency", _TIME, Axis("deviation (Hz)"), [course]),
        Panel("Response", _TIME, Axis("change in power (MW)"), powers),
        *energy_panels(design.plant, featured, _TIME, shown.time_s, shown.power_mw),
        *use_panels(rooms, featured, shown, _TIME),
        *machines,
    ]
    origin = "Measured in EMT at each terminal" if trace else "As designed, and not measured"
    caption = f"{origin}, in {disturbance_text(stated)}."
    return Chart(f"Disturbance {number}: {way}", caption, panels, 2 if len(panels) in (2, 4) else 3)


def _designed(design: Design, demand: Demand) -> StepResponse:
    """A rotor is taken to follow the grid."""
    time_s, (power_mw, limited_mw) = demand.time_s, designed_mw(design, demand)
    speed_pu = np.interp(time_s, demand.points_s, demand.deviation_hz) / design.plant.frequency_hz
    power_mw -= 2 * np.outer(np.gradient(speed_pu, time_s), rotor_energies_mj(design.plant))
    return StepResponse.of(time_s, power_mw, limited_mw, time_s >= 0)


def bounds_chart(design: Design, bounds: StepBounds, traces: Mapping[str, Trace]) -> Chart:
    lag, trace = design.target.droop_lag, traces.get(RunName.FREQUENCY_STEP)
    end_s = max(bounds.time_s[-1], 3 * max(lag.lags_s, default=0)) + _AFTER_THE_BOUNDS_S
    corners_s = np.add.outer(bounds.time_s, [-1e-6, 1e-6]).clip(0)  # a bound may jump
    time_s = np.union1d(np.linspace(0, end_s, _SAMPLES), corners_s)
    allowed = np.column_stack(bounds_at(bounds, time_s))
    series = [
        band("step_bounds", time_s, allowed, _BOUNDS_GREY),
        line("the droop, as designed", INK, time_s, lag.after_a_step(time_s), "dashed"),
    ]
    caption = "The droop's power after a step in the grid's frequency, and what step_bounds allow."
    if trace:
        series.append(line("measured at the PCC", SLATE, *_measured_part(design, trace)))
        caption += " The measured power starts with the inertia's pulse, which they do not bound."
    span = min(allowed.min(), 0) - _AROUND_THE_BOUNDS, allowed.max() + _AROUND_THE_BOUNDS
    x, y = Axis("time after the step (s)"), Axis("power (of its final value)", span=span)
    return Chart("The droop against its bounds", caption, [Panel("Droop", x, y, series)], 1)


def _measured_part(design: Design, trace: Trace) -> tuple[Array, Array]:
    """Over the final power of the stated droop."""
    step = next(bounds_runs(design)).scenario.events[-1]
    percent = design.problem.target.frequency_droop_percent
    assert isinstance(step, FrequencyTrace) and percent
    fall_pu = -np.diff(step.recording.frequency_hz).sum() / design.plant.frequency_hz
    power_pu, after = trace.pcc("p_pu"), trace.time_s >= step.time_s
    change_pu = power_pu[after] - np.interp(step.time_s, trace.time_s, power_pu)
    return trace.time_s[after] - step.time_s, change_pu * percent / 100 / fall_pu
