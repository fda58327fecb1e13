"""The outer loop alone, for firmware that has inner loops and limits of its own."""

from dataclasses import dataclass, field
from math import tau as TAU
from typing import NamedTuple

from synth.control.droop import (
    Droop,
    DroopState,
    acting_deviation,
    less_shift,
    start_droop,
    with_shift,
)
from synth.control.outer_loop import asked_power, complex_frequency
from synth.control.primitives import Filter, FilterState, Sum, add, clear
from synth.control.transfer import Command, Transfer, TransferState, move_transfer


class Input(NamedTuple):
    delta_rho_pu: float  # Re(i/v) = p/v^2, less its set point, on the system base
    minus_delta_sigma_pu: float  # Im(i/v) = -q/v^2, less its set point, on the system base
    delta_v_pu: float  # Voltage magnitude, less its set point
    p_pcc_pu: float = 0.0  # Active power at the PCC, on the system base, as it arrives; or 0
    weight_down: float = 0.0  # From the plant controller: its change of the weight downwards; or 0
    weight_up: float = 0.0  # From the plant controller: its change of the weight upwards; or 0
    p_shift: float = 0.0  # From the plant controller: power to add, on the rating; or 0


class Output(NamedTuple):
    rocov_pu: float  # (dv/dt)/v, per unit of the nominal angular frequency
    delta_omega_pu: float  # Frequency deviation, per unit of the nominal frequency
    log_voltage: float  # The voltage reference is its initial value times exp(log_voltage)
    angle_rad: float  # Its angle, nominal rotation included, from -pi to pi


class FollowingInput(NamedTuple):
    pll_rocov_pu: float  # (dv/dt)/v from the PLL, per unit of the nominal angular frequency
    pll_delta_omega_pu: float  # Frequency deviation from the PLL, per unit of the nominal
    delta_v_pu: float  # Voltage magnitude, less its set point
    p_pcc_pu: float = 0.0  # Active power at the PCC, on the system base, as it arrives; or 0
    weight_down: float = 0.0  # From the plant controller: its change of the weight downwards; or 0
    weight_up: float = 0.0  # From the plant controller: its change of the weight upwards; or 0
    p_shift: float = 0.0  # From the plant controller: power to add, on the rating; or 0


class FollowingOutput(NamedTuple):
    asked_rho_pu: float  # p/v0^2 to add to the set point, on the system base
    asked_minus_sigma_pu: float  # -q/v0^2 to add to the set point, on the system base


@dataclass(frozen=True)
class LoopSettings:
    name: str  # UTF-8
    rating_mva: float
    scale_re: float  # this and the next: measurement_scale
    scale_im: float
    T: Filter
    Tv: Filter
    sets_power: bool  # its loop is synth_follow, and its filters include its scale
    turns_per_sample: float  # at nominal frequency
    compensation: complex  # for firmware that counts its power at the PCC, on the rating
    droop: Droop
    transfer: Transfer


@dataclass
class LoopState:
    unit: LoopSettings = field(default=None)  # type: ignore[assignment]
    T: FilterState = field(default_factory=FilterState)
    Tv: FilterState = field(default_factory=FilterState)
    log_voltage: Sum = field(default_factory=Sum)
    turns: Sum = field(default_factory=Sum)
    output: Output = field(default=Output(0, 0, 0, 0))  # of the last step
    droop: DroopState = field(default_factory=DroopState)
    transfer: TransferState = field(default_factory=TransferState)


def init(state: LoopState, unit: LoopSettings, angle_rad: float) -> None:
    """Start at rest. angle_rad, from -pi to pi, is that one sample before the first step."""
    clear(state)
    state.unit = unit
    start_droop(state.droop)
    state.turns.value = angle_rad / TAU
    state.output = Output(0, 0, 0, angle_rad)


def step(state: LoopState, given: Input) -> Output:
    """Take one sample of the inputs, and return the outputs at that same instant."""
    unit = state.unit
    if unit.sets_power:
        return state.output
    power = complex(given.delta_rho_pu - state.transfer.power, given.minus_delta_sigma_pu)
    power *= complex(unit.scale_re, unit.scale_im)
    w = complex_frequency(unit.T, state.T, unit.Tv, state.Tv, power, given.delta_v_pu)
    w = with_shift(state.droop, unit.droop, given.p_pcc_pu, w)
    _take_command(state, Command(given.weight_down, given.weight_up, given.p_shift), w.imag)

    # The trapezoidal rule. The angle is kept in turns, where wrapping it is exact.
    half = 0.5 * unit.turns_per_sample
    add(state.log_voltage, TAU * half * (state.output.rocov_pu + w.real))
    add(state.turns, unit.turns_per_sample + half * (state.output.delta_omega_pu + w.imag))
    if state.turns.value >= 0.5:
        state.turns.value -= 1
    elif state.turns.value < -0.5:
        state.turns.value += 1
    state.output = Output(w.real, w.imag, state.log_voltage.value, TAU * state.turns.value)
    return state.output


def follow(state: LoopState, given: FollowingInput) -> FollowingOutput:
    """The same from a PLL's frequency to the power. Each does nothing for a unit of the other."""
    unit = state.unit
    if not unit.sets_power:
        return FollowingOutput(0, 0)
    frequency = complex(given.pll_rocov_pu, given.pll_delta_omega_pu)
    command = Command(given.weight_down, given.weight_up, given.p_shift)
    _take_command(state, command, frequency.imag)
    frequency = less_shift(state.droop, unit.droop, given.p_pcc_pu, frequency)
    asked = asked_power(unit.T, state.T, unit.Tv, state.Tv, frequency, given.delta_v_pu)
    return FollowingOutput(asked.real + state.transfer.power, asked.imag)


def _take_command(state: LoopState, command: Command, frequency: float) -> None:
    unit = state.unit
    if unit.transfer.is_scheduled:
        acting = acting_deviation(state.droop, unit.droop, frequency)
        move_transfer(state.transfer, unit.transfer, command, acting)
