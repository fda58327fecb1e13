"""What "rides through" means: the judgement of one run on the infinite bus."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from synth.base.identifiers import Identifier
from synth.confirmation.checks import Check
from synth.confirmation.machines import lasting_checks
from synth.confirmation.small_signal import stability_check
from synth.confirmation.synchronism import SIGNALS, Swings
from synth.design.linear_laws import resting_laws
from synth.design.model import Design
from synth.emt import Recording, Trace, assess_stability
from synth.emt.trace import Limit
from synth.linear.system import Array
from synth.plant.converter import LEAST_DC_VOLTAGE_PU
from synth.plant.model import Plant
from synth.problem.scenario import Experiment

RECORDING = Recording(grid=False, unit_signals=(*SIGNALS, "current_pu", "vdc_pu"))
MOST_DC_OFFSET_PU = 0.01
PCC_VOLTAGES_PU = (0.85, 1.15)
MOST_LASTING_CURRENT = 1.05  # of the limit, from one cycle after each switching
_AT_THE_LIMIT = 0.99  # of the current limit


class Cause(Identifier):
    UNSTABLE = "unstable"
    TRIP = "protection trips"
    DC_COLLAPSE = "dc link collapse"
    POLE_SLIP = "pole slip"
    OVERCURRENT = "overcurrent"
    EMPTY_STORAGE = "store runs out"
    DIVERGENCE = "divergence"
    LOST_SYNCHRONISM = "lost synchronism"
    STUCK_AT_THE_LIMIT = "stuck in current limit"
    OVERLOAD = "machine stays overloaded"
    DC_OFFSET = "dc link does not recover"
    VOLTAGE_OFFSET = "voltage does not recover"
    UNSETTLED = "does not settle"


@dataclass(frozen=True)
class Failure:
    cause: Cause
    detail: str
    time_s: float | None = None  # None: no single instant, so a longer run might end otherwise


@dataclass(frozen=True)
class Ride:
    """What the units that stay connected went through. Its currents are those of converters."""

    failures: tuple[Failure, ...]  # earliest first, so that causes stand before their effects
    simulated_s: float
    limited_units: int  # how many reached their current limit
    peak_current_of_limit: float
    least_dc_voltage_pu: float
    most_dc_voltage_pu: float
    chopper_acted: bool
    pole_slips: int  # of the unit with the most
    lasting_current_of_limit: float  # without the first cycle after each switching

    @classmethod
    def of(cls, design: Design, scenario: Experiment, trace: Trace) -> Self:
        fleet = _OnlineFleet(design, scenario, trace)
        damage = sorted(fleet.damage(), key=lambda failure: failure.time_s or 0)
        return cls(
            failures=(*damage, *([] if trace.divergence else fleet.unrest())),
            simulated_s=float(trace.time_s[-1]),
            limited_units=int(fleet.was_limited.sum()),
            peak_current_of_limit=float((fleet.extreme("peak_current_pu") / fleet.limits).max()),
            least_dc_voltage_pu=float(fleet.extreme("least_dc_voltage_pu").min()),
            most_dc_voltage_pu=float(fleet.extreme("most_dc_voltage_pu").max()),
            chopper_acted=any(Limit.CHOPPER in unit.limited_at_s for unit in fleet.extremes),
            pole_slips=round(float(np.abs(fleet.swings.swing_rad).max()) / math.tau),
            lasting_current_of_limit=float(fleet.lasting_currents.max()),
        )

    @property
    def undecided(self) -> bool:
        """Nothing has broken, but the fleet is not yet at rest."""
        return bool(self.failures) and self.failures[0].time_s is None

    @property
    def damage(self) -> tuple[Failure, ...]:
        return tuple(failure for failure in self.failures if failure.time_s is not None)

    @property
    def dc_side(self) -> str:
        collapses = any(failure.cause is Cause.DC_COLLAPSE for failure in self.failures)
        dips = self.least_dc_voltage_pu < LEAST_DC_VOLTAGE_PU and not collapses
        remarks = {
            "collapses": collapses,
            f"dips below {LEAST_DC_VOLTAGE_PU:g} pu": dips,
            "chopper acts": self.chopper_acted,
        }
        return ", ".join(remark for remark, true in remarks.items() if true) or "within limits"


def stability_on_each_side(scenario: Experiment, design: Design) -> Check:
    """With the droop each way and, if it can be flat, without it. The first that fails, if any."""
    checks = [stability_check(assess_stability(scenario, side)) for side in resting_laws(design)]
    return min(checks, key=lambda check: check.passed)


def transient_limits_pu(plant: Plant) -> Array:
    """Of each unit's current. A machine has none, since its windings take minutes to heat."""
    return np.where(plant.is_machine, np.inf, plant.column("current_limit_pu"))


class _OnlineFleet:
    """A trace without the units that its scenario trips."""

    def __init__(self, design: Design, scenario: Experiment, trace: Trace) -> None:
        self.plant, self.trace, self.swings = design.plant, trace, Swings(design, scenario, trace)
        self.extremes = [trace.extremes[k] for k in self.swings.online]
        self.limits = transient_limits_pu(design.plant)[self.swings.online]
        # Below this, a bridge cannot make its rated voltage.
        self.collapsed_pu = 1 / np.maximum(
            design.plant.column("modulation_limit_pu")[self.swings.online], 1 / LEAST_DC_VOLTAGE_PU
        )
        was_limited = [Limit.CURRENT in unit.limited_at_s for unit in self.extremes]
        self.was_limited = np.isfinite(self.limits) & was_limited
        self.lasting_currents = self.extreme("lasting_current_pu") / self.limits

    def extreme(self, name: str) -> Array:
        return np.array([getattr(unit, name) for unit in self.extremes])

    def damage(self) -> Iterator[Failure]:
        """What no waiting undoes."""
        for trip in self.trace.trips:
            yield Failure(Cause.TRIP, f'"{trip.unit}" trips on {trip.cause}', trip.time_s)
        if (self.extreme("least_dc_voltage_pu") < self.collapsed_pu).any():
            # The samples can miss a brief dip, which the extremes have.
            parts = self.swings.signal("vdc_pu") / self.collapsed_pu
            name, time_s = self.swings.first(parts <= max(1, parts.min()))
            below_pu = self.collapsed_pu[[unit.name for unit in self.extremes].index(name)]
            detail = f'the dc link of "{name}" falls below {below_pu:.2f} pu'
            yield Failure(Cause.DC_COLLAPSE, detail, time_s)
        if not self.swings.pole_slip().passed:
            name, time_s = self.swings.first(~(np.abs(self.swings.swing_rad) <= math.pi))
            yield Failure(Cause.POLE_SLIP, f'"{name}" slips a pole against the grid', time_s)
        if (lasting := self.lasting_currents).max() > MOST_LASTING_CURRENT:
            name, use = self.swings.largest(lasting[None])
            currents = self.swings.signal("current_pu") / self.limits
            _, time_s = self.swings.first(currents >= min(MOST_LASTING_CURRENT, currents.max()))
            detail = f'the current of "{name}" is {use:.2f} times its limit after the first cycle'
            yield Failure(Cause.OVERCURRENT, detail, time_s)
        limits = [(unit.limited_at_s, unit.name) for unit in self.extremes]
        if spent := [(at_s[Limit.STORE], name) for at_s, name in limits if Limit.STORE in at_s]:
            time_s, name = min(spent)
            detail = f'the storage of "{name}" runs empty or full'
            yield Failure(Cause.EMPTY_STORAGE, detail, time_s)
        if stop := self.trace.divergence:
            detail = f"the {stop.signal} reaches {stop.value_pu:.3g} pu"
            yield Failure(Cause.DIVERGENCE, detail, stop.time_s)

    def unrest(self) -> Iterator[Failure]:
        """How the end of the run differs from normal operation."""
        last = self.swings.is_last
        if not (check := self.swings.synchronism()).passed:
            yield Failure(Cause.LOST_SYNCHRONISM, check.finding)
        currents = self.swings.signal("current_pu")[last] / self.limits
        name, use = self.swings.largest(currents * self.was_limited)
        if use >= _AT_THE_LIMIT:
            yield Failure(Cause.STUCK_AT_THE_LIMIT, f'"{name}" is still at its current limit')
        online = np.isin(np.arange(len(self.plant.units)), self.swings.online)
        for check in lasting_checks(self.plant, self.trace, online):
            if not check.passed:
                yield Failure(Cause.OVERLOAD, check.finding)
        name, offset_pu = self.swings.largest(np.abs(self.swings.signal("vdc_pu")[last] - 1))
        if not offset_pu <= MOST_DC_OFFSET_PU:
            detail = f'the dc link of "{name}" is still {offset_pu:.1%} off its voltage'
            yield Failure(Cause.DC_OFFSET, detail)
        voltage_pu = self.trace.pcc("v_pu")[last]
        worst_pu = voltage_pu[np.abs(voltage_pu - 1).argmax()]
        if not PCC_VOLTAGES_PU[0] <= worst_pu <= PCC_VOLTAGES_PU[1]:
            yield Failure(Cause.VOLTAGE_OFFSET, f"the PCC is still at {worst_pu:.3f} pu")
        if not (check := self.swings.rest()).passed:
            yield Failure(Cause.UNSETTLED, check.finding)
