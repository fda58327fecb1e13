"""A machine's operating point, for every p, q and |v| of a box. Phasors are complex here."""

from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from synth.certificate.check.over_range.enclosure import ROUNDING, Enclosure
from synth.certificate.check.over_range.unit import AtRest
from synth.linear.arithmetic import EYE, J
from synth.plant.machine import Machine


class MachineAtRest(NamedTuple):
    """In the terminal's axes, but for what is named after the rotor."""

    level: Enclosure
    current: Enclosure
    flux: Enclosure  # E″
    dispatch: Enclosure
    power: Enclosure  # of the shaft
    to_the_rotor: Enclosure  # turns a phasor into d + jq
    rotor_flux: Enclosure
    rotor_current: Enclosure
    by_flux: Enclosure | None  # the further currents that the iron takes, for a change of E″
    by_field: Enclosure | None  # or, in the field, for a change of E′q
    exciter_load: Enclosure  # what the exciter takes for a change of the field voltage
    stabiliser_is_on: Enclosure

    @classmethod
    def of(cls, machine: Machine, rest: AtRest) -> Self:
        sheet, level = machine.sheet, rest.level
        xl, x2, xd1, xd, _, xq = sheet.reactances_pu
        dispatch = rest.power[:1, :1]
        current = (dispatch + 1j * rest.power[1:, :1]) * level.reciprocal()
        flux = level + complex(sheet.ra_pu, x2) * current
        power = dispatch + sheet.ra_pu * _real(current * current.adjoint)
        q_axis = level + complex(sheet.ra_pu, xq) * current
        on_the_flux = bool(sheet.saturation) and machine.saturates_on_the_flux
        if on_the_flux:
            square, in_q = _real(flux * flux.adjoint), (xq - xl) / (xd - xl)
            taken, slope = _saturated(square.power(0.5), *machine.iron)
            lost = taken * square.power(-0.5)
            q_axis += in_q * lost * flux
        to_the_rotor = 1j * _direction(q_axis).adjoint
        E, i = flux * to_the_rotor, current * to_the_rotor

        field, by_flux, by_field = _real(-1j * E) + (xd - x2) * _real(i), None, None
        if on_the_flux:
            along = as_matrix(E)[:, :1]
            by_flux = (slope - lost) * square.reciprocal() * (along @ along.adjoint) + lost * EYE
            by_flux, field = np.diag([in_q, 1]) @ by_flux, field + lost * _real(-1j * E)
        elif sheet.saturation:
            taken, by_field = _saturated(_real(-1j * E) + (xd1 - x2) * _real(i), *machine.iron)
            field += taken
        of_the_rotor = to_the_rotor, E, i, by_flux, by_field
        controls = _exciter_load(machine, field), _is_on(machine, level)
        return cls(level, current, flux, dispatch, power, *of_the_rotor, *controls)


def as_matrix(phasor: Enclosure) -> Enclosure:
    """Multiplication by it, on real pairs."""
    return _real(phasor) * EYE + _real(-1j * phasor) * J


def _real(value: Enclosure) -> Enclosure:
    return replace(value, terms=value.terms.real + 0j)


def _direction(phasor: Enclosure) -> Enclosure:
    """The phasor over its size. Its tangent from the centre is narrow if only its size varies."""
    middle = phasor.centre / np.abs(phasor.centre)
    along, across = _real(phasor * middle.conj()), _real(phasor * (-1j * middle.conj()))
    tangent = across * along.reciprocal()
    return (1 + 1j * tangent) * (1 + tangent * tangent).power(-0.5) * middle


def _saturated(
    level: Enclosure, knee: float, factor: float, exponent: float
) -> tuple[Enclosure, Enclosure]:
    """factor·(level − knee)^exponent beyond the knee, and its slope. A power law has no knee."""
    if exponent != 2:
        return factor * level.power(exponent), factor * exponent * level.power(exponent - 1)
    over = level - knee
    low, high = over.real_ends
    below, above = np.maximum(-low, 0), np.maximum(high, 0)
    part = above / (above + below + ROUNDING)  # max(x, 0) − part·x lies between 0 and `gap`
    gap = np.maximum(part * below, (1 - part) * above) * (1 + ROUNDING)
    excess = over * part + Enclosure(gap[None] / 2 + 0j, gap / 2)
    return factor * excess * over, 2 * factor * excess


def _exciter_load(machine: Machine, field: Enclosure) -> Enclosure:
    exciter = machine.sheet.exciter
    assert exciter
    if not exciter.saturation:
        return Enclosure.of(exciter.self_excitation)
    taken, slope = _saturated(field, *machine.exciter_iron)
    return slope + (exciter.self_excitation or -taken * field.reciprocal())


def _is_on(machine: Machine, level: Enclosure) -> Enclosure:
    """Where a stabiliser switches off, every gain in between is taken in: that joins the two."""
    if not (pss := machine.sheet.stabiliser):
        return Enclosure.of(0)
    low, high = level.real_ends
    surely = (pss.least_voltage_pu < low) & (high < pss.most_voltage_pu)
    maybe = (pss.least_voltage_pu <= high) & (low <= pss.most_voltage_pu)
    return Enclosure((1.0 * maybe + surely)[None] / 2 + 0j, (1.0 * maybe - surely) / 2)
