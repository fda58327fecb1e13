"""What the terminal shows. Users' text is never read as markup."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from rich import box
from rich import progress as bars
from rich.console import Console
from rich.table import Table
from rich.text import Text

from synth.base.progress import Progress, silent
from synth.base.wording import duration, in_a_row, limit_name, listed, rounded
from synth.cli.columns import Column, fitted

if TYPE_CHECKING:
    from synth.certificate.check.model import Claim
    from synth.design.model import Design
    from synth.design.stated import Measured
    from synth.workflow.outcome import Outcome

MOST_ROWS, MOST_WIDTH = 12, 100


def say(text: str | Text) -> None:
    Console(markup=False, highlight=False, emoji=False, soft_wrap=True).print(text)


def headline(verdict: str, reason: str, holds: bool, is_weak: bool = False) -> None:
    colour = ("yellow" if is_weak else "green") if holds else "red"
    say(Text.assemble((verdict, f"bold {colour}"), f": {reason.rstrip('.')}."))


@contextmanager
def progress() -> Iterator[Progress]:
    """A bar on standard error, if that is a terminal."""
    console = Console(stderr=True)
    if not console.is_terminal:
        yield silent
        return
    label = bars.TextColumn("{task.description}", markup=False)
    columns = bars.SpinnerColumn(), label, bars.BarColumn(), bars.TimeElapsedColumn()
    with bars.Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task("Starting", total=1.001)  # never finished, so the clock keeps running

        def update(stage: str, fraction: float) -> None:
            bar.update(task, description=stage[:1].upper() + stage[1:], completed=fraction)

        yield update


def show_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Columns that do not fit follow in a further table, which repeats the first."""
    console = Console()
    console.width = min(console.width, MOST_WIDTH) if console.is_terminal else MOST_WIDTH
    cells = [[*map(_cell, row)] for row in rows]
    columns = [Column(name, [row[n] for row in cells]) for n, name in enumerate(header)]
    for part in fitted(columns, console.width):
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, padding=(0, 1, 0, 0))
        for number, (column, width) in enumerate(part):
            side: Any = "right" if number and not column.is_prose else "left"
            table.add_column(Text(column.name), justify=side, overflow="fold", width=width)
        for row in zip(*(column.cells for column, _ in part), strict=True):
            table.add_row(*map(Text, row))
        console.print(table)


def show_outcome(outcome: Outcome) -> None:
    weak = [*dict.fromkeys(point.kind for point in outcome.weak_points)]
    headline(outcome.verdict, outcome.reason, outcome.holds, bool(weak))
    if weak and outcome.holds:
        headline("Weak points", in_a_row(weak, len(weak)), True, True)
    if outcome.design:
        _show_units(outcome.design)
        others = outcome.comparison
        beside = others and (
            f" (physical bound {others.physical_bound:.3f}, low-pass rule {others.low_pass:.3f}, "
            f"by rating {others.rating:.3f})"
        )
        say(f"Utilisation {outcome.design.utilisation:.3f}{beside or ''}.")
        _show_goal(outcome.design, outcome.constraints)
        if any(unit.open_settings for unit in outcome.design.plant.units):
            _show_loops(outcome.design)
    for note in outcome.notes:
        say(note)
    show_claims(outcome.certificate.claims if outcome.certificate else ())
    if remedy := outcome.remedy:
        say(f"A remedy, tried and {'confirmed' if remedy.confirmed else 'proved'}: {remedy.text}.")


def show_claims(claims: Sequence[Claim]) -> None:
    if proved := [claim.name for claim in claims if claim.proved]:
        say(f"Proved: {', '.join(proved)}.")
    if unstable := [claim.name for claim in claims if claim.finds_growth]:
        headline("Unstable", f"a mode grows in what {' and '.join(unstable)} would cover", False)
    for claim in claims:
        if not claim.proved:
            say(f"Not proved: {claim.name}, because {claim.reason}.")
        elif trips := claim.evidence.get("may_trip"):
            say(
                f"Stability stays proved if any of {listed(trips)} trip, while one remains. In an "
                "island, each takes the load of its own dispatch with it."
            )


def show_constraints(constraints: Sequence[Measured]) -> None:
    """The broken ones first."""
    for each in sorted(constraints, key=lambda each: each.holds)[:MOST_ROWS]:
        headline("Kept" if each.holds else "Broken", each.text, each.holds)
    if rest := constraints[MOST_ROWS:]:
        broken = sum(not each.holds for each in constraints)
        say(f"Not shown: {len(rest):,} more. Broken, of all the constraints: {broken or 'none'}.")


def _show_goal(design: Design, constraints: Sequence[Measured]) -> None:
    """Only for a problem that asks for more than the least utilisation in one step."""
    from synth.design import described

    is_usual = described.is_of_utilisation(design)
    if is_usual and design.largest_step_mva is not None and not described.is_constrained(design):
        return
    say(f"Designed for {'; '.join(map(described.disturbance_text, design.problem.disturbances))}.")
    name, value = described.objective_of(design)
    if not is_usual and value is not None:
        say(f"The objective, {name}, is {rounded(value, 4)}.")
    show_constraints(constraints)
    if prices := design.optimum.prices if design.optimum else ():
        header = ["limit that binds", "unit", f"{name} falls by", "for one more"]
        show_table(header, (described.price_row(design, x) for x in prices[:MOST_ROWS]))
        if len(prices) > MOST_ROWS:
            say(f"These are {MOST_ROWS} of {len(prices):,} prices.")


def _show_units(design: Design) -> None:
    units = list(design.units)
    if len(units) > MOST_ROWS:
        units = sorted(units, key=lambda unit: -unit.usage.largest)[:MOST_ROWS]
    rows = [
        [
            unit.name,
            *(
                f"{x:.1%}"
                for x in (unit.schedule.weights if unit.schedule else unit.m(0).real.flat)
            ),
            *(f"{used:.0%}" if used else "" for used in unit.usage.limits.values()),
            unit.usage.empty_after_s and duration(unit.usage.empty_after_s),
        ]
        for unit in units
    ]
    limits = map(limit_name, units[0].usage.limits)
    shares = ["share down", "share up"] if design.is_scheduled else ["steady share"]
    show_table(["unit", *shares, *limits, "empty after"], rows)
    if design.plant.has_turbine.any():
        inlets = design.plant.inlets
        say(f"A machine's share is its turbine's, and its power is judged at its {inlets}.")
    if len(design.units) > MOST_ROWS:
        say(f"These are the {MOST_ROWS} most used of {len(design.units):,} units.")


def _show_loops(design: Design) -> None:
    for kind, units in design.plant.by_kind().items():
        title = "var controllers" if units[0].machine else f"{kind} loops"
        header: list[Any] = [title, *(key.replace("_", " ") for key in units[0].settings)]
        rows = [header, *([unit.name, *unit.settings.values()] for unit in units[:MOST_ROWS])]
        if len(rows) < len(header):  # narrower with a column for each unit
            rows = [[*column] for column in zip(*rows, strict=True)]
        show_table(rows[0], rows[1:])


def _cell(value: Any) -> str:
    if value is None or value != value:
        return ""
    return f"{rounded(value, 4)}" if isinstance(value, float) else str(value)
