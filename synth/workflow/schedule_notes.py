"""What a reader should know of who carries the droop."""

from collections.abc import Iterator

from synth.base.wording import listed
from synth.control.plant_controller import EMERGENCY_PU
from synth.design.members import is_short_term
from synth.design.model import Design
from synth.design.scheduling import Role, may_be_scheduled

_SLOW_S = 3.0  # with a longer lag, a transfer is still over 3 % short after 10 s


def about_the_schedule(design: Design) -> Iterator[str]:
    if not design.is_scheduled:
        yield from _why_not(design)
        return
    pairs = list(zip(design.plant.units, design.schedules, strict=True))

    def named(role: Role) -> list[str]:
        return [unit.name for unit, own in pairs if own.role is role]

    lag_s = design.schedules[0].lag_s
    yield (
        f"The shares of the droop follow each unit's room, behind a lag of {lag_s:g} s. That takes "
        "the plant controller: without it, the units keep the shares of the design point."
        + " The lag is so long for a slow source, a ramp limit or a droop that lags."
        * (lag_s > _SLOW_S)
    )
    if restoring := named(Role.RESTORING):
        yield (
            f"The lasting droop is kept off {listed(restoring)}, whose charge is restored. Where "
            "no other unit has the room, the plant gives only its inertia"
            + f", until the frequency is {EMERGENCY_PU:.1%} off" * design.plant.may_island
            + "."
        )
    carrying = (u for u, own in pairs if own.role is Role.SCHEDULED and max(own.weights) > 0.01)
    spent = [unit.name for unit in carrying if is_short_term(unit)]
    if spent and design.task.options.hand_over is None:
        yield (
            f"The other units lack the room for the stated disturbance, so the droop also falls on "
            f"{listed(spent)}, which a lasting deviation would empty. With a response_limit_mw "
            "that they have the room for, its charge would be restored."
        )
    if fixed := [u.name for u, own in pairs if own.role is Role.FIXED and not u.machine]:
        yield f"A pin or a notch keeps the share of {listed(fixed)} fixed, whatever its room."
    if capped := [
        u.name
        for u, own in pairs
        if own.role is Role.SCHEDULED and _is_capped(design, own.weight_range[1])
    ]:
        yield (
            f"None of {listed(capped)} takes the whole droop alone, so the PCC shows less of it "
            "where only a few units have the room."
        )


def _is_capped(design: Design, most: float) -> bool:
    kept = sum(min(own.weights) for own in design.schedules if own.role is Role.FIXED)
    return most < 1 - kept - 1e-6


def _why_not(design: Design) -> Iterator[str]:
    problem = design.problem
    idle = [u.name for u in design.plant.units if any(u.reserve_mw) and not u.headroom_mw]
    if problem.format > 2 and idle and not problem.target.in_operators_terms:
        yield (
            f"The room of {listed(idle)} is on one side only, and is not used. A target in the "
            "operator's terms would give each direction its own shares."
        )
    held = [unit.name for unit in problem.units if unit.participation or unit.notch]
    if held and may_be_scheduled(problem):
        yield f"A pin or a notch on {listed(held)} leaves no two shares to move, so all are fixed."
