"""What a claim can assume. A certificate is checked by these names, whatever its sentences say."""

from synth.base.identifiers import Identifier


class Assumption(Identifier):
    EXACT_FLOATS = "exact-floats"
    AS_DELIVERED = "controllers-as-delivered"
    BUILT_TARGET = "built-target"
    LOCKED_PLLS = "locked-plls"
    HELD_POWER = "held-power"
    ROUNDED_COEFFICIENTS = "rounded-coefficients"
    ROUNDED_SCALES = "rounded-scales"
    ADDED_DAMPING = "added-damping"
    ROUNDED_VOLTAGE_GAIN = "rounded-voltage-gain"

    DESIGN_POINT = "design-point"
    CONVERTER_MODEL = "converter-model"
    FOLLOWING_MODEL = "following-model"
    RATIONAL_HOLD = "rational-hold"
    SAMPLING_IN_FLOATS = "sampling-in-floats"
    SAMPLING_OF_AN_EQUIVALENT = "sampling-of-an-equivalent"
    RATIONAL_DELAY = "rational-delay"
    EQUAL_CONVERTERS = "equal-converters"
    SERIES_BRANCHES = "series-branches"
    STIFF_GRID_AND_ISLAND = "stiff-grid-and-island"
    SMALL_SIGNALS = "small-signals"
    DRIFTING_VOLTAGE = "drifting-voltage"
    TRIP_SHEDS_LOAD = "trip-sheds-load"

    NO_REACTIVE_POWER = "no-reactive-power"
    CONSTANT_VALUES = "constant-values"
    RL_GRID = "r-l-grid"
    ONE_DELAY = "one-delay"


Assumed = tuple[Assumption, str]
"""With its sentence for this plant."""

AS_DELIVERED = (
    Assumption.AS_DELIVERED,
    "The controllers are T and Tv as design.json delivers them, in continuous time.",
)
