"""What the tests remember stands between them and the verifier, so it must never be stale."""

from dataclasses import replace

import numpy as np
import pytest

from synth.certificate.check.over_range import claim, cover
from tests.remembered import contents, remembering


def test_only_equal_arguments_get_the_earlier_result(designed, tmp_path):
    calls = []

    def counted(design, progress):
        calls.append(design)
        return len(calls)

    design, count = designed("hybrid"), remembering(counted, tmp_path)
    assert count(design, print) == count(designed("hybrid"), progress=None) == 1
    *others, last = design.units
    law = replace(last, T=replace(last.T, B=np.nextafter(last.T.B, np.inf)))
    assert count(replace(design, units=(*others, law)), print) == 2
    units = (replace(unit, tolerance=1e-9) for unit in design.plant.units)
    assert count(design.on(design.plant.with_units(units)), print) == 3


@pytest.mark.parametrize("value", [object(), lambda: 0], ids=["object", "lambda"])
def test_an_argument_that_could_hide_something_is_refused(value):
    with pytest.raises(TypeError, match="not known"):
        contents([value])


def test_a_test_that_patches_the_code_gets_the_search_itself(request):
    assert claim.clear is not cover.clear
    request.getfixturevalue("monkeypatch")
    assert claim.clear is cover.clear
