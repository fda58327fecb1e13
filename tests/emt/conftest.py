import pytest
import tomli_w

from studies.emt_accuracy import example
from synth.design.rules import share_by_rating
from synth.problem.model import Problem


@pytest.fixture(scope="session")
def equal():
    """Three equal converters that share by rating."""
    return example("paper-case-2")


@pytest.fixture(scope="session")
def swinging():
    """The same without feeders, which is unstable near 5 Hz."""
    return example("paper-case-2-no-feeders")


@pytest.fixture(scope="session")
def optimised(designed):
    return designed("mixed-fleet")


@pytest.fixture(scope="session")
def variant(equal):
    """The equal fleet with keys changed on every unit, and with tables changed or added."""

    def build(unit=None, **tables):
        document = equal.problem.to_document()
        document["unit"] = [each | (unit or {}) for each in document["unit"]]
        for name, table in tables.items():
            document[name] = document[name] | table if isinstance(table, dict) else table
        return share_by_rating(Problem.model_validate(document))

    return build


@pytest.fixture(scope="session")
def meshed(variant):
    """With a loop, a node that has no unit, a cable that has no reactance, and local feedback."""
    cables = [
        ("converter 1", "hub", 0.01, 0.02),
        ("converter 2", "converter 1", 0.02, 0.0),
        ("converter 3", "hub", 0.01, 0.03),
        ("converter 3", "converter 2", 0.02, 0.02),
        ("hub", "pcc", 0.002, 0.01),
    ]
    branches = [dict(zip(("from", "to", "r_pu", "x_pu"), cable, strict=True)) for cable in cables]
    return variant(branch=branches, design={"voltage_feedback": "local"})


@pytest.fixture
def grid_file(tmp_path):
    """Writes these tables as a grid file, and returns its path."""

    def write(**tables):
        path = tmp_path / "own.grid.toml"
        path.write_text(tomli_w.dumps({"format": 1} | tables))
        return str(path)

    return write
