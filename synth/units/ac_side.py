"""What a kind's linear model is made of, and the filter and cascade that converters share.

Everything is a deviation from the operating point, in the frame that turns at nominal frequency.
docs/proofs.md derives it. The simulator has its own equations, as the independent check.
"""

from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import numpy as np

from synth.linear.arithmetic import EYE, Arithmetic, J, times
from synth.linear.delay import lag, lasting, wait_and_hold
from synth.linear.sampled import Role
from synth.linear.system import Array, System, side_by_side

if TYPE_CHECKING:
    from synth.plant.converter import Converter

HOLD_ORDER = 4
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
    @property
    def compensation_pu(self) -> complex: ...


class Seen(NamedTuple):
    """What an outer loop works with, each as rows over all signals of the unit."""

    slip: Array  # the terminal's complex angle less ϑ
    power: Array  # Δς̄, or Δ(p − jq) where the unit counts its power at the PCC
    losses: Array  # what it then takes off that
    voltage_term: Array  # Tv·Δv, and any perturbation
    per_power: Any  # Δς̄ at a constant voltage, for each unit of that power
    own: Array  # the further states of the outer loop
    through_T: Callable[[Array], Array]  # T's output for this input
    inner: Array  # the states of `AcSide.ac`
    terminal: Array  # its voltage


class Steering(NamedTuple):
    """What it makes of them."""

    frequency: Array  # Δϖ
    into_T: Array
    asked: tuple[Array, ...] = ()  # the further inputs of `AcSide.ac`
    own_rates: tuple[Array, ...] = ()


class AcSide(NamedTuple):
    """What differs between the kinds of unit."""

    ac: System  # from (complex angle ϑ, output current, what is asked of it) to its voltage
    scaled: Array  # how its states move when every phasor is multiplied by 1 + a small number
    roles: Array  # of its states
    steer: Callable[[OuterLoop, Seen], Steering]
    angle_role: Role = Role.TUSTIN
    own_order: int = 0  # of the outer loop, beside T and Tv
    stator: Array | None = None  # r and x from the voltage of `ac` to the terminal, if any


def cascade(
    unit: "Converter", base_rad_s: float, v0: Array, i0: Array, numbers: Arithmetic
) -> tuple[System, Array, Array, Array]:
    """The filter and the cascade of `InnerLoops`, whose command reaches the bridge late.

    The integrators work in the unit's own frame. What they hold at the operating point, which is
    whatever the feed-forward terms leave out, therefore turns with the angle.

    Returns the system from (ϑ, output current, a further current reference) to the voltage, its
    `scaled` and `roles`, and the current that is held.
    """
    loops, size, base = unit.loops, size_of(unit, numbers), numbers.number(base_rad_s)
    kpv, kiv = numbers.array([loops.conductance_pu, loops.voltage_ki])
    kpc, kic = numbers.array([loops.current_kp, loops.current_ki])
    of_current, of_voltage = numbers.array([loops.current_feedforward, loops.voltage_feedforward])
    of_capacitor = numbers.number(loops.capacitor_feedback_pu)
    R, L, C = numbers.array([unit.filter_r_pu, unit.filter_l_pu, unit.filter_c_pu])
    virtual, choke = numbers.complex(loops.virtual_pu), R * EYE + L * J
    built_R, built_L, built_C = numbers.array(unit.filter_as_built) * [R, L, C]
    built_choke = built_R * EYE + built_L * J
    hold = late_by(wait_and_hold(HOLD_ORDER), unit.sample_s, numbers, 2)
    smooth = late_by(lag(), loops.output_filter_s, numbers, 2)

    output0 = i0 / size
    current0 = output0 + built_C * J @ v0
    bridge0 = v0 + built_choke @ current0
    held_current = times(current0 - of_current * output0 - C * J @ v0)
    damped0 = bridge0 - of_capacitor * (current0 - output0)
    held_voltage = times(damped0 - of_voltage * v0 - choke @ current0)

    v, i, voltage_sum, current_sum, x_hold, x_smooth, angle, i_out, further = signals(
        numbers, 2, 2, 2 * bool(kiv), 2, hold.order, smooth.order, 2, 2, 2
    )
    output, turned = i_out / size, angle * [[0], [1]]
    seen = smooth.C @ x_smooth + smooth.D @ output
    voltage_error = times(v0 + virtual @ output0) @ angle - virtual @ seen - v
    wanted = of_current * seen + C * J @ v + kpv * voltage_error + further
    wanted = wanted + kiv * voltage_sum if kiv else wanted
    current_error = wanted + held_current @ turned - i
    command = of_voltage * v + choke @ i + kpc * current_error + kic * current_sum
    command = command + of_capacitor * (i - output) + held_voltage @ turned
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
    late = [at_rest(g, times(at), numbers) for g, at in ((hold, bridge0), (smooth, output0))]
    scaled = np.vstack([times(v0), times(current0), *sums, *late])
    orders = 4, len(voltage_sum) + 2, hold.order, smooth.order
    roles = np.repeat([Role.CIRCUIT, Role.TUSTIN, Role.HOLD, Role.TUSTIN], orders)
    system = System(rates[:, :-6], rates[:, -6:], v[:, :-6], v[:, -6:])
    return system, scaled, roles, held_current


def size_of(unit: "Converter", numbers: Arithmetic) -> Any:
    return numbers.number(unit.rating_mva) / numbers.number(unit.base_mva)


def late_by(model: System, time_s: float, numbers: Arithmetic, channels: int) -> System:
    on_each = _on_each(model if time_s else _AT_ONCE, channels, numbers)
    return lasting(on_each, numbers.number(time_s)) if time_s else on_each


@cache
def _on_each(model: System, channels: int, numbers: Arithmetic) -> System:
    return numbers.system(side_by_side([model] * channels))


def at_rest(g: System, inputs: Array, numbers: Arithmetic) -> Array:
    """The states that these constant inputs lead to."""
    return -numbers.solve(g.A, g.B @ inputs) if g.order else numbers.zeros(0, inputs.shape[1])


@cache
def signals(numbers: Arithmetic, *sizes: int) -> list[Array]:
    """Rows that pick each signal out of them all."""
    return np.split(np.eye(sum(sizes), dtype=numbers.whole), np.cumsum(sizes)[:-1])
