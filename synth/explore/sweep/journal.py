"""Finished cases, kept as they arrive so that a killed sweep loses only those under way."""

import json
from pathlib import Path

from synth.base.errors import OutputError
from synth.certificate.check.model import digest
from synth.explore.results import FORMAT
from synth.explore.sweep.case import FAILED, Outcome

JOURNAL_FILE = "cases.jsonl"


def recall(folder: Path) -> dict[str, Outcome]:
    """Outcomes by the key of their case. A torn or altered line is left out, and so redone."""
    outcomes = {}
    try:
        with (folder / JOURNAL_FILE).open("rb") as file:
            for line in file:
                try:
                    entry = json.loads(line)
                    if entry["format"] == FORMAT and entry["digest"] == digest(entry):
                        outcomes[entry["key"]] = entry["outcome"]
                except (ValueError, TypeError, KeyError):
                    continue
    except OSError:  # no journal yet; if the folder is at fault, the first write says so
        return {}
    return outcomes


def remember(folder: Path, key: str, outcome: Outcome) -> None:
    """A failure is not kept, so the next run tries that case again."""
    if outcome["verdict"] != FAILED:
        entry = {"format": FORMAT, "key": key, "outcome": outcome}
        _append(folder, json.dumps(entry | {"digest": digest(entry)}) + "\n")


def reopen(folder: Path) -> None:
    """End any line that a kill tore, and find out now whether the folder can be written."""
    _append(folder, "\n")


def _append(folder: Path, text: str) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with (folder / JOURNAL_FILE).open("ab") as file:
            file.write(text.encode())
    except OSError as error:
        raise OutputError(
            f"cannot write to {folder}: {error.strerror or error}. Choose another place with -o."
        ) from error
