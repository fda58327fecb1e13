"""From the cheapest sizes to a fleet that EMT confirms.

The program knows neither controllers nor the network. So each purchase is designed and simulated,
and what it lacks becomes an allowance in the next.
"""

from dataclasses import dataclass, replace

from synth.certificate.issue import certify
from synth.confirmation import Confirmation, confirm
from synth.design.model import Design
from synth.emt import UnitExtremes
from synth.emt.kernel.dc_side import CHOPPER_VOLTAGE_PU
from synth.errors import Refusal
from synth.explore.sizing.model import PRICES, SizingFile
from synth.explore.sizing.program import Allowance, Purchase, SizingProgram, fleet_of
from synth.problem.model import LEAST_DC_VOLTAGE_PU
from synth.progress import Progress
from synth.synthesis import synthesise
from synth.wording import listed

AIM = 0.96  # of the utilisation: losses, which it does not count, take about 3 % more
ROUNDS = 8
_BAND = 0.0095
_FITS = 3
_CONTROLLER_COST = 1.01  # the usual utilisation of a design, over that of free signals
_ROUNDS_AT_THE_AIM = 3  # later ones also lower the utilisation
_MORE = {"rating_mva": 1.12, "headroom_mw": 1.04}  # for a unit that is strained


@dataclass(frozen=True, eq=False)
class Fleet:
    allowance: Allowance
    purchase: Purchase
    design: Design


def confirmed_fleet(
    file: SizingFile, solver: str, progress: Progress
) -> tuple[Fleet, Confirmation]:
    """The first fleet that is confirmed, or else the last one tried."""
    require_enough_on_offer(file, solver)
    aim, allowance, tried = AIM, Allowance(_CONTROLLER_COST / AIM), []
    for round_ in range(ROUNDS):
        progress("Sizing and confirming", round_ / ROUNDS)
        fleet = fitted(file, allowance, aim, solver)
        if fleet.design.problem not in tried:
            tried.append(fleet.design.problem)
            confirmation = confirm(fleet.design, certify(fleet.design))
        if confirmation.verdict == "confirmed" or not _size_may_help(confirmation):
            break
        allowance, used = _with_more(fleet, confirmation), fleet.design.utilisation
        if _ran_out(confirmation) or (round_ >= _ROUNDS_AT_THE_AIM and _strained(confirmation)):
            aim = min(aim, used - 0.012 * (1 + round_))
            allowance = replace(allowance, step=allowance.step * used / aim)
    return fleet, confirmation


def require_enough_on_offer(file: SizingFile, solver: str) -> None:
    if (part := SizingProgram(file, Allowance()).carried(solver)) < 1:
        capped = [
            unit.name
            for unit in file.units
            if any(getattr(unit, f"largest_{size}") for size in PRICES)
        ]
        raise Refusal(
            f"all that is on offer carries {max(part, 0):.1%} of the step, which is "
            f"{max(part, 0) * abs(file.step_mva):.4g} MVA. Add a candidate"
            + (f", raise the largest sizes of {listed(capped)}" if capped else "")
            + " or lower the step."
        )


def fitted(file: SizingFile, allowance: Allowance, aim: float, solver: str) -> Fleet:
    """Buy for a larger or smaller step until the design's utilisation is near the aim."""
    on_offer = 0.9999 * SizingProgram(file, replace(allowance, step=1e3)).carried(solver)
    fleets: list[Fleet] = []
    for _ in range(_FITS):
        allowance = replace(allowance, step=min(allowance.step, on_offer))
        purchase = SizingProgram(file, allowance).cheapest(solver)
        problem = fleet_of(file, purchase)
        if fleets and problem == fleets[-1].design.problem:  # held at the bounds
            break
        fleets.append(Fleet(allowance, purchase, design := synthesise(problem, solver)))
        if abs(design.utilisation - aim) <= _BAND:
            break
        allowance = replace(allowance, step=allowance.step * design.utilisation / aim)
    return min(fleets, key=lambda f: (not f.design.fits, abs(f.design.utilisation - aim)))


def _size_may_help(confirmation: Confirmation) -> bool:
    """More rating makes the units swing harder, so it is no cure for an unstable fleet."""
    stable = all(found.stable for found in confirmation.stability.values())
    return stable and bool(_strained(confirmation) or _mistracking(confirmation))


def _with_more(fleet: Fleet, confirmation: Confirmation) -> Allowance:
    allowance, problem = fleet.allowance, fleet.design.problem
    spare = dict(allowance.spare)
    for name in _strained(confirmation):
        spare |= {(name, size): more * spare.get((name, size), 1) for size, more in _MORE.items()}
    if _ran_out(confirmation):  # an empty store drains its link, however large
        return allowance
    rating = allowance.rating
    if miss := _mistracking(confirmation):  # it comes from the impedance, which rating lowers
        step_mva = abs(complex(problem.disturbance.active_mw, problem.disturbance.reactive_mvar))
        total = sum(unit.rating_mva for unit in problem.units) / step_mva
        rating = total * min(1.05 * miss**1.8, 2.5)
    return replace(allowance, rating=rating, spare=spare)


def _step_extremes(confirmation: Confirmation) -> list[UnitExtremes]:
    runs = (run for run in confirmation.runs.values() if run.tracking)
    return [extremes for run in runs for extremes in run.trace.extremes]


def _strained(confirmation: Confirmation) -> set[str]:
    """The units that reach a limit of their hardware in a run of the design step."""
    return {
        unit.name
        for unit in _step_extremes(confirmation)
        if unit.limited_at_s.keys() & {"current", "store"}
        or unit.least_dc_voltage_pu < LEAST_DC_VOLTAGE_PU
        or unit.most_dc_voltage_pu > CHOPPER_VOLTAGE_PU
    }


def _ran_out(confirmation: Confirmation) -> bool:
    return any("store" in unit.limited_at_s for unit in _step_extremes(confirmation))


def _mistracking(confirmation: Confirmation) -> float:
    """The worst error that is too large, over its limit; 0 if there is none."""
    errors = (c for c in confirmation.checks if "error" in c.name and not c.passed)
    return max((check.value / check.limit for check in errors if check.value), default=0.0)
