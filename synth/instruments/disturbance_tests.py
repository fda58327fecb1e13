"""The standard tests with large disturbances. All of them act on the infinite bus."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from synth.design.model import Design
from synth.instruments.placing import dispatch_ends
from synth.plant.envelope import is_inside
from synth.plant.model import Extreme, Source
from synth.problem.scenario import (
    Event,
    Fault,
    FrequencyRamp,
    LoadStep,
    PhaseJump,
    Scenario,
    UnitTrip,
    VoltageDip,
)
from synth.problem.start import Start
from synth.report.featured import foremost

EVENT_S = 0.1
SAMPLE_S = 0.005
USUAL_RATIO = 5.0
X_OVER_R = 10.0  # of the infinite bus
SHORT_CIRCUIT_RATIOS = (10.0, 5.0, 3.0, 2.0, 1.5, 1.25)
JUMPS_DEG = (10, 20, 30, 40, 50, 60)
RAMP_HZ_PER_S = 2.0
RAMP_REACHES_HZ = (0.1, 0.25, 0.5, 1.0)
RAMP_HOLD_S = 1.0
FAULT_S = 0.15
FAULTS: dict[str, dict[str, object]] = {
    "one phase": {"phases": "a"},
    "two phases": {"phases": "bc", "grounded": False},
    "three phases": {"phases": "abc"},
}
DIPS = ((0.75, 3.0), (0.55, 2.5), (0.3, 1.2), (0.1, 0.3))  # of the source's voltage, and seconds
MOST_TRIPS = 16


@dataclass(frozen=True)
class Case:
    test: str  # the cases of one test stand together, mildest first
    level: str
    events: tuple[Event, ...]
    short_circuit_ratio: float = USUAL_RATIO
    end: Extreme | None = None  # of the dispatch; None at the design point
    start: Start | None = field(default=None, compare=False)  # what puts the plant there

    def at(self, end: Extreme, start: Start) -> "Case":
        return replace(self, test=f"{self.test}, {end}", end=end, start=start)

    @property
    def lost_unit(self) -> str | None:
        return next((event.unit for event in self.events if isinstance(event, UnitTrip)), None)

    def scenario(self, watch_s: float) -> Scenario:
        """A run that goes on for this long after the last event has ended."""
        over_s = max(event.time_s + getattr(event, "duration_s", 0) for event in self.events)
        return Scenario(
            grid="infinite-bus",
            short_circuit_ratio=self.short_circuit_ratio,
            start=self.start,
            duration_s=round(over_s + watch_s, 6),
            sample_s=SAMPLE_S,
            event=self.events,
        )


@dataclass(frozen=True)
class TripPlan:
    """Whose loss is run. A twin differs from a tripped unit in nothing but its name."""

    tripped: tuple[str, ...]
    twins: tuple[str, ...]
    left_out: tuple[str, ...]


def standard_cases(design: Design, trips: TripPlan) -> list[Case]:
    losses = [Case("loss of a unit", n, (UnitTrip(time_s=EVENT_S, unit=n),)) for n in trips.tripped]
    cases = [*_phase_jumps(), *_ramps(), *_faults(), *_dips(), *losses, *_weak_grids(design)]
    ends = dispatch_ends(design.plant) if design.problem.format > 2 else {}
    return cases + [case.at(*end) for end in ends.items() for case in cases]


def can_start(design: Design, case: Case) -> bool:
    """An end of the dispatch needs a grid that carries it, with a source within its range."""
    if case.start is None:
        return True
    plant = design.started(case.start).plant
    return is_inside(plant, Source(case.short_circuit_ratio, X_OVER_R, plant.pcc_voltage_pu))


def plan_trips(design: Design) -> TripPlan:
    """One of each set of equal units or, of too many sets, those that would be missed most."""
    plant = design.plant
    if len(plant.units) == 1:
        return TripPlan((), (), (plant.units[0].name,))
    first_like: dict[object, int] = {}
    firsts = [
        first_like.setdefault((replace(unit, name=""), str(law.outer_loop.to_document())), k)
        for k, (unit, law) in enumerate(zip(plant.units, design.units, strict=True))
    ]

    lasting = design.weights.max(axis=0)

    def weights(k: int) -> tuple[float, ...]:
        """Its power, its rating, and its share of a lasting and of a sudden step."""
        unit, m = plant.units[k], design.units[k].m
        return abs(unit.dispatch_mw), unit.rating_mva, lasting[k], m.D[0, 0]

    chosen = foremost({k: weights(k) for k in first_like.values()}, MOST_TRIPS)
    names = [unit.name for unit in plant.units]
    return TripPlan(
        tripped=tuple(names[k] for k in sorted(chosen)),
        twins=tuple(names[k] for k, first in enumerate(firsts) if first in chosen and first != k),
        left_out=tuple(names[k] for k, first in enumerate(firsts) if first not in chosen),
    )


def _phase_jumps() -> Iterator[Case]:
    for direction, sign in ("ahead", 1), ("back", -1):
        for angle_deg in JUMPS_DEG:
            jump = PhaseJump(time_s=EVENT_S, angle_deg=sign * angle_deg)
            yield Case(f"phase jump {direction}", f"{angle_deg}°", (jump,))


def _ramps() -> Iterator[Case]:
    """Away from the nominal frequency, and back after a while."""
    for direction, sign in ("up", 1), ("down", -1):
        for reach_hz in RAMP_REACHES_HZ:
            rate, duration_s = sign * RAMP_HZ_PER_S, reach_hz / RAMP_HZ_PER_S
            back_s = EVENT_S + duration_s + RAMP_HOLD_S
            ramps = (
                FrequencyRamp(time_s=EVENT_S, rate_hz_per_s=rate, duration_s=duration_s),
                FrequencyRamp(time_s=back_s, rate_hz_per_s=-rate, duration_s=duration_s),
            )
            yield Case(f"{RAMP_HZ_PER_S:g} Hz/s ramp {direction}", f"{reach_hz:g} Hz", ramps)


def _faults() -> Iterator[Case]:
    test = f"{1000 * FAULT_S:g} ms fault"
    times = {"time_s": EVENT_S, "duration_s": FAULT_S}
    for level, keys in FAULTS.items():
        yield Case(test, level, (Fault.model_validate(times | keys),))


def _dips() -> Iterator[Case]:
    for retained_pu, duration_s in DIPS:
        dip = VoltageDip(time_s=EVENT_S, retained_pu=retained_pu, duration_s=duration_s)
        yield Case("voltage dip", f"{retained_pu:g} pu for {duration_s:g} s", (dip,))


def _weak_grids(design: Design) -> Iterator[Case]:
    step = design.task.step
    load = LoadStep(
        time_s=EVENT_S,
        active_mw=step.power_mva.real,
        reactive_mvar=step.reactive_mvar,
        rated_voltage="initial",
    )
    for ratio in SHORT_CIRCUIT_RATIOS:
        yield Case("design step, weak grid", f"SCR {ratio:g}", (load,), ratio)
