"""The reactive power that a synchronous machine can hold for good, at a power and a voltage."""

from dataclasses import dataclass

from synth.control.primitives import root

PER_TAN_LOAD_ANGLE = 0.364  # of 70 degrees, the practical limit of stability
MOST_UNDER_EXCITED = 0.9  # of what it absorbs with no field at all


@dataclass(frozen=True)
class Chart:
    """A synchronous machine's capability chart, on its rating."""

    stator_current: float
    field_current: float  # as the stator's current that it drives into a short circuit
    per_xd: float
    per_xq: float


def most_reactive(chart: Chart, power: float, voltage: float) -> float:
    """The stator's circle, and the field's."""
    by_field = _beside(power, voltage * chart.field_current) - voltage * voltage * chart.per_xd
    return min(_beside(power, voltage * chart.stator_current), by_field)


def least_reactive(chart: Chart, power: float, voltage: float) -> float:
    """The stator's circle, the load angle's line, and the least field."""
    square = voltage * voltage
    by_angle = PER_TAN_LOAD_ANGLE * abs(power) - square * chart.per_xq
    by_field = -MOST_UNDER_EXCITED * square * chart.per_xd
    return max(-_beside(power, voltage * chart.stator_current), by_angle, by_field)


def _beside(power: float, radius: float) -> float:
    return root(max(radius * radius - power * power, 0.0))
