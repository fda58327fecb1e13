"""What one more of each requirement would add to the cost."""

from collections.abc import Iterator
from contextlib import suppress

from synth.explore.sizing.candidate import MJ_PER_MWH, PRICES, usable_part
from synth.explore.sizing.model import SizingFile
from synth.explore.sizing.program import SizingProgram
from synth.explore.sizing.search import Fleet
from synth.files.schema import ends
from synth.problem.disturbance import Step
from synth.synthesis.program.solvers import NoSolution

COLUMNS = ("requirement", "value", "marginal_price")
_PERTURBATION = 0.05  # of the horizon
_RESIDUAL = 1e-4  # of the cost: a bound that is worth less than this does not bind

Row = tuple[str, float, float | None]


def marginal_prices(file: SizingFile, fleet: Fleet, solver: str) -> list[Row]:
    """From the duals of the last program. A negative price is a saving."""
    purchase = fleet.purchase
    rows = list(_of_the_disturbances(file, fleet, solver))
    total_mva = fleet.allowance.rating * abs(file.step_mva)
    if purchase.per_total_mva * total_mva > _RESIDUAL * purchase.cost:
        rows.append(("total rating_mva, for tracking", total_mva, purchase.per_total_mva))
    rows += _bounds(file, fleet)
    return [(name, value, price and float(f"{price:.4g}")) for name, value, price in rows]


def _of_the_disturbances(file: SizingFile, fleet: Fleet, solver: str) -> Iterator[Row]:
    per_mva, size_mva = fleet.purchase.per_step_mva, file.step_mva
    if not (step := file.plain_step):
        yield "per cent of all disturbances", 100, per_mva.real * abs(size_mva) / 100
        return
    yield "active_mw", abs(size_mva.real), per_mva.real
    if step.reactive_mvar:
        yield "reactive_mvar", abs(step.reactive_mvar), per_mva.imag
    yield "horizon_s", step.horizon_s, _per_second(file, step, fleet, solver)


def _per_second(file: SizingFile, step: Step, fleet: Fleet, solver: str) -> float | None:
    """The horizon has no dual, so it is lengthened. None if the offer cannot last longer."""
    more_s = _PERTURBATION * step.horizon_s
    longer = step.model_copy(update={"horizon_s": step.horizon_s + more_s})
    program = SizingProgram(file.model_copy(update={"disturbance": longer}), fleet.allowance)
    with suppress(NoSolution):
        extra = program.cheapest(solver).cost - fleet.purchase.cost
        return extra / more_s if extra > 10 * _RESIDUAL * fleet.purchase.cost else 0.0
    return None


def _bounds(file: SizingFile, fleet: Fleet) -> Iterator[Row]:
    """Each stated size and each bound that binds."""
    for size in PRICES:
        for unit, price in zip(file.units, fleet.purchase.marginal[size], strict=True):
            if unit.per_mva(size):
                continue
            end = "least" if price > 0 else "largest"
            key = unit.bound_key(end, size) if unit.buys(size) else unit.key_of(size)
            value, price = min(ends(getattr(unit, key) or 0.0)), price * unit.count
            if key == "power_range_mw":  # one more at both of its ends
                value = unit.bounds(size)[0] / unit.count
            elif key.endswith("capacity_mwh"):
                price *= MJ_PER_MWH * usable_part(unit)
            if value and abs(price) * value > _RESIDUAL * fleet.purchase.cost:
                yield f'{key} of "{unit.name}"', value, float(price)
