"""docs/files.md against the model."""

import re
import tomllib
from pathlib import Path

from synth.files.keys import Slot
from synth.files.reading import validate
from synth.problem.model import Problem

REFERENCE = (Path(__file__).parents[2] / "docs" / "files.md").read_text(encoding="utf-8")


def test_every_key_is_described():
    tables = ("system", "target", "disturbance", "design", "grid", "unit", "branch", "shunt")
    tables += ("protection", "objective")
    keys = [key for key, heading in Slot(Problem).headings() if heading.strip("[]") in tables]
    assert "dc_conductance_pu" in keys
    assert [key for key in keys if f"`{key}`" not in REFERENCE] == []


def test_every_fragment_fits_the_first_example():
    whole, *fragments = map(tomllib.loads, re.findall(r"(?s)```toml.*?\n(.*?)```", REFERENCE))
    problems = [validate(whole | fragment, Problem, "files.md") for fragment in fragments]
    assert len(set(problems)) == len(fragments) > 0
