import json

import pytest

from synth.base.errors import InputError, OutputError
from synth.export import Status, export_design


def names(folder):
    return {path.name for path in folder.iterdir()}


def test_formats_of_one_design_lie_together_until_another_comes(fleet_of, tmp_path):
    (tmp_path / "synth_mine.c").write_text("mine")
    for to in ("mat", "c", "c"):
        export_design(fleet_of(["a", "b"]), Status(), to, tmp_path)
    assert {"synth_controllers.mat", "synth_unit_2_b.c"} < names(tmp_path)
    written = export_design(fleet_of(["c"]), Status(), "c", tmp_path)
    assert names(tmp_path) == {"synth_mine.c", *(path.name for path in written)}


def test_an_old_verdict_does_not_stay(fleet_of, tmp_path):
    export_design(fleet_of(["a"]), Status("confirmed", True), "c", tmp_path)
    assert "not confirmed" not in (tmp_path / "synth_outer_loop.h").read_text()
    export_design(fleet_of(["a"]), Status("not confirmed"), "mat", tmp_path)
    assert names(tmp_path) == {"synth_controllers.mat", "synth_export.json"}


def test_an_edited_file_is_kept_and_named(fleet_of, tmp_path, caplog):
    export_design(fleet_of(["a"]), Status(), "c", tmp_path)
    (tmp_path / "synth_unit_1_a.c").write_text("edited")
    export_design(fleet_of(["b"]), Status(), "c", tmp_path)
    assert (tmp_path / "synth_unit_1_a.c").read_text() == "edited"
    assert "synth_unit_1_a.c" in caplog.text


def test_a_file_of_the_users_is_not_overwritten(fleet_of, tmp_path):
    (tmp_path / "synth_test.c").write_text("mine")
    with pytest.raises(OutputError, match="does not list it"):
        export_design(fleet_of(["a"]), Status(), "c", tmp_path)
    assert names(tmp_path) == {"synth_test.c"}


@pytest.mark.parametrize("exports", [{"c": {"files": {"../other.txt": "0"}}}, {"c": 1}, None])
def test_a_damaged_manifest_removes_nothing(fleet_of, tmp_path, exports):
    manifest = {"format": 1, "design_id": "0", "exports": exports}
    (tmp_path / "synth_export.json").write_text(json.dumps(manifest))
    with pytest.raises(OutputError, match="is damaged"):
        export_design(fleet_of(["a"]), Status(), "mat", tmp_path)


def test_a_folder_that_cannot_be_made(fleet_of, tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(OutputError, match="cannot write"):
        export_design(fleet_of(["a"]), Status(), "mat", tmp_path / "file")


@pytest.mark.parametrize(("to", "precision"), [("pdf", "double"), ("c", "half")])
def test_unknown_choices(fleet_of, tmp_path, to, precision):
    with pytest.raises(InputError, match=r"pdf|half"):
        export_design(fleet_of(["a"]), Status(), to, tmp_path, precision=precision)
