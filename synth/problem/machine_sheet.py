"""A synchronous machine's windings and excitation, as grid files and units state them."""

import math
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from synth.files.schema import Flag, NonNegative, Number, Positive, Table

NO_LIMIT_PU = 1e9

Points = tuple[tuple[float, float], tuple[float, float]]


def _rising(points: Points) -> Points:
    (low, less), (high, more) = sorted(points)
    if not (low < high and less * low < more * high):
        raise ValueError("saturation must grow with the voltage; check its two points")
    return points


_Point = tuple[Positive, NonNegative]  # a voltage, and the share of further current that it takes
Saturation = Annotated[tuple[_Point, _Point], AfterValidator(_rising)]
_Polynomial = tuple[NonNegative, NonNegative]  # 1 + a·s + b·s²


def saturation_curve(points: Points | None) -> tuple[float, float]:
    """The knee and the factor of the parabola through both points: factor·(e − knee)² = S(e)·e."""
    if points is None:
        return 0.0, 0.0
    (low, less), (high, more) = sorted(points)
    root = math.sqrt(less * low / (more * high))
    knee = (low - root * high) / (1 - root)
    return knee, more * high / (high - knee) ** 2


def saturation_power(points: Points) -> tuple[float, float]:
    """The exponent and the factor of the power law through both: factor·e^exponent = S(e)·e."""
    (low, less), (high, more) = sorted(points)
    exponent = math.log(more * high / (less * low)) / math.log(high / low)
    return exponent, less * low / low**exponent


def require_lag(table: Table, *prefixes: str) -> None:
    for prefix in prefixes:
        if getattr(table, f"{prefix}lead_s") and not getattr(table, f"{prefix}lag_s"):
            raise ValueError(f"{prefix}lead_s needs a lag; give {prefix}lag_s above 0")


class Exciter(Table):
    """A regulator that feeds the field, as in ST1A and SEXS, or a dc exciter that does."""

    gain: Positive
    regulator_s: NonNegative
    sensor_s: NonNegative = 0.0
    lead_s: NonNegative = 0.0
    lag_s: NonNegative = 0.0
    feedback_gain_s: NonNegative = 0.0
    feedback_s: Positive = 1.0
    least_pu: Annotated[Number, Field(le=0)] = -NO_LIMIT_PU
    most_pu: Positive = NO_LIMIT_PU
    bus_fed: Flag = True  # the limits scale with the voltage
    rectifier_drop_pu: NonNegative = 0.0
    rotating_s: NonNegative = 0.0
    self_excitation: Number = 1.0  # 0: whatever leaves the regulator at rest
    saturation: Saturation | None = None

    @model_validator(mode="after")
    def _is_proper(self) -> Self:
        require_lag(self, "")
        if not self.rotating_s and (self.saturation or self.self_excitation != 1):
            raise ValueError("saturation and self_excitation are a dc exciter's; give rotating_s")
        return self


class Stabiliser(Table):
    signal: Literal["speed", "power", "accelerating-power"] = "speed"
    gain: Number
    sensor_s: NonNegative = 0.0
    filter_num: tuple[Number, Number] = (0.0, 0.0)
    filter_den: _Polynomial = (0.0, 0.0)
    second_filter_den: _Polynomial = (0.0, 0.0)
    washout_s: NonNegative  # 0: it has none
    first_lead_s: NonNegative
    first_lag_s: NonNegative
    second_lead_s: NonNegative
    second_lag_s: NonNegative
    limit_pu: NonNegative
    least_pu: Annotated[Number, Field(le=0)] | None = None  # if it is not −limit_pu
    least_voltage_pu: NonNegative = 0.0  # it gives nothing while its terminal is outside these two
    most_voltage_pu: Positive = NO_LIMIT_PU

    @model_validator(mode="after")
    def _is_proper(self) -> Self:
        require_lag(self, "first_", "second_")
        if order(self.filter_num) > order(self.filter_den):
            raise ValueError("filter_num is of higher order than filter_den; lower it")
        if not (self.limit_pu or self.least_pu):
            raise ValueError("limit_pu = 0 leaves it no output; raise it, or remove the stabiliser")
        if self.least_voltage_pu >= self.most_voltage_pu:
            raise ValueError("least_voltage_pu is not below most_voltage_pu; swap the two")
        return self


def order(polynomial: tuple[float, float]) -> int:
    return 2 if polynomial[1] else 1 if polynomial[0] else 0


_ROTOR = ("xl_pu", "xd_pu", "xq_pu", "x2_pu", "td01_s", "td02_s", "tq02_s")
KEYS_OF_ROTOR = {"round": (*_ROTOR, "xq1_pu", "tq01_s"), "salient": _ROTOR, "classical": ()}


class Sheet(Table):
    """Suffix 1 is transient and 2 subtransient. The time constants are the open-circuit ones."""

    rotor: Literal["round", "salient", "classical"] = "round"
    inertia_s: Positive  # H
    damping_pu: NonNegative = 0.0
    ra_pu: NonNegative
    xl_pu: Positive | None = None
    xd_pu: Positive | None = None
    xq_pu: Positive | None = None
    xd1_pu: Positive
    xq1_pu: Positive | None = None
    x2_pu: Positive | None = None
    td01_s: Positive | None = None
    tq01_s: Positive | None = None
    td02_s: Positive | None = None
    tq02_s: Positive | None = None
    saturation: Saturation | None = None
    saturation_law: Literal["quadratic", "exponential"] = "quadratic"
    exciter: Exciter | None = None
    stabiliser: Stabiliser | None = None

    @property
    def reactances_pu(self) -> tuple[float, float, float, float, float, float]:
        """xl, x″, x′d, xd, x′q and xq. A winding that the rotor lacks changes none."""
        x2 = self.x2_pu or self.xd1_pu
        xq = self.xq_pu or x2
        return self.xl_pu or x2 / 2, x2, self.xd1_pu, self.xd_pu or x2, self.xq1_pu or xq, xq

    @model_validator(mode="after")
    def _has_the_keys_of_its_rotor(self) -> Self:
        needed, kind = KEYS_OF_ROTOR[self.rotor], f'rotor = "{self.rotor}"'
        idle = ("saturation", "exciter") if self.rotor == "classical" else ()
        for key in (*KEYS_OF_ROTOR["round"], *idle):
            if (getattr(self, key) is None) == (key in needed):
                raise ValueError(
                    f"{key} is missing; {kind} needs it"
                    if key in needed
                    else f"{key} would be ignored with {kind}; remove one"
                )
        return self

    @model_validator(mode="after")
    def _is_physical(self) -> Self:
        xl, x2, xd1, xd, xq1, xq = self.reactances_pu
        for axis, full, transient in ("d", xd, xd1), ("q", xq, xq1):
            if not xl < x2 <= transient <= full:
                raise ValueError(
                    f"the reactances are out of order; they need xl_pu < x2_pu ≤ x{axis}1_pu ≤ "
                    f"x{axis}_pu"
                )
        if self.saturation_law == "exponential" and not (
            self.saturation and min(self.saturation)[1]
        ):
            raise ValueError("an exponential law needs saturation above 0 at both points; give it")
        if self.stabiliser and not self.exciter:
            raise ValueError("a stabiliser acts through an exciter; add one, or remove it")
        return self
