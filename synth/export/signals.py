"""The inputs and outputs of the exports, as the controller's records describe them."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Self

from synth.control import controller, governor_ports, standalone
from synth.control.transfer import MOST_COVER, Command
from synth.design.model import Design
from synth.export.printer.records import remarks, type_name
from synth.plant.converter import Converter


class Signal(NamedTuple):
    name: str
    role: str  # input, output or parameter
    meaning: str
    unit: str = "pu"
    start: float = 0.0  # where an FMU's input stands until it is set


class Interface(NamedTuple):
    """How a host runs the whole controller of one sort of hardware."""

    name: str  # in those of its entry points and of its FMU
    hardware: str
    measured_type: str  # this and the next in C
    command_type: str
    measurements: tuple[Signal, ...]  # without any further inputs
    commands: tuple[Signal, ...]
    status: tuple[Signal, ...]
    marker: int  # a library's first parameter, which tells that a host has the others


class FurtherInput(NamedTuple):
    """One that only some units read. An export has it only for them, after its other signals."""

    is_read: Callable[[Design, Converter], bool]
    duty: str  # the host's
    accepted: tuple[float, float] = (-1e30, 1e30)
    rule: str = "a finite number"  # that range, in words
    is_often_0: bool = False  # though the host drives it


SPEEDS_PU = (-1.0, 0.9)  # from rest to a runaway. The speed itself, at 1, is beyond it.
SPEED_RULE = "The input speed must be a deviation in per unit, which is 0 at the nominal speed."
MOST_POWER_PU = 10.0  # on a rating: no unit has as much, so it is a mistake of units
_ORDER = FurtherInput(
    lambda design, _: design.is_scheduled,
    "The shares follow each unit's room only if the host runs the plant controller, and passes its "
    "orders to the inputs weight_down, weight_up and p_shift of every unit. Left at 0, the weights "
    "stay those of the design point, and no charge is restored.",
    (-1.05, MOST_COVER + 0.05),
    f"a change of the weight from -1 to {MOST_COVER:g}, and not per cent",
    is_often_0=True,
)

FURTHER_INPUTS = {
    "charge": FurtherInput(
        lambda _, unit: unit.capacity_mj is not None,
        "The host must drive the input charge of a unit with capacity_mwh, from 0 to 1. Left at 0, "
        "it is an empty battery, which delivers no power.",
        (-0.05, 1.05),  # an estimate may stray a little past its ends
        "a fraction from 0 to 1, and not per cent or MWh",
    ),
    "p_available": FurtherInput(
        lambda _, unit: unit.available_mw is not None,
        "The host must drive the input p_available of a unit with available_mw, on one converter's "
        "rating. Left at 0, there is no sun or wind, and it delivers no power.",
    ),
    "p_pcc": FurtherInput(
        lambda design, _: design.plant.droop_limits.watches_pcc,
        "The export and import limits are kept only if the host drives the input p_pcc of every "
        "unit: the plant's export, on the system base. Left at 0, it changes nothing.",
    ),
    "weight_down": _ORDER,
    "weight_up": _ORDER,
    "p_shift": _ORDER._replace(
        accepted=(-MOST_POWER_PU, MOST_POWER_PU), rule="a power on the rating, and not kW or MW"
    ),
}


def signals_of(record: Any, role: str, **units: str) -> tuple[Signal, ...]:
    starts = {} if hasattr(record, "_fields") else vars(record)
    return tuple(
        Signal(name, role, meaning, units.get(name, "pu"), starts.get(name, 0.0))
        for name, meaning in remarks(record).items()
    )


_MEASURED = signals_of(controller.Measurements, "input", charge="1")
_GOVERNED = signals_of(governor_ports.GovernorInputs, "input")
_TRIP = "0, or the cause: 1 under- and 2 over-voltage, 3 under- and 4 over-frequency"
CONVERTER = Interface(
    "controller",
    "converter",
    type_name(controller.Measurements),
    type_name(controller.BridgeVoltage),
    tuple(signal for signal in _MEASURED if signal.name not in FURTHER_INPUTS),
    signals_of(controller.BridgeVoltage, "output"),
    (
        Signal("trip", "output", _TRIP, "1"),
        Signal(
            "running", "output", "1 while it drives current. At 0 the bridge may be blocked", "1"
        ),
    ),
    marker=958_001,
)
GOVERNOR = Interface(
    "governor",
    "machine",
    type_name(governor_ports.GovernorInputs),
    type_name(governor_ports.GovernorOrders),
    tuple(signal for signal in _GOVERNED if signal.name not in FURTHER_INPUTS),
    signals_of(governor_ports.GovernorOrders, "output"),
    (Signal("running", "output", "1, or 0 while it waits for the voltage to come", "1"),),
    marker=958_002,
)
OUTPUTS = signals_of(standalone.Output, "output", log_voltage="1", angle_rad="rad")
LOOP_PCC_POWER = "p_pcc_pu"
_COUNTED_AT_PCC = {
    "delta_rho_pu": "p less the losses to the PCC, less its set point, on the system base",
    "minus_delta_sigma_pu": "-(q less the losses), less its set point, on the system base",
    "asked_rho_pu": "p to add to the set point and the losses, on the system base",
    "asked_minus_sigma_pu": "-q to add to the set point and the losses, on the system base",
}


class LoopSignals(NamedTuple):
    """Those of the outer loop alone that depend on the plant. The linear law has three inputs."""

    inputs: tuple[Signal, ...]
    following_inputs: tuple[Signal, ...]
    asked_power: tuple[Signal, ...]

    @classmethod
    def of(cls, design: Design) -> Self:
        meanings = _COUNTED_AT_PCC if design.plant.counts_at_pcc else {}
        unread = [] if design.plant.droop_limits.watches_pcc else [LOOP_PCC_POWER]
        unread += () if design.is_scheduled else Command._fields

        def signals(record: Any, role: str) -> tuple[Signal, ...]:
            return tuple(
                signal._replace(meaning=meanings.get(signal.name, signal.meaning))
                for signal in signals_of(record, role)
                if signal.name not in unread
            )

        return cls(
            signals(standalone.Input, "input"),
            signals(standalone.FollowingInput, "input"),
            signals(standalone.FollowingOutput, "output"),
        )


def interface_of(unit: Converter) -> Interface:
    return GOVERNOR if unit.machine else CONVERTER


def further_inputs(design: Design, units: Iterable[Converter]) -> tuple[Signal, ...]:
    """Those that any of these units reads."""
    read = {name for u in units for name, x in FURTHER_INPUTS.items() if x.is_read(design, u)}
    return tuple(signal for signal in _MEASURED if signal.name in read)


def duties(signals: Iterable[Signal]) -> list[str]:
    """The host's, for these further inputs."""
    return list(dict.fromkeys(FURTHER_INPUTS[signal.name].duty for signal in signals))
