"""Fleet tables of format 3, with the headers and pairs that people copy from datasheets."""

import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

import synth
from synth.files.sheets.pairs import parse_pair
from synth.problem.load import load_problem
from synth.problem.start import Start
from synth.problem.writing import problem_toml
from tests.files.test_fleet_table import workbook
from tests.with_machines import TABLES

LABELS = [
    *("Name", "Node", "Count", "Rating (kVA)", "Power range (kW)", "Capacity (kWh)"),
    *("Charge range (%)", "Control rate (Hz)", "Rated voltage (V)", "Filter L (µH)"),
    *("Filter C (\u03bcF)", "DC voltage [V]", "DC capacitance [mF]", "Transformer Z (%)"),
    "Transformer X over R",
]
EAST = ["east", "33 kV", 14, 4200, "±3650", 7300, "5–95", 6000, 690, 45, 1400, 1250, 28, 7.5, 10]
WEST = ["west", "", 16, 3750, "-3200…3200", 6400, "10-95", 5000, 660, 42, 1800, 1250, 26, 6.5, 10]


def table(*rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


TYPED = table(LABELS, EAST, WEST)
EUROPEAN = table(LABELS, EAST, WEST, delimiter=";").replace(".", ",")
STEMS, _, UNITS = zip(*(label.replace("[", "(").partition(" (") for label in LABELS), strict=True)


def shown_in_per_cent(sheet):
    sheet["N2"], sheet["N2"].number_format = 0.075, "0.0%"
    sheet["N3"].number_format = '0.0" %"'  # a sign in quotes scales nothing


FORMS = {
    "as typed": TYPED,
    "code page": TYPED.replace("\u03bc", "µ").encode("cp1252"),
    "row of units": table(STEMS, [unit[:-1] for unit in UNITS], EAST, WEST),
    "other words": TYPED.replace("Filter L", "Filter inductance")
    .replace("Filter C", "C")
    .replace("DC ", "DC-link ")
    .replace("Charge", "SoC")
    .replace("Rated", "AC"),
    "the link by its units alone": re.sub("DC (voltage|capacitance)", "DC link", TYPED),
    "units in cells": TYPED.replace(",45,1400,1250,28", ",45 µH,1400uF,1250 V,28 mF")
    .replace("5–95", "5 % – 95 %")
    .replace("±3650", "± 3650 kW"),
    "as in TOML": TYPED.replace("±3650", '"[-3650, 3650]"').replace("5–95", '"[5,95]"'),
    "semicolon in a pair": TYPED.replace("±3650", "-3650; 3650").replace("5–95", "5 to 95"),
    "decimal commas": EUROPEAN.replace("(kW)", "(MW)")
    .replace("3650", "3,65")
    .replace("3200", "3,2"),
    "xlsx": workbook([LABELS, EAST, WEST]),
    "xlsx per cent": workbook([LABELS, EAST, WEST], shown_in_per_cent),
}


@pytest.fixture
def with_table(problems, tmp_path):
    """The merchant battery, with this table for its units."""

    def write(content, format_=3):
        (tmp_path / "fleet.dat").write_bytes(content.encode() if type(content) is str else content)
        head, *_, last = (problems / "merchant.toml").read_text("utf-8").split("[[unit]]")
        head = head.replace("format = 3", f'format = {format_}\nunits_file = "fleet.dat"')
        (path := tmp_path / "problem.toml").write_text(head + last[last.index("[[") :], "utf-8")
        return path

    return write


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_example(problems, with_table, form):
    assert load_problem(with_table(FORMS[form])) == load_problem(problems / "merchant.toml")


@pytest.mark.parametrize("label", ["R (mΩ)", "Filter R [m\u2126]", "Filter resistance / mOhm"])
def test_milliohms(with_table, label):
    units = load_problem(with_table(table([*LABELS, label], [*EAST, "1.5 mΩ"], [*WEST, 2]))).units
    assert [unit.filter_r_mohm for unit in units] == [1.5, 2]


MISTAKES = {
    'column E "Power range (kW)": "3650" is not a range': TYPED.replace("±", ""),
    '"-3650 -10" is not a range': TYPED.replace("±3650", "-3650 -10"),
    '"5,95" is not a range': EUROPEAN.replace("5–95", "5,95"),
    '"3.650" is ambiguous': EUROPEAN.replace("3650", "3.650"),
    '"3650 MW" is not in the unit of power_range_kw': TYPED.replace("3650", "3650 MW"),
    "or one in a pair, put that cell in quotes": TYPED.replace("±3650", "[-3650, 3650]"),
    "must be [least, most]": TYPED.replace("5–95", "95–5"),
    '"-3200…3200" is a range, and headroom_kw is none': TYPED.replace("Power range", "Headroom"),
    'column E "Limits": unknown key': TYPED.replace("Power range (kW)", "Limits"),
    "did you mean filter_l_uh (in µH)?": TYPED.replace("L (µH)", "inductance (mH)"),
    'column M "Capacitance [mF]": unknown key': TYPED.replace("DC capacitance", "Capacitance"),
    "power_range_mw is missing": TYPED.replace("±3650", ""),
    "power_range_kw = [-4650, 4650] is above rating_kva = 4200;": TYPED.replace("3650", "4650"),
    "capacity_kwh, as capacity_mwh = 0 must be": TYPED.replace("7300", "0"),
}


@pytest.mark.parametrize("expected", MISTAKES)
def test_nothing_is_silently_misread(with_table, refusal, expected):
    assert expected in refusal(with_table(MISTAKES[expected]))


@pytest.mark.parametrize("format_", [1, 2])
def test_an_older_format_is_told_to_rise_and_not_to_add_columns(with_table, refusal, format_):
    message = refusal(with_table(TYPED, format_))
    assert 'column E "Power range (kW)" needs format 3; put `format = 3`' in message
    assert "headroom" not in message


@pytest.mark.parametrize("typed", ['"2"', "2.0"])
def test_a_mistyped_format_is_not_told_to_change(with_table, refusal, typed):
    assert "write `format = 2`" in refusal(with_table(TYPED, typed))


@given(
    ends=st.tuples(*[st.integers(-(10**6), 10**6).map(lambda hundredths: hundredths / 100)] * 2),
    form=st.sampled_from(["[{}, {}]", "{};{}", "{}-{}", "{} – {}", "({} to {})", "{} ... {}"]),
    mark=st.sampled_from(".,"),
)
def test_a_range_means_the_same_in_any_form(ends, form, mark):
    text = form.format(*(f"{end:.2f}".replace(".", mark) for end in ends))
    assert parse_pair(text, "power_range_mw", mark, is_range=True) == list(ends)


def test_either_sign_is_one_size_for_both_directions():
    assert parse_pair("+/-14", "headroom_mw", ".", is_range=False) == [14, 14]


def test_a_start_may_be_in_kilowatts():
    assert Start.model_validate({"dispatch_kw": {"east": 2}}).dispatch_mw == {"east": 0.002}


def test_the_example_is_written_back_as_it_is(tmp_path):
    document = load_problem(synth.init(tmp_path / "a.toml", "merchant")).to_document()
    start = {"dispatch_kw": {"east": -3650}, "charge_percent": {"west": 95}, "reactive_mvar": 0}
    document["scenario"] = [{"name": "full", "duration_s": 1, "start": start}]
    document["target"]["response_limit_mw"] = [10, 20]
    document["unit"][1] |= {"dc_capacitance_mf": None, "dc_capacitance_s": 0.096}
    problem = synth.load_problem(document)
    (tmp_path / "b.toml").write_text(problem_toml(problem), "utf-8")
    assert load_problem(tmp_path / "b.toml") == problem


@pytest.mark.parametrize(
    ("label", "key", "value"),
    [
        ("Xd (pu)", "xd_pu", 1.5),
        ("Xd' (pu)", "xd1_pu", 0.31),
        ("X′d [%]", None, 31),
        ("X''d (pu)", "x2_pu", 0.21),
        ("X″q (pu)", None, 0.21),
        ("T'do (s)", "td01_s", 6.5),
        ("Tq0″ (s)", "tq02_s", 0.07),
        ("T'd (s)", None, 0.9),
        ("H (s)", "inertia_constant_s", 2.5),
    ],
)
def test_a_prime_tells_a_machines_quantities_apart(tmp_path, label, key, value):
    labels = ["Name", "Kind", "Turbine", "Rating (MVA)", "Headroom (MW)", label]
    rows = ["condenser", "synchronous", "none", 10, "", value], ["battery", "", "", 20, 10, ""]
    (tmp_path / "fleet.csv").write_text(table(labels, *rows), encoding="utf-8")
    tables = {k: x for k, x in TABLES.items() if k != "unit"} | {
        "units_file": tmp_path / "fleet.csv"
    }
    if key:
        assert getattr(synth.load_problem(tables).units[0], key) == value
    else:
        with pytest.raises(synth.InputError, match="unknown key"):
            synth.load_problem(tables)
