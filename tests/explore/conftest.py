from unittest import mock

import pytest
import tomli_w

from synth.explore.tuning.linear_plant import AffineModel
from tests.remembered import remembering


@pytest.fixture(scope="session")
def written(tmp_path_factory):
    """Writes tables as a study file, in a folder of its own."""

    def write(tables):
        path = tmp_path_factory.mktemp("study") / "study.toml"
        path.write_text(tomli_w.dumps({"format": 1} | tables), encoding="utf-8")
        return path

    return write


@pytest.fixture
def example(changed, designed):
    """Without its ranges, and with the stored design's inner loops on all units but the `open_`."""

    def tables(name, open_=(), **changes):
        document = changed(name, **changes).to_document()
        del document["grid"]
        for unit, stored in zip(document["unit"], designed(name).plant.units, strict=True):
            unit |= {} if unit["name"] in open_ else stored.settings
        return document

    return tables


@pytest.fixture
def without_plots(monkeypatch):
    """For tests whose pictures another test draws too."""
    for plot in (
        "tuning.study.responses_figure",
        "tuning.study.map_figure",
        "sizing.study.sizing_figure",
        "sweep.plots.region_figure",
        "sweep.plots.trade_offs_figure",
    ):
        monkeypatch.setattr(f"synth.explore.{plot}", lambda *_: None)
    monkeypatch.setattr("synth.files.figures.png_of", lambda _: b"")


@pytest.fixture(scope="session", autouse=True)
def _affine_models_once(common):
    """Many tunings start from the same plant and target, on the same grids."""
    linearised = AffineModel.of

    def of(scenario, design):
        def affine_model(scenario, plant, laws):
            return linearised(scenario, design)

        laws = [(unit.T, unit.Tv) for unit in design.units]
        return remembering(affine_model, common)(scenario, design.plant, laws)

    with mock.patch.object(AffineModel, "of", of):
        yield
