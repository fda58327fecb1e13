"""The settings of a converter's inner loops, and how a kind has them tuned."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Enum, auto
from typing import Annotated, Any, NamedTuple

from synth.files.schema import FORMAT_2, FORMAT_3, Hint, Number, within

OWN_BASE = Hint("It is in per unit of the unit's rating, not in ohms or per cent")
Loss = Annotated[Number, within(0, 10), OWN_BASE]
Range = tuple[float, float, float, float]
"""A setting's least, usual and largest value, and the pull to the usual one."""


class Setting(NamedTuple):
    """A key of `[[unit]]`. One without a plain value is a gain."""

    values: Any  # its type in the schema
    plain: float | None = None  # what it is where the file states all gains, and not this
    since: int = 1  # the first format whose converters have it


GAIN = Setting(Annotated[Number, within(1e-4, 1e6)] | None)
_Part = Annotated[Number, within(0, 1), Hint("It is a fraction, not in per cent")]
FEEDFORWARD = Setting(Annotated[_Part | None, FORMAT_2], 1.0)
ADDED_LOSS = Setting(Annotated[Loss | None, FORMAT_2], 0.0)
CAPACITOR_FEEDBACK = Setting(Annotated[Loss | None, FORMAT_3], 0.0, since=3)
VOLTAGE_FEEDFORWARD_RANGE: Range = (0.7, 1.0, 1.0, 2.0)
VAR_LOOP_PER_S = 1.0  # well below the bandwidth of a voltage regulator
REACTIVE_SENSOR_S = 0.02  # the lag through which a var controller sees the reactive power
CURRENT_INTEGRAL_PER_S = 8.0  # its gain over the proportional one. A faster one undamps the swings.


def capacitor_feedback_range(current_kp: Range) -> Range:
    """It acts through the same delay as the current loop, so that gain sets its scale."""
    usual = current_kp[1]
    return 0.0, 0.0, 3 * usual, 0.2 / usual


@dataclass(frozen=True)
class InnerLoops:
    """The cascade's settings, on the converter's rating. The defaults are where a design starts.

    i_ref = current_feedforward·i_o + jC·v + PI_v(e^ϑ − virtual·i_o − v)
    e = voltage_feedforward·v + (R + jL)·i + capacitor_feedback·(i − i_o) + PI_c(i_ref − i)

    In a grid-following unit, ϑ is the PLL's, and i_ref = (power/e^ϑ)* + jC·v + damping·(e^ϑ − v).
    """

    voltage_kp: float = 0.9
    voltage_ki: float = 1.8
    current_kp: float = 0.45
    current_ki: float = 3.6
    virtual_r_pu: float = 0.0
    virtual_x_pu: float = 0.0
    current_feedforward: float = 1.0
    voltage_feedforward: float = 1.0
    output_filter_s: float = 0.0  # the lag through which both terms see i_o
    capacitor_feedback_pu: float = 0.0  # damps a resonance above a sixth of the control rate
    active_damping_pu: float = 0.0
    pll_kp: float = 0.0  # 1/s
    pll_ki: float = 0.0  # 1/s²
    reactive_droop_pu: float = 0.0  # this and the next: of an exciter's var controller
    reactive_ki: float = 0.0  # 1/s

    @property
    def virtual_pu(self) -> complex:
        return complex(self.virtual_r_pu, self.virtual_x_pu)

    @property
    def conductance_pu(self) -> float:
        """The current that a voltage error asks for at once. Each kind has one of the two."""
        return self.voltage_kp + self.active_damping_pu


class Case(Enum):
    """A tuning case: where a converter's modes must be damped, or what else it must achieve."""

    STIFF_NODE = auto()
    ALIASES = auto()  # behind each impedance at which the filter rings near an alias of itself
    WEAK_GRID = auto()  # one fixed impedance, with no power
    WEAKEST_GRID = auto()  # the weakest that it will see in this plant, at its dispatch
    PLL_LAG = auto()  # little power strays while the frequency falls
    CURRENT_LIMIT = auto()
    OPEN_TERMINAL = auto()
    CABLE_RESONANCE = auto()
    SHOWN_IMPEDANCE = auto()  # from its voltage reference to its node, which splits a step
    PHASE_JUMP = auto()  # its power answers one soon enough


@dataclass(frozen=True)
class Tuning:
    """How synth finds the settings that a file leaves open."""

    # Of those that are searched, from that of current_kp and whether the collector can ring.
    ranges: Callable[[Range, bool], dict[str, Range]]
    integrals: Callable[[InnerLoops], dict[str, float]]  # the gains that follow from those
    cases: tuple[Case, ...]
    at_the_limit: Mapping[str, float]  # the settings that leave the current loop on its own
    spared: tuple[Case, ...] = ()  # of `cases`, if the plant's resonance is damped without them
