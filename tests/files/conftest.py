import pytest

from synth.base.errors import InputError
from synth.problem.load import load_problem


@pytest.fixture
def example(problems):
    """The text of a valid problem file."""
    return (problems / "mixed-fleet.toml").read_text(encoding="utf-8")


@pytest.fixture
def fleet_problem(example, tmp_path):
    """Writes the example with a fleet table of this content, and returns the problem's path."""

    def write(content, name="fleet.csv", options=""):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        path = tmp_path / "problem.toml"
        path.write_text(f'units_file = "{name}"\n{options}\n' + example.partition("[[unit]]")[0])
        return path

    return write


@pytest.fixture
def refusal():
    """The message with which a problem file is refused."""

    def load(path):
        with pytest.raises(InputError) as caught:
            load_problem(path)
        return str(caught.value)

    return load
