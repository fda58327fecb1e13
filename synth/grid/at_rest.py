"""A machine in the steady state, with the saturation of its iron."""

import cmath
from dataclasses import dataclass

from synth.grid.machine_data import Hydro
from synth.problem.machine_sheet import Exciter, Sheet, saturation_curve, saturation_power

LEAST_GATE_PU = 0.005  # a closed gate would stop the water at once


@dataclass(frozen=True)
class AtRest:
    """A machine in the nominal frame, on its own rating."""

    states: dict[str, float]
    voltage: float
    field: float
    power: float

    @classmethod
    def of(cls, machine: Sheet, voltage: complex, current: complex) -> "AtRest":
        """From its terminal phasors."""
        xl, x2, xd1, xd, xq1, xq = machine.reactances_pu
        flux = voltage + complex(machine.ra_pu, x2) * current
        curve = rotor_saturation(machine)
        lost = saturating(abs(flux), *curve) / abs(flux)
        q_lost = lost * q_saturation(machine)
        angle = cmath.phase(flux * (1 + q_lost) + 1j * (xq - x2) * current)
        e, i = (phasor * 1j * cmath.exp(-1j * angle) for phasor in (flux, current))
        transient_lost, damper_lost = (q_lost, 0) if machine.rotor == "round" else (0, q_lost)
        eq1, ed1 = e.imag + (xd1 - x2) * i.real, (xq - xq1) * i.imag - transient_lost * e.real
        states = {
            "angle": angle,
            "speed": 1,
            "eq1": eq1,
            "ed1": ed1,
            "psi_kd": eq1 - (xd1 - xl) * i.real,
            "psi_kq": (ed1 + (xq1 - xl) * i.imag) / (1 + damper_lost),
        }
        d_lost = saturating(eq1, *curve) if saturates_on_eq1(machine) else lost * e.imag
        field = eq1 + (xd - xd1) * i.real + d_lost
        return cls(states, abs(voltage), field, (e * i.conjugate()).real)

    def self_excitation(self, exciter: Exciter) -> float:
        return exciter.self_excitation or -self._saturating(exciter) / self.field

    def regulator(self, exciter: Exciter) -> float:
        return self.self_excitation(exciter) * self.field + self._saturating(exciter)

    def needed_limits(self, exciter: Exciter) -> tuple[float, float]:
        """The `least_pu` and `most_pu` that it would just touch."""
        supply, output = self.voltage if exciter.bus_fed else 1, self.regulator(exciter)
        return output / supply, (output + exciter.rectifier_drop_pu * self.field) / supply

    def is_past_a_limit(self, exciter: Exciter) -> bool:
        least, most = self.needed_limits(exciter)
        return least < exciter.least_pu or most >= exciter.most_pu

    def gate(self, hydro: Hydro) -> float:
        return self.power / hydro.turbine_gain + hydro.no_load_flow_pu

    def _saturating(self, exciter: Exciter) -> float:
        return saturating(self.field, *saturation_curve(exciter.saturation), 2)


def saturating(level: float, knee: float, factor: float, exponent: float) -> float:
    """The further current that iron takes at this flux."""
    if not level > knee:
        return 0.0
    excess = level - knee
    return factor * (excess * excess if exponent == 2 else excess**exponent)  # a power is slow


def rotor_saturation(machine: Sheet) -> tuple[float, float, float]:
    """The knee, the factor and the exponent."""
    if machine.saturation and machine.saturation_law == "exponential":
        exponent, factor = saturation_power(machine.saturation)
        return 0.0, factor, exponent
    return *saturation_curve(machine.saturation), 2.0


def saturates_on_eq1(machine: Sheet) -> bool:
    """As GENSAL does, on its d axis alone. GENROU, GENROE and GENSAE saturate on the flux ψ″."""
    return machine.rotor == "salient" and machine.saturation_law == "quadratic"


def q_saturation(machine: Sheet) -> float:
    xl, _, _, xd, _, xq = machine.reactances_pu
    return 0.0 if saturates_on_eq1(machine) else (xq - xl) / (xd - xl)
