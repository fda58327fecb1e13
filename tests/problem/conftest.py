import pytest

import synth


@pytest.fixture
def complaint(problems, tmp_path):
    """Why an example is refused after one edit. It must be one line that names the file."""

    def refused(name, old, new):
        text = (problems / f"{name}.toml").read_text(encoding="utf-8")
        assert old in text
        (path := tmp_path / "plant.toml").write_text(text.replace(old, new, 1), encoding="utf-8")
        with pytest.raises(synth.InputError) as error:
            synth.load_problem(path)
        assert str(error.value).startswith(str(path))
        assert "\n" not in str(error.value)
        return str(error.value)

    return refused
