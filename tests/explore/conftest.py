import pytest
import tomli_w


@pytest.fixture(scope="session")
def written(tmp_path_factory):
    """Writes tables as a study file, in a folder of its own."""

    def write(tables):
        path = tmp_path_factory.mktemp("study") / "study.toml"
        path.write_text(tomli_w.dumps({"format": 1} | tables), encoding="utf-8")
        return path

    return write
