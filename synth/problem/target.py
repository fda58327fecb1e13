"""The `[target]` table: the response that the operator wants from the whole plant."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Discriminator, Field, Tag, model_validator

from synth import ceilings
from synth.problem.schema import NonNegative, Number, Positive, Table

Coefficients = Annotated[tuple[Number, ...], Field(min_length=1, max_length=ceilings.ORDER + 1)]


class TransferFunction(Table):
    """num(s)/den(s), highest power first."""

    num: Coefficients
    den: Coefficients = (1.0,)

    @model_validator(mode="after")
    def _has_denominator(self) -> Self:
        if not any(self.den):
            raise ValueError("den is all zeros; give at least one other coefficient")
        return self


class ComplexTransferFunction(TransferFunction):
    """(num + j·num_imag)(s)/(den + j·den_imag)(s)."""

    num_imag: Coefficients = (0.0,)
    den_imag: Coefficients = (0.0,)


def _constant_as_table(value: Any) -> Any:
    return {"num": [value]} if type(value) in (int, float) else value


def _form(value: Any) -> str:
    return "matrix" if isinstance(value, list | tuple) else "complex"


Entry = Annotated[TransferFunction, BeforeValidator(_constant_as_table)]
_Complex = Annotated[ComplexTransferFunction, BeforeValidator(_constant_as_table), Tag("complex")]
_Pair = tuple[Entry, Entry]
Square = Annotated[_Complex | Annotated[tuple[_Pair, _Pair], Tag("matrix")], Discriminator(_form)]
Column = Annotated[_Complex | Annotated[_Pair, Tag("matrix")], Discriminator(_form)]


class Target(Table):
    """T_des = e^{jφ}/(inertia·s + damping) and T_des^v = gain·e^{−jφ}, unless T or Tv is given."""

    inertia_s: NonNegative | None = None
    damping_pu: Positive | None = None
    rocov_inertia_s: NonNegative | None = None  # of the voltage channel; inertia_s if not given
    voltage_gain_pu: NonNegative | None = None
    angle_deg: Annotated[Number, Field(ge=0, le=90)] | Literal["network"] | None = None
    T: Square | None = None
    Tv: Column | None = None

    @model_validator(mode="after")
    def _is_stated_once(self) -> Self:
        if self.T is None:
            for key in ("inertia_s", "damping_pu", "angle_deg"):
                if getattr(self, key) is None:
                    raise ValueError(f"{key} is missing; add it, or state the whole target as T")
        else:
            for key in ("inertia_s", "damping_pu", "rocov_inertia_s"):
                if getattr(self, key) is not None:
                    raise ValueError(f"{key} and T both state the target; remove one")
        if (self.Tv is None) == (self.voltage_gain_pu is None):
            raise ValueError("give either voltage_gain_pu or Tv")
        return self
