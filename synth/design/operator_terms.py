"""From the operator's H, frequency droop and voltage droop to the coefficients of T_des."""

from dataclasses import asdict, dataclass, field, replace
from math import ceil, inf, isfinite
from typing import Any, Self

from synth.base.errors import Refusal
from synth.design.droop_lag import MOST_LAGS, DroopLag
from synth.plant.model import Plant, Source
from synth.problem.target import Target
from synth.units.inner_loops import VAR_LOOP_PER_S

REFERENCE_RATIO, REFERENCE_X_OVER_R = 20.0, 10.0  # of the source that the figures refer to
RAMP_S = 6.0  # a frequency ramp lasts this long, and is then held as long
LEAST_INERTIA_S = 0.5  # an error in a smaller H counts against this

# This part of the droop acts at once. With ideal converters it gives every swing, however stiff
# the grid, a damping ratio of about its square root.
_PROMPT_PART = 1 / 12
FLAT_DAMPING_RATIO = 0.35  # when idle. At full power on a weak grid, a half to two thirds remain.
_MOST_EXCESS = 0.08  # of H, which the confirmation allows
_LEAST_FORMING_H_S = 0.5  # on their rating: with less, their swing meets the inner loops
_VAR_LOOPS_SETTLE = 20.0  # in time constants of the quickest, which the others are far from
_FASTEST_VOLTAGE_LOOP_RAD_S = 10.0  # its crossover in an island, which is the worst case
_MOST_DELAY_RAD = 0.4  # of phase at that crossover
_LEAST_VOLTAGE_DAMPING = 200.0  # on the rating: with less, the loop excites the lines' resonance


@dataclass(frozen=True)
class Figures:
    """At the PCC, on the system base, but for a voltage droop that has a base of its own."""

    inertia_constant_s: float
    frequency_droop_percent: float
    voltage_droop_percent: float

    @classmethod
    def stated(cls, target: Target) -> Self:
        return cls(**target.model_dump(include=set(cls.__annotations__)))

    @classmethod
    def of_responses(
        cls, at_ramps_end: float, when_held: float, reactive: float, lag: DroopLag | None = None
    ) -> Self:
        """From ΔP, per pu/s of a falling ramp, at its end and after the hold; and from −ΔQ/Δv.

        Each is on its base. A droop that lags has given only a known part of its power by then.
        """
        early_s, late_s = ((lag or DroopLag()).area_s(n * RAMP_S, (n + 1) * RAMP_S) for n in (0, 1))
        inertia_s = (at_ramps_end - when_held * (early_s / late_s)) / 2
        figures = inertia_s, 100 * late_s / when_held, 100 / reactive
        return cls(*map(float, figures))


@dataclass(frozen=True)
class Coefficients:
    """Δω = −Δρ·(1 + lead·s)/(inertia·s + damping), and Δε = −(Δσ + gain·Δv)/voltage_damping.

    φ is 90°, so that active power meets only the frequency and reactive power only the voltage.
    A droop that lags by F(s) adds damping·(F − 1) to −Δρ/Δω.
    """

    inertia_s: float
    damping_pu: float
    voltage_gain_pu: float
    lead_s: float
    voltage_damping_pu: float
    droop_lag: DroopLag = field(default_factory=DroopLag)

    @classmethod
    def estimated(cls, wanted: Figures, plant: Plant) -> Self:
        """In closed form. ρ is p/v², and behind a reactance x the droop lags by D·x/ω_b."""
        square = _square(plant)
        damping = 100 / wanted.frequency_droop_percent / square
        gain = 100 / wanted.voltage_droop_percent / square * plant.reactive_base_pu
        impedance = plant.own_impedance_pu() + reference_source(plant).impedance_pu(plant.size_pu)
        hidden_s = damping**2 * impedance.imag / plant.base_rad_s
        shown_s = 2 * wanted.inertia_constant_s / square + hidden_s - plant.machine_inertia_s
        return cls._completed(shown_s, damping, gain + _spent_gain(plant), plant)

    def corrected(self, found: Figures, wanted: Figures, plant: Plant) -> Self:
        """One step towards the wanted figures, from those that these coefficients give."""
        missing_s = 2 * (wanted.inertia_constant_s - found.inertia_constant_s)
        is_flat = plant.droop_may_be_absent
        prompt = self.lead_s * self.damping_pu / self.inertia_s if is_flat else _PROMPT_PART
        shown_s = self.inertia_s * (1 - prompt) + missing_s / _square(plant)
        shown_gain = self.voltage_gain_pu - (spent := _spent_gain(plant))
        corrected = self._completed(
            max(shown_s, self.inertia_s * (1 - prompt if is_flat else 1) / 4),
            self.damping_pu * found.frequency_droop_percent / wanted.frequency_droop_percent,
            shown_gain * found.voltage_droop_percent / wanted.voltage_droop_percent + spent,
            plant,
        )
        return replace(corrected, droop_lag=self.droop_lag)

    def to_document(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if getattr(self, key)}

    @classmethod
    def from_document(cls, document: dict[str, Any]) -> Self:
        """Raises KeyError, TypeError or ValueError if it is malformed."""
        numbers = {key: float(value) for key, value in document.items() if key != "droop_lag"}
        lag = DroopLag(
            **{k: tuple(map(float, x)) for k, x in document.get("droop_lag", {}).items()}
        )
        if not all(0 < value < inf for value in (*numbers.values(), *lag.lags_s)):
            raise ValueError("the coefficients of its target must be above 0")
        if not len(lag.gains) == len(lag.lags_s) <= MOST_LAGS or not all(map(isfinite, lag.gains)):
            raise ValueError(
                "the droop_lag of its target needs a finite gain for each of a few lags"
            )
        return cls(**numbers, droop_lag=lag)

    @classmethod
    def _completed(cls, shown_s: float, damping: float, gain: float, plant: Plant) -> Self:
        """`shown_s` is the inertia that a long ramp shows, which the lead lowers."""
        prompt = _PROMPT_PART
        if plant.machine_inertia_s:
            shown_s = max(shown_s, _least_rest_s(plant))
        if plant.droop_may_be_absent:  # the lead alone then damps the swing
            weakest = next(iter(plant.grids.values()), reference_source(plant))
            x = (plant.own_impedance_pu() + weakest.impedance_pu(plant.size_pu)).imag
            lead_s = 2 * FLAT_DAMPING_RATIO * (shown_s * x / plant.base_rad_s) ** 0.5
            prompt = max(prompt, damping * lead_s / (shown_s + damping * lead_s))
        inertia_s, crossover = shown_s / (1 - prompt), _FASTEST_VOLTAGE_LOOP_RAD_S
        if plant.voltage_delay_s:
            crossover = min(crossover, _MOST_DELAY_RAD / plant.voltage_delay_s)
        slow = max(plant.base_rad_s * gain / crossover, _LEAST_VOLTAGE_DAMPING * plant.size_pu)
        exact = inertia_s, damping, gain, prompt * inertia_s / damping, slow
        return cls(*(float(f"{x:.5g}") for x in exact))  # type: ignore[arg-type]


def require_room_for_the_rotors(wanted: Figures, plant: Plant) -> None:
    """Nothing takes a rotor's inertia away again."""
    own_s, least_s = plant.machine_inertia_s / 2, least_inertia_constant_s(plant)
    if own_s and least_s > (1 + _MOST_EXCESS) * wanted.inertia_constant_s:
        raise Refusal(
            f"the machines alone have an H of {own_s:.3g} s on base_mva, and the grid-forming "
            f"converters need {least_s - own_s:.2g} s more, so the plant cannot show "
            f"inertia_constant_s = {wanted.inertia_constant_s:g}. Raise it to "
            f"{ceil(10 * least_s) / 10:g} or more."
        )


def forming_room_mva(wanted: Figures, plant: Plant) -> float:
    """The grid-forming rating whose least inertia the machines leave room for."""
    room_s = (1 + _MOST_EXCESS) * wanted.inertia_constant_s - plant.machine_inertia_s / 2
    return max(room_s, 0) / _LEAST_FORMING_H_S * plant.base_mva


def least_inertia_constant_s(plant: Plant) -> float:
    """The least H of a plant with machines, and else 0."""
    return (plant.machine_inertia_s + _least_rest_s(plant)) / 2 if plant.machine_inertia_s else 0.0


def _least_rest_s(plant: Plant) -> float:
    """Of the inertia, that the machines must leave to the grid-forming converters."""
    return float(2 * _LEAST_FORMING_H_S * plant.column("size_pu")[plant.responds_at_once].sum())


def _square(plant: Plant) -> float:
    """Of the voltage that the law divides the powers by."""
    return 1.0 if plant.counts_at_pcc else plant.pcc_voltage_pu**2


def _spent_gain(plant: Plant) -> float:
    """As the voltage falls, a held power draws more current, and the lines more reactive power."""
    return max(plant.held_gain_pu.imag, 0.0)


def reference_source(plant: Plant) -> Source:
    return Source(REFERENCE_RATIO, REFERENCE_X_OVER_R, plant.pcc_voltage_pu)


def voltage_settling_s(plant: Plant, voltage_damping_pu: float) -> float:
    """Six time constants of the reactive power on a stiff grid, within reason."""
    impedance = plant.own_impedance_pu()
    least_s = _VAR_LOOPS_SETTLE / VAR_LOOP_PER_S if plant.is_machine.any() else RAMP_S
    return min(max(least_s, round(6 * voltage_damping_pu * abs(impedance) / plant.base_rad_s)), 120)
