"""EMT runs as data frames."""

import logging
from collections.abc import Sequence
from dataclasses import asdict, fields
from typing import Any

import pandas as pd

from synth import emt
from synth.base.progress import Progress
from synth.base.wording import in_a_row
from synth.design.model import Design
from synth.emt import Recording, Trace, UnitExtremes
from synth.export.trace_file import TraceFile
from synth.export.waveforms import resolving_waves
from synth.problem.scenario import Scenario

_log = logging.getLogger(__name__)


def simulated_frames(
    named: Sequence[tuple[object, Scenario]],
    design: Design | None,
    record: Recording,
    *,
    file: TraceFile | None,
    extremes: bool,
    progress: Progress,
) -> list[pd.DataFrame]:
    """Of scenarios that come with their names in messages. A file is for a single one."""
    stated = [resolving_waves(s, design, name) if record.waveforms else s for name, s in named]
    if len(stated) == 1:
        traces = [emt.simulate(stated[0], design, record=record, progress=progress)]
    else:
        traces = emt.simulate_many(stated, design, record=record, progress=progress)
    frames = [trace_frame(trace, extremes=extremes) for trace in traces]
    for scenario, trace, frame in zip(stated, traces, frames, strict=True):
        first_event_s = min((event.time_s for event in scenario.events), default=None)
        frame.attrs["files"] = list(map(str, file.write(trace, first_event_s))) if file else []
    for (name, _), trace in zip(named, traces, strict=True):
        if trace.trips:
            _log.warning("%s: %s.", name, in_a_row(list(map(str, trace.trips))))
    return frames


def trace_frame(trace: Trace, *, extremes: bool = False) -> pd.DataFrame:
    """Indexed by time. pandas copies `attrs` in every operation, so extremes come only if asked."""
    frame = pd.DataFrame(dict(trace.columns)).set_index("t_s")
    frame.attrs["divergence"] = trace.divergence and str(trace.divergence)
    if trace.has_protection:
        frame.attrs["trips"] = list(map(asdict, trace.trips))
    if extremes:
        frame.attrs["extremes"] = {unit.name: _plain(unit) for unit in trace.extremes}
    return frame


def _plain(unit: UnitExtremes) -> dict[str, Any]:
    values = {key.name: getattr(unit, key.name) for key in fields(unit) if key.name != "name"}
    return values | {"limited_at_s": dict(unit.limited_at_s)}
