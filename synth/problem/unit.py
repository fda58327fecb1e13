"""The `[[unit]]` table: equal converters with their sources, as a datasheet has them."""

from math import hypot
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, create_model, model_validator

from synth.base import ceilings
from synth.files.schema import (
    FORMAT_2,
    Hint,
    Name,
    Number,
    Power,
    Table,
    XOverR,
    ends,
    rising,
    within,
    zero_or_within,
)
from synth.problem.target import Entry
from synth.units import DEFAULT_KIND, KINDS, LOOP_SETTINGS
from synth.units.inner_loops import OWN_BASE, Loss

USUAL_CONTROL_RATE_HZ = 5000.0
IDEAL_GAINS = {"voltage_kp": 1.5, "voltage_ki": 10.0, "current_kp": 3.0, "current_ki": 20.0}
"""What format 1 takes for a gain that is left out."""

_Element = Annotated[Number, within(1e-4, 10), OWN_BASE]
Rating = Annotated[Number, within(1e-3, 1e5), Hint("It is in MVA, not in kVA or VA")]
Reserve = Annotated[Number, zero_or_within(1e-6, 1e5)]
Percent = Annotated[Number, within(0.5, 100), Hint("It is in per cent: 6, not 0.06")]


class _AcHardware(Table):
    name: Name
    count: Annotated[int, Field(strict=True, ge=1, le=ceilings.COUNT), FORMAT_2] = 1
    kind: Annotated[Literal[*KINDS], FORMAT_2] = DEFAULT_KIND.name  # type: ignore[valid-type]
    rating_mva: Rating
    dispatch_mw: Power = 0.0
    dispatch_range_mw: Annotated[tuple[Power, Power] | None, rising, FORMAT_2] = None
    headroom_mw: Reserve | tuple[Reserve, Reserve]  # either way, or down and up
    source_lag_s: Annotated[Number, zero_or_within(1e-6, 3600)]
    energy_mj: (
        Annotated[Number, within(1e-6, 1e9), Hint("Leave it out for a source that never runs out")]
        | None
    ) = None
    feeder_r_pu: Loss = 0.0
    feeder_x_pu: Loss = 0.0
    node: Name | None = None
    participation: Entry | None = None
    voltage_participation: Entry | None = None

    filter_r_pu: Loss = 0.01
    filter_l_pu: _Element = 0.11
    filter_c_pu: _Element = 0.0942
    transformer_r_pu: Loss = 0.01
    transformer_x_pu: _Element = 0.1
    transformer_z_percent: Annotated[Percent | None, FORMAT_2] = None
    transformer_x_over_r: Annotated[XOverR | None, FORMAT_2] = None
    tolerance_percent: Annotated[Number, within(0, 50), FORMAT_2] = 0.0

    control_rate_hz: Annotated[
        Annotated[Number, within(1e3, 2e5), Hint("It is in Hz, not in kHz")] | None, FORMAT_2
    ] = None


if TYPE_CHECKING:
    _WithSettings = _AcHardware
else:
    _settings = {key: (setting.values, None) for key, setting in LOOP_SETTINGS.items()}
    _WithSettings = create_model("_WithSettings", __base__=_AcHardware, **_settings)


class Unit(_WithSettings):
    """The values are those of one converter, and per-unit ones are on its own rating."""

    current_limit_pu: Annotated[Number, within(0.1, 100), OWN_BASE] = 1.2
    dc_capacitance_s: Annotated[Number, within(1e-4, 1e3), Hint("It is C·v_dc²/rating")] = 0.096
    dc_conductance_pu: Loss = 0.05

    @model_validator(mode="after")
    def _dispatch_fits(self) -> Self:
        for key in ("dispatch_mw", "dispatch_range_mw"):
            if abs(most := max(ends(getattr(self, key) or 0.0), key=abs)) > self.rating_mva:
                raise ValueError(
                    f"{key} = {most:g} is above rating_mva = {self.rating_mva:g}; "
                    "lower the dispatch or raise the rating"
                )
        return self

    @model_validator(mode="after")
    def _range_holds_the_dispatch(self) -> Self:
        least, most = self.dispatch_range_mw or ends(self.dispatch_mw)
        if not least <= self.dispatch_mw <= most:
            raise ValueError(
                f"dispatch_mw = {self.dispatch_mw:g} lies outside dispatch_range_mw = "
                f"[{least:g}, {most:g}]; state a dispatch inside it, or widen it"
            )
        return self

    @model_validator(mode="after")
    def _transformer_is_stated_once(self) -> Self:
        self.require_together("transformer_z_percent", "transformer_x_over_r")
        self.require_superseded_absent("the transformer", "transformer_z_percent")
        return self

    @model_validator(mode="after")
    def _settings_are_of_its_kind(self) -> Self:
        own = KINDS[self.kind].settings
        for key in LOOP_SETTINGS:
            if key not in own and getattr(self, key) is not None:
                raise ValueError(
                    f"{key} has no effect in a {self.kind} unit; remove it, or change the kind. "
                    f"Its settings are {', '.join(own)}"
                )
        return self

    def superseded(self) -> tuple[str, ...]:
        in_percent = self.transformer_z_percent is not None
        return ("transformer_r_pu", "transformer_x_pu") if in_percent else ()

    @property
    def transformer_pu(self) -> complex:
        if self.transformer_z_percent is None or self.transformer_x_over_r is None:
            return complex(self.transformer_r_pu, self.transformer_x_pu)
        return impedance_of(self.transformer_z_percent, self.transformer_x_over_r)

    @property
    def impedance_pu(self) -> complex:
        """Transformer and feeder in series."""
        return self.transformer_pu + complex(self.feeder_r_pu, self.feeder_x_pu)

    @property
    def loop_settings(self) -> dict[str, float]:
        """Those settings of the inner loops that the file decides. synth designs the others."""
        own = KINDS[self.kind].settings
        stated = {key: value for key in own if (value := getattr(self, key)) is not None}
        plain = {key: each.plain for key, each in own.items() if each.plain is not None}
        return plain | stated if stated.keys() >= own.keys() - plain.keys() else stated

    def with_defaults_of(self, format_: int) -> Self:
        """Format 1 has ideal converters with fixed gains, and format 2 sampled ones."""
        defaults = IDEAL_GAINS if format_ == 1 else {"control_rate_hz": USUAL_CONTROL_RATE_HZ}
        missing = {key: value for key, value in defaults.items() if getattr(self, key) is None}
        return self.model_copy(update=missing) if missing else self


def impedance_of(z_percent: float, x_over_r: float) -> complex:
    """A transformer's, in per unit of its own rating."""
    return complex(1, x_over_r) * (z_percent / 100 / hypot(1, x_over_r))
