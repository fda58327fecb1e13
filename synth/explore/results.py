"""How a study's files reach the output folder."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from synth.base.errors import InputError
from synth.files.atomic import read_bytes, require_writable, to_json, write_files
from synth.files.tables import csv_bytes
from synth.problem.model import Problem
from synth.problem.writing import problem_toml
from synth.results.of_study import StudyResult
from synth.workflow.output_folder import design_files

FORMAT = 1
PROBLEM_FILE = "problem.toml"
TUNING_FILES = ("tuning.csv", "tuning.png", "tuning-map.png", "tuning.json")
SIZING_FILES = ("sizing.csv", "sizing-prices.csv", "sizing.png", "sizing.json")

_MARK = "# Written by synth "


def table_csv(table: pd.DataFrame) -> bytes:
    return csv_bytes(table.columns, table.itertuples(index=False))


def table_records(table: pd.DataFrame) -> list[Any]:
    """The rows for JSON, where an empty cell is null."""
    return list(table.astype(object).where(table.notna(), None).to_dict("records"))


def pictures(result: StudyResult) -> dict[str, bytes]:
    from synth.files.figures import png_of  # a sweep's workers import this, and draw nothing

    return {f"{name}.png": png_of(figure) for name, figure in result.figures.items()}


def record_json(name: str | None, result: StudyResult, **own: Any) -> str:
    head = {"format": FORMAT, "name": name, "holds": result.holds, "summary": result.summary}
    return to_json(head | own) + "\n"


def require_folder(folder: Path, outputs: Iterable[str], inputs: Iterable[Path]) -> None:
    """Whatever would keep a tuning or a sizing from publishing is found before any work."""
    require_spared(folder, (PROBLEM_FILE, *outputs), inputs)
    require_writable(folder)
    path = folder / PROBLEM_FILE  # a study replaces or removes it, so it must not be somebody's own
    if path.is_file() and not read_bytes(path).startswith(_MARK.encode()):
        raise InputError(
            f"{path}: was not written by a study, and would be replaced. Move it, or choose "
            "another folder with -o."
        )


def require_spared(folder: Path, outputs: Iterable[str], inputs: Iterable[Path]) -> None:
    """Refuse, before any work, to write results over what the study reads."""
    written = {(folder / name).resolve() for name in outputs}
    for path in inputs:
        if path.resolve() in written:
            raise InputError(
                f"{path}: the results would replace this file. Choose another folder with -o."
            )


def publish(
    folder: Path,
    command: str,
    problem: Problem | None,
    contents: Mapping[str, str | bytes],
    stated: Mapping[str, Any] | None = None,
) -> None:
    """Write a study's files and its problem, if it found one, in place of any earlier study's.

    Whatever described the earlier problem goes first, the verdict of `synth run` included.
    """
    outdated = []
    if (folder / PROBLEM_FILE).exists() or problem is not None:
        outdated += [*design_files(folder), PROBLEM_FILE]
    for files in (TUNING_FILES, SIZING_FILES):
        if (folder / files[-1]).exists():
            outdated += files[::-1]
    if problem is not None:
        head = f"{_MARK}{command}. The next study in this folder replaces it.\n"
        contents = {PROBLEM_FILE: head + problem_toml(problem, stated), **contents}
    write_files(folder, contents, outdated=outdated)
