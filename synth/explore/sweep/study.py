"""A whole sweep: find what is left to do, do it, and write the table and its plots."""

import json
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from synth.base.errors import InputError
from synth.base.progress import Progress, silent
from synth.base.wording import counted, rounded
from synth.explore.results import FORMAT, pictures, require_spared
from synth.explore.study_file import Source
from synth.explore.sweep import journal
from synth.explore.sweep.case import COLUMNS, FAILED, FEASIBLE, Outcome, evaluate, ranked_by
from synth.explore.sweep.dispatch import check_cluster_options, connected, outcomes
from synth.explore.sweep.plan import Plan
from synth.files.atomic import to_json, write_files
from synth.files.tables import csv_bytes
from synth.results.of_study import StudyResult
from synth.synthesis.program.solvers import require_solver

TABLE_FILE = "sweep.csv"
_FILES = ("sweep.json", TABLE_FILE, "feasible-region.png", "trade-offs.png")


@dataclass(frozen=True, eq=False)
class SweepResult(StudyResult):
    """It holds if any case is feasible. `table` counts the verdicts."""

    cases: pd.DataFrame = field(repr=False)  # as in sweep.csv
    computed: int  # cases that this run had to work out


def sweep(
    file: Source,
    folder: str | Path,
    *,
    solver: str = "clarabel",
    scheduler: str | None = None,
    workers: int | None = None,
    progress: Progress = silent,
) -> SweepResult:
    """Design, certify and, if the file asks, confirm every case of a sweep.

    Parameters
    ----------
    file
        A problem with a `[sweep]` table.
    folder
        Gets `sweep.csv`, the plots and a journal. Cases found in the journal are not redone.
    scheduler
        The address of a running Dask scheduler. Without it, a cluster starts on loopback.
    workers
        The size of that local cluster; by default, one worker for each core.
    """
    folder = Path(folder)
    check_cluster_options(scheduler, workers)
    require_solver(solver)
    plan = Plan.load(file)
    require_spared(folder, (*_FILES, journal.JOURNAL_FILE), plan.files)
    keys, known = _identify(plan, solver, progress)
    known |= journal.recall(folder)
    wanted = {key: number for number, key in enumerate(keys) if key not in known}
    if wanted:
        write_files(folder, {}, outdated=_FILES)  # if this run is killed, they would mislead
        journal.reopen(folder)
        progress("Starting workers", 0.0)
        with connected(scheduler, workers, len(wanted)) as client:
            arriving = outcomes(
                client,
                evaluate,
                list(wanted),
                lambda key: _unchanged(plan, wanted[key], solver, key),
                lambda: progress("Waiting for workers", 0.0),
            )
            progress("Running cases", 0.0)
            for done, (key, outcome) in enumerate(arriving, start=1):
                known[key] = outcome
                journal.remember(folder, key, outcome)
                progress("Running cases", done / len(wanted))
    progress("Plotting", 0.0)
    return _publish(plan, [known[key] for key in keys], len(wanted), folder)


def _identify(plan: Plan, solver: str, progress: Progress) -> tuple[list[str], dict[str, Outcome]]:
    """Each case's key, and the outcomes of those whose values make no problem."""
    keys, invalid = [], {}
    for number in range(plan.sweep.size):
        progress("Checking cases", number / plan.sweep.size)
        try:
            keys.append(plan.case(number, solver).key)
        except InputError as error:
            keys.append(f"invalid {number}")
            invalid[keys[-1]] = {"verdict": "invalid", "reason": str(error)}
    if len(invalid) == len(keys):
        raise InputError(
            f"{plan.path}: {invalid[keys[0]]['reason']} No case of the sweep is valid."
        )
    return keys, invalid


def _unchanged(plan: Plan, number: int, solver: str, key: str) -> Any:
    """A result must never be kept under the key of other inputs."""
    case = plan.case(number, solver)
    if case.key != key:
        raise InputError(f"{plan.path}: a grid file changed during the sweep. Run it again.")
    return case


def _publish(plan: Plan, found: list[Outcome], computed: int, folder: Path) -> SweepResult:
    from synth.explore.sweep import plots  # every worker imports this package, and draws nothing

    header = ["case", *(axis.key for axis in plan.sweep.axes), *COLUMNS]
    rows = [
        [k + 1, *map(_cell, plan.sweep.values_of(k)), *(outcome.get(name) for name in COLUMNS)]
        for k, outcome in enumerate(found)
    ]
    cases = pd.DataFrame(rows, columns=header)
    verdicts = Counter(outcome["verdict"] for outcome in found)
    holds = any(verdict in verdicts for verdict in FEASIBLE)
    overview = {"format": FORMAT, "holds": holds, "cases": len(rows), "verdicts": verdicts}
    utilisation = cases["utilisation"].astype(float).groupby(cases["verdict"])
    table = utilisation.agg(cases="size", least_utilisation="min", largest_utilisation="max")
    figures = {
        "feasible-region": plots.region_figure(plan.sweep.axes, cases),
        "trade-offs": plots.trade_offs_figure(plan.sweep.axes, cases),
    }
    summary = _summary(plan, cases, verdicts, computed)
    result = SweepResult(holds, summary, table.reset_index(), cases, computed, figures=figures)
    records = {TABLE_FILE: csv_bytes(header, rows), "sweep.json": f"{to_json(overview)}\n".encode()}
    write_files(folder, pictures(result) | records, outdated=_FILES[:1])
    return result


def _cell(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, dict | list) else value


def _summary(plan: Plan, cases: pd.DataFrame, verdicts: Counter[str], computed: int) -> str:
    counts = ", ".join(f"{count:,} {verdict}" for verdict, count in verdicts.most_common())
    were = "was" if computed == 1 else "were"
    lines = [f"{counted(len(cases), 'case')}, of which {computed:,} {were} computed now: {counts}."]
    if len(good := cases[cases["verdict"].isin(FEASIBLE)]):
        best = good.loc[good[name := ranked_by(good)].astype(float).idxmin()]
        values = ((axis.key, best[axis.key]) for axis in plan.sweep.axes)
        where = ", ".join(
            f"{k} = {rounded(v, 4)}" if isinstance(v, float) else f"{k} = {v}" for k, v in values
        )
        least = f"{best[name]:.3f}" if name == "utilisation" else f"{rounded(best[name], 4)}"
        lines.append(f"The least {name} is {least}, in case {best['case']}: {where}.")
    else:
        lines.append(f"No case is feasible. Case 1: {cases['reason'][0]}")
    if FAILED in verdicts:
        first = cases[cases["verdict"] == FAILED].iloc[0]
        lines.append(f"Case {first['case']} failed: {first['reason']}")
        lines.append("The next run tries the failed cases again.")
    return "\n".join(lines)
