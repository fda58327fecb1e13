"""How a unit takes more or less of the droop than its factor gives it.

    transfer = (weight - m(0)) droop / (1 + lag s)

The droop is the plant's, at the unit's own frequency, and there is a weight for each of its
directions. The weights add up to 1, as the factors do, so the PCC sees no transfer.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

from synth.control.arithmetic import clip
from synth.control.primitives import Sum, add

WEIGHT_LAG_S = 1.0  # so that no jump of a weight reaches the power
MOST_COVER = 2.0  # times its largest weight, for converters of its own that are out of service


class Command(NamedTuple):
    """From the plant controller. At 0 the unit keeps the weights of the design point."""

    weight_down: float  # Added to its weight in the droop where that asks for less power
    weight_up: float  # Added to its weight where the droop asks for more
    p_shift: float  # Added to its active power to restore a charge, on the rating


@dataclass(frozen=True)
class Transfer:
    """Powers are on the system base."""

    is_scheduled: bool  # if not, none of the following acts
    steady_share: float  # m(0)
    down: float  # this and the next: its weights at the design point
    up: float
    least: float  # this and the next: of any weight
    most: float
    per_frequency: float  # the droop's power for a fall of 1 pu
    per_rating: float
    lag_weight: float  # of a new sample in the lag
    easing: float  # and in the weights
    most_change: float  # in one sample, for its ramp limit


@dataclass
class TransferState:
    droop_memory: Sum = field(default_factory=Sum)
    down: float = 0.0  # this and the next two: the command, eased
    up: float = 0.0
    shifted: float = 0.0
    power: float = 0.0


def start_transfer(state: TransferState, command: Command) -> None:
    """The droop is at rest, so any weights make no bump."""
    state.down = command.weight_down
    state.up = command.weight_up


def held_weight(transfer: Transfer, weight: float) -> float:
    return clip(weight, transfer.least, MOST_COVER * transfer.most)


def move_transfer(
    state: TransferState, transfer: Transfer, command: Command, acting: float
) -> None:
    """One sample, with the deviation that the droop acts on.

    The direction is chosen behind the lag, so that no ripple is rectified.
    """
    state.down += transfer.easing * (command.weight_down - state.down)
    state.up += transfer.easing * (command.weight_up - state.up)
    state.shifted += transfer.easing * (command.p_shift - state.shifted)
    change = transfer.lag_weight * (-transfer.per_frequency * acting - state.droop_memory.value)
    droop = state.droop_memory.value + change
    add(state.droop_memory, 2 * change)
    wanted = _due(state, transfer, droop)
    state.power = clip(
        wanted, state.power - transfer.most_change, state.power + transfer.most_change
    )


def is_held_back(state: TransferState, transfer: Transfer) -> bool:
    """Whether its ramp limit holds the transfer back."""
    behind = _due(state, transfer, state.droop_memory.value) - state.power
    return abs(behind) > 2 * transfer.most_change


def _due(state: TransferState, transfer: Transfer, droop: float) -> float:
    weight = transfer.up + state.up if droop > 0 else transfer.down + state.down
    own = (held_weight(transfer, weight) - transfer.steady_share) * droop
    return own + transfer.per_rating * state.shifted
