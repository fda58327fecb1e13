"""What a check measures, and in which run. A check is named `run: kind` in `result.json`."""

from synth.base.identifiers import Identifier


class Kind(Identifier):
    CONTROLLER_EXISTS = "a controller exists"
    UTILISATION = "utilisation"
    PEAK_SHARE = "peak share"
    DECAY_RATE = "decay rate (1/s)"
    FACTORS_RAMP = "factor's ramp / ramp_limit_mw_per_s"
    FACTORS_NOTCH = "factor / largest_share"
    PINNED_FACTOR = "factor's error / pinned participation"
    LARGEST_UTILISATION = "utilisation, against largest_utilisation"
    TARGETS_BOUNDS = "target's droop beyond step_bounds"
    DESIGNS_RULES = "designed response short of its rules"
    ISLAND_LOAD = "island's load beyond the export or import limit (MW)"

    RIGHTMOST_MODE = "largest real part of a mode (1/s)"
    UNSTABLE_MODES = "unstable modes"  # in its place, where modes are only counted
    SWING_GROWTH = "late swing / early swing"

    COMPLETION = "simulated time (s)"
    POLE_SLIP = "swing against the grid (degrees)"
    SYNCHRONISM = "slip at the end (Hz)"
    REST = "swing at the end (degrees)"

    CURRENT = "current / limit"
    LEAST_DC_VOLTAGE = "least dc voltage (pu)"
    LARGEST_DC_VOLTAGE = "largest dc voltage (pu)"
    STORAGE = "energy / store"

    # Of machines.
    GATE_RANGE = "gate's travel / its room"
    GATE_RATE = "time at the gate's largest rate (s)"
    LOAD_ANGLE = "load angle (degrees)"
    FIELD_LIMIT = "time at the exciter's limits (s)"
    LASTING_STATOR = "stator current at the end / limit"
    LASTING_FIELD = "field at the end / rated"

    TERMINAL_TRACKING = "tracking error at the terminals"
    PCC_TRACKING = "tracking error at the PCC"
    SHARE_OF_THE_STEP = "share error / step"
    OWN_SHARE = "share error / own share"
    SHARE_OF_THE_RESPONSE = "share error / the plant's power"
    REACTIVE_SHARE = "reactive share error at rest / the plant's"
    RESPONSE = "error in the plant's power / designed"

    RAMP_LIMIT = "ramp / ramp_limit_mw_per_s"
    NOTCH = "share / largest_share"
    WEAR = "error in RMS power / designed"
    STEP_BOUNDS = "power beyond step_bounds / final value"
    STEADY_RESERVE = "steady power short of its rule"
    EXCESS_RESERVE = "steady power beyond its rule"
    RAMP_POWER = "ramp's power short of its rule"
    RAMP_ENERGY = "ramp's energy short of its rule"
    GRID_STABILITY = "distance from −1 short of its rule"
    GRID_PERFORMANCE = "performance short of its rule"

    INERTIA = "error in inertia_constant_s"
    FREQUENCY_DROOP = "error in frequency_droop_percent"
    VOLTAGE_DROOP = "error in voltage_droop_percent"

    # Over the envelope.
    CAPABILITY = "steady current or bridge voltage / limit"
    DAMPING = "least damping ratio (%)"
    LASTING_CURRENT = "current after the first cycle / limit"
    POWER_RANGE = "power beyond its range / rating"
    CHARGE_RANGE = "energy beyond the storage's ends (s of the rating)"
    RIPPLE = "power swing at the end / rating"
    PCC_VOLTAGE = "change of the PCC's voltage at the end (pu)"
    PCC_LIMIT = "time beyond the export or import limit (s)"
    RECOVERY = "current or bridge voltage left after the event / limit"
    SHORTFALL = "power withheld / rating"
    SAG = "active power moved by a sag / base"
    DEAD_BAND = "active power moved inside the dead band / base"
    RESPONSE_LIMIT = "power beyond response_limit_mw / base"
    SHARED_DROOP = "error in the droop while a unit has the room"
    RESTORED = "charge off its set value / capacity"

    # In and after a dip.
    REACTIVE_RETURN = "reactive power off its start / rating"
    OSCILLATION = "oscillation in the dip (pu)"
    REACTIVE_CURRENT = "reactive current / what is asked"
    NEGATIVE_CURRENT = "negative-sequence current / what is asked"

    # The keys of [scenario.limits].
    STATED_FREQUENCY = "largest_frequency_deviation_hz"
    STATED_ROCOF = "largest_rocof_hz_per_s"
    STATED_LEAST_VOLTAGE = "least_pcc_voltage_pu"
    STATED_LARGEST_VOLTAGE = "largest_pcc_voltage_pu"
    STATED_DC_VOLTAGE = "least_dc_voltage_pu"
    STATED_CURRENT = "largest_current_pu"


FROM_BELOW = {
    Kind.CONTROLLER_EXISTS,
    Kind.DECAY_RATE,
    Kind.DAMPING,
    Kind.COMPLETION,
    Kind.REACTIVE_CURRENT,
    Kind.NEGATIVE_CURRENT,
    Kind.LEAST_DC_VOLTAGE,
    Kind.STATED_LEAST_VOLTAGE,
    Kind.STATED_DC_VOLTAGE,
}
OF_THE_DC_LINK = {Kind.LEAST_DC_VOLTAGE, Kind.LARGEST_DC_VOLTAGE}
OF_TRACKING = {Kind.TERMINAL_TRACKING, Kind.PCC_TRACKING}


class RunName(Identifier):
    """The others are named for a plant's grids and corners, or for what a problem states."""

    CERTIFICATE = "certificate"
    NINE_BUS = "nine-bus"
    ISLAND = "island"
    OWN_CASE = "your case"
    UNSTABLE_POINT = "the unstable point"
    EQUALS = "equal converters, one nudged"
    RAMP = "frequency ramp"
    DIP = "voltage step"
    FREQUENCY_STEP = "frequency step"
    NOISE = "frequency noise"
    AT_THE_PCC = "at the PCC"
    ENVELOPE = "envelope"
    FAULTS = "dips and faults"


class Variant(Identifier):
    """After a run's name and a comma."""

    REVERSED = "step reversed"
    FALLING = "frequency falling"
    RISING = "frequency rising"
    RECORDED = "recorded frequency"
    PERTURBED = "one unit nudged"
    AT_A_CORNER = "corner blend"
    BEYOND_THE_DEAD_BAND = "beyond the dead band"
