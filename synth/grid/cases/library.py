"""The one place that calls powerio, which turns a case's records into per-unit values."""

import io
import json
import re
from bisect import bisect_left
from pathlib import Path
from typing import Any

import powerio

from synth.base.errors import InputError
from synth.grid.cases.records import Assumptions, Layout


def interpreted(layout: Layout, path: Path, assumptions: Assumptions) -> dict[str, Any]:
    """The library's tables. Its errors name no line, so the record at fault is found by halving."""

    def parse(count: int) -> Any:
        text = io.StringIO(layout.text_of(layout.records[:count]))
        return powerio.parse(text, format=layout.format, name="case")

    def cause(count: int) -> str:
        try:
            parse(count)
        except powerio.PowerIOError as error:
            return re.sub(r"^[A-Z_.]+: (PSS/E \.raw read error: )?", "", str(error))
        return ""

    if not layout.records:
        raise InputError(f"{path}: has no buses. Save the whole case again.")
    try:
        module = parse(len(layout.records))
        for diagnostic in module.diagnostics:
            assumptions.add("powerio notes", diagnostic.message.removeprefix("PSS/E ").rstrip("."))
        return dict(json.loads(str(powerio.serialize(module).text))["value"]["data"])
    except powerio.PowerIOError as error:
        counts = range(1, len(layout.records) + 1)
        first = bisect_left(counts, True, key=lambda count: bool(cause(count)))
        if first == len(counts):
            raise InputError(f"{path}: cannot be read ({error}). Save it again.") from None
        raise layout.records[first].error(f"{cause(first + 1)}; correct it") from None
