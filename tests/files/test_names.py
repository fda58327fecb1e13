import tomllib
from unicodedata import normalize

import pytest

import synth
from synth.files.names import as_spelled_in

COMPOSED, APART = (normalize(form, "Süd") for form in ("NFC", "NFD"))


@pytest.fixture
def tables(example):
    document = tomllib.loads(example)
    document["unit"] = [document["unit"][0] | {"name": APART}]
    return document


def test_a_unit_keeps_its_spelling_and_answers_to_one_that_looks_the_same(tables):
    trip = {"kind": "unit-trip", "time_s": 0, "unit": COMPOSED}
    tables["branch"] = [{"from": COMPOSED, "to": "pcc", "x_pu": 0.01}]
    tables["scenario"] = [{"name": "trip", "duration_s": 1, "event": [trip]}]
    problem = synth.load_problem(tables)
    assert problem.units[0].name == problem.branches[0].start == APART
    assert problem.scenarios[0].events[0].unit == APART
    assert as_spelled_in(["Nord", APART], COMPOSED) == APART


def test_two_units_may_not_look_the_same(tables):
    tables["unit"].append(tables["unit"][0] | {"name": COMPOSED})
    with pytest.raises(synth.InputError, match="name is used 2 times"):
        synth.load_problem(tables)
