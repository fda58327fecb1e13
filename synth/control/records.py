"""What a controller is given, keeps, sees and shows, and what each kind of unit adds to it.

The exported C has these records as structs, and a library's snapshot is a copy of `State`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from synth.control.capability_chart import Chart
from synth.control.droop import Droop, DroopState
from synth.control.fault_records import Dip, FaultSettings, Normal
from synth.control.primitives import Filter, FilterState, Sum
from synth.control.protection import Protection, Relay
from synth.control.start_records import Starting, StartUp
from synth.control.transfer import Transfer, TransferState


@dataclass(frozen=True)
class Settings:
    """Per-unit values are on the rating, and energies in seconds of it."""

    sets_power: bool  # tells firmware that the outer loop alone would be synth_follow
    local_feedback: bool  # the voltage that it holds is its terminal's, not the PCC's
    period_s: float
    nominal_rad_s: float
    sample_turn: complex  # of the nominal frame, in one sample
    delay_turn: complex  # and in the 1.5 samples that a command takes
    share: float  # the rating of the unit's whole count, on the system base
    measurement_scale: complex
    T: Filter
    Tv: Filter
    choke: complex  # the filter's R + jL, as the datasheet has it
    virtual_impedance: complex
    capacitor: float
    filter_weight: float  # of a new sample of the output current; 1 for no lag
    pll_kp: float
    pll_ki: float
    voltage_kp: float
    voltage_ki: float
    current_feedforward: float
    current_kp: float
    current_ki: float
    voltage_feedforward: float
    current_limit: float
    headroom_up: float  # this and the next count from the initial power, or else from 0
    headroom_down: float
    storage_s: float
    link_s: float  # what the dc link holds at its rated voltage
    law: "Law"
    capacitor_feedback: float
    counts_at_pcc: bool  # the outer loop's power is p - jq as the PCC gets it, and not i/v
    compensation: complex  # the impedance whose losses it takes off for that
    droop: Droop
    absolute_limits: bool  # the headroom counts from 0
    holds_link: bool  # the source sits directly on the dc link
    followed_part: float  # of the available power; 0 if that is no input
    capacity_s: float  # in place of storage_s; 0 if the charge is no input
    least_charge: float
    most_charge: float
    modulation_limit: float  # the bridge's largest voltage, over the link's
    lag_ratio: float  # the lag on the output current, over the current loop's
    fault: FaultSettings
    protection: Protection
    start_up: StartUp
    transfer: Transfer
    chart: Chart


@dataclass
class LinkEnergy:
    """The dc link's part in one direction, in parts of its rated energy."""

    deficit: float = 0.0  # the energy deficit: what it gave beyond the source's headroom
    allowance: float = 0.0  # the allowance for that deficit


@dataclass
class State:
    """It holds only reals, so a copy of it resumes exactly. Its flags are 0 or 1."""

    initial_voltage: float = 0.0
    initial_power: float = 0.0
    voltage_set_point: float = 0.0
    power_set_point: complex = 0j  # of the outer loop's power, on the system base
    is_running: bool = False
    nominal: complex = 0j  # the frame that turns at nominal frequency
    T: FilterState = field(default_factory=FilterState)
    Tv: FilterState = field(default_factory=FilterState)
    freeze_factor: float = 0.0  # 1, or 0 while the outer loop is frozen
    reference: float = 0.0  # the magnitude of exp(theta)
    direction: complex = 0j  # and its direction, which is the unit's own frame
    frequency: complex = 0j  # w, the complex frequency's deviation
    pll_integral: complex = 0j
    filter_memory: complex = 0j
    voltage_integral: complex = 0j
    current_integral: complex = 0j
    current_excess: complex = 0j  # the saturation excess of the current reference
    voltage_excess: complex = 0j  # and of the bridge's voltage
    limited: bool = False
    overcurrent: bool = False
    derating: float = 0.0
    last_size: float = 0.0  # of the current
    power_excess: float = 0.0  # the active current that the range of power takes away
    active_excess: float = 0.0  # the foreseen excess that the angle must take away
    smooth_voltage: complex = 0j
    up: LinkEnergy = field(default_factory=LinkEnergy)
    down: LinkEnergy = field(default_factory=LinkEnergy)
    drawn_s: Sum = field(default_factory=Sum)
    square_memory: float = 0.0  # of the lag on the squared output current
    source_power: float = 0.0  # its estimate, less the part that the link's energy gives
    drop: complex = 0j  # over the limiter's reactance, as the current that it takes away
    last_voltage: complex = 0j
    dip: Dip = field(default_factory=Dip)
    normal: Normal = field(default_factory=Normal)
    droop: DroopState = field(default_factory=DroopState)
    relay: Relay = field(default_factory=Relay)
    starting: Starting = field(default_factory=Starting)
    transfer: TransferState = field(default_factory=TransferState)


@dataclass(frozen=True)
class Sample:
    """The inputs at one instant, with the phasors in the nominal frame."""

    voltage: complex  # of the filter's capacitor
    current: complex  # out of the bridge
    output: complex  # out of the filter
    dc_voltage: float
    pcc_voltage: float  # its magnitude, as it arrives
    power_offset: complex = 0j  # p - jq
    voltage_offset: float = 0.0
    charge: float = 0.0  # from 0 to 1
    available: float = 0.0  # the power that sun or wind allow
    pcc_power: float = 0.0  # on the system base, as it arrives
    weight_down: float = 0.0  # this and the next two: the plant controller's command
    weight_up: float = 0.0
    p_shift: float = 0.0
    speed: float = 0.0  # of a machine's rotor, less the nominal


@dataclass
class Meters:
    """What a step shows of its work. No step depends on it."""

    drive: complex = 0j  # the outer loop's inputs, on the system base
    voltage_error: float = 0.0
    answer: complex = 0j  # and its output
    lasting_frequency: complex = 0j  # w, without what passes with a jump of the phase
    angle_rad: float = 0.0  # of the reference; each step adds its turn


class Moving(NamedTuple):
    """What a law depends on in continuous time, besides its sample."""

    reference: complex  # exp(theta)
    voltage_error: complex  # the voltage loop's, in the unit's frame
    answer: complex  # the outer loop's
    integral: complex  # how far the law's own has moved
    square_current: float  # of the output, after its lag


class Flow(NamedTuple):
    """A law in continuous time, where no limit acts."""

    frequency: complex
    drive: complex  # of the outer loop
    integrated: complex  # the rate of the law's own integral
    current: complex  # added to the current reference, in its frame; or else a machine's order


@dataclass(frozen=True)
class Law:
    """How one kind of unit drives its inner loops, or its gate and its exciter."""

    set_point: Callable[[State, Settings, Sample], complex]  # of the power, at the start
    step: Callable[[State, Settings, Sample, Meters], complex]  # gives the command
    flow: Callable[[State, Settings, Sample, Moving], Flow]  # to linearise it
    integral_name: str
    turns_late: bool  # theta moves only after the sample that moves it
