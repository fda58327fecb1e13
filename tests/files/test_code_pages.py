import pytest

from synth.base.errors import InputError
from synth.files.reading import read_document


@pytest.mark.parametrize(
    ("encoding", "value"),
    [
        *(
            ("cp932", name)
            for name in ("表", "ソ", "予備", "電源表", "蓄電池", "PV太陽光2", "風力")
        ),
        *(("cp950", name) for name in ("功", "許 1", "成功電廠")),
        *(("cp1252", name) for name in ("Smith’s", "Žilina", "d’Arc – Süd", "“a” b")),
    ],
)
def test_a_short_name_is_read_in_its_own_code_page(tmp_path, caplog, encoding, value):
    (tmp_path / "a.toml").write_bytes(f'name = "{value}"\r\n'.encode(encoding))
    assert read_document(tmp_path / "a.toml") == {"name": value}
    assert f"read as {encoding}" in caplog.text


def test_a_backslash_after_an_accent_stays_one(tmp_path):
    (tmp_path / "a.toml").write_bytes("file = 'café\\1.csv'\n".encode("cp1252"))
    assert read_document(tmp_path / "a.toml") == {"file": "café\\1.csv"}


def test_a_file_that_an_editor_misread_is_blamed_on_its_encoding(tmp_path):
    garbled = 'name = "予備"\n'.encode("cp932").decode("cp1252")
    (tmp_path / "a.toml").write_text(garbled, encoding="utf-8")
    with pytest.raises(InputError, match=r"line 1: .* save it as UTF-8"):
        read_document(tmp_path / "a.toml")
