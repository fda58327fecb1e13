"""From the cheapest sizes to a fleet that EMT confirms.

The program knows neither controllers nor the network. So each purchase is designed and simulated,
and what it lacks becomes an allowance in the next.
"""

from dataclasses import dataclass, replace
from math import log

import numpy as np

from synth.base.errors import Refusal
from synth.base.progress import Progress
from synth.base.wording import listed
from synth.certificate.search.issue import certify
from synth.confirmation import Confirmation, confirm
from synth.confirmation.names import OF_TRACKING, Kind
from synth.confirmation.trial import Purpose
from synth.design.model import Design
from synth.emt import UnitExtremes
from synth.emt.kernel.dc_side import CHOPPER_VOLTAGE_PU
from synth.emt.trace import STORAGE_LIMITS, Limit
from synth.explore.sizing.candidate import MJ_PER_MWH, PRICES
from synth.explore.sizing.envelope import cheapest_with_room
from synth.explore.sizing.model import SizingFile
from synth.explore.sizing.program import Allowance, Purchase, SizingProgram, fleet_of
from synth.plant.converter import LEAST_DC_VOLTAGE_PU
from synth.synthesis import synthesise
from synth.units import DEFAULT_KIND

AIM = 0.955  # of the utilisation: losses, which it does not count, take about 4 % more
ROUNDS = 8
_BAND = 0.0045
_FITS = 5
_ROOM_FOR_WEAR = 0.98  # of largest_utilisation, so that the design for it exists
_CONTROLLER_COST = 1.01  # the usual utilisation of a design, over that of free signals
_FOLLOWING_LAG_S = 0.3
_NOTHING = 1e-3
_SIZE_FOR = {
    "power": "headroom_mw",
    "timescale": "headroom_mw",
    "energy": "energy_mj",
    "rating": "rating_mva",
}
_CARRIED = Purpose.STEP, Purpose.FREQUENCY
_OF_SHARES = (*OF_TRACKING, Kind.SHARE_OF_THE_STEP, Kind.SHARE_OF_THE_RESPONSE, Kind.RAMP_LIMIT)
_MORE_FORMING = 1.4
_LONGER = 4.0  # for which storage lasts, from round to round
_ROUNDS_AT_THE_AIM = 3  # later ones also lower the utilisation
_LEAST_GROWTH = 1.15  # of the step, while the program sees room that the design lacks
_BARGAIN = 2.0  # the part that storage has in the utilisation, over that in the cost
_MOST_GROWTH = 2.0  # of a size, in one round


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
    aim, tried = aim_of(file), []
    allowance = Allowance(_CONTROLLER_COST / aim, following_lag_s=_FOLLOWING_LAG_S)
    for round_ in range(ROUNDS):
        progress("Sizing and confirming", round_ / ROUNDS)
        fleet = _with_its_objective(file, fitted(file, allowance, aim, solver), solver)
        if fleet.design.problem not in tried:
            tried.append(fleet.design.problem)
            confirmation = confirm(fleet.design, certify(fleet.design, in_full=False))
        if confirmation.verdict == "confirmed":
            break
        if forming := _more_forming(file, fleet, confirmation):
            allowance = replace(fleet.allowance, forming=forming)
            continue
        if not _size_may_help(confirmation):
            allowance = _outlasting_the_gates(file, fleet.allowance)
            if allowance == fleet.allowance or not _fails_in_the_envelope(confirmation):
                break
            continue
        allowance, used = _with_more(file, fleet, confirmation), fleet.design.utilisation
        if _ran_out(confirmation) or (round_ >= _ROUNDS_AT_THE_AIM and _strained(confirmation)):
            aim = min(aim, used - (0.02 if used < AIM - _BAND else 0.01))
            allowance = replace(allowance, step=allowance.step * used / aim)
    return fleet, confirmation


def aim_of(file: SizingFile) -> float:
    if file.objective and file.minimises_wear:
        return min(AIM, _ROOM_FOR_WEAR * file.objective.largest_utilisation)
    return AIM


def _with_its_objective(file: SizingFile, fleet: Fleet, solver: str) -> Fleet:
    """The fleet that is bought is designed for the least wear, if the file asks for that."""
    problem = fleet.design.problem
    if not (file.minimises_wear and any(unit.wear_cost for unit in problem.units)):
        return fleet
    stated = problem.model_copy(update={"objective": file.objective})
    return replace(fleet, design=synthesise(stated, solver))


def require_enough_on_offer(file: SizingFile, solver: str) -> None:
    if not file.forming_on_offer_mva:
        raise Refusal(
            "no candidate is a grid-forming converter, so none takes a step at once. Add one with "
            f'kind = "{DEFAULT_KIND}".'
        )
    if (part := SizingProgram(file, Allowance()).carried(solver)) < 1:
        if file.courses and part < _NOTHING:  # no size helps, and the design says what conflicts
            synthesise(file.courses.task.problem, solver)
        capped = [u.name for u in file.units if any(getattr(u, f"largest_{s}") for s in PRICES)]
        raise Refusal(
            f"all that is on offer carries {max(part, 0):.1%} of {file.carried}, which is "
            f"{max(part, 0) * abs(file.step_mva):.4g} MVA. Add a candidate"
            + (f", raise the largest sizes of {listed(capped)}" if capped else "")
            + f" or lower {file.carried}."
        )


def fitted(file: SizingFile, allowance: Allowance, aim: float, solver: str) -> Fleet:
    """Buy for a larger or smaller step until the design's utilisation is near the aim."""
    on_offer = 0.9999 * SizingProgram(file, replace(allowance, step=1e3)).carried(solver)
    fleets: list[Fleet] = []
    growth = 1.0
    while len(fleets) < _FITS:
        allowance = replace(allowance, step=min(allowance.step, on_offer))
        allowance, purchase = cheapest_with_room(file, allowance, solver)
        problem = fleet_of(file, purchase)
        if fleets and problem == fleets[-1].design.problem:  # held at the bounds
            if fleets[-1].design.fits or allowance.step >= on_offer:
                break
            allowance = replace(allowance, step=allowance.step * max(growth, _LEAST_GROWTH))
            continue
        fleets.append(Fleet(allowance, purchase, design := synthesise(problem, solver)))
        if abs(design.utilisation - aim) <= _BAND:
            break
        growth = (design.utilisation / aim) ** (1 / _elasticity(fleets, growth))
        allowance = _with_bargains(file, _grown(file, allowance, design, growth), design)
    return min(fleets, key=lambda f: (not f.design.fits, abs(f.design.utilisation - aim)))


def _elasticity(fleets: list[Fleet], growth: float) -> float:
    """How fast the utilisation fell with the last purchase. Stated sizes slow it."""
    if len(fleets) < 2:
        return 1.0
    before, after = fleets[-2:]
    if after.allowance.bargains != before.allowance.bargains:
        return 1.0
    if after.allowance.surplus == before.allowance.surplus:  # the offer may have cut it
        growth = after.allowance.step / before.allowance.step
    fall = log(before.design.utilisation / after.design.utilisation)
    return min(max(fall / log(growth), 0.3), 1.5) if growth != 1 else 1.0


def _grown(file: SizingFile, allowance: Allowance, design: Design, growth: float) -> Allowance:
    """For a larger step; or, if stated constraints leave only some sizes short, with more of them.

    Such a surplus is also the first to go again.
    """
    candidates = file.candidates
    bought = {
        (unit.name, size)
        for unit in design.units
        for limit, size in _SIZE_FOR.items()
        if candidates[unit.name].buys(size) and unit.usage.limits[limit]
    }
    binding = design.binding_limits().items()
    short = bought & {(name, _SIZE_FOR[limit]) for limit, names in binding for name in names}
    surplus = dict(allowance.surplus)
    changed = short if growth > 1 else {key for key in surplus if surplus[key] > 1}
    if file.plain_step or not changed or (growth > 1 and short == bought):
        return replace(allowance, step=allowance.step * growth)
    surplus |= {key: max(1.0, growth * surplus.get(key, 1)) for key in changed}
    return replace(allowance, surplus=surplus)


def _with_bargains(file: SizingFile, allowance: Allowance, design: Design) -> Allowance:
    """Beside a gate, the program's filters spare storage better than factors, which pay in power.

    So storage grows where its part in the utilisation is far above its part in the cost.
    """
    if not (file.has_machines and design.optimum):
        return allowance
    bargains, candidates = dict(allowance.bargains), file.candidates
    cost = file.cost(design.problem)
    for price in design.optimum.prices:
        name = price.unit or ""
        if _SIZE_FOR.get(price.limit) == "energy_mj" and candidates[name].buys("energy_mj"):
            gain_per_mj = price.price / MJ_PER_MWH / design.utilisation
            worth = gain_per_mj / (candidates[name].price("energy_mj") / cost)
            if worth > _BARGAIN:
                key = name, "energy_mj"
                bargains[key] = bargains.get(key, 1) * min(worth, 2 * _BARGAIN)
    return replace(allowance, bargains=bargains)


def _more_forming(file: SizingFile, fleet: Fleet, confirmation: Confirmation) -> float | None:
    """The next grid-forming rating, in steps, where the others lack a firm voltage to follow."""
    plant = fleet.design.plant
    forming_mva = plant.column("rating_mva")[plant.responds_at_once].sum()
    if plant.sets_voltage.all() or forming_mva > 0.99 * file.forming_on_offer_mva:
        return None
    followers = {unit.name for unit in plant.units if not unit.kind.sets_voltage}
    unstable = not confirmation.found_no_instability
    diverged = any(run.trace.divergence for run in confirmation.runs.values())
    troubled = _strained(confirmation) | _astray(confirmation)
    is_weak = followers & troubled.keys() or (_mistracking(confirmation) and not diverged)
    if unstable or (is_weak and not _ran_out(confirmation)):  # empty storage looks the same
        return float(_MORE_FORMING * forming_mva / abs(file.step_mva))
    return None


def _outlasting_the_gates(file: SizingFile, allowance: Allowance) -> Allowance:
    """Storage covers for a gate until that has moved, which in the envelope's events takes long."""
    keys = [(unit.name, "energy_mj") for unit in file.units if unit.buys("energy_mj")]
    more = {key: min(_LONGER * allowance.spare.get(key, 1), _LONGER**3) for key in keys}
    return replace(allowance, spare={**allowance.spare, **more}) if file.has_machines else allowance


def _fails_in_the_envelope(confirmation: Confirmation) -> bool:
    has_failure = any(run.purpose is Purpose.FAILURE for run in confirmation.runs.values())
    return has_failure and confirmation.found_no_instability


def _size_may_help(confirmation: Confirmation) -> bool:
    """More rating makes the units swing harder, so it is no remedy for an unstable fleet."""
    return confirmation.found_no_instability and bool(
        _strained(confirmation) or _mistracking(confirmation) or _astray(confirmation)
    )


def _with_more(file: SizingFile, fleet: Fleet, confirmation: Confirmation) -> Allowance:
    """Both a tracking error and the burden of the first cycles shrink with the total rating."""
    allowance, candidates = fleet.allowance, file.candidates
    if _ran_out(confirmation):  # that drains the links and spoils the tracking, at any rating
        return allowance
    spare, growth = dict(allowance.spare), 1.05 * _mistracking(confirmation) ** 1.8
    for name, strain in _strained(confirmation).items():
        more = {"rating_mva": max(1.12, strain), "headroom_mw": max(1.04, strain**0.25)}
        spare |= {(name, size): more[size] * spare.get((name, size), 1) for size in more}
        if not (candidates[name].is_storage and candidates[name].buys("rating_mva")):
            growth = max(growth, 1.03 * strain)
    shares = dict(zip((u.name for u in fleet.design.units), fleet.design.plant.shares, strict=True))
    for name, miss in _astray(confirmation).items():
        growth = max(growth, 1 + shares[name] * (1.2 * miss**1.8 - 1))  # as if that unit alone grew
    plant = fleet.design.plant
    grown = np.where(plant.is_machine, 1, min(growth, _MOST_GROWTH)) @ plant.column("rating_mva")
    rating = float(grown) / abs(file.step_mva) if growth else allowance.rating
    return replace(allowance, rating=rating, spare=spare)


def _extremes(confirmation: Confirmation) -> list[UnitExtremes]:
    runs = (run for run in confirmation.runs.values() if run.purpose in _CARRIED)
    return [extremes for run in runs for extremes in run.trace.extremes]


def _strained(confirmation: Confirmation) -> dict[str, float]:
    """The units that reach a limit of their hardware, each with the buffers that its link spent."""
    strains: dict[str, float] = {}
    for unit in _extremes(confirmation):
        spent = (1 - unit.least_dc_voltage_pu**2) / (1 - LEAST_DC_VOLTAGE_PU**2)
        limited = unit.limited_at_s.keys() & {Limit.CURRENT, *STORAGE_LIMITS}
        if spent > 1 or limited or unit.most_dc_voltage_pu > CHOPPER_VOLTAGE_PU:
            strains[unit.name] = max(strains.get(unit.name, 1), min(spent, _MOST_GROWTH))
    return strains


def _ran_out(confirmation: Confirmation) -> bool:
    return any(STORAGE_LIMITS & unit.limited_at_s.keys() for unit in _extremes(confirmation))


def _astray(confirmation: Confirmation) -> dict[str, float]:
    """The units that miss their own shares, each with its worst error over the limit."""
    missed = (c for c in confirmation.checks if c.kind is Kind.OWN_SHARE)
    return dict(sorted((c.unit, c.value / c.limit) for c in missed if c.unit and c.value))


def _mistracking(confirmation: Confirmation) -> float:
    """The worst error that is too large, over its limit; 0 if there is none."""
    failed = (check for check in confirmation.checks if not check.passed)
    errors = (c for c in failed if c.kind in _OF_SHARES)
    return max((check.value / check.limit for check in errors if check.value), default=0.0)
