import io
import subprocess
import sys
import zipfile

import pytest
from openpyxl import Workbook

from synth.base import ceilings
from synth.problem.connection import Branch
from synth.problem.load import load_problem
from synth.problem.machine import MachineKeys
from synth.problem.unit import Unit

HEADER = "name,rating_mva,headroom_mw,source_lag_s\n"


def fleet(count):
    return HEADER + "".join(f"u{k},10,2,0.5\n" for k in range(count))


def workbook(rows="", parts=()):
    """A valid workbook with a header, with more rows of raw XML and more parts."""
    book, saved, patched = Workbook(), io.BytesIO(), io.BytesIO()
    book.active.append(HEADER.strip().split(","))
    book.save(saved)
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(patched, "w", zipfile.ZIP_DEFLATED) as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"</row>", f"</row>{rows}".encode()))
        for name, content in parts:
            new.writestr(name, content)
    return patched.getvalue()


def row(number, column="A"):
    return f'<row r="{number}"><c r="{column}{number}"><v>1</v></c></row>'


TOML = {
    "limit of 40 MB": lambda: "#" * ceilings.FILE_BYTES,
    "10,001 [[unit]] tables": lambda: "[[unit]]\n" * (ceilings.UNITS - 3),
    "30,001 [[branch]] tables": lambda: "[[branch]]\n" * (ceilings.BRANCHES + 1),
    "1,500,000 values": lambda: "x = [" + "1," * ceilings.TOML_VALUES + "]",
    "nested deeper": lambda: "x = " + "[" * 10_000 + "]" * 10_000,
    "32 levels": lambda: "a." * 100_000 + "a = 1",
    "The order is at most 40": lambda: f"participation = {{ num = [1], den = {[1] * 42} }}",
    "order = 17 must be between 0 and 16": lambda: "[design]\norder = 17",
}
TABLES = {
    "10,000 units": lambda: fleet(ceilings.UNITS + 1),
    "limit of 10,000 units": lambda: fleet(100_000),
    "2,000,000 cells": lambda: HEADER + "," * ceilings.SHEET_CELLS,
    "200 columns": lambda: HEADER + "1," * 201,
    "unpacks to more": lambda: workbook(parts=[("a", bytes(ceilings.UNPACKED_BYTES))]),
    "1,000 parts": lambda: workbook(parts=[(f"{k}", "") for k in range(1000)]),
    "XML tags": lambda: workbook("<row/>" * ceilings.WORKBOOK_TAGS),
    "rows in a sheet": lambda: workbook("".join(map(row, range(2, ceilings.SHEET_ROWS + 2)))),
    "cells in a sheet": lambda: workbook("".join(row(k, "XFD") for k in range(2, 200))),
}


@pytest.mark.parametrize("expected", TOML)
def test_a_problem_past_a_limit(example, tmp_path, refusal, expected):
    (tmp_path / "problem.toml").write_text(example + TOML[expected]())
    assert expected in refusal(tmp_path / "problem.toml")


@pytest.mark.parametrize("expected", TABLES)
def test_a_table_past_a_limit(fleet_problem, refusal, expected):
    assert expected in refusal(fleet_problem(TABLES[expected]()))


def test_the_largest_fleet_loads_on_strings_with_ties(fleet_problem):
    count, path = ceilings.UNITS, fleet_problem(fleet(ceilings.UNITS))
    ends = [(k, f"u{k - 1}" if k % 10 else "pcc") for k in range(count)]
    ends += [(k, f"u{k - 10}") for k in range(19, count, 10)]
    branches = (f'[[branch]]\nfrom = "u{k}"\nto = "{to}"\nx_pu = 0.01\n' for k, to in ends)
    path.write_text(path.read_text() + "".join(branches))
    problem = load_problem(path)
    assert (len(problem.units), len(problem.branches)) == (count, len(ends))


def test_the_limits_leave_room_for_the_largest_fleet_with_every_key_stated():
    most_keys = len(Unit.model_fields) - len(MachineKeys.model_fields)  # a converter has the most
    values = ceilings.UNITS * most_keys + ceilings.BRANCHES * len(Branch.model_fields)
    assert values < ceilings.TOML_VALUES and 35 * values < ceilings.FILE_BYTES
    cells = ceilings.UNITS * len(Unit.model_fields)
    assert cells < ceilings.SHEET_CELLS and 8 * ceilings.UNITS * most_keys < ceilings.WORKBOOK_TAGS


def test_loading_imports_no_numerical_library(fleet_problem):
    script = "import sys, synth.problem.load as p; p.load_problem(sys.argv[1]); print(*sys.modules)"
    command = [sys.executable, "-c", script, fleet_problem(fleet(2))]
    modules = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert "pydantic" in modules
    assert not {"numpy", "pandas", "openpyxl", "control"} & set(modules)
