"""The inputs and outputs of the exports, as the controller's records describe them."""

from typing import Any, NamedTuple

from synth.control import controller, standalone
from synth.export.printer.records import remarks


class Signal(NamedTuple):
    name: str
    role: str  # input, output or parameter
    meaning: str
    unit: str = "pu"
    start: float = 0.0  # where an FMU's input stands until it is set


def _of(record: Any, role: str, **units: str) -> tuple[Signal, ...]:
    starts = {} if hasattr(record, "_fields") else vars(record)
    return tuple(
        Signal(name, role, meaning, units.get(name, "pu"), starts.get(name, 0.0))
        for name, meaning in remarks(record).items()
    )


MEASUREMENTS = _of(controller.Measurements, "input")[:14]
BRIDGE = _of(controller.BridgeVoltage, "output")
INPUTS, FOLLOWING_INPUTS = _of(standalone.Input, "input"), _of(standalone.FollowingInput, "input")
OUTPUTS = _of(standalone.Output, "output", log_voltage="1", angle_rad="rad")
ASKED_POWER = _of(standalone.FollowingOutput, "output")
