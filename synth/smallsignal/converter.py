"""The one linear model of a converter. Design, proof and export all derive theirs from it.

Everything is a deviation from the operating point, in the frame that turns at nominal frequency.
docs/proofs.md derives it. The simulator has its own equations, as the independent check.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple, Protocol

import numpy as np

from synth.linear.arithmetic import EYE, FLOATS, Arithmetic, J, times
from synth.linear.delay import lag, lasting, pure_delay, wait_and_hold
from synth.linear.response import frequency_response
from synth.linear.sampled import Role
from synth.linear.system import Array, System, side_by_side
from synth.plant.converter import Converter
from synth.plant.model import Plant
from synth.problem.unit import FOLLOWING, FORMING

HOLD_ORDER = 4
VOLTAGE_DELAY_ORDER = 4
_AT_ONCE = System(*(np.eye(*shape, dtype=int) for shape in ((0, 0), (0, 1), (1, 0), (1, 1))))


class OuterLoop(Protocol):
    @property
    def T(self) -> System: ...
    @property
    def Tv(self) -> System: ...
    @property
    def measurement_scale(self) -> complex: ...
    @property
    def power_scale(self) -> Array | None: ...


class OpenLoop:
    """An outer loop that does nothing."""

    T = System.gain(np.zeros((2, 2)))
    Tv = System.gain(np.zeros((2, 1)))
    measurement_scale = 1 + 0j
    power_scale = np.eye(2)


class AcSide(NamedTuple):
    """What differs between the kinds of converter."""

    ac: System  # from (complex angle ϑ, output current, any Δς̄ that is asked of it) to its voltage
    scaled: Array  # how its states move when every phasor is multiplied by 1 + a small number
    roles: Array  # of its states
    pll: System | None = None  # from the terminal's complex angle less ϑ, to Δϖ


@dataclass(frozen=True, eq=False)
class ConverterModel:
    """A converter up to its terminal, with its outer loop open. Currents are on the system base."""

    ac: System  # these four are its `AcSide`
    scaled: Array
    roles: Array
    pll: System | None
    sensing: Array  # from (terminal voltage, output current, PCC voltage) to (Δς̄, Δv)
    voltage_delay: System  # from Δv to Δv as it arrives
    terminal: Array  # the voltage at the operating point
    base_rad_s: float
    arithmetic: Arithmetic

    def closed(self, loop: OuterLoop, pcc_voltage_pu: float) -> tuple[System, Array]:
        """With its outer loop, and ϑ as the first two states: dϑ/dt = ω_b·Δϖ.

        A grid-forming unit has Δϖ = T·(−κ·Δς̄ − Tv·Δv − nudge). A grid-following one takes Δϖ from
        its PLL, and asks for power_scale·Δς̄ = −T·Δϖ − Tv·Δv − nudge.

        Returns the system from (output current, PCC voltage, nudge) to (terminal voltage, Δv as it
        arrives), and `scaled` for its states.
        """
        numbers, ac, delay, pll = self.arithmetic, self.ac, self.voltage_delay, self.pll
        T, Tv = numbers.system(loop.T), numbers.system(loop.Tv)
        angle, x, x_T, x_Tv, x_delay, x_pll, i_out, v_pcc, nudge = _signals(
            numbers, 2, ac.order, T.order, Tv.order, delay.order, pll.order if pll else 0, 2, 2, 2
        )
        sensed = self.sensing @ np.vstack([ac.C @ x, i_out, v_pcc])
        arrived = delay.C @ x_delay + delay.D @ sensed[2:]
        voltage_term = Tv.C @ x_Tv + Tv.D @ arrived + nudge
        if pll:
            slip = self.sensing[:2, 2:4] @ ac.C @ x - angle
            frequency = drive = pll.C @ x_pll + pll.D @ slip
            scale = numbers.array(loop.power_scale)
            asked = [numbers.solve(-scale, T.C @ x_T + T.D @ drive + voltage_term)]
            locking = [pll.B @ slip]
        else:
            drive = -numbers.complex(loop.measurement_scale) @ sensed[:2] - voltage_term
            frequency, asked, locking = T.C @ x_T + T.D @ drive, [], []
        rates = np.vstack(
            [
                numbers.number(self.base_rad_s) * frequency,
                ac.A @ x + ac.B @ np.vstack([angle, i_out, *asked]),
                T.A @ x_T + T.B @ drive,
                Tv.A @ x_Tv + Tv.B @ arrived,
                delay.A @ x_delay + delay.B @ sensed[2:],
                *locking,
            ]
        )
        level = self.sensing[2:, :2] @ times(self.terminal)
        level = level + self.sensing[2:, 4:] * numbers.number(pcc_voltage_pu)
        scaled = [EYE, self.scaled, numbers.zeros(T.order, 2)]
        scaled += [_at_rest(g, level, numbers) for g in (Tv, delay)]
        outputs = np.vstack([ac.C @ x, arrived])
        system = System(rates[:, :-6], rates[:, -6:], outputs[:, :-6], outputs[:, -6:])
        return system, np.vstack([*scaled, numbers.zeros(len(x_pll), 2)])

    def closed_roles(self, loop: OuterLoop) -> Array:
        """Of the states of `closed`. A PLL turns ϑ after the sample that it has measured."""
        angle = [Role.EULER if self.pll else Role.TUSTIN] * 2
        orders = loop.T.order + loop.Tv.order, self.voltage_delay.order, 2 * bool(self.pll)
        rest = np.repeat([Role.TUSTIN, Role.CIRCUIT, Role.TUSTIN], orders)
        return np.concatenate([angle, self.roles, rest])

    def behind(self, impedance_pu: Array | complex, s: Array) -> Array:
        """From ϑ to (Δς̄, Δv) behind impedances that end at a fixed voltage: (…, points, 3, 2).

        For a grid-forming unit.
        """
        z, points = np.asarray(impedance_pu)[..., None, None, None], s[:, None, None]
        line = z.real * EYE + z.imag * (J + EYE * points / self.base_rad_s)
        response = frequency_response(self.ac, s)
        current = np.linalg.solve(line - response[..., 2:], response[..., :2])
        return np.asarray(self.sensing[:, :2] @ line @ current + self.sensing[:, 2:4] @ current)


def grid_forming(
    plant: Plant, unit: Converter, v0: Array, i0: Array, numbers: Arithmetic
) -> AcSide:
    """Its voltage loop holds the terminal at e^ϑ."""
    (g, scaled, roles, _), _ = _cascade(plant, unit, v0, i0, numbers)
    return AcSide(System(g.A, g.B[:, :4], g.C, g.D[:, :4]), scaled, roles)


def grid_following(
    plant: Plant, unit: Converter, v0: Array, i0: Array, numbers: Arithmetic
) -> AcSide:
    """Its PLL draws e^ϑ to the terminal's voltage, and its current is the asked power over that."""
    (g, scaled, roles, _), current0 = _cascade(plant, unit, v0, i0, numbers)
    angle, i_out, asked = _signals(numbers, 2, 2, 2)
    current = times(v0) @ asked / size_of(unit, numbers) - current0 @ (angle * [[1], [0]])
    inputs = np.vstack([angle, i_out, current])
    kp, ki, base = numbers.array([unit.loops.pll_kp, unit.loops.pll_ki, plant.base_rad_s])
    pll = System(numbers.zeros(2, 2), ki / base * EYE, EYE, kp / base * EYE)
    return AcSide(System(g.A, g.B @ inputs, g.C, g.D @ inputs), scaled, roles, pll)


def _cascade(
    plant: Plant, unit: Converter, v0: Array, i0: Array, numbers: Arithmetic
) -> tuple[AcSide, Array]:
    """The filter and the cascade of `InnerLoops`, whose command reaches the bridge late.

    The integrators work in the unit's own frame. What they hold at the operating point, which is
    whatever the feed-forward terms leave out, therefore turns with the angle.

    Returns the side from (ϑ, output current, a further current reference) to the voltage, and the
    current that is held.
    """
    loops, size = unit.loops, size_of(unit, numbers)
    kpv, kiv, kpc, kic, of_current, of_voltage, base, R, L, C = numbers.array(
        [
            *(loops.conductance_pu, loops.voltage_ki, loops.current_kp, loops.current_ki),
            *(loops.current_feedforward, loops.voltage_feedforward, plant.base_rad_s),
            *(unit.filter_r_pu, unit.filter_l_pu, unit.filter_c_pu),
        ]
    )
    virtual, choke = numbers.complex(loops.virtual_pu), R * EYE + L * J
    built_R, built_L, built_C = numbers.array(unit.filter_as_built) * [R, L, C]
    built_choke = built_R * EYE + built_L * J
    hold = _late(wait_and_hold(HOLD_ORDER), unit.sample_s, numbers, 2)
    smooth = _late(lag(), loops.output_filter_s, numbers, 2)

    output0 = i0 / size
    current0 = output0 + built_C * J @ v0
    bridge0 = v0 + built_choke @ current0
    held_current = times(current0 - of_current * output0 - C * J @ v0)
    held_voltage = times(bridge0 - of_voltage * v0 - choke @ current0)

    v, i, voltage_sum, current_sum, x_hold, x_smooth, angle, i_out, further = _signals(
        numbers, 2, 2, 2 * bool(kiv), 2, hold.order, smooth.order, 2, 2, 2
    )
    output, turned = i_out / size, angle * [[0], [1]]
    seen = smooth.C @ x_smooth + smooth.D @ output
    voltage_error = times(v0 + virtual @ output0) @ angle - virtual @ seen - v
    wanted = of_current * seen + C * J @ v + kpv * voltage_error + further
    wanted = wanted + kiv * voltage_sum if kiv else wanted
    current_error = wanted + held_current @ turned - i
    command = of_voltage * v + choke @ i + kpc * current_error + kic * current_sum
    command = command + held_voltage @ turned
    bridge = hold.C @ x_hold + hold.D @ command
    rates = np.vstack(
        [
            base / built_C * (i - output - built_C * J @ v),
            base / built_L * (bridge - v - built_choke @ i),
            voltage_error[: len(voltage_sum)],
            current_error,
            hold.A @ x_hold + hold.B @ command,
            smooth.A @ x_smooth + smooth.B @ output,
        ]
    )
    sums = [held * [1, 0] / ki for held, ki in ((held_current, kiv), (held_voltage, kic)) if ki]
    late = [_at_rest(g, times(at), numbers) for g, at in ((hold, bridge0), (smooth, output0))]
    scaled = np.vstack([times(v0), times(current0), *sums, *late])
    orders = 4, len(voltage_sum) + 2, hold.order, smooth.order
    roles = np.repeat([Role.CIRCUIT, Role.TUSTIN, Role.HOLD, Role.TUSTIN], orders)
    system = System(rates[:, :-6], rates[:, -6:], v[:, :-6], v[:, -6:])
    return AcSide(system, scaled, roles), held_current


KINDS: dict[str, Callable[[Plant, Converter, Array, Array, Arithmetic], AcSide]] = {
    FORMING: grid_forming,
    FOLLOWING: grid_following,
}


def converter_model(
    plant: Plant, unit: Converter, v0: Array, i0: Array, numbers: Arithmetic = FLOATS
) -> ConverterModel:
    """About this terminal voltage and output current, each a pair."""
    per_v0, sensing = times(v0).T / (v0 @ v0), numbers.zeros(3, 6)
    sensing[:2, :2], sensing[:2, 2:4] = -per_v0 @ times(i0) @ per_v0, per_v0
    if plant.local_feedback:
        sensing[2, :2] = numbers.number(float(v0 @ v0) ** 0.5) * per_v0[0]
    else:
        sensing[2, 4] += 1
    delay = _late(pure_delay(VOLTAGE_DELAY_ORDER), plant.voltage_delay_s, numbers, 1)
    side = KINDS[unit.kind](plant, unit, v0, i0, numbers)
    return ConverterModel(*side, sensing, delay, v0, plant.base_rad_s, numbers)


def size_of(unit: Converter, numbers: Arithmetic) -> Any:
    return numbers.number(unit.rating_mva) / numbers.number(unit.base_mva)


def _late(model: System, time_s: float, numbers: Arithmetic, channels: int) -> System:
    on_each = _on_each(model if time_s else _AT_ONCE, channels, numbers)
    return lasting(on_each, numbers.number(time_s)) if time_s else on_each


@cache
def _on_each(model: System, channels: int, numbers: Arithmetic) -> System:
    return numbers.system(side_by_side([model] * channels))


def _at_rest(g: System, inputs: Array, numbers: Arithmetic) -> Array:
    """The states that these constant inputs lead to."""
    return -numbers.solve(g.A, g.B @ inputs) if g.order else numbers.zeros(0, inputs.shape[1])


@cache
def _signals(numbers: Arithmetic, *sizes: int) -> list[Array]:
    """Rows that pick each signal out of them all."""
    return np.split(np.eye(sum(sizes), dtype=numbers.whole), np.cumsum(sizes)[:-1])
