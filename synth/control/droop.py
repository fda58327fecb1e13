"""Where the frequency droop is flat: in its dead band, and beyond its limits.

The outer loop stays linear. It is only told that the nominal frequency has moved by a shift, which
is the part of the deviation that the droop is not to act on, passed through T_des/T_des(0). That
takes out the droop of every unit's share, and leaves its inertia and damping.
"""

from dataclasses import dataclass

from synth.control.arithmetic import clip

# So much of the droop remains where it is flat, so that every state decays by itself.
RESIDUAL_SLOPE = 0.0009765625
NO_CEILING = 2.0
NO_BOUND = 1.0
# While the PCC stays beyond a limit, the loop's gain grows. So the excess ends and does not just
# fade, however few units have the room. Nearer the limit it has the gain that keeps it damped.
NEAR_LIMIT = 0.005  # on the system base
DOUBLED_AFTER = 0.33  # of the loop's time constant. The growth is with the square of the time.
MOST_HURRY = 16.0
UNWINDING = 4.0  # times the loop's gain, for a change that moves no power


@dataclass(frozen=True)
class ShiftTerm:
    """A lag in the shift. A complex one stands for a pair, and only its real part counts."""

    part: complex  # of the shift
    weight: complex  # of a new sample


@dataclass(frozen=True)
class Droop:
    """The frequency droop's dead band and limits."""

    is_limited: bool  # if not, none of the following acts
    dead_band: float  # this and the next three are deviations of the frequency
    response_up: float
    response_down: float
    most_withheld: float  # to keep the PCC within its limits: it asks for twice the rating
    export_limit: float  # this and the next are sizes, on the system base
    import_limit: float
    per_power: float  # the fall in frequency that asks for 1 pu
    shift_prompt: float  # the part of the shift that acts at once
    shift_gain: float  # and the part behind its first lag
    shift_weight: float  # of a new sample in that lag
    pcc_weight: float  # and in the bounds that the PCC's limits set
    followers: float  # the rating of all units that follow the weather, on the system base
    lags: bool  # whether the droop does, and so the shift has these further terms
    second: ShiftTerm
    third: ShiftTerm
    fourth: ShiftTerm


@dataclass
class DroopState:
    shift_memory: float = 0.0
    least: float = 0.0  # bounds on the deviation that it acts on, for the PCC's limits
    most: float = 0.0
    ceiling: float = 0.0  # on the power that a unit takes from sun or wind, on its rating
    beyond: float = 0.0  # for how many of the loop's time constants the PCC has been beyond a limit
    second: complex = 0j  # the memories of the shift's further terms
    third: complex = 0j
    fourth: complex = 0j


def start_droop(state: DroopState) -> None:
    """With no bounds, until the PCC's power is known."""
    state.least = -NO_BOUND
    state.most = NO_BOUND
    state.ceiling = NO_CEILING


def with_shift(state: DroopState, droop: Droop, pcc_power: float, unshifted: complex) -> complex:
    """The frequency of a unit that sets it. The shift depends on that, so it is solved for."""
    if not droop.is_limited:
        return unshifted
    direct = _direct_part(droop)
    known = unshifted.imag + _remembered(state, droop)
    acting = _acted_on(state, droop, known, (1 - direct) * droop.dead_band)
    frequency = (known - direct * acting) / (1 - direct)
    _move_droop(state, droop, pcc_power, frequency, acting)
    return complex(unshifted.real, frequency)


def less_shift(state: DroopState, droop: Droop, pcc_power: float, measured: complex) -> complex:
    """What the outer loop is told, in a unit that measures the frequency."""
    if not droop.is_limited:
        return measured
    acting = _acted_on(state, droop, measured.imag, droop.dead_band)
    shift = _direct_part(droop) * (measured.imag - acting) + _remembered(state, droop)
    _move_droop(state, droop, pcc_power, measured.imag, acting)
    return complex(measured.real, measured.imag - shift)


def acting_deviation(state: DroopState, droop: Droop, frequency: float) -> float:
    """What the droop acts on at this frequency."""
    return _acted_on(state, droop, frequency, droop.dead_band) if droop.is_limited else frequency


def shed_power(droop: Droop, frequency: float) -> float:
    """What a droop with limits asks the plant to shed, on the system base."""
    return max(_asked(droop, frequency, droop.dead_band), 0.0) / droop.per_power


def move_ceiling(state: DroopState, droop: Droop, room: float, taken: float) -> None:
    """It closes on the power that would use up this room at the PCC. At first it jumps.

    The droop's bound acts on the same excess, so this moves at half its rate.
    """
    at_limit = clip(taken + room / droop.followers, 0.0, NO_CEILING)
    weight = 1.0 if state.ceiling == NO_CEILING else 0.5 * _pcc_weight(state, droop)
    state.ceiling += weight * (at_limit - state.ceiling)


def unwind(state: DroopState, droop: Droop, pcc_power: float, withheld: float) -> None:
    """The PCC's excess does not show the power that a unit's own limit withholds, on its rating.

    Taking that back moves no power, so it can be quick.
    """
    if droop.is_limited and pcc_power != 0:
        per_rating = 0.5 * droop.most_withheld
        change = UNWINDING * droop.pcc_weight * per_rating * withheld
        if withheld > 0 and pcc_power > droop.export_limit:
            state.least = min(state.least + change, droop.most_withheld)
        if withheld < 0 and -pcc_power > droop.import_limit:
            state.most = max(state.most + change, -droop.most_withheld)


def _asked(droop: Droop, frequency: float, band: float) -> float:
    beyond = frequency - clip(frequency, -band, band)
    return clip(beyond, -droop.response_up, droop.response_down)


def _acted_on(state: DroopState, droop: Droop, frequency: float, band: float) -> float:
    """The deviation that the droop acts on. The PCC's limits have the last word."""
    return clip(_asked(droop, frequency, band), state.least, state.most)


def _direct_part(droop: Droop) -> float:
    direct = droop.shift_prompt + droop.shift_gain * droop.shift_weight
    if droop.lags:
        direct += _at_once(droop.second) + _at_once(droop.third) + _at_once(droop.fourth)
    return (1 - RESIDUAL_SLOPE) * direct


def _at_once(term: ShiftTerm) -> float:
    return (term.part * term.weight).real


def _remembered(state: DroopState, droop: Droop) -> float:
    known = droop.shift_gain * (1 - droop.shift_weight) * state.shift_memory
    if droop.lags:
        known += _left_of(droop.second, state.second) + _left_of(droop.third, state.third)
        known += _left_of(droop.fourth, state.fourth)
    return known


def _left_of(term: ShiftTerm, memory: complex) -> float:
    return (term.part * (memory - term.weight * memory)).real


def _moved(term: ShiftTerm, memory: complex, ignored: float) -> complex:
    return memory + 2 * term.weight * (complex(ignored, 0.0) - memory)


def _move_droop(
    state: DroopState, droop: Droop, pcc_power: float, frequency: float, acting: float
) -> None:
    """A power of exactly 0 moves no bound: no host drives it, or a meter rounds to it."""
    ignored = (1 - RESIDUAL_SLOPE) * (frequency - acting)
    state.shift_memory += 2 * droop.shift_weight * (ignored - state.shift_memory)
    if droop.lags:
        state.second = _moved(droop.second, state.second, ignored)
        state.third = _moved(droop.third, state.third, ignored)
        state.fourth = _moved(droop.fourth, state.fourth, ignored)
    if pcc_power != 0:
        up = droop.export_limit - pcc_power
        down = droop.import_limit + pcc_power
        state.beyond = state.beyond + droop.pcc_weight if min(up, down) < -NEAR_LIMIT else 0.0
        weight = _pcc_weight(state, droop)
        state.least = -_closer(droop, -state.least, -acting, up, weight)
        state.most = _closer(droop, state.most, acting, down, weight)


def _pcc_weight(state: DroopState, droop: Droop) -> float:
    overdue = state.beyond / DOUBLED_AFTER
    return droop.pcc_weight * min(1 + overdue * overdue, MOST_HURRY)


def _closer(droop: Droop, bound: float, acting: float, room: float, weight: float) -> float:
    """An upper bound closes on the deviation that would use up this power. At first it jumps.

    Within the limit it only opens, or the droop could not take over from the inertia in an island.
    Beyond it, any slack holds nothing back, and so goes quickly.
    """
    at_limit = clip(acting + room * droop.per_power, -droop.most_withheld, NO_BOUND)
    if bound == NO_BOUND:
        return at_limit
    if room >= 0:
        return bound + droop.pcc_weight * max(at_limit - bound, 0.0)
    return bound + weight * (at_limit - bound) - UNWINDING * droop.pcc_weight * (bound - acting)
