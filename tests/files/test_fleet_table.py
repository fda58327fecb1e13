import datetime
import io
import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl import Workbook

from synth.files.schema import Count, Positive
from synth.files.sheets.cells import parse_number
from synth.files.sheets.fleet_table import resolve_units_file
from synth.problem.load import load_problem
from synth.problem.unit import Unit

CLEAN = """\
name,rating_mva,dispatch_mw,headroom_mw,source_lag_s,energy_mj,feeder_r_pu,feeder_x_pu
wind,70,35,14,1.5,,0.01,0.03
solar,53,25,10,0.6,,0.01,0.03
flywheel,30,0,10,0.2,100,0.01,0.03
supercapacitor,25,0,24,0.01,20,0.01,0.03
"""
HEADER, _, BODY = CLEAN.partition("\n")
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
WORDY = "Unit,Rating (MVA),Dispatch [MW],Headroom MW,Source lag / s,Energy in MJ,Feeder R (p.u.),"


def with_column(label, *cells, first=False):
    pairs = zip(CLEAN.splitlines(), [label, *cells], strict=True)
    return "\n".join(",".join(pair[::-1] if first else pair) for pair in pairs)


def cells(as_text=False):
    def cell(text):
        return text if as_text or not text[:1].isdigit() else float(text)

    return [
        [cell(text) if text else None for text in line.split(",")] for line in CLEAN.splitlines()
    ]


def workbook(rows, change=lambda sheet: None, replace=(b"", b"")):
    book, saved, patched = Workbook(), io.BytesIO(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    change(book.active)
    book.save(saved)
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(patched, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(*replace))
    return patched.getvalue()


def setting(address, value):
    return lambda sheet: sheet.__setitem__(address, value)


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "semicolons": EUROPEAN,
    "three decimals": EUROPEAN.replace("1,5", "1,500"),
    "quoted decimal commas": CLEAN.replace("1.5", '"1,5"'),
    "sep line": "sep=|\n" + CLEAN.replace(",", "|"),
    "title": "Fleet, north, as of May, 2026;;\n\n" + EUROPEAN,
    "empty rows": CLEAN.replace("\n", ",\n,,,\n\n"),
    "padded": CLEAN.replace(",", " , ").replace("wind", '"wind"'),
    "wordy header": f'{WORDY}"Feeder X\npu"\n{BODY}',
    "row of units": "Name,Rating,Dispatch,Headroom,Source lag,Energy,Feeder r,Feeder x\n"
    f"-,MVA,MW,MW,s,MJ,pu,pu\n{BODY}",
    "units in cells": CLEAN.replace(",70,", ",70 MVA,").replace("0.03", "3%"),
    "placeholders": CLEAN.replace(",,", ",n/a,"),
    "remarks": with_column("Notes", "2019", "", "new", "") + "\n# checked",
    "text column": with_column("Owner", *"abcd"),
    "skipped column": with_column("# price", *"1234"),
    "index column": with_column("", *"0123", first=True),
    "total": CLEAN + "Total,178,60,58,,120,,\n",
    "xlsx": workbook(cells()),
    "xlsx text": workbook(cells(as_text=True)),
    "xlsx title": workbook([["Fleet"], [], *([None, *row] for row in cells())]),
    "xlsx cover": workbook(cells(), lambda sheet: sheet.parent.create_sheet("Cover", 0)),
    "xlsx merged": workbook(cells(), lambda sheet: sheet.merge_cells("H2:H5")),
    "xlsx formula": workbook(cells(), setting("B2", "=7*10"), (b"</f><v></v>", b"</f><v>70</v>")),
    "xlsx small dimension": workbook(cells(), replace=(b'ref="A1:H5"', b'ref="A1:B2"')),
    "xlsx huge dimension": workbook(cells(), replace=(b'ref="A1:H5"', b'ref="A1:XFD1048576"')),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_problem(problems, fleet_problem, form):
    name = "fleet.xlsx" if form.startswith("xlsx") else "fleet.csv"
    loaded = load_problem(fleet_problem(FORMS[form], name))
    assert loaded == load_problem(problems / "mixed-fleet.toml")


MISTAKES = {
    'row 4 (unit "flywheel"), column F "energy_mj": "1,250" is ambiguous': CLEAN.replace(
        "100", '"1,250"'
    ),
    '"1.250" is ambiguous: it could be 1250 or 1.25': EUROPEAN.replace("100", "1.250"),
    '"1,250" is ambiguous': "name;rating_mva;headroom_mw;source_lag_s\nwind;1,250;1;1",
    "row 2, column I: a number without a header": CLEAN.replace("1.5", "1,5"),
    '"70 kVA" is not in the unit of rating_mva': CLEAN.replace("70", "70 kVA"),
    '"1_0" is not a number': CLEAN.replace("70", "1_0"),
    '"NaN" is not a number': CLEAN.replace("100", "NaN"),
    'row 2 (unit "wind"), column B "rating_mva": rating_mva is missing': CLEAN.replace("70", ""),
    'column D "headroom_mw": headroom_mw = -1 must be': CLEAN.replace("14", "-1"),
    'row 2 (unit "wind"): dispatch_mw = 350 is above': CLEAN.replace("35", "350"),
    "name is also that of row 2": CLEAN.replace("solar", "wind"),
    "did you mean energy_mj (in MJ)?": CLEAN.replace("energy_mj", "Energy (GJ)"),
    'column F "Storage": unknown key': CLEAN.replace("energy_mj", "Storage"),
    "both hold rating_mva": with_column("Rating MVA", *"1234"),
    "the header has no column headroom_mw": CLEAN.replace("headroom", "#headroom"),
    "has no header row": BODY,
    "no units below it": HEADER,
    "row 3: a quote is not closed": CLEAN.replace("solar", '"solar'),
    'row 6 (unit "Total")': CLEAN + "Total,5,,,,,,\n",
    'column F "energy_mj": the formula has no stored result': workbook(
        cells(), setting("F4", "=10*10")
    ),
    'column C "dispatch_mw": the formula has no stored result': workbook(
        cells(), setting("C2", "=7*5"), (b"</f><v></v>", b"</f><v>0</v>")
    ),
    "holds a date": workbook(cells(), setting("E2", datetime.date(2026, 5, 1))),
    "the error #DIV/0!": workbook(cells(), setting("F4", "#DIV/0!")),
    "rating_mva = true must be a number": workbook(cells(), setting("B2", True)),
    "units_sheet =": workbook(cells(), lambda sheet: sheet.parent.copy_worksheet(sheet)),
    "is damaged": workbook(cells())[:900],
    "or is no xlsx workbook": workbook(cells(), replace=(b"</sheetData>", b"")),
    "old .xls": b"\xd0\xcf\x11\xe0" + bytes(100),
}


@pytest.mark.parametrize("expected", MISTAKES)
def test_nothing_is_silently_misread(fleet_problem, refusal, expected):
    message = refusal(fleet_problem(MISTAKES[expected], "fleet.dat"))
    assert "fleet.dat" in message
    assert expected in message


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Größe Süd – Ærø", "cp1252"),
        ("Ветропарк Северный", "cp1251"),
        ("風力発電所の蓄電池", "cp932"),
    ],
)
def test_a_guessed_code_page_is_announced(fleet_problem, caplog, name, encoding):
    problem = load_problem(fleet_problem(EUROPEAN.replace("wind", name).encode(encoding)))
    assert problem.units[0].name == name
    assert f"read as {encoding}" in caplog.text


def test_a_stated_code_page_is_used(fleet_problem, refusal):
    content = CLEAN.replace("wind", "Plzeň").encode("cp1250")
    problem = load_problem(fleet_problem(content, options='units_encoding = "cp1250"'))
    assert problem.units[0].name == "Plzeň"
    assert "not an encoding" in refusal(fleet_problem(content, options='units_encoding = "x"'))


def test_a_sheet_is_chosen_by_name(fleet_problem, refusal):
    content = workbook(cells(), lambda s: s.parent.copy_worksheet(s).__setitem__("B2", 71))
    path = fleet_problem(content, "a.xlsx", 'units_sheet = "Sheet Copy"')
    assert load_problem(path).units[0].rating_mva == 71
    assert 'no sheet "b"' in refusal(fleet_problem(content, "a.xlsx", 'units_sheet = "b"'))


@pytest.mark.parametrize("stated", [r"'data\fleet.csv'", r'"data\\fleet.csv"', r'"data\fleet.csv"'])
def test_windows_paths(example, tmp_path, stated):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "fleet.csv").write_text(CLEAN)
    path = tmp_path / "problem.toml"
    path.write_text(f"units_file = {stated}\n" + example.partition("[[unit]]")[0])
    assert len(load_problem(path).units) == 4


def test_units_come_from_one_place(example, tmp_path, refusal):
    (tmp_path / "both.toml").write_text('units_file = "fleet.csv"\n' + example)
    assert "has both units_file and [[unit]]" in refusal(tmp_path / "both.toml")


def test_any_row_model(tmp_path):
    class Candidate(Unit):
        price_per_mva: Positive
        most: Count

    (tmp_path / "offers.csv").write_text(
        "Name;Rating MVA;Headroom MW;Source lag s;Price per MVA;Most;Participation\n"
        "007;1;0,5;0;1.200,50;3;{ num = [1], den = [2, 1] }"
    )
    document = {"units_file": "offers.csv"}
    (row,) = resolve_units_file(document, tmp_path / "a.toml", Candidate)["unit"]
    assert (row["name"], row["price_per_mva"], row["most"]) == ("007", 1200.5, 3)
    assert row["participation"] == {"num": [1], "den": [2, 1]}


@given(
    hundredths=st.integers(-(10**10), 10**10),
    marks=st.sampled_from([",.", ".,", " ,", "\xa0,", "'."]),
    table_mark=st.sampled_from([".", ",", None]),
)
def test_grouped_numbers_mean_the_same_in_any_table(hundredths, marks, table_mark):
    text = f"{hundredths / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert parse_number(text, "energy_mj", table_mark) == hundredths / 100
