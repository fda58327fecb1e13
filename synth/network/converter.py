"""The one linear model of a converter. Design, proof and export all derive theirs from it.

Everything is a deviation from the operating point, in the frame that turns at nominal frequency.
docs/proofs.md derives it. The simulator has its own equations, as the independent check.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, Protocol

import numpy as np

from synth.linear.delay import lag, lasting, pure_delay, wait_and_hold
from synth.linear.response import frequency_response
from synth.linear.system import Array, System, side_by_side
from synth.network.arithmetic import EYE, FLOATS, Arithmetic, J, times
from synth.plant.converter import Converter
from synth.plant.model import Plant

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


@dataclass(frozen=True, eq=False)
class ConverterModel:
    """A converter up to its terminal, with its outer loop open. Currents are on the system base."""

    ac: System  # from (complex angle ϑ, output current) to the terminal voltage
    scaled: Array  # how its states move when every phasor is multiplied by 1 + a small number
    sensing: Array  # from (terminal voltage, output current, PCC voltage) to (Δς̄, Δv)
    voltage_delay: System  # from Δv to Δv as it arrives
    terminal: Array  # the voltage at the operating point
    base_rad_s: float
    arithmetic: Arithmetic

    def closed(self, loop: OuterLoop, pcc_voltage_pu: float) -> tuple[System, Array]:
        """With dϑ/dt = ω_b·T·(−κ·Δς̄ − Tv·Δv), and ϑ as the first two states.

        Returns the system from (output current, PCC voltage) to (terminal voltage, Δv as it
        arrives), and `scaled` for its states.
        """
        numbers, ac, delay = self.arithmetic, self.ac, self.voltage_delay
        T, Tv = numbers.system(loop.T), numbers.system(loop.Tv)
        angle, x, x_T, x_Tv, x_delay, i_out, v_pcc = _signals(
            2, ac.order, T.order, Tv.order, delay.order, 2, 2
        )
        sensed = self.sensing @ np.vstack([ac.C @ x, i_out, v_pcc])
        arrived = delay.C @ x_delay + delay.D @ sensed[2:]
        error = -numbers.complex(loop.measurement_scale) @ sensed[:2] - Tv.C @ x_Tv - Tv.D @ arrived
        rates = np.vstack(
            [
                numbers.number(self.base_rad_s) * (T.C @ x_T + T.D @ error),
                ac.A @ x + ac.B @ np.vstack([angle, i_out]),
                T.A @ x_T + T.B @ error,
                Tv.A @ x_Tv + Tv.B @ arrived,
                delay.A @ x_delay + delay.B @ sensed[2:],
            ]
        )
        level = self.sensing[2:, :2] @ times(self.terminal)
        level = level + self.sensing[2:, 4:] * numbers.number(pcc_voltage_pu)
        scaled = [EYE, self.scaled, numbers.zeros(T.order, 2)]
        scaled += [_at_rest(g, level, numbers) for g in (Tv, delay)]
        outputs = np.vstack([ac.C @ x, arrived])
        system = System(rates[:, :-4], rates[:, -4:], outputs[:, :-4], outputs[:, -4:])
        return system, np.vstack(scaled)

    def behind(self, impedance_pu: Array | complex, s: Array) -> Array:
        """From ϑ to (Δς̄, Δv) behind impedances that end at a fixed voltage: (…, points, 3, 2)."""
        z, points = np.asarray(impedance_pu)[..., None, None, None], s[:, None, None]
        line = z.real * EYE + z.imag * (J + EYE * points / self.base_rad_s)
        response = frequency_response(self.ac, s)
        current = np.linalg.solve(line - response[..., 2:], response[..., :2])
        return np.asarray(self.sensing[:, :2] @ line @ current + self.sensing[:, 2:4] @ current)


def grid_forming(
    plant: Plant, unit: Converter, v0: Array, i0: Array, numbers: Arithmetic
) -> tuple[System, Array]:
    """The filter and the cascade of `InnerLoops`, whose command reaches the bridge late.

    The integrators work in the unit's own frame. What they hold at the operating point, which is
    whatever the feed-forward terms leave out, therefore turns with the angle.
    """
    loops, size = unit.loops, size_of(unit, numbers)
    kpv, kiv, kpc, kic, of_current, of_voltage, base, R, L, C, as_built = numbers.array(
        [
            *(loops.voltage_kp, loops.voltage_ki, loops.current_kp, loops.current_ki),
            *(loops.current_feedforward, loops.voltage_feedforward, plant.base_rad_s),
            *(unit.filter_r_pu, unit.filter_l_pu, unit.filter_c_pu, unit.filter_as_built),
        ]
    )
    virtual, choke = numbers.complex(loops.virtual_pu), R * EYE + L * J
    hold = _late(wait_and_hold(HOLD_ORDER), unit.sample_s, numbers, 2)
    smooth = _late(lag(), loops.output_filter_s, numbers, 2)

    output0 = i0 / size
    current0 = output0 + as_built * C * J @ v0
    bridge0 = v0 + as_built * choke @ current0
    held_current = times(current0 - of_current * output0 - C * J @ v0)
    held_voltage = times(bridge0 - of_voltage * v0 - choke @ current0)

    v, i, voltage_sum, current_sum, x_hold, x_smooth, angle, i_out = _signals(
        2, 2, 2, 2, hold.order, smooth.order, 2, 2
    )
    output, turned = i_out / size, angle * [[0], [1]]
    seen = smooth.C @ x_smooth + smooth.D @ output
    voltage_error = times(v0 + virtual @ output0) @ angle - virtual @ seen - v
    wanted = of_current * seen + C * J @ v + kpv * voltage_error + kiv * voltage_sum
    current_error = wanted + held_current @ turned - i
    command = of_voltage * v + choke @ i + kpc * current_error + kic * current_sum
    command = command + held_voltage @ turned
    bridge = hold.C @ x_hold + hold.D @ command
    rates = np.vstack(
        [
            base / C * ((i - output) / as_built - C * J @ v),
            base / L * ((bridge - v) / as_built - choke @ i),
            voltage_error,
            current_error,
            hold.A @ x_hold + hold.B @ command,
            smooth.A @ x_smooth + smooth.B @ output,
        ]
    )
    sums = [held_current * [1, 0] / kiv, held_voltage * [1, 0] / kic]
    late = [_at_rest(g, times(at), numbers) for g, at in ((hold, bridge0), (smooth, output0))]
    scaled = np.vstack([times(v0), times(current0), *sums, *late])
    return System(rates[:, :-4], rates[:, -4:], v[:, :-4], v[:, -4:]), scaled


KINDS: dict[str, Callable[[Plant, Converter, Array, Array, Arithmetic], tuple[System, Array]]] = {
    "grid-forming": grid_forming,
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
    ac, scaled = KINDS[unit.kind](plant, unit, v0, i0, numbers)
    return ConverterModel(ac, scaled, sensing, delay, v0, plant.base_rad_s, numbers)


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
def _signals(*sizes: int) -> list[Array]:
    """Rows that pick each signal out of them all."""
    return np.split(np.eye(sum(sizes), dtype=int), np.cumsum(sizes)[:-1])
