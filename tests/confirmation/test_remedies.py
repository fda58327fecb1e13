"""The changes that a remedy may try, for a plant as its datasheet gives it."""

import pytest

import synth
from synth.plant.model import Plant
from synth.workflow.changes import Symptoms, changes


@pytest.mark.parametrize("unstable", [False, True])
def test_a_larger_dc_link_is_stated_as_the_file_states_it(designed, unstable):
    design = designed("merchant")
    tried = changes(design, Symptoms(unstable, drained=frozenset({"east"})))
    problems = {text: synth.load_problem(document) for text, document in tried}
    larger = Plant.of(problems['give "east" 2 times the dc_capacitance_mf'])
    ratios = larger.column("dc_capacitance_s") / design.plant.column("dc_capacitance_s")
    assert ratios == pytest.approx([2, 1])
