"""The complex-frequency outer loop: Δϖ = T·(−κ·Δς̄ − Tv·Δv), dϑ/dt = ω_b·(j + Δϖ), v_ref = e^ϑ.

The controller is discretised by Tustin's rule, at its own rate or, if it is ideal, at the step's.
Each output carries ϑ from half a period before its sample to half a period after, so this loop
adds no delay of its own. A grid-following unit runs the same controller from other signals.

The paper has no limits. While one acts, two things are added. The reference is drawn towards the
terminal voltage, so that ϑ cannot wind up; in a sampled controller, only its angle is. In a deep
dip, where the measurements say nothing about the grid's angle, that pull and the controller's
inputs fade to zero and the unit coasts. It does so for a limited time, since the dip may be of its
own making.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from synth.emt.kernel.arithmetic import clip, magnitude, small_exp, squared, turned
from synth.emt.kernel.clock import Clock
from synth.emt.kernel.compiling import Record, device, record_type
from synth.emt.kernel.following import lock, power_current
from synth.emt.kernel.inner_loops import withheld_voltage
from synth.emt.kernel.panels import ROWS, aligned, as_panels, multiply_panel
from synth.linear.system import Array, System

PULL_PER_S, RETURN_PER_S = 100.0, 5.0
COASTING_BELOW_PU = 0.7
STEERING_ABOVE_PU = 0.9
LONGEST_COAST_S = 0.35
HANDOVER_S = 0.1
INPUTS, OUTPUTS = 3, 2

OUTER_LOOP = record_type(
    index="order panels_at memory_at memory_size samples",
    flag="local_feedback follows",
    real="""
        voltage_set_point voltage_error authority limited_s reference_angle_rad
        initial_voltage initial_reference pll_kp pll_ki
    """,
    phasor="power_set_point drive answer frequency pll_integral",
)


class OuterLoops(NamedTuple):
    data: Array
    panels: Array  # each unit's [[A, B], [C, D]]
    memory: Array  # two vectors per unit, which take turns as (state, input) and (state, output)


def discretise_outer_loops(
    loops: Array, controllers: Sequence[System], periods_s: Array
) -> OuterLoops:
    """Lay out the controllers, each from (its drive, Δv) to its answer."""
    panels = [as_panels(_tustin(*pair)) for pair in zip(controllers, periods_s, strict=True)]
    orders = np.array([controller.order for controller in controllers], dtype=int)
    sizes = -(-(orders + INPUTS) // ROWS) * ROWS
    loops["order"], loops["memory_size"] = orders, sizes
    loops["memory_at"] = 2 * (np.cumsum(sizes) - sizes)
    loops["panels_at"] = np.cumsum([0, *map(len, panels)])[:-1]
    memory = aligned(np.zeros(2 * sizes.sum()))
    return OuterLoops(loops, aligned(np.concatenate([[], *panels])), memory)


def _tustin(g: System, step_s: float) -> Array:
    inverse = np.linalg.inv(np.eye(g.order) - step_s / 2 * g.A)
    B, C = step_s * inverse @ g.B, g.C @ inverse
    return np.block([[2 * inverse - np.eye(g.order), B], [C, g.D + g.C @ B / 2]])


@device
def normalised_power(output_current: complex, voltage: complex) -> complex:
    """ς̄ = i_o/v, kept finite where the voltage vanishes."""
    return output_current * voltage.conjugate() * (1 / max(squared(voltage), 1e-12))


@device
def _authority(loop: Record, unit: Record) -> float:
    """1, except early in a deep dip with a limit acting."""
    elapsed_s = unit.period_s if unit.limited else -unit.period_s
    loop.limited_s = clip(loop.limited_s + elapsed_s, 0.0, LONGEST_COAST_S + HANDOVER_S)
    if not unit.limited:
        return 1.0
    voltage = magnitude(unit.sensed_voltage)
    recovered = (voltage - COASTING_BELOW_PU) / (STEERING_ABOVE_PU - COASTING_BELOW_PU)
    overdue = (loop.limited_s - LONGEST_COAST_S) / HANDOVER_S
    return clip(max(recovered, overdue), 0.0, 1.0)


@device
def sense(loop: Record, unit: Record, pcc_voltage: float, clock: Clock) -> None:
    """Sample the controller's inputs: Δς̄ on the system base or the PLL's Δϖ, and Δv."""
    if loop.follows:
        lock(loop, unit, clock)
    else:
        loop.authority = _authority(loop, unit)
        power = unit.share * normalised_power(unit.sensed_output, unit.sensed_voltage)
        loop.drive = loop.authority * (power - loop.power_set_point)
    voltage = pcc_voltage
    if loop.local_feedback:
        voltage = magnitude(unit.sensed_voltage)
    loop.voltage_error = loop.authority * (voltage - loop.voltage_set_point)


@device
def step_controller(loop: Record, panels: Array, memory: Array) -> None:
    """One step of the discrete controller."""
    loop.samples += 1
    turn = np.intp(loop.samples) & 1
    order, size = np.intp(loop.order), np.intp(loop.memory_size)
    source = np.intp(loop.memory_at) + size * turn
    target = np.intp(loop.memory_at) + size * (1 - turn)
    memory[source + order] = loop.drive.real
    memory[source + order + 1] = loop.drive.imag
    memory[source + order + 2] = loop.voltage_error
    columns = order + INPUTS
    for row in range(0, order + OUTPUTS, ROWS):
        at = np.intp(loop.panels_at) + row * columns
        multiply_panel(panels, at, columns, memory, source, target + row)
    loop.answer = complex(memory[target + order], memory[target + order + 1])


@device
def act(loop: Record, unit: Record, clock: Clock) -> float:
    """Carry out the answer, up to the instant of the sample. Returns the rest of the period."""
    if loop.follows:
        unit.voltage_integral = power_current(loop, unit, loop.answer, unit.reference_magnitude)
        return unit.period_s
    loop.frequency = loop.answer
    if unit.sampled:  # its command is for the instant of the sample
        move_reference(loop, unit, clock, 0.5 * unit.period_s)
        return 0.5 * unit.period_s
    return unit.period_s


@device
def move_reference(loop: Record, unit: Record, clock: Clock, time_s: float) -> None:
    """Integrate the complex frequency over this time."""
    rate = clock.nominal_rad_s * loop.frequency
    if unit.limited and not loop.follows:
        pull_per_s = PULL_PER_S * loop.authority / unit.reference_magnitude
        pull = pull_per_s * withheld_voltage(unit)
        if unit.sampled:  # a magnitude that followed the terminal down could stay there
            strayed = unit.reference_magnitude / loop.initial_reference - 1
            pull = complex(RETURN_PER_S * strayed * unit.overcurrent, pull.imag)
        rate -= pull
    unit.reference_magnitude *= small_exp(time_s * rate.real)
    unit.direction = turned(unit.direction, time_s * rate.imag)
    loop.reference_angle_rad += time_s * rate.imag
