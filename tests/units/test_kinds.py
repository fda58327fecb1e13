"""What every kind declares, and that no other code asks which kind it has."""

import ast
import pickle
import re
from dataclasses import replace
from pathlib import Path

import pytest

import synth
from synth.design.task import Task
from synth.design.usage import LIMITS
from synth.units import DEFAULT_KIND, KINDS, LOOP_SETTINGS

PACKAGE = Path(synth.__file__).parent
MAY_KNOW = (
    "units/",
    "control/",
    "certificate/check/kinds.py",
    "certificate/check/over_range/unit.py",
)
# The verifier makes one claim for each of its models, and design.json leaves the default out.
MAY_COMPARE = {"unit.kind.name == kind", "self.kind is DEFAULT_KIND"}
MODULES = {name.replace("-", "_") for name in KINDS}
A_KIND = re.compile(
    r"(.*\b(unit|u|converter|stated|whole|own|units\[\w+\])\.kind(\.name)?|KINDS\[.*\]|DEFAULT_KIND"
    r"(\.name)?|(.*\.)?kind\.name)"
)


def offences(source):
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Constant(str(text)):
                is_wrong = any(text == name or f'"{name}"' in text for name in KINDS)
            case ast.alias(name) | ast.ImportFrom(str(name)):
                is_wrong = bool(MODULES & set(name.split(".")))
            case ast.Attribute(_, name):
                is_wrong = name in ("follows", "followers")
            case ast.Compare(left, _, others):
                is_wrong = any(A_KIND.fullmatch(ast.unparse(side)) for side in (left, *others))
            case ast.Match(subject):
                is_wrong = bool(A_KIND.fullmatch(ast.unparse(subject)))
            case _:
                continue
        if is_wrong and ast.unparse(node) not in MAY_COMPARE:
            yield f"{node.lineno}: {ast.unparse(node)}"


@pytest.mark.parametrize(
    "source",
    [
        'late = name == "grid-following"',
        """text = 'set kind = "grid-forming"'""",
        "from synth.units import grid_forming",
        "from synth.units.grid_following import KIND",
        "same = unit.kind is other",
        "same = first != plant.units[k].kind.name",
        "late = kind is not DEFAULT_KIND",
        "match unit.kind:\n    case _: pass",
        "late = unit.follows",
    ],
)
def test_each_way_to_ask_for_a_kind_is_seen(source):
    assert list(offences(source))


def test_no_other_code_names_a_kind_or_compares_kinds():
    files = {path.relative_to(PACKAGE).as_posix(): path for path in PACKAGE.rglob("*.py")}
    assert not [
        f"{name}:{offence}"
        for name, path in files.items()
        if not name.startswith(MAY_KNOW)
        for offence in offences(path.read_bytes())
    ]


@pytest.mark.parametrize("kind", KINDS.values(), ids=str)
def test_a_kind_declares_a_way_to_find_each_of_its_settings(kind):
    searched = kind.tuning.ranges((1, 2, 3, 1), True)
    derived = kind.tuning.integrals(kind.first_guess)
    of_an_exciter = ["reactive_droop_pu", "reactive_ki"] * kind.is_machine  # by a rule
    assert sorted([*searched, *derived, *of_an_exciter]) == sorted(kind.settings)
    assert kind.tuning.at_the_limit.keys() <= kind.settings.keys() <= vars(kind.first_guess).keys()
    assert all(LOOP_SETTINGS[key] is setting for key, setting in kind.settings.items())
    assert set(kind.limits) <= LIMITS.keys()
    assert pickle.loads(pickle.dumps(kind)) is kind


def test_a_factor_that_is_not_free_must_be_given(changed, monkeypatch):
    monkeypatch.setitem(KINDS, DEFAULT_KIND.name, replace(DEFAULT_KIND, has_free_factor=False))
    with pytest.raises(synth.Refusal, match="cannot choose the factor"):
        Task.of(changed("paper-case-2"))
    assert Task.of(changed("paper-case-2", {"participation": 1 / 3}, design={"method": "given"}))
