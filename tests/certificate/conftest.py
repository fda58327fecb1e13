import pytest

import synth
from studies.fleets import random_plant


@pytest.fixture(scope="session")
def given_factors():
    """Two equal units: one with this factor, the other with the rest."""

    def problem(num, den, other=None, **target):
        padded = [0] * (len(den) - len(num)) + list(num)
        rest = other or {"num": [d - n for n, d in zip(padded, den, strict=True)], "den": den}
        unit = {"rating_mva": 50, "headroom_mw": 40, "source_lag_s": 0, "feeder_r_pu": 0.03}
        document = random_plant(0, 2, target=target).to_document()
        document["design"]["method"] = "given"
        document["unit"] = [
            unit | {"name": "first", "participation": {"num": num, "den": den}},
            unit | {"name": "second", "participation": rest},
        ]
        return synth.load_problem(document)

    return problem
