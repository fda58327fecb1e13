"""The nearest PID governors and what they lose, as the export, the report and a result say it."""

from collections.abc import Iterator
from math import inf, isfinite, isnan
from typing import Any

from synth.base.wording import rounded
from synth.design.model import Design
from synth.design.pid import BAND_HZ
from synth.design.pid_loss import (
    DAMPED_BAND_HZ,
    MOST_STATES,
    Condition,
    Damping,
    GovernorFit,
    NearestPids,
    error_limits_pu,
)

NOT_COVERED = (
    "The certificate and the confirmation do not cover these PID settings. They are about the "
    "designed governors. What is said of the PID is linear and in floating point, with all PID "
    "governors in place together, and nothing was simulated in EMT."
)
LEFT_OUT = (
    "A PID governor holds still inside the dead band, where the designed one gives its share of "
    "the inertia. It keeps no export or import limit, and takes no order of a plant controller. It "
    "gives no order of reactive power either: the figures count on the designed one for that."
)


def pid_settings(design: Design, fit: GovernorFit) -> dict[str, float]:
    """Of one machine, on its rating. A limit that the problem does not state is left out."""
    unit, plant, machine = fit.unit, design.plant, fit.unit.machine
    assert machine
    least_pu, most_pu = error_limits_pu(design)
    settings = {
        **vars(fit.pid),
        "dead_band_pu": plant.droop_limits.dead_band_hz / plant.frequency_hz,
        "least_error_pu": least_pu,
        "most_error_pu": most_pu,
        "least_gate_pu": unit.power_limits_mw[0] / unit.rating_mva,
        "most_gate_pu": unit.power_limits_mw[1] / unit.rating_mva,
        "gate_rate_pu_per_s": machine.ramp_pu_per_s,
        "servo_time_s": machine.servo_s,
        "opening_per_pu": 1 / machine.turbine_pu,
    }
    return {key: float(f"{value:.6g}") for key, value in settings.items() if isfinite(value)}


def pid_figures(fit: GovernorFit) -> dict[str, Any]:
    """What one machine's loses. A rate that is not known is left out."""
    rates = {"peak_rate_mw_per_s": fit.rates.pid, "designed_rate_mw_per_s": fit.rates.designed}
    figures = {"turbine_error": fit.error, **rates, "rate_limit_mw_per_s": fit.rates.limit}
    return {key: float(f"{x:.4g}") for key, x in figures.items() if not isnan(x)}


def pid_losses(found: NearestPids) -> Iterator[Condition]:
    """One that fails is a reason not to use the settings."""
    band = "from {:g} to {:g} Hz".format(*BAND_HZ)
    worst = max(found.fits, key=lambda fit: fit.error)
    yield Condition(
        "Turbine's response",
        f'that of "{worst.unit.name}" is off by up to {worst.error:.1%} of its peak, {band}',
    )
    yield Condition("Plant's response", f"it is off by up to {found.plant_error:.1%}, {band}")
    fastest = max(found.fits, key=lambda fit: (fit.rates.pid / fit.rates.limit, fit.rates.pid))
    yield _rate(fastest)
    for place in found.places:
        text = f"it is {_damping(place.pid)} " + "from {:g} to {:g} Hz".format(*DAMPED_BAND_HZ)
        text += f"; as designed, it is {_damping(place.designed)}"
        yield Condition(f"Stability {place.name}", text, place.pid.is_stable)
    if not found.places:
        why = f"not checked, nor is any rule, since the plant has over {MOST_STATES} states"
        yield Condition("Stability", why, False)
    yield from found.conditions


def _rate(fit: GovernorFit) -> Condition:
    name = f'{fit.unit.inlet.capitalize()}\'s rate of "{fit.unit.name}"'
    designed, own, limit = fit.rates
    if not isfinite(own):
        why = "not computed in so large a plant" if isnan(own) else "a load step never settles"
        return Condition(name, why, False)
    against = f"its limit is {limit:g}" if limit < inf else "it has no limit"
    text = f"up to {rounded(own)} MW/s for one machine in the problem's disturbances"
    text += f", and {rounded(designed)} as designed" * isfinite(designed) + f"; {against}"
    text += ". A rotor's first swing counts here, which the design leaves out" * (
        limit < designed < inf
    )
    return Condition(name, text, own <= limit if limit < inf else None)


def _damping(found: Damping) -> str:
    word = "stable" if found.is_stable else "UNSTABLE"
    return f"{word}, with a least damping of {found.least_ratio:.1%}"
