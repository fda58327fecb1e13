"""A design's objective, disturbances and prices, as the report and the terminal name them."""

from synth.base.wording import limit_name
from synth.design.model import Design
from synth.design.optimum import Price
from synth.design.stated import stated_constraints
from synth.design.wear import wear
from synth.problem.disturbance import Disturbance, Ramp, Step


def objective_of(design: Design) -> tuple[str, float | None]:
    """Its name and value. That of one posed in Python is only known from its program."""
    if design.optimum:
        return design.optimum.objective, design.optimum.value
    if design.posed.objective:
        return design.posed.objective, None
    if design.problem.minimises_wear:
        return "wear", wear(design.task, [unit.m for unit in design.units])
    return "utilisation", design.utilisation


def is_of_utilisation(design: Design) -> bool:
    return not (design.posed.objective or design.problem.minimises_wear)


def is_constrained(design: Design) -> bool:
    """By more than the limits of the utilisation."""
    return bool(design.posed.constraints) or any(True for _ in stated_constraints(design.problem))


def power_text(power_mva: complex) -> str:
    reactive = f" with {power_mva.imag:.4g} Mvar" if power_mva.imag else ""
    return f"{power_mva.real:.4g} MW{reactive}"


def disturbance_text(stated: Disturbance) -> str:
    if isinstance(stated, Ramp):
        moves = f"{abs(stated.rate_hz_per_s):g} Hz/s for {stated.duration_s:g} s"
        return f"a ramp of {moves} either way, watched for {stated.horizon_s:g} s"
    if not isinstance(stated, Step):
        return f"a recording ({stated.summary})"
    size = f"{power_text(stated.power_mva)} of either sign"
    if isinstance(stated.active_mw, tuple):
        size = f"{abs(stated.active_mw[0]):.4g} MW down or {power_text(stated.signed_mva(1))} up"
    return f"a step of {size}, held for {stated.horizon_s:g} s"


def price_row(design: Design, price: Price) -> tuple[str, str, float, str]:
    """The limit, its unit, the price, and what that is for one more of."""
    at = f" at {price.frequency_hz:g} Hz" if price.frequency_hz else ""
    inlet = next((unit.inlet for unit in design.plant.units if unit.name == price.unit), "")
    return limit_name(str(price.limit), inlet) + at, price.unit or "", price.price, price.per
