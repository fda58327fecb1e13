"""A whole sizing: find the fleet, price the requirements, compare, and write the results."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from synth.base.errors import InputError, Refusal
from synth.base.progress import Progress, silent
from synth.base.wording import listed, rounded
from synth.confirmation import Confirmation
from synth.design.model import Design
from synth.design.scheduling import may_be_scheduled
from synth.explore import results
from synth.explore.sizing import prices
from synth.explore.sizing.candidate import PRICES, size_of
from synth.explore.sizing.hand_rules import sized_for_rule
from synth.explore.sizing.model import SizingFile, load_sizing
from synth.explore.sizing.plots import sizing_figure
from synth.explore.sizing.program import Allowance, SizingProgram
from synth.explore.sizing.search import Fleet, aim_of, confirmed_fleet
from synth.explore.study_file import Source, path_of
from synth.problem.model import Problem
from synth.problem.unit import Unit
from synth.results.of_study import StudyResult
from synth.synthesis.program.solvers import require_solver

_RULES = {"low-pass": "the low-pass rule", "rating": "sharing by rating"}
_ABSOLUTE = ["least_power_mw", "most_power_mw", "capacity_mwh"]  # more of them, in format 3
_MOST_PRICES_SHOWN = 8
_FAR_ABOVE = 1.5  # times the least cost


@dataclass(frozen=True, eq=False)
class SizingResult(StudyResult):
    """It holds if the sized fleet's design is confirmed. `table` has a row for each unit."""

    design: Design | None = field(default=None, repr=False)  # its problem is `problem.toml`
    cost: float | None = None
    least_cost: float | None = None  # with no margin; for one step, no fixed factors need less
    rule_costs: dict[str, float | None] = field(default_factory=dict)  # None: no fleet was found
    rule_fleets: dict[str, Problem] = field(default_factory=dict, repr=False)
    prices: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=prices.COLUMNS), repr=False
    )


def size(
    file: Source, folder: str | Path, *, solver: str = "clarabel", progress: Progress = silent
) -> SizingResult:
    """Find the cheapest fleet that carries a file's disturbances, and confirm it in EMT.

    Parameters
    ----------
    file
        A problem whose units give prices in place of some of their sizes.
    folder
        Gets `sizing.json`, two tables and, only if the result holds, a plot and `problem.toml`.
    """
    folder = Path(folder)
    require_solver(solver)
    stated, read = load_sizing(file)
    results.require_folder(folder, results.SIZING_FILES, read.paths)
    try:
        fleet, confirmation = confirmed_fleet(stated, solver, progress)
        if confirmation.verdict == "confirmed":
            result = _sized(stated, fleet, solver, progress)
        else:
            result = _not_confirmed(stated, fleet, confirmation)
    except Refusal as refusal:
        result = SizingResult(False, f"No fleet will do: {refusal}", _table(stated, ()).iloc[:0])
    except InputError as error:
        raise InputError(f"{path_of(file, 'sizing')}: {error}") from error
    contents: dict[str, str | bytes] = {**results.pictures(result)}
    contents["sizing.csv"] = results.table_csv(result.table)
    contents["sizing-prices.csv"] = results.table_csv(result.prices)
    contents["sizing.json"] = results.record_json(
        stated.name,
        result,
        utilisation=result.design.utilisation if result.design else None,
        cost=result.cost,
        least_cost=result.least_cost,
        rule_costs=result.rule_costs,
        units=results.table_records(result.table),
        prices=results.table_records(result.prices),
    )
    problem = result.design.problem if result.design else None
    results.publish(folder, "size", problem, contents, read.tables)
    return result


def _sized(file: SizingFile, fleet: Fleet, solver: str, progress: Progress) -> SizingResult:
    design, fleets, used = fleet.design, {}, max(fleet.design.utilisation, aim_of(file))
    cost, rule_costs = file.cost(design.problem), dict[str, float | None].fromkeys(_RULES)
    least_cost = SizingProgram(file, Allowance()).cheapest(solver).cost
    rivals = "fixed factors" if may_be_scheduled(design.problem) else "controller"
    lines = [
        f"Sized: the fleet costs {_money(cost)}. Its design is confirmed, at a utilisation of "
        f"{design.utilisation:.3f}.",
        f"With no margin at all, no {rivals} could do with less than {_money(least_cost)}."
        if file.plain_step
        else f"With no margin at all, and no regard for stability, it costs {_money(least_cost)}.",
    ]
    if file.minimises_wear and design.problem.minimises_wear and design.optimum:
        lines.append(f"The least wear of that fleet is {rounded(design.optimum.value, 4)}.")
    elif file.minimises_wear:
        lines.append("No unit with a wear_cost is bought, so [objective] has no effect.")
    if not (plant := design.plant).sets_voltage.all():
        lines.append(f"{plant.shares[plant.sets_voltage].sum():.0%} of its rating forms the grid.")
    lines += _far_above_the_bound(file, fleet, least_cost)
    if design.utilisation < aim_of(file) - 0.005:
        lines.append("The utilisation is low because EMT, or a size that the file sets, needs it.")
    for done, (rule, name) in enumerate(_RULES.items() if file.plain_step else ()):
        progress("Sizing for the hand rules", done / len(_RULES))
        problem = sized_for_rule(file, rule, used, fleet.allowance, solver)
        if problem is None:
            lines.append(f"For {name}, no fleet on offer was found that carries the step.")
        else:
            fleets[rule], rule_costs[rule] = problem, (price := file.cost(problem))
            lines.append(f"Sized for {name}, and not simulated, it costs {_money(price)}.")
    if not file.plain_step:
        lines.append("The hand rules are sized only for one step, with no constraint on a factor.")
    marginal = pd.DataFrame(prices.marginal_prices(file, fleet, solver), columns=prices.COLUMNS)
    lines.append("What one more would add to the cost:")
    lines += [
        f"  {name} ({rounded(value, 4)}): " + ("not on offer" if pd.isna(price) else _money(price))
        for name, value, price in marginal.head(_MOST_PRICES_SHOWN).itertuples(index=False)
    ]
    lines += ["  and more in sizing-prices.csv"] * (len(marginal) > _MOST_PRICES_SHOWN)
    table = _table(file, design.problem.units)
    found = design, cost, least_cost, rule_costs, fleets, marginal
    figures = {"sizing": sizing_figure(file, {"optimal": design.problem} | fleets)}
    return SizingResult(True, "\n".join(lines), table, *found, figures=figures)


def _far_above_the_bound(file: SizingFile, fleet: Fleet, least_cost: float) -> list[str]:
    """What the surplus was bought for, and what would make it needless."""
    cost, allowance = file.cost(fleet.design.problem), fleet.allowance
    if not cost > _FAR_ABOVE * least_cost > 0:
        return []
    causes = []
    if lasting := sorted(name for name, size in allowance.spare if size == "energy_mj"):
        causes.append(f"to let {listed(lasting)} last until the machines' gates have moved")
    if strained := sorted({name for name, size in allowance.spare if size != "energy_mj"}):
        causes.append(
            f"to keep the dc links and currents of {listed(strained)} within their limits, which "
            "more dc_capacitance_s or virtual_x_pu may do for less"
        )
    if allowance.least_mva:
        causes.append(f"to leave {listed([*allowance.least_mva])} current at the envelope's ends")
    if allowance.forming:
        causes.append("to give the grid-following units a firm enough voltage")
    if allowance.rating:
        hint = "; a target in the operator's terms needs less"
        causes.append(
            f"to bring the whole rating to {fleet.design.plant.rating_mva:,.4g} MVA, which takes "
            "the burden off the first cycles and lowers the tracking error"
            + hint
            * (not file.target.in_operators_terms)
        )
    why = "; and ".join(causes) or "because passive, stable controllers need more than that split"
    times = rounded(cost / least_cost, 2)
    return [
        f"Warning: this is {times} times that bound, so it may be far from the "
        f"cheapest fleet. The surplus was bought {why}."
    ]


def _not_confirmed(file: SizingFile, fleet: Fleet, confirmation: Confirmation) -> SizingResult:
    problem = fleet.design.problem
    summary = (
        "No fleet was found that is confirmed.\n"
        f"The last one tried costs {_money(file.cost(problem))}: {confirmation.reason}."
    )
    return SizingResult(False, summary, _table(file, problem.units))


def _table(file: SizingFile, units: Sequence[Unit]) -> pd.DataFrame:
    """Sizes are those of one converter, and 0 for a candidate that is not bought."""
    built, rows = {unit.name: unit for unit in units}, list[tuple[Any, ...]]()
    for c in file.units:
        if unit := built.get(c.name):
            sizes = ((stated := size_of(unit, size)) and stated[0] for size in PRICES)
            absolute = (*(unit.power_range_mw or (None, None)), unit.capacity_mwh)
            rows.append((c.name, *sizes, *absolute, float(f"{sum(c.costs(unit)):.12g}")))
        else:
            none = 0.0 if c.is_storage else None
            rows.append((c.name, 0.0, 0.0, none, 0.0, 0.0, none, 0.0))
    table = pd.DataFrame(rows, columns=["unit", *PRICES, *_ABSOLUTE, "cost"])
    return table if file.format > 2 else table.drop(columns=_ABSOLUTE)


def _money(amount: float) -> str:
    return f"{amount:,.0f}" if abs(amount) >= 1000 else f"{rounded(amount, 4)}"
