"""What a run measured, beside what the target and the factors say it should have."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.interpolate import make_interp_spline

from synth.control.droop import (
    RESIDUAL_SLOPE,
    DroopState,
    acting_deviation,
    less_shift,
    start_droop,
)
from synth.design.flat_droop import droop_settings
from synth.design.model import Design
from synth.design.schedule import transfer_lag
from synth.emt import Trace
from synth.emt.kernel.meters import SCHEDULED
from synth.linear.response import forced_response, running_integral
from synth.linear.system import Array, System, sharing_states
from synth.plant.model import Plant

SETTLING_S = 0.2  # tracking is judged from this long after the event
LEAST_SHARE = 0.25  # of a unit's share by rating of what the fleet delivers
UNIT_SIGNALS = ("rho_pu", "sigma_pu", "v_pu", "angle_rad", "p_pu", "reference_rad", *SCHEDULED)


@dataclass(frozen=True, eq=False)
class Tracking:
    """Complex frequencies Δε + jΔω in pu, averaged over a cycle; powers p + jq in MW and Mvar."""

    time_s: Array
    event_s: float
    pcc: Array
    pcc_desired: Array
    terminals: Array  # (samples, units), each taken behind its virtual impedance
    terminals_desired: Array
    share_mva: Array  # (samples, units): each unit's normalised power, referred to the PCC
    share_desired_mva: Array
    rotors_mw: Array | None = None  # what they give in all, if the plant has machines

    @classmethod
    def of(cls, design: Design, trace: Trace, event_s: float, *, only_shares: bool = False) -> Self:
        """ "Desired" is the target driven by the measured Δς̄ and Δv, with the recorded weights.

        The target is what the rotors leave, so a machine's active share is its shaft's.
        For `only_shares`, the frequencies may lack a flat droop's shift, which is slow to find.
        """
        plant, time_s, cycle_s = design.plant, trace.time_s, 1 / trace.frequency_hz
        rotors, powers = of_the_rotors_pu(trace), _normalised_powers(trace)
        own = counted_powers(plant, trace) - rotors
        behind = 1 + powers * [unit.loops.virtual_pu / unit.size_pu for unit in plant.units]
        square = trace.pcc("v_pu") ** 2 if plant.counts_at_pcc else 1.0
        at_pcc = _change((trace.pcc("rho_pu") - 1j * trace.pcc("sigma_pu")) * square)
        shift, acting = np.zeros((2, len(time_s)))
        if design.is_scheduled or (plant.droop_limits and not only_shares):
            shift, acting = _droop_course(design, trace)
        droop_pu = -acting / design.target.T(0)[0, 1, 0].real if design.is_scheduled else acting
        moved = transferred_pu(design, trace, droop_pu)
        unshared = moved.sum(axis=1)
        at_pcc = at_pcc - unshared - rotors.sum(axis=1)
        if plant.local_feedback:  # the Δv that the fleet acts on
            weights = np.array([unit.mv(0)[0, 0, 0].real for unit in design.units])
            sensed = _change(trace.units("v_pu"))
            voltage = sensed @ weights
        else:
            voltage = np.interp(time_s - plant.voltage_delay_s, time_s, _change(trace.pcc("v_pu")))
        voltage_term = _respond(design.target.Tv, time_s, voltage[:, None]) @ [1, 1j]

        def desired(power: Array) -> Array:
            drive = -(power + voltage_term)
            frequency = _respond(design.target.T, time_s, np.column_stack([drive.real, drive.imag]))
            turned = running_integral(frequency @ [1, 1j] + 1j * shift, time_s)
            return mean_rate(time_s, turned, cycle_s)

        total = own.sum(axis=1) - unshared
        shares = moved + through([u.m for u in design.units], time_s, total + voltage_term)
        if plant.local_feedback:  # each unit's own term, whose factor is then a constant
            terms = (_respond(design.target.Tv, time_s, v[:, None]) @ [1, 1j] for v in sensed.T)
            shares -= weights * np.column_stack(list(terms))
        else:
            shares -= through([u.mv for u in design.units], time_s, voltage_term)
        to_mva = trace.base_mva * (1.0 if plant.counts_at_pcc else trace.pcc("v_pu")[0] ** 2)
        inner = trace.units("v_pu") * abs(behind), trace.units("angle_rad") + np.angle(behind)
        return cls(
            time_s,
            event_s,
            pcc=complex_frequency(trace, trace.pcc("v_pu"), trace.pcc("angle_rad")),
            pcc_desired=desired(at_pcc + design.target.held * _change(trace.pcc("v_pu"))),
            terminals=complex_frequency(trace, *inner),
            terminals_desired=desired(total),
            share_mva=to_mva * own.conj(),
            share_desired_mva=to_mva * shares.conj(),
            rotors_mw=to_mva * rotors.sum(axis=1) if trace.machine_units else None,
        )

    @property
    def pcc_error(self) -> float:
        return float(self._errors(self.pcc[:, None], self.pcc_desired)[0])

    @property
    def terminal_errors(self) -> Array:
        return self._errors(self.terminals, self.terminals_desired)

    @property
    def share_errors_mva(self) -> Array:
        return self._rms(self.share_mva - self.share_desired_mva)

    @property
    def total_mva(self) -> Array:
        """What the fleet delivers, with any rotors."""
        return np.asarray(
            self.share_mva.sum(axis=1) + (0 if self.rotors_mw is None else self.rotors_mw)
        )

    def own_share_errors(self, rating_shares: Array, least_mva: float = 0.0) -> Array:
        """Each against the unit's own share, or against a floor where that is tiny.

        That share counts from the event on, since storage gives most of its own at once. The
        fleet's power counts as at least `least_mva`.
        """
        total_mva = np.maximum(self._rms(self.total_mva), least_mva)
        floors = LEAST_SHARE * rating_shares * total_mva
        own = self._rms(self.share_desired_mva, settling_s=0.0)
        return np.asarray(self.share_errors_mva / np.maximum(own, floors))

    def _errors(self, frequencies: Array, desired: Array) -> Array:
        """Turned so that ω is the real part, as the active power is."""
        return self._rms(1j * (frequencies - desired[:, None])) / self._rms(1j * desired)

    def _rms(self, signal: Array, settling_s: float = SETTLING_S) -> Array:
        """With machines the voltage's transient is their own, and only the real part counts."""
        judged = signal[self.time_s >= self.event_s + settling_s]
        judged = judged if self.rotors_mw is None else judged.real
        return np.asarray(np.sqrt(np.mean(np.abs(judged) ** 2, axis=0)))


def transferred_pu(design: Design, trace: Trace, droop_pu: Array) -> Array:
    """What its recorded weights add to each unit's power, while the droop asks for this much."""
    if not design.is_scheduled:
        return np.zeros((len(trace.time_s), len(design.units)))
    lags = [transfer_lag(round(each.own_lag_s, 3), 1 - RESIDUAL_SLOPE) for each in design.schedules]
    lagged = through(lags, trace.time_s, droop_pu).real
    weights = np.where(lagged > 0, trace.units("weight_up"), trace.units("weight_down"))
    return np.asarray((weights - design.steady_shares) * lagged + trace.units("shift_pu"))


def of_the_rotors_pu(trace: Trace) -> Array:
    """The part of each unit's change in active power that its shaft does not give."""
    given = np.zeros((len(trace.time_s), len(trace.extremes)))
    for k in trace.machine_units:
        given[:, k] = _change(trace[f"unit{k + 1}_p_pu"] - trace[f"unit{k + 1}_source_pu"])
    return given


def counted_powers(plant: Plant, trace: Trace) -> Array:
    """The change in each unit's p − jq as its law counts it, with shape (samples, units)."""
    powers, levels = _normalised_powers(trace), trace.units("v_pu")
    if plant.counts_at_pcc:
        losses = plant.compensations_pu.conj() / plant.column("size_pu") * np.abs(powers) ** 2
        return _change((powers - losses) * levels**2)
    own = plant.point.measurement_scale * _change(powers)
    for k, scale in plant.power_scales.items():  # its share comes on top of the power it holds
        change = _change(powers[:, k] * (levels[:, k] / levels[0, k]) ** 2)
        own[:, k] = [1, 1j] @ scale @ [change.real, change.imag]
    return np.asarray(own)


def complex_frequency(trace: Trace, voltage_pu: Array, angle_rad: Array) -> Array:
    """d(ln v + jθ)/dt in per unit of the nominal frequency, averaged over the last cycle."""
    angle = np.log(np.maximum(voltage_pu, 1e-9)) + 1j * angle_rad
    return mean_rate(trace.time_s, angle, 1 / trace.frequency_hz) / (2 * np.pi * trace.frequency_hz)


def mean_rate(time_s: Array, signal: Array, window_s: float) -> Array:
    """How fast a signal rose over the last window. Before the run it stood still."""
    earlier = make_interp_spline(time_s, signal, k=1)(np.maximum(time_s - window_s, 0))
    return np.asarray((signal - earlier) / window_s)


def averaged(time_s: Array, signal: Array, window_s: float) -> Array:
    """The mean over the last window. Before the run the signal was 0."""
    return mean_rate(time_s, np.cumsum(signal * np.diff(time_s, prepend=time_s[0])), window_s)


def _normalised_powers(trace: Trace) -> Array:
    return np.asarray(trace.units("rho_pu") - 1j * trace.units("sigma_pu"))


def _droop_course(design: Design, trace: Trace) -> tuple[Array, Array]:
    """What a flat droop adds to the target's frequency, and the deviation that it acts on.

    Both are at the frequency that the units have set.
    """
    plant, time_s = design.plant, trace.time_s
    weights = plant.shares * plant.sets_voltage
    angle_rad = np.average(trace.units("reference_rad"), axis=1, weights=weights)
    frequencies = np.gradient(angle_rad, time_s) / plant.base_rad_s
    if not plant.droop_limits:
        return 0 * frequencies, frequencies
    powers = np.interp(time_s - plant.voltage_delay_s, time_s, trace.pcc("p_pu"))
    droop, state = droop_settings(plant, design.target, time_s[1]), DroopState()
    start_droop(state)
    told, acting = [], []
    for power, frequency in zip(powers.tolist(), frequencies.tolist(), strict=True):
        acting.append(acting_deviation(state, droop, frequency))
        told.append(less_shift(state, droop, power, 1j * frequency).imag)
    return frequencies - told, np.array(acting)


def _change(signal: Array) -> Array:
    return np.asarray(signal - signal[0])


def _respond(system: System, time_s: Array, inputs: Array) -> Array:
    return forced_response(system, time_s[1] - time_s[0], inputs)


def through(factors: list[System], time_s: Array, signal: Array) -> Array:
    """A complex signal through each factor. Factors on one basis share one simulation."""
    result = np.empty((len(time_s), len(factors)), dtype=complex)
    for members in sharing_states(factors):
        C, D = (np.vstack([getattr(factors[k], name) for k in members]) for name in "CD")
        bank = System(factors[members[0]].A, factors[members[0]].B, C, D)
        result[:, members] = _respond(bank, time_s, signal[:, None])
    return result
