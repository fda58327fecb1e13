"""Long, deep and unbalanced dips, from the corners of the envelope.

Each is judged like a run of the search, and by what happens while it lasts.
"""

import math
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain, product
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from synth.base.cores import on_all_cores
from synth.base.identifiers import Identifier
from synth.base.progress import Progress
from synth.base.wording import rounded
from synth.confirmation.checks import Check, completion
from synth.confirmation.design_step import EVENT_S
from synth.confirmation.envelope.events import SHORT_OF_A_TRIP, stated_stages
from synth.confirmation.envelope.findings import DipRecord, Finding, margin_of
from synth.confirmation.envelope.judge import SAMPLE_S, judged_conduct, with_a_finer_step
from synth.confirmation.envelope.points import point_of, scenario_at, stated_ranges
from synth.confirmation.envelope.search import WATCHED_S, runs_for
from synth.confirmation.names import Kind
from synth.confirmation.phasors import Phasors, waveform_sample_s, with_pcc_waveforms
from synth.confirmation.scenarios import watched_longer
from synth.design.model import Design
from synth.emt import Trace, simulate
from synth.linear.system import Array
from synth.plant.envelope import source_voltage_pu
from synth.plant.model import Plant, Source
from synth.plant.ranges import Point
from synth.problem.scenario import Fault, Scenario, VoltageDip

LIMITS = {
    Kind.OSCILLATION: 0.05,
    Kind.REACTIVE_CURRENT: 0.8,
    Kind.NEGATIVE_CURRENT: 0.8,
}
SETTLING_CYCLES = 4
_LEFT_BY_THE_FAULT_PU = 0.4  # of the positive sequence, at the least
_RECORDING = with_pcc_waveforms(("v_pu", "angle_rad"))
_OF_THE_SEARCH = 0.15  # as many runs as this part of its own
_SHOWN_AFTER_S = 2.0
_USUAL_GAIN = 2.0
_BALANCED, _UNBALANCED = 0.75, 1 / 3  # of the current limit, for each sequence
_INDUCTIVE_DEG = 60.0
_QUIET_PU = 1e-3  # below this, what grows is the fit's own error

_RESONANCE = (
    "raise control_rate_hz or change the filters, since a unit at its current limit no longer "
    "damps a resonance"
)
_SUPPORT = "raise fault_gain or current_limit_pu, or narrow the envelope there"

Dip = Fault | VoltageDip


class Sag(NamedTuple):
    level_pu: float | None  # of the source; None for a bolted fault between two phases
    duration_s: float

    def on(self, design: Design, grid: Source) -> tuple[str, Dip]:
        """At a design's start. It is shorter where the stated protection would trip the plant."""
        level_pu, stages = self.level_pu, stated_stages(design, "under_voltage")
        tripping = (time_s for pu, time_s in stages if pu > (level_pu or _LEFT_BY_THE_FAULT_PU))
        duration_s = round(min([self.duration_s, *(SHORT_OF_A_TRIP * s for s in tripping)]), 3)
        if level_pu is None:
            fault = Fault(time_s=EVENT_S, phases="bc", grounded=False, duration_s=duration_s)
            return f"a fault between two phases for {duration_s:g} s", fault
        retained_pu = round(level_pu / abs(source_voltage_pu(design.plant, grid)), 3)
        dip = VoltageDip(time_s=EVENT_S, retained_pu=retained_pu, duration_s=duration_s)
        return f"a dip of the source to {level_pu:g} pu for {duration_s:g} s", dip


SAGS = Sag(0.5, 1.5), Sag(None, 0.3), Sag(0.25, 0.3)
# A loaded rotor runs ahead in a dip, so grid codes ask shorter ones of synchronous generators.
SAGS_WITH_TURBINES = Sag(0.7, 0.7), Sag(None, 0.15), Sag(0.3, 0.15)


def fault_findings(design: Design, progress: Progress) -> list[list[Finding]]:
    """Of each run, up to the first that fails. The design must have a grid."""
    cases = fault_cases(design)
    runs: list[list[Finding]] = []
    with on_all_cores(partial(findings_of, design), cases) as results:
        for findings in results:
            runs.append(findings)
            progress("Running dips and faults", len(runs) / len(cases))
            if _failed(findings):
                break
    return runs


def fault_cases(design: Design) -> list[tuple[Point, Sag]]:
    """A large plant gets fewer, but always the long dip and the fault at every corner."""
    corners, others = _points(design)
    sags = SAGS_WITH_TURBINES if design.plant.has_turbine.any() else SAGS
    cases = [(point, sag) for sag in sags for point in corners]
    cases += product(others, sags)
    return cases[: max(2 * len(corners), round(_OF_THE_SEARCH * runs_for(design)))]


def _points(design: Design) -> tuple[list[Point], list[Point]]:
    """Both ends of the dispatch on the weakest and the strongest grid, and further points.

    The corners have no reactive power. The others have its ends, and the voltage's other end.
    """
    plant, ranges = design.plant, stated_ranges(design.plant)
    low, high = ranges.reactive_mvar or (0.0, 0.0)
    none = float(np.clip(-low / (high - low), 0, 1)) if low < high else 0.0

    def points(*rows: tuple[float, float, float, float, float]) -> list[Point]:
        places = (ranges.place([*grid, 1], power, 0, reactive) for *grid, power, reactive in rows)
        inside = (ranges.drawn_in(plant, place) for place in places)
        return list(dict.fromkeys(ranges.point(place) for place in inside if place is not None))

    corners = points(*((end, end, end, power, none) for end, power in product((0, 1), repeat=2)))
    # Ratio, X/R, voltage, dispatch and reactive power.
    others = points(
        (0, 1, 1, 0.5, none),
        (0.5, 1, 0, 1, 1),
        (0.5, 1, 1, 0, 0),
        (1, 0, 0, 0.5, none),
        (0, 1, 0, 1, 0),
        (0.25, 1, 1, 0, 1),
    )
    return corners, [point for point in others if point not in corners]


def findings_of(design: Design, case: tuple[Point, Sag]) -> list[Finding]:
    """What fails while the dip lasts comes first, since it explains the rest."""
    point, sag = case
    plant, grid = point.on(design.plant), point.grid

    def while_it_lasts(sag: Sag, is_finer: bool) -> list[Finding]:
        text, dip = sag.on(design.on(plant), grid)
        sample_s = waveform_sample_s(plant.frequency_hz)
        run = scenario_at(plant, grid, [dip], dip.time_s + dip.duration_s, sample_s)
        run = with_a_finer_step(run) if is_finer else run
        return [Finding.at(plant, grid, c, text, run) for c in checks_in_the_dip(design, run)]

    if _failed(found := while_it_lasts(sag, is_finer=False)):
        found = while_it_lasts(sag, is_finer=True)
    if _failed(found) == {Kind.OSCILLATION}:  # a late change of course can look like growth
        sag = sag._replace(duration_s=2 * sag.duration_s)
        found = while_it_lasts(sag, is_finer=True)
    if _failed(found):
        return found
    brief = found[0].scenario
    assert brief
    whole, checks = judged_conduct(
        design, watched_longer(brief, len(plant.units), WATCHED_S, SAMPLE_S)
    )
    text, trace = sag.on(design.on(plant), grid)[0], whole.trace
    kept = trace.time_s <= brief.duration_s + _SHOWN_AFTER_S
    power_mva = trace.base_mva * (trace.pcc("p_pu") + 1j * trace.pcc("q_pu"))
    seen = (signal[kept] for signal in (trace.time_s, trace.pcc("v_pu"), power_mva))
    record = DipRecord(text, grid.short_circuit_ratio, *seen)
    after = (Finding.at(plant, grid, check, text, whole.scenario) for check in checks)
    return [each._replace(record=record) for each in (*found[1:], *after)]


def hardest_records(runs: Iterable[list[Finding]]) -> tuple[DipRecord, ...]:
    """Of each dip, the run with the least margin."""
    by_event: dict[str, list[tuple[float, DipRecord]]] = {}
    for found in chain(*runs):
        if record := found.record:
            by_event.setdefault(record.event, []).append((margin_of(found.check), record))
    return tuple(min(each, key=itemgetter(0))[1] for each in by_event.values())


def _failed(findings: list[Finding]) -> set[Identifier]:
    return {found.check.kind for found in findings if not found.check.passed}


def checks_in_the_dip(design: Design, scenario: Scenario) -> Iterator[Check]:
    """Of a scenario that ends with its one dip. The first is that of reaching that end."""
    trace, (dip,) = simulate(scenario, design, record=_RECORDING), scenario.events
    assert isinstance(dip, Dip)
    ended = completion(trace, scenario.duration_s)
    yield ended if trace.trips else ended.or_else(_RESONANCE)
    if ended.passed:
        yield oscillation(trace, dip)
        yield from _currents(point_of(design, scenario)[0], trace, dip)


def oscillation(trace: Trace, dip: Dip) -> Check:
    """In the dip's last quarter. One that has grown since the second counts as it would be after
    as long a dip again.
    """
    early, late = (_distortion_pu(trace, dip, quarter) for quarter in (1, 3))
    growth = (late / early.clip(_QUIET_PU)).clip(1)
    k = int(np.argmax(late * growth**2))
    name = trace.extremes[k].name
    grown = f", {rounded(growth[k], 2)} times as much as earlier in it" * bool(growth[k] > 1.05)
    size = rounded(late[k], 2)
    found = f'the voltage of "{name}" oscillates by {size} pu at the end of the dip{grown}'
    check = Check.at_most(
        Kind.OSCILLATION, late[k] * growth[k] ** 2, LIMITS[Kind.OSCILLATION], found
    )
    return check.or_else(_RESONANCE, name)


def _distortion_pu(trace: Trace, dip: Dip, quarter: int) -> Array:
    """Each terminal's RMS voltage, less both sequences of the fundamental and their drift.

    It is the middle one of the quarter's three parts, so that a single transient does not count.
    """
    thirds = 3 * (4 * (trace.time_s - dip.time_s) / dip.duration_s - quarter)
    return np.asarray(np.median([_residual_pu(trace, thirds - k) for k in range(3)], axis=0))


def _residual_pu(trace: Trace, part: Array) -> Array:
    """Where this runs from 0 to 1."""
    inside = (part > 0) & (part <= 1)
    voltages = trace.units("v_pu")[inside] * np.exp(1j * trace.units("angle_rad")[inside])
    backwards = np.exp(-2j * math.tau * trace.frequency_hz * trace.time_s[inside])
    drifts = np.vander(part[inside], 2)
    basis = np.hstack([drifts, drifts * backwards[:, None]])
    rest = voltages - basis @ np.linalg.lstsq(basis, voltages)[0]
    return np.asarray(np.sqrt(np.mean(np.abs(rest) ** 2, axis=0)))


def _currents(plant: Plant, trace: Trace, dip: Dip) -> Iterator[Check]:
    """Only what the hardware can give: behind a resistive collector, no current is asked."""
    behind_pu = plant.shares @ plant.collector.shared_impedance_pu() * plant.size_pu
    gains = [min(unit.kind.fault_gain(unit), _USUAL_GAIN) for unit in plant.units]
    settled = trace.time_s >= dip.time_s + SETTLING_CYCLES / plant.frequency_hz
    if not (all(gains) and settled.any()) or np.angle(behind_pu, deg=True) < _INDUCTIVE_DEG:
        return
    gain = float(plant.shares @ (1 / (1 / np.array(gains) + abs(behind_pu))))
    limit_pu = float(plant.shares @ plant.column("current_limit_pu"))
    cap_pu = limit_pu * (_UNBALANCED if isinstance(dip, Fault) else _BALANCED)
    phasors = Phasors.of(trace, plant.size_pu)
    parts = {Kind.REACTIVE_CURRENT: ("reactive", phasors.reactive_part(0, 1, gain, cap_pu))}
    if isinstance(dip, Fault):
        inductive = np.sin(np.radians(phasors.negative_lead_deg))
        part = phasors.negative_part(gain, cap_pu) * inductive
        parts[Kind.NEGATIVE_CURRENT] = "inductive negative-sequence", part
    for kind, (name, part) in parts.items():
        least = part[settled].min()
        found = (
            f"the {name} current is {least:.0%} of the smaller of {gain:.2g} times the voltage's "
            f"change and {cap_pu:.2g} pu"
        )
        yield Check.at_least(kind, least, LIMITS[kind], found).or_else(_SUPPORT)
