"""The inputs and outputs of the exports, as the controller's records describe them."""

from typing import Any, NamedTuple

from synth.control import controller, standalone
from synth.export.printer.records import fields_of, remarks

__all__ = ["ASKED_POWER", "BRIDGE", "FOLLOWING_INPUTS", "INPUTS", "MEASUREMENTS", "OUTPUTS"]


class Signal(NamedTuple):
    name: str
    unit: str
    meaning: str
    start: float  # where an FMU's input stands until it is set


def _of(record: Any, **units: str) -> tuple[Signal, ...]:
    return tuple(
        Signal(name, units.get(name, "pu"), remarks(record)[name], vars(record).get(name, 0.0))
        for name in fields_of(record)
    )


MEASUREMENTS, BRIDGE = _of(controller.Measurements), _of(controller.BridgeVoltage)
INPUTS, OUTPUTS = _of(standalone.Input), _of(standalone.Output, log_voltage="1", angle_rad="rad")
FOLLOWING_INPUTS, ASKED_POWER = _of(standalone.FollowingInput), _of(standalone.FollowingOutput)
