"""What a controller needs to start by itself. The simulator starts at rest, and uses none of it."""

from dataclasses import dataclass, field

from synth.control.protection import Fundamental

RUNNING_STAGE, WAITING_STAGE, RAMPING_STAGE, TRIPPED_STAGE = 0.0, 1.0, 2.0, 3.0


@dataclass(frozen=True)
class Idling:
    """The gains that hold the bridge's current at 0, for a host that cannot block the bridge."""

    by_voltage: float = 0.0
    by_current: float = 0.0
    by_output: float = 0.0
    weight: float = 0.0  # of a sample of the current, in the integral of each sequence


@dataclass(frozen=True)
class StartUp:
    """For a start on a dead circuit. On a live one, the set points are what it measures."""

    black_start: bool = False  # it ramps up a dead bus, and does not just wait
    wait_s: float = 0.0  # for a grid, before that
    ramp_s: float = 0.0  # of that voltage
    approach_s: float = 0.0  # from being in step to being at the set points
    p_set: float = 0.0  # this and the next as p_offset and q_offset count them
    q_set: float = 0.0
    v_set: float = 0.0  # at the PCC
    q_rest: float = 0.0  # what the outer loop counts beyond its part of the PCC's reactive power
    v_rest: float = 0.0  # and what its terminal's voltage is above the PCC's
    least_voltage: float = 0.0  # of a bus that it joins
    most_voltage: float = 0.0
    idling: Idling = field(default_factory=Idling)


@dataclass
class Starting:
    stage: float = 0.0  # 0 running, 1 waiting, 2 ramping up a dead bus, 3 tripped
    wave: Fundamental = field(default_factory=Fundamental)  # of the terminal's voltage
    forward: complex = 0j  # the integrals of the idling law, each in its sequence's frame
    backward: complex = 0j
    waited_s: float = 0.0
    held: float = 0.0  # the voltage that it is to hold, behind a lag
    steady_s: float = 0.0  # for how long the voltages have stayed near the next two
    slow_level: float = 0.0
    slow_held: float = 0.0
    ramp: float = 0.0  # the voltage that a black start has come to
    emf: complex = 0j  # and its reference, in the nominal frame
    overloaded_s: float = 0.0
    left: float = 0.0  # of the way to the set points, from 1 to 0
    slip: float = 0.0  # the frequency's deviation when it fell into step
