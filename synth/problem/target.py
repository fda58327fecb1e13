"""The `[target]` table: the response that the operator wants from the whole plant."""

import sys
from typing import Annotated, Any, Literal, Self

from pydantic import (
    BeforeValidator,
    Discriminator,
    Field,
    Tag,
    ValidationInfo,
    field_validator,
    model_validator,
)

from synth.base import ceilings
from synth.files.schema import (
    FORMAT_2,
    FORMAT_3,
    Coefficient,
    Hint,
    Number,
    Table,
    within,
    zero_or_within,
)
from synth.problem.objective import StepBounds
from synth.problem.rules import StatedRules

Coefficients = Annotated[
    tuple[Coefficient, ...],
    Field(min_length=1, max_length=ceilings.ORDER + 1),
    Hint(f"The order is at most {ceilings.ORDER}"),
]
FASTEST_POLE_RAD_S = 1e9
GAINS = (1e-30, 1e12)  # the lower end lets a rounding residual such as cos(90°) through


class TransferFunction(Table):
    """num(s)/den(s), highest power first."""

    num: Coefficients
    den: Coefficients = (1.0,)

    @model_validator(mode="after")
    def _is_physical(self) -> Self:
        if not any(self.den):
            raise ValueError("den is all zeros; give at least one other coefficient")
        for den, speed in ((self.den, "fast"), (self.den[::-1], "slow")):
            if _root_size(den) > FASTEST_POLE_RAD_S:
                raise ValueError(
                    f"den has a pole too {speed} to be physical; keep poles between "
                    f"{1 / FASTEST_POLE_RAD_S:g} and {FASTEST_POLE_RAD_S:g} rad/s"
                )
        gain = max(map(abs, self.num)) / max(map(abs, self.den))
        if gain and not GAINS[0] <= gain <= GAINS[1]:
            raise ValueError(f"num is {gain:.0e} times den, which is no per-unit gain; check both")
        return self


def _root_size(coefficients: tuple[float, ...]) -> float:
    """The size of a polynomial's largest root, to within a factor of its degree."""
    (first, leading), *rest = ((i, c) for i, c in enumerate(coefficients) if c)
    return max((abs(c / leading) ** (1 / (i - first)) for i, c in rest), default=0.0)


class ComplexTransferFunction(TransferFunction):
    """(num + j·num_imag)(s)/(den + j·den_imag)(s)."""

    num_imag: Coefficients = (0.0,)
    den_imag: Coefficients = (0.0,)


def _as_table(value: Any) -> Any:
    if _is_control_system(value):
        return _stated_form(value, (1, 1))
    return {"num": [value]} if isinstance(value, int | float) else value


def _form(value: Any) -> str:
    return "matrix" if isinstance(value, list | tuple) else "complex"


Entry = Annotated[TransferFunction, BeforeValidator(_as_table)]
_Complex = Annotated[ComplexTransferFunction, BeforeValidator(_as_table), Tag("complex")]
_Pair = tuple[Entry, Entry]
Square = Annotated[_Complex | Annotated[tuple[_Pair, _Pair], Tag("matrix")], Discriminator(_form)]
Column = Annotated[_Complex | Annotated[_Pair, Tag("matrix")], Discriminator(_form)]
_Inertia = Annotated[Number, zero_or_within(1e-6, 1e7)]
_Damping = Annotated[Number, within(1e-6, 1e7), Hint("It is 1/droop on base_mva: 50 for 2 %")]
Droop = Annotated[Number, within(0.1, 100), Hint("It is in per cent: 5, not 0.05")]
InertiaConstant = Annotated[Number, zero_or_within(1e-3, 100)]
OPERATORS_KEYS = ("inertia_constant_s", "frequency_droop_percent", "voltage_droop_percent")
OPERATORS_OPTIONS = (
    *("frequency_deadband_hz", "response_limit_mw", "reactive_base_mvar", "step_bounds"),
    "rules",
)
_Band = Annotated[Number, zero_or_within(1e-4, 2), Hint("It is in Hz, not in mHz")]
_Side = Annotated[Number, zero_or_within(1e-6, 1e6), Hint("Both sides are sizes, in MW")]
DeadBand = Annotated[_Band | None, FORMAT_3]
ResponseLimit = Annotated[_Side | tuple[_Side, _Side] | None, FORMAT_3]
ReactiveBase = Annotated[Annotated[Number, within(1e-3, 1e6)] | None, FORMAT_3]


class Target(Table):
    """T_des = e^{jφ}/(inertia·s + damping) and T_des^v = gain·e^{−jφ}, unless T or Tv is given.

    Or else the operator's three figures at the PCC, from which synth builds both. From Python,
    T (2×2) and Tv (2×1) may be continuous python-control systems on (real, imaginary) parts. A
    1×1 system stands for a real scalar.
    """

    inertia_s: _Inertia | None = None
    damping_pu: _Damping | None = None
    rocov_inertia_s: _Inertia | None = None  # of the voltage channel; inertia_s if not given
    voltage_gain_pu: Annotated[Number, zero_or_within(1e-6, 1e7)] | None = None
    angle_deg: Annotated[Number, Field(ge=0, le=90)] | Literal["network"] | None = None
    T: Square | None = None
    Tv: Column | None = None
    inertia_constant_s: Annotated[InertiaConstant | None, FORMAT_2] = None
    frequency_droop_percent: Annotated[Droop | None, FORMAT_2] = None
    voltage_droop_percent: Annotated[Droop | None, FORMAT_2] = None
    frequency_deadband_hz: DeadBand = None
    response_limit_mw: ResponseLimit = None
    reactive_base_mvar: ReactiveBase = None
    step_bounds: Annotated[StepBounds | None, FORMAT_3] = None
    rules: StatedRules = None

    @property
    def droop_may_lag(self) -> bool:
        return bool(self.step_bounds or self.rules)

    @property
    def in_operators_terms(self) -> bool:
        return bool(self.stated(*OPERATORS_KEYS, *OPERATORS_OPTIONS))

    @field_validator("T", "Tv", mode="before")
    @classmethod
    def _from_python_control(cls, value: Any, info: ValidationInfo) -> Any:
        shape = (2, 2) if info.field_name == "T" else (2, 1)
        return _stated_form(value, shape) if _is_control_system(value) else value

    @model_validator(mode="after")
    def _is_stated_once(self) -> Self:
        if self.in_operators_terms:
            require_operators_terms(self)
            self.require_together(
                *self.stated(*OPERATORS_KEYS, *OPERATORS_OPTIONS), *OPERATORS_KEYS
            )
            return self
        if self.T is None:
            for key in ("inertia_s", "damping_pu", "angle_deg"):
                if getattr(self, key) is None:
                    raise ValueError(f"{key} is missing; add it, or state the whole target as T")
        elif twice := self.stated("inertia_s", "damping_pu", "rocov_inertia_s"):
            raise ValueError(f"{twice[0]} and T both state the target; remove one")
        if self.Tv is None and self.voltage_gain_pu is None:
            raise ValueError("voltage_gain_pu is missing; add it (0 for none), or state Tv")
        if self.Tv is not None and self.voltage_gain_pu is not None:
            raise ValueError("voltage_gain_pu and Tv both state the voltage target; remove one")
        return self


def require_operators_terms(target: Table) -> None:
    """The operator's keys and the paper's do not mix."""
    stated = [key for key, value in target if value is not None]
    own = next(key for key in stated if key in OPERATORS_KEYS + OPERATORS_OPTIONS)
    if other := [key for key in stated if key not in OPERATORS_KEYS + OPERATORS_OPTIONS]:
        raise ValueError(
            f"{other[0]} and {own} state the target in two forms; keep either the paper's keys or "
            f"the operator's: {', '.join(OPERATORS_KEYS)}"
        )


def _is_control_system(value: object) -> bool:
    """Whoever holds such a system has imported python-control, so this need not."""
    control = sys.modules.get("control")
    return control is not None and isinstance(value, control.TransferFunction | control.StateSpace)


def _stated_form(system: Any, shape: tuple[int, int]) -> Any:
    """One table for a 1×1 system, a list of them for a column, a list of rows for a matrix."""
    given = (system.noutputs, system.ninputs)
    if given not in (shape, (1, 1)):
        raise ValueError(
            f"the system has {given[0]} outputs and {given[1]} inputs; "
            f"give one with {shape[0]} and {shape[1]}"
        )
    parts = (
        [getattr(system, name) for name in "ABCD"]
        if hasattr(system, "A")
        else [polynomial for row in (*system.num, *system.den) for polynomial in row]
    )
    if any(part.imag.any() for part in parts):
        raise ValueError("the system has complex coefficients; give its real 2×2 form")
    if not system.isctime():
        raise ValueError("the system is in discrete time; give the continuous one")
    nums, dens = _polynomials(system) if hasattr(system, "A") else (system.num, system.den)
    rows = [list(map(_table, *row)) for row in zip(nums, dens, strict=True)]
    if given == (1, 1):
        return rows[0][0]
    return rows if shape[1] > 1 else [row[0] for row in rows]


def _polynomials(system: Any) -> tuple[Any, Any]:
    """The matrices of a state-space system's numerators and denominators."""
    from synth.linear.rational import float_coefficients, transfer_matrix
    from synth.linear.system import System

    given = System.of(system.A, system.B, system.C, system.D)
    least = system.minreal() if given.order else system
    if least.nstates > 2 * ceilings.ORDER:
        raise ValueError(f"the system has {least.nstates} states; reduce it to {ceilings.ORDER}")
    # The reduction turns the states and so rounds them: use it only where it removes some.
    if least.nstates < given.order:
        given = System.of(least.A, least.B, least.C, least.D)
    matrix = transfer_matrix(given)
    nums = [[float_coefficients(entry.num) for entry in row] for row in matrix]
    return nums, [[float_coefficients(entry.den) for entry in row] for row in matrix]


def _table(num: Any, den: Any) -> dict[str, list[float]]:
    return {"num": [float(c) for c in num], "den": [float(c) for c in den]}
