"""The `[[unit]]` table: equal converters with their sources, as a datasheet has them."""

from functools import cache
from math import hypot, inf, tau
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationError, create_model, model_validator

from synth.base import ceilings
from synth.files.schema import (
    FORMAT_2,
    FORMAT_3,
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
from synth.files.spellings import spelling_of
from synth.problem.machine import HYDRO, NO_TURBINE, MachineKeys, with_typical_values
from synth.problem.objective import MOST_NOTCHES, Notch
from synth.problem.target import Entry
from synth.units import DEFAULT_KIND, KINDS, LOOP_SETTINGS
from synth.units.inner_loops import OWN_BASE, Loss

USUAL_CONTROL_RATE_HZ = 5000.0
IDEAL_GAINS = {"voltage_kp": 1.5, "voltage_ki": 10.0, "current_kp": 3.0, "current_ki": 20.0}
"""What format 1 takes for a gain that is left out."""
FORMAT_3_DEFAULTS = {"headroom_mw": None, "source_lag_s": 0.0, "dc_capacitance_s": 0.012}
"""Earlier formats require the first two."""
USUAL_MODULATION_LIMIT_PU = 1.5  # sinusoidal PWM, with v_dc three times the rated peak

# Each key that a datasheet's stands in for, with that one.
_STOOD_IN_FOR = {
    "headroom_mw": "power_range_mw",
    "dispatch_mw": "available_mw",
    "energy_mj": "capacity_mwh",
    "filter_r_pu": "filter_r_mohm",
    "filter_l_pu": "filter_l_uh",
    "filter_c_pu": "filter_c_uf",
    "dc_capacitance_s": "dc_capacitance_mf",
    "transformer_r_pu": "transformer_z_percent",
    "transformer_x_pu": "transformer_z_percent",
}
IN_VOLTS_AND_OHMS = ("filter_r_mohm", "filter_l_uh", "filter_c_uf", "dc_voltage_v")
_NEEDS = {
    "available_mw": "power_range_mw",
    "reserve_percent": "available_mw",
    "charge_range_percent": "capacity_mwh",
    "charge_percent": "capacity_mwh",
    **dict.fromkeys(IN_VOLTS_AND_OHMS, "rated_voltage_v"),
    "dc_capacitance_mf": "dc_voltage_v",
}
_OF_A_CONVERTER = (
    *("available_mw", "reserve_percent", "energy_mj", "capacity_mwh", "charge_range_percent"),
    *("charge_percent", "filter_r_pu", "filter_l_pu", "filter_c_pu", *IN_VOLTS_AND_OHMS),
    *("dc_capacitance_s", "dc_capacitance_mf", "dc_conductance_pu", "fault_gain"),
)
_LARGEST_TURBINE = 1.5
_OF_A_TURBINE = (
    *("servo_time_s", "water_time_s", "turbine_rating_mw", "source_lag_s", "ramp_limit_mw_per_s"),
    *("wear_cost", "notch", "dispatch_mw", "dispatch_range_mw", "power_range_mw", "headroom_mw"),
)
# In per unit, for a datasheet's value. Beyond these, its unit was mistaken.
_PLAUSIBLE = {
    "filter_r_pu": (0, 0.5, "mΩ"),
    "filter_l_pu": (0.005, 1, "µH"),
    "filter_c_pu": (0.002, 1, "µF"),
    "dc_capacitance_s": (1e-4, 5, "mF"),
}

_Element = Annotated[Number, within(1e-4, 10), OWN_BASE]
Rating = Annotated[Number, within(1e-3, 1e5), Hint("It is in MVA, not in kVA or VA")]
Reserve = Annotated[Number, zero_or_within(1e-6, 1e5)]
Percent = Annotated[Number, within(0.5, 100), Hint("It is in per cent: 6, not 0.06")]
Charge = Annotated[Number, within(0, 100), Hint("It is in per cent")]
_Volts = Annotated[Number, within(50, 2e6), Hint("It is in V, not in kV")]
_Part = Annotated[Number, within(1e-6, 1e9)]
_Notches = Annotated[
    tuple[Notch, ...],
    Field(max_length=MOST_NOTCHES),
    BeforeValidator(lambda stated: [stated] if isinstance(stated, dict) else stated),
]
_FaultGain = Annotated[Number, within(0, 10), Hint("It is in per unit: 2, not 200 per cent")]


class _AcHardware(Table):
    name: Name
    count: Annotated[int, Field(strict=True, ge=1, le=ceilings.COUNT), FORMAT_2] = 1
    kind: Annotated[Literal[*KINDS], FORMAT_2] = DEFAULT_KIND.name  # type: ignore[valid-type]
    rating_mva: Rating
    dispatch_mw: Power = 0.0
    dispatch_range_mw: Annotated[tuple[Power, Power] | None, rising, FORMAT_2] = None
    headroom_mw: Reserve | tuple[Reserve, Reserve] | None  # either way, or down and up
    power_range_mw: Annotated[tuple[Power, Power] | None, rising, FORMAT_3] = None
    available_mw: Annotated[Power | None, FORMAT_3] = None
    reserve_percent: Annotated[Annotated[Number, within(0, 90)] | None, FORMAT_3] = None
    source_lag_s: Annotated[Number, zero_or_within(1e-6, 3600)]
    energy_mj: (
        Annotated[Number, within(1e-6, 1e9), Hint("Leave it out for a source that never runs out")]
        | None
    ) = None
    capacity_mwh: Annotated[Annotated[Number, within(1e-9, 1e6)] | None, FORMAT_3] = None
    charge_range_percent: Annotated[tuple[Charge, Charge] | None, rising, FORMAT_3] = None
    charge_percent: Annotated[Charge | None, FORMAT_3] = None
    feeder_r_pu: Loss = 0.0
    feeder_x_pu: Loss = 0.0
    node: Name | None = None
    participation: Entry | None = None
    voltage_participation: Entry | None = None
    wear_cost: Annotated[Annotated[Number, zero_or_within(1e-9, 1e12)] | None, FORMAT_3] = None
    ramp_limit_mw_per_s: Annotated[Annotated[Number, within(1e-6, 1e6)] | None, FORMAT_3] = None
    notch: Annotated[_Notches | None, FORMAT_3] = None

    filter_r_pu: Loss = 0.01
    filter_l_pu: _Element = 0.11
    filter_c_pu: _Element = 0.0942
    rated_voltage_v: Annotated[_Volts | None, FORMAT_3] = None  # line to line
    filter_r_mohm: Annotated[Annotated[Number, within(0, 1e9)] | None, FORMAT_3] = None
    filter_l_uh: Annotated[_Part | None, FORMAT_3] = None
    filter_c_uf: Annotated[_Part | None, FORMAT_3] = None  # per phase, in star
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


class Unit(MachineKeys, _WithSettings):
    """The values are those of one converter, and per-unit ones are on its own rating."""

    current_limit_pu: Annotated[Number, within(0.1, 100), OWN_BASE] = 1.2
    fault_gain: Annotated[_FaultGain | None, FORMAT_3] = None
    dc_capacitance_s: Annotated[Number, within(1e-4, 1e3), Hint("It is C·v_dc²/rating")] = 0.096
    dc_conductance_pu: Loss = 0.05
    dc_voltage_v: Annotated[_Volts | None, FORMAT_3] = None
    dc_capacitance_mf: Annotated[_Part | None, FORMAT_3] = None

    @model_validator(mode="before")
    @classmethod
    def _with_what_is_typical(cls, table: Any) -> Any:
        return with_typical_values(table) if _is_a_machine(table) else table

    @model_validator(mode="after")
    def _keys_are_of_its_kind(self) -> Self:
        foreign = _OF_A_CONVERTER if KINDS[self.kind].is_machine else MachineKeys.model_fields
        for key in (key for key in self.stated(*foreign) if key in self.model_fields_set):
            raise ValueError(
                f"{key} has no effect in a {self.kind} unit; remove it, or change the kind"
            )
        return self

    @model_validator(mode="after")
    def _is_a_whole_machine(self) -> Self:
        if not KINDS[self.kind].is_machine:
            return self
        if self.turbine is None:
            raise ValueError('turbine is missing; add "hydro", "engine", or "none" for a condenser')
        idle: tuple[str, ...] = ("water_time_s", "turbine_rating_mw")
        idle = {HYDRO: ("source_lag_s",), NO_TURBINE: _OF_A_TURBINE}.get(self.turbine, idle)
        for key in (key for key in idle if getattr(self, key) not in (None, 0, (0, 0))):
            raise ValueError(f'{key} has no effect with turbine = "{self.turbine}"; remove one')
        try:
            _ = self.sheet
        except ValidationError as error:
            raise ValueError(error.errors()[0]["msg"].removeprefix("Value error, ")) from None
        self.require_usual_windings()
        rating_mva = self.rating_mva or inf  # a sizing file may lack it, and is told so later
        if (self.turbine_rating_mw or 0) > _LARGEST_TURBINE * rating_mva:
            raise ValueError(
                f"turbine_rating_mw is over {_LARGEST_TURBINE:g} times the machine's rating; state "
                "that of one turbine, in MW"
            )
        down_mw, up_mw = ends(self.headroom_mw or 0.0)
        least, most = self.dispatch_span_mw
        least, most = self.power_range_mw or (least - down_mw, most + up_mw)
        if least < 0 or (self.turbine == HYDRO and not least):
            raise ValueError(
                f"a turbine cannot give {least:g} MW; state power_range_mw from its least stable "
                "power, and a dispatch_mw within that"
            )
        if most > (self.turbine_rating_mw or most):
            raise ValueError(
                f"{most:g} MW is above turbine_rating_mw, its power with the gate open; correct one"
            )
        return self

    @model_validator(mode="after")
    def _each_quantity_is_stated_once(self) -> Self:
        self.require_together("transformer_z_percent", "transformer_x_over_r")
        for key in (key for key in self.stated(*self._stood_in) if key in self.model_fields_set):
            quantity = key.partition("_")[0].replace("dc", "dc link")
            raise ValueError(
                f"{key} and {_STOOD_IN_FOR[key]} both state the {quantity}; remove one"
            )
        for key in self.stated(*_NEEDS):
            self.require_together(key, _NEEDS[key])
        return self

    @model_validator(mode="after")
    def _fault_gain_would_act(self) -> Self:
        if self.fault_gain is not None and KINDS[self.kind].sets_voltage:
            raise ValueError(
                f"fault_gain would be ignored, since a {self.kind} unit gives the current of a "
                "voltage source; remove it, or change the unit's kind"
            )
        return self

    @model_validator(mode="after")
    def _has_power_limits(self) -> Self:
        if not self.stated("power_range_mw", "headroom_mw") and self.turbine != NO_TURBINE:
            raise ValueError("power_range_mw is missing; add it, or headroom_mw")
        return self

    @model_validator(mode="after")
    def _dispatch_fits(self) -> Self:
        for key in ("dispatch_mw", "dispatch_range_mw", "power_range_mw"):
            if abs(most := max(ends(getattr(self, key) or 0.0), key=abs)) > self.rating_mva:
                raise ValueError(
                    f"{key} = {most:g} is above rating_mva = {self.rating_mva:g}; "
                    "lower the dispatch or raise the rating"
                )
        return self

    @model_validator(mode="after")
    def _range_holds_the_dispatch(self) -> Self:
        if self.available_mw is not None and self.dispatch_range_mw:
            raise ValueError(
                "dispatch_range_mw would be ignored, since available_mw takes every value of "
                "power_range_mw; remove one"
            )
        own = "dispatch_mw" if self.available_mw is None else "available_mw"
        for key, outer, what in (
            (own, "dispatch_range_mw", "a dispatch"),
            (own, "power_range_mw", "a power"),
            ("dispatch_range_mw", "power_range_mw", "a range"),
            ("charge_percent", "charge_range_percent", "a charge"),
        ):
            if len(self.stated(key, outer)) == 2:
                (low, high), (least, most) = ends(getattr(self, key)), getattr(self, outer)
                if not least <= low <= high <= most:
                    shown = f"{low:g}" if low == high else f"[{low:g}, {high:g}]"
                    raise ValueError(
                        f"{key} = {shown} lies outside {outer} = [{least:g}, {most:g}]; state "
                        f"{what} inside it, or widen it"
                    )
        return self

    @model_validator(mode="after")
    def _has_usable_charge(self) -> Self:
        least, most = self.charge_range_percent or (0, 100)
        if most <= 1 or least == most:
            raise ValueError(
                f"charge_range_percent = [{least:g}, {most:g}] leaves next to nothing; it is in "
                "per cent, such as [5, 95]"
            )
        return self

    @model_validator(mode="after")
    def _link_suits_the_voltage(self) -> Self:
        if self.modulation_limit_pu < 0.8:
            raise ValueError(
                f"dc_voltage_v = {self.dc_voltage_v:g} cannot make rated_voltage_v = "
                f"{self.rated_voltage_v:g}, which needs 1.42 times as much; state the whole "
                "link's voltage, and the line-to-line one of the bridge"
            )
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
        return (*self._stood_in, *_OF_A_CONVERTER * KINDS[self.kind].is_machine)

    @property
    def _stood_in(self) -> tuple[str, ...]:
        return tuple(key for key, other in _STOOD_IN_FOR.items() if self.stated(other))

    def in_per_unit(self, frequency_hz: float) -> dict[str, float]:
        """The filter and the dc link. Raises ValueError where a datasheet's unit was mistaken."""
        values = {key: getattr(self, key) for key in _PLAUSIBLE}
        if self.turbine:  # its stator takes the filter's place
            R, L = self.sheet.ra_pu, self.sheet.reactances_pu[1]
            return values | {"filter_r_pu": R, "filter_l_pu": L, "filter_c_pu": 0.0}
        rating_va, rad_s = 1e6 * self.rating_mva, tau * frequency_hz
        base_ohm = (self.rated_voltage_v or 1) ** 2 / rating_va
        factors = 1e-3 / base_ohm, 1e-6 * rad_s / base_ohm, 1e-6 * rad_s * base_ohm
        per_millifarad = 1e-3 * (self.dc_voltage_v or 1) ** 2 / rating_va
        for key, factor in zip(_PLAUSIBLE, (*factors, per_millifarad), strict=True):
            if (stated := getattr(self, _STOOD_IN_FOR[key])) is not None:
                values[key], (least, most, symbol) = factor * stated, _PLAUSIBLE[key]
                if not least <= values[key] <= most:
                    raise ValueError(
                        f"{_STOOD_IN_FOR[key]} = {stated:g} is {key} = {values[key]:.2g}, which no "
                        f"converter has; state it in {symbol}, for one converter, and check its "
                        "rating and voltage"
                    )
        return values

    @property
    def dispatch_span_mw(self) -> tuple[float, float]:
        """The least and the most at which it may be dispatched."""
        least, most = self.dispatch_range_mw or self.power_range_mw or ends(self.dispatch_mw)
        return least, max(most - (self.reserve_percent or 0) / 100 * max(most, 0), least)

    @property
    def modulation_limit_pu(self) -> float:
        """The bridge's largest voltage. Space-vector modulation gives a peak of v_dc/√3."""
        if self.dc_voltage_v and self.rated_voltage_v:
            return float(self.dc_voltage_v / self.rated_voltage_v / 2**0.5)
        return USUAL_MODULATION_LIMIT_PU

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
        """Format 1 has ideal converters with fixed gains, and the others sampled ones."""
        defaults = IDEAL_GAINS if format_ == 1 else {"control_rate_hz": USUAL_CONTROL_RATE_HZ}
        missing = {key: value for key, value in defaults.items() if getattr(self, key) is None}
        return self.model_copy(update=missing) if missing else self


def _is_a_machine(table: Any) -> bool:
    name = table.get("kind") if isinstance(table, dict) else None
    return isinstance(name, str) and name in KINDS and KINDS[name].is_machine


def with_format_3_defaults(table: Any) -> Any:
    """Of a unit as a file states it."""
    if not isinstance(table, dict):
        return table
    others = {key: other for key, other in _STOOD_IN_FOR.items() if key != "headroom_mw"}
    stated = {key for key, value in table.items() if value is not None}
    defaults = {k: v for k, v in FORMAT_3_DEFAULTS.items() if others.get(k) not in stated}
    if _is_a_machine(table):
        defaults = {k: v for k, v in defaults.items() if k not in _OF_A_CONVERTER}
    return {k: v for k, v in defaults.items() if spelling_of(k, table) not in table} | table


@cache
def row_model(model: type[Unit], is_format_3: bool) -> type[Unit]:
    """For a row of a fleet table, which is checked before its problem is."""
    if not is_format_3:
        return model
    fields = model.model_fields
    optional: dict[str, Any] = {
        key: (fields[key].rebuild_annotation(), value) for key, value in FORMAT_3_DEFAULTS.items()
    }
    return create_model(model.__name__, __base__=model, **optional)


def impedance_of(z_percent: float, x_over_r: float) -> complex:
    """A transformer's, in per unit of its own rating."""
    return complex(1, x_over_r) * (z_percent / 100 / hypot(1, x_over_r))
