"""The stored designs are those of today's code. If not, run `python tests/designs/write.py`."""

import json

import numpy as np
import pytest

from tests.designs.write import DESIGN_ONLY, HERE, WHOLE

S = 1j * np.geomspace(0.01, 1000, 11)
ROUNDING = 0.01  # other machines and versions of the solver end at slightly different points


def test_every_stored_design_is_written_and_compared():
    assert {path.parent.name for path in HERE.glob("*/design.json")} == {*WHOLE, *DESIGN_ONLY}


@pytest.mark.parametrize("name", [*WHOLE, *DESIGN_ONLY])
def test_a_stored_design_is_what_the_code_designs(designed, designed_anew, name):
    old, new = designed(name), designed_anew(name)
    assert old.problem == new.problem
    assert old.utilisation == pytest.approx(new.utilisation, rel=ROUNDING / 10)
    for one, other in zip(old.plant.units, new.plant.units, strict=True):
        assert one.settings == pytest.approx(other.settings, rel=ROUNDING)
    for one, other in zip(old.units, new.units, strict=True):
        error = np.linalg.norm(one.outer_loop(S) - other.outer_loop(S), axis=(1, 2))
        assert (error <= ROUNDING * np.linalg.norm(other.outer_loop(S), axis=(1, 2))).all()


@pytest.mark.parametrize("name", WHOLE)
def test_a_stored_result_has_todays_claims_and_checks(stored, ran, name):
    certificate, result = (
        json.loads((stored(name) / file).read_text("utf-8"))
        for file in ("certificate.json", "result.json")
    )
    new = ran(name)
    assert {claim["name"]: claim["proved"] for claim in certificate["claims"]} == new.proved
    assert result["verdict"] == new.verdict
    assert [check["name"] for check in result["checks"]] == list(new.checks.index)
