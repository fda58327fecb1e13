"""What a controller is given and keeps for riding through faults."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class FaultSettings:
    """Those of the fault current."""

    gain: float  # reactive current for each unit of voltage change, in both sequences
    to_pcc: complex  # the impedance over which it estimates the PCC's voltage
    voltage_delay_s: float  # of the voltage that the outer loop holds


@dataclass
class Sequences:
    """The fundamental of a signal, in the unit's frame. There the negative one turns backwards."""

    positive: complex = 0j
    negative: complex = 0j


@dataclass
class Dip:
    """What it knows of the present voltage."""

    voltage: Sequences = field(default_factory=Sequences)  # of the terminal
    output: Sequences = field(default_factory=Sequences)
    rest: complex = 0j  # the voltage that is not fundamental
    flux: complex = 0j  # and its leaky integral
    fall: float = (
        0.0  # of the PCC's positive sequence, in parts of the normal. A swell is negative.
    )
    recent_fall: float = 0.0
    own_rise: float = 0.0  # of the voltage reference, as far as the outer loop has asked for it
    negative: complex = 0j  # the PCC's negative sequence, lagged to be rid of any dc offset
    unbalance: float = 0.0  # and its size
    arrived: float = 0.0  # the PCC's measured voltage, behind a lag
    is_fault: bool = False
    stale_s: float = 0.0  # for so long, the PCC's voltage as it arrives is that before a jump
    support: float = 0.0  # the part of its gain that a unit with a PLL applies
    extra: float = 0.0  # the reactive current that this adds
    drift_rad: float = 0.0  # how far the limiter has lately turned it, or a PLL in this dip


@dataclass
class Normal:
    """What it remembers of the time before a dip."""

    level: float = 0.0  # this and the next three are magnitudes: the PCC's as it is estimated
    arrived: float = 0.0  # and as it is measured
    terminal: float = 0.0
    reference: float = 0.0
    frequency: float = 0.0  # the deviation
    current: complex = 0j  # out of the bridge, in the unit's frame
    drive: complex = 0j  # this and the next are the outer loop's inputs
    deviation: float = 0.0
