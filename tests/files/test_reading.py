import re
from typing import Annotated

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import Field

from synth.base.errors import InputError
from synth.files.reading import read_document, validate
from synth.files.schema import Table
from synth.problem.load import load_problem
from synth.problem.model import Problem
from synth.problem.unit import Unit

SCENARIO = '[[scenario]]\nname = "trip"\nduration_s = 5\n[[scenario.event]]\ntime_s = 1\n'
LAST_LINE = "horizon_s = 30"
JARGON = re.compile(r"pydantic|Input should|Value error|function-|tuple|\[type=|complex|matrix")

MISTAKES = [
    (
        "rating_mva = 70",
        "ratng_mva = 70",
        'unit "wind": unknown key ratng_mva; did you mean rating_mva?',
    ),
    ("energy_mj = 100", "energy_mwh = 1", "convert it to energy_mj (in MJ), or put `format = 2`"),
    ("energy_mj = 100", "energy_gj = 1", "did you mean energy_mj (in MJ)?"),
    ("rating_mva = 70", "rating_mva = 70\ninertia_s = 2", "inertia_s belongs under [target]"),
    ("base_mva = 100", "source_lag = 1", "source_lag_s belongs under [[unit]]"),
    ("base_mva = 100", 'units_file = "a.csv"', "units_file belongs at the top"),
    ("base_mva = 100", "zzz = 1", "The keys here are base_mva, frequency_hz"),
    ("[target]", "[targets]", "did you mean target?"),
    ("[target]", "[[target]]", "write [target]"),
    ("headroom_mw = 14\n", "", 'unit "wind": headroom_mw is missing'),
    ('name = "solar"\n', "", "unit 2: name is missing"),
    ("[disturbance]\nactive_mw = 25\nhorizon_s = 30", "", "add that table, with active_mw"),
    ("headroom_mw = 14", "headroom_mw = 0", "a headroom_mw of 0, or one for each direction"),
    ("energy_mj = 100", "energy_mj = 0", "a source that never runs out"),
    ("rating_mva = 70", "rating_mva = -70", "rating_mva = -70 must be between 0.001 and 100000"),
    ("rating_mva = 70", "rating_mva = nan", "rating_mva = nan must be a finite number"),
    ("rating_mva = 70", "rating_mva = true", "rating_mva = true must be a number"),
    ("rating_mva = 70", 'rating_mva = "70"', "without quotes"),
    ("rating_mva = 70", "rating_mva = 0x" + "f" * 5000, "rating_mva is too large"),
    ("rating_mva = 70", "rating_mva = " + "9" * 5000, "thousands of digits"),
    ("source_lag_s = 1.5", "source_lag_s = 1e-9", "must be 0, or between 1e-06 and 3600"),
    ("dispatch_mw = 35", "dispatch_mw = 80", 'unit "wind": dispatch_mw = 80 is above rating_mva'),
    ("active_mw = 25", "active_mw = 1e-9", "[disturbance]: active_mw and reactive_mvar are both 0"),
    ('name = "solar"', 'name = "wind"', 'unit "wind": name is used 2 times'),
    ('name = "solar"', 'name = " "', 'unit 2: name = " " must not be empty'),
    (
        'name = "solar"',
        r'name = "a\u001b[2J"',
        r'unit "a\x1b[2J": name = "a\x1b[2J" holds the control',
    ),
    ('"network"', '"netwrk"', 'must be a number or "network"; did you mean "network"?'),
    ('"network"', "120", "[target]: angle_deg = 120 must be between 0 and 90"),
    ("voltage_gain_pu = 5", "", "[target]: voltage_gain_pu is missing"),
    (
        "voltage_gain_pu = 5",
        "Tv = { num = [1], dem = [1] }",
        "[target] Tv: unknown key dem; did you mean den?",
    ),
    (
        "voltage_gain_pu = 5",
        'Tv = [1, { num = [1, "a"] }]',
        '[target] Tv 2: num item 2 = "a" must be a number',
    ),
    ("voltage_gain_pu = 5", "Tv = [1, 2, 3]", "Tv has 3 entries, and the limit is 2"),
    ("voltage_gain_pu = 5", "Tv = { num = [1], den = [1e-50, 1] }", "a pole too fast"),
    ("voltage_gain_pu = 5", "Tv = { num = [1], den = [1, 1e-50] }", "a pole too slow"),
    ("voltage_gain_pu = 5", "Tv = 1e50", "no per-unit gain"),
    (LAST_LINE, '[design]\nmethod = "lowpass"', 'did you mean "low-pass"?'),
    (LAST_LINE, '[design]\nmethod = "given"', 'unit "wind": participation is missing'),
    (LAST_LINE, "[design]\norder = 2.5", "order = 2.5 must be a whole number"),
    (LAST_LINE, '[branch]\nfrom = "a"', "write [[branch]] above each"),
    (LAST_LINE, '[[branch]]\nfrom = "wind"\nto = "pcc"', 'unit "solar": no branch leads'),
    (LAST_LINE, SCENARIO, 'scenario "trip", event 1: kind is missing'),
    (LAST_LINE, SCENARIO + 'kind = "load step"', 'did you mean "load-step"?'),
    (
        LAST_LINE,
        SCENARIO + 'kind = "unit-trip"\nunits = "x"',
        "event 1: unknown key units; did you mean unit?",
    ),
    (LAST_LINE, SCENARIO + 'kind = "unit-trip"\nunit = "wnd"', 'did you mean "wind"?'),
    ("format = 1", "format = 4\nnew_key = 1", "format = 4 is newer than this version reads (3)"),
    ("format = 1", "new_key = 1", "format is missing; put `format = 3`"),
    ("format = 1", "format = true", "format = true is not a known format"),
    ('"wind"', "“wind”", "line 20: `name = “wind”`: it has curly quotes"),
    ("source_lag_s = 1.5", "source_lag_s = 1,5  # slow", "decimal comma"),
    ("energy_mj = 100", "energy_mj = 1,250", "write 1250 or 1.25"),
    ("rating_mva = 70", "rating_mva = 70 MVA", "write the number alone"),
    ("rating_mva = 70", "rating_mva\xa0= 70", "invisible special space"),
    ('"wind"', "wind", "text needs quotes"),
    ("format = 1", 'format = 1\nunits_file = "data\\units.csv"', "backslash"),
    ('[[unit]]\nname = "solar"', 'name = "solar"', "add the [[table]] line missing above it"),
]


@pytest.mark.parametrize(("old", "new", "expected"), MISTAKES, ids=[m[2][:40] for m in MISTAKES])
def test_one_mistake_gets_one_plain_line(example, tmp_path, refusal, old, new, expected):
    assert old in example
    path = tmp_path / "fleet.toml"
    path.write_text(example.replace(old, new, 1), encoding="utf-8")
    message = refusal(path)
    assert message.startswith(f"{path}: ")
    assert expected in message
    assert message.isprintable()
    assert not JARGON.search(message.removeprefix(str(path)))


@pytest.mark.parametrize("value", [1e308, -1e308, 1e-300, float("inf"), True])
def test_no_absurd_number_gets_through(problems, value):
    sound = load_problem(problems / "mixed-fleet.toml").to_document()
    tables = [sound[key] for key in ("system", "target", "disturbance")] + [sound["unit"][2]]
    for table in tables:
        for key in [key for key, item in table.items() if isinstance(item, float)]:
            table[key], kept = value, table[key]
            with pytest.raises(InputError, match=key):
                validate(sound, Problem, "problem")
            table[key] = kept


def test_a_repeated_mistake_is_listed_only_a_few_times(problems):
    document = read_document(problems / "mixed-fleet.toml")
    document["unit"] = [document["unit"][0] | {"name": f"u{k}", "x": 1} for k in range(1000)]
    with pytest.raises(InputError, match="More follow") as caught:
        validate(document, Problem, "problem")
    assert len(str(caught.value).splitlines()) == 6


def test_other_models_get_the_same_messages():
    class Study(Table):
        vary: dict[str, list[float] | Annotated[int, Field(ge=2)]]
        candidate: list[Unit]

    with pytest.raises(InputError) as caught:
        validate({"vary": {"a": 1, "b": [1, "x"]}, "candidate": 3}, Study, "study")
    assert str(caught.value).splitlines() == [
        "study: [vary]: a = 1 must be at least 2.",
        'study: [vary]: b item 2 = "x" must be a number.',
        "study: candidate = 3 must be a list.",
    ]


VALUES = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["num", "den", "name", "kind", "event", ""]), inner)
    ),
    max_leaves=6,
)


@given(value=VALUES)
def test_any_value_anywhere_loads_or_is_explained(problems, value):
    sound = read_document(problems / "mixed-fleet.toml")
    documents = [sound | {key: value} for key in ("format", "target", "unit", "scenario", "")]
    documents += [sound | {"target": {key: value}} for key in ("T", "Tv", "angle_deg")]
    documents += [sound | {"unit": [{key: value}]} for key in ("name", "participation")]
    for document in documents:
        try:
            assert validate(document, Problem, "problem").units
        except InputError as error:
            assert str(error).startswith("problem: ")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_windows_editors(example, tmp_path, encoding):
    text = example.replace('"wind"', '"Sør – Ærø"')
    (tmp_path / "clean.toml").write_text(text, encoding="utf-8")
    (tmp_path / "saved.toml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert load_problem(tmp_path / "saved.toml") == load_problem(tmp_path / "clean.toml")


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        ("a.toml", b"", "is empty"),
        ("a.toml", bytes(range(128)), "not a text file"),
        ("a.toml", b"\xef\xbb\xbfname = '\xe9'", "Save it again as UTF-8"),
        ("a.toml", "# Größe, Süd\n# ".encode() + b"\xe9", "line 2: has a character in another"),
        ("a.csv", b"name,rating_mva", 'put units_file = "a.csv"'),
    ],
)
def test_files_that_are_no_problem(tmp_path, refusal, name, content, expected):
    (tmp_path / name).write_bytes(content)
    assert expected in refusal(tmp_path / name)


def test_a_grid_file_is_found_from_anywhere(example, tmp_path, monkeypatch):
    scenario = "[[scenario]]\nname = 'own'\nduration_s = 5\ngrid = 'grids\\own.toml'\n"
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "problem.toml").write_text(example + scenario)
    monkeypatch.chdir(tmp_path)
    stored = load_problem("site/problem.toml").to_document()
    monkeypatch.chdir(tmp_path.parent)
    (again,) = validate(stored, Problem, "design.json").scenarios
    assert again.grid == str(tmp_path / "site" / "grids" / "own.toml")
