from dataclasses import replace

import pytest

from synth.plant.model import Plant


@pytest.fixture
def merchant(designed, changed):
    """The stored controllers, for a problem with these keys changed as `changed` takes them."""
    design = designed("merchant")

    def restated(unit=None, **tables):
        problem = changed("merchant", unit, **tables)
        plant = Plant.of(problem).with_loops(each.loops for each in design.plant.units)
        return replace(design, task=replace(design.task, problem=problem, plant=plant))

    return restated
