"""The tables of a grid file that make its network, and the links that stand for them."""

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Annotated, Self

from pydantic import Field, StringConstraints, model_validator

from synth.files.schema import Count, Flag, Number, Positive, Table, Voltage, within

Fraction = Annotated[Number, within(0, 1)]
_Ratio = Annotated[Number, within(0.1, 10)]
_Angle = Annotated[Number, within(-360, 360)]

TIE_PU = complex(1e-9, 1e-7)  # for no impedance at all
_LEAST_X_OVER_R = 1e-4
_DISCHARGE_PU = 1e7  # across a series capacitor, for each unit of its reactance


class Equipment(Table):
    in_service: Flag = True


@dataclass(frozen=True)
class Link:
    """An ideal transformer of `ratio`:1 at the start, and then a π section."""

    name: str
    start: int  # a bus or, if it is negative, a transformer's star point
    end: int
    impedance_pu: complex
    zero_impedance_pu: complex
    ratio: complex = 1
    b_pu: float = 0.0
    zero_b_pu: float = 0.0
    # In a star, the other two legs may outweigh what is negative, which can then stay as it is.
    r_is_outweighed: bool = False
    x_is_outweighed: bool = False

    def with_leak(self) -> Iterator["Link"]:
        """Without one across it, a line between two series capacitors would keep its charge."""
        yield self
        if self.impedance_pu.imag < 0 and not self.x_is_outweighed:
            z = _DISCHARGE_PU * -self.impedance_pu.imag * (1 + 1j)
            yield Link(f"{self.name} leak", self.start, self.end, z, z, self.ratio)


def _solvable(r: float, x: float) -> complex:
    """Every link has a current that is a state, so it needs some reactance."""
    if abs(x) < TIE_PU.imag:
        return complex(r or TIE_PU.real, max(TIE_PU.imag, _LEAST_X_OVER_R * abs(r)))
    return complex(r, x)


def _turns(ratio: float, shift_deg: float) -> complex:
    return cmath.rect(ratio, math.radians(shift_deg))


class GridBranch(Equipment):
    """A line, a transformer, a series capacitor or a tie."""

    start: Count = Field(alias="from")
    end: Count = Field(alias="to")
    r_pu: Number = 0.0
    x_pu: Number
    b_pu: Number = 0.0
    ratio: _Ratio = 1.0
    shift_deg: _Angle = 0.0
    r0_pu: Number | None = None  # the zero sequence defaults to the positive one
    x0_pu: Number | None = None
    b0_pu: Number | None = None
    equivalent: Flag = False  # of a reduced network, so that it need not be physical

    @model_validator(mode="after")
    def _is_physical(self) -> Self:
        if self.start == self.end:
            raise ValueError(f"from and to are both bus {self.start}; correct one")
        if -self.r_pu > abs(self.x_pu) and not self.equivalent:
            raise ValueError(
                f"r_pu = {self.r_pu:g} would generate power; a negative resistance must be smaller "
                "than the reactance, unless equivalent = true"
            )
        return self

    @property
    def buses(self) -> tuple[int, ...]:
        return self.start, self.end

    @property
    def impedance_pu(self) -> complex:
        return _solvable(self.r_pu, self.x_pu)

    @property
    def zero_impedance_pu(self) -> complex:
        r = self.r_pu if self.r0_pu is None else self.r0_pu
        return _solvable(abs(r), self.x_pu if self.x0_pu is None else self.x0_pu)

    @property
    def zero_b_pu(self) -> float:
        return self.b_pu if self.b0_pu is None else self.b0_pu

    def links(self, star: int) -> Iterator[Link]:
        return Link(
            f"branch {self.start}-{self.end}",
            self.start,
            self.end,
            self.impedance_pu,
            self.zero_impedance_pu,
            _turns(self.ratio, self.shift_deg),
            self.b_pu,
            self.zero_b_pu,
        ).with_leak()


class ThreeWinding(Equipment):
    """The impedances are those between windings 1 and 2, 2 and 3, and 3 and 1."""

    buses: tuple[Count, Count, Count]
    r_pu: tuple[Number, Number, Number] = (0.0, 0.0, 0.0)
    x_pu: tuple[Number, Number, Number]
    ratio: tuple[_Ratio, _Ratio, _Ratio] = (1.0, 1.0, 1.0)
    shift_deg: tuple[_Angle, _Angle, _Angle] = (0.0, 0.0, 0.0)
    equivalent: Flag = False  # as for a branch

    @model_validator(mode="after")
    def _is_physical(self) -> Self:
        if len(set(self.buses)) < 3:
            raise ValueError("buses names a bus twice; give each winding its own")
        fits = {"r_pu": min(self.r_pu) >= 0, "x_pu": min(self.x_pu) > 0 and is_passive(self.x_pu)}
        for key in (key for key in fits if not (fits[key] or self.equivalent)):
            raise ValueError(
                f"no transformer has these three {key}; check that they are on one base, or set "
                "equivalent = true"
            )
        return self

    def links(self, star: int) -> Iterator[Link]:
        """One leg of the star is often negative. Together they mostly still store energy."""
        windings = self.buses, _star(self.r_pu), _star(self.x_pu), self.ratio, self.shift_deg
        dissipates, stores = is_passive(self.r_pu), is_passive(self.x_pu)
        for bus, r, x, ratio, shift_deg in zip(*windings, strict=True):
            name = f"transformer {'-'.join(map(str, self.buses))}, winding {bus}"
            z, zero = _solvable(r, x), _solvable(r if dissipates else abs(r), x)
            leg = Link(name, bus, star, z, zero, _turns(ratio, shift_deg))
            yield from replace(leg, r_is_outweighed=dissipates, x_is_outweighed=stores).with_leak()


def _star(pairs: tuple[float, float, float]) -> list[float]:
    return [sum(pairs) / 2 - pairs[opposite] for opposite in (1, 2, 0)]


def is_passive(pairs: tuple[float, float, float]) -> bool:
    """Whether these resistances or reactances between three windings take power at any currents."""
    a, b, c = _star(pairs)
    return min(pairs) >= 0 and a * b + b * c + c * a >= 0


class Load(Equipment):
    """A fixed admittance that draws this power at the voltage of the power flow."""

    bus: Count
    p_pu: Number = 0.0
    q_pu: Number = 0.0
    # In the power flow these grow with the voltage, and with its square.
    current_p_pu: Number = 0.0
    current_q_pu: Number = 0.0
    impedance_p_pu: Number = 0.0
    impedance_q_pu: Number = 0.0

    @property
    def polynomial(self) -> tuple[complex, ...]:
        return (
            complex(self.p_pu, self.q_pu),
            complex(self.current_p_pu, self.current_q_pu),
            complex(self.impedance_p_pu, self.impedance_q_pu),
        )


class Capacitor(Equipment):
    bus: Count
    b_pu: Positive


class GridShunt(Equipment):
    """G + jB to ground. A reactor has a negative b_pu."""

    bus: Count
    g_pu: Number = 0.0
    b_pu: Number = 0.0


class FirstGuess(Table):
    """Where the power flow starts from."""

    bus: Count
    voltage_pu: Voltage
    angle_deg: Number


class Generator(Equipment):
    """Holds a bus at voltage_pu in the power flow. The one with no dispatch is the slack.

    Those that hold one bus share by their ratings what it needs beyond their reactive_pu.
    """

    bus: Count
    id: Annotated[str, StringConstraints(pattern=r"^\w{1,12}$")] | None = None
    voltage_pu: Voltage = 1.0
    holds_voltage: Flag = True
    remote_bus: Count | None = None  # the one that it holds, if not its own
    dispatch_pu: Number | None = None
    reactive_pu: Number = 0.0
    rating_mva: Positive | None = None

    @property
    def held_bus(self) -> int | None:
        own = self.bus if self.remote_bus is None else self.remote_bus
        return own if self.holds_voltage else None

    @model_validator(mode="after")
    def _slack_holds_a_bus(self) -> Self:
        if self.dispatch_pu is None and not self.holds_voltage:
            raise ValueError("holds_voltage = false needs dispatch_pu; the slack holds a voltage")
        return self


class Infeed(Generator):
    """Generation without dynamics. After the power flow it is a negative load."""


class Source(Generator):
    """A voltage source behind x_pu, or behind a short-circuit ratio on the fleet's rating."""

    x_pu: Positive | None = None
    short_circuit_ratio: Positive | None = None
    x_over_r: Positive = 10.0

    @model_validator(mode="after")
    def _has_one_strength(self) -> Self:
        if (self.x_pu is None) == (self.short_circuit_ratio is None):
            raise ValueError("give either x_pu or short_circuit_ratio")
        return self

    def impedance_pu(self, fleet_rating_pu: float) -> complex:
        per_reactance = complex(1 / self.x_over_r, 1)
        if self.short_circuit_ratio:
            return per_reactance / (abs(per_reactance) * self.short_circuit_ratio * fleet_rating_pu)
        return per_reactance * (self.x_pu or 0)
