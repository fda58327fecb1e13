"""A recording gives the same samples however it was saved, or a message that says what to mend."""

from datetime import UTC, datetime, timedelta

import pytest
from openpyxl import Workbook

from synth.base import ceilings
from synth.base.errors import InputError
from synth.files.sheets.frequency_table import read_frequency

TIME_S = [float(second) for second in range(8)]
HZ = [50.012, 49.987, 49.95, 49.901, 49.925, 50.0, 50.031, 50.1]
START = datetime(2024, 1, 31, 23, 59, 57)  # it runs through midnight, into another month
EPOCH_S = START.replace(tzinfo=UTC).timestamp()


@pytest.fixture
def read(tmp_path):
    def saved_and_read(content, part=(0, None), **keys):
        path = tmp_path / "grid.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_frequency(path, part, **keys)

    return saved_and_read


def table(header, row, hz=HZ, step_s=1):
    """`row` is formatted with the stamp, the seconds, and the frequency in its spellings."""
    lines = [header] if header else []
    for k, f in enumerate(hz):
        t = k * step_s
        stamp, unix = START + timedelta(seconds=t), EPOCH_S + t
        spelled = {"f": f, "comma": str(f).replace(".", ","), "mhz": 1000 * (f - 50), "off": f - 50}
        others = {"k": k, "ms": 1000 * t, "unix_ms": 1000 * unix, "serial": unix / 86400 + 25569}
        lines.append(row.format(d=stamp, t=t, unix=unix, **spelled, **others))
    return "\n".join(lines) + "\n"


FORMS = {
    "clean": ("time_s,frequency_hz", "{t},{f}"),
    "no header": ("", "{t},{f}"),
    "swapped": ("", "{f},{t}"),
    "spaces": ("# t f", "  {t:.3e}   {f:.18e} "),
    "spaces and units": ("Time (ms) Frequency (Hz)", "{ms} {f}"),
    "tabs and commas": ("Zeit [s]\tNetzfrequenz [Hz]", "{t},0\t{comma}"),
    "semicolons": ("", "{t},000;{comma}"),
    "quoted commas": ('"t","f"', '"{t},0","{comma}"'),
    "sep line": ("sep=;\nt;f", "{t};{f}"),
    "title": ("Station,North\nRate,50\n\nTime (s),Frequency (Hz)", "{t},{f}"),
    "row of units": ("Time,Frequency\nms,Hz", "{ms},{f}"),
    "units in cells": ("t,f", "{t} s,{f} Hz"),
    "an index": (",t,f", "{k},{t},{f}"),
    "late start": ("", "{unix:.0f},{f}"),
    "Unix ms": ("timestamp,value", "{unix_ms:.0f},{f}"),
    "Unix ns": ("timestamp,value", "{unix_ms:.0f}000000,{f}"),
    "serial days": ("Time,Hz", "{serial:.10f},{f}"),
    "Fingrid": ("Time,Value", "{d:%Y-%m-%d %H:%M:%S}.000,{f}"),
    "Fingrid's portal": (
        '"startTime";"endTime";"Frequency - real time data"',
        '"{d:%Y-%m-%dT%H:%M:%S}.000Z";"{d:%Y-%m-%dT%H:%M:%S}.000Z";{f}',
    ),
    "NESO": ("dtm,f", "{d:%Y-%m-%d %H:%M:%S} +0000,{f}"),
    "Elexon": ("HDR,SYSTEM FREQUENCY DATA", "FREQ,{d:%Y%m%d%H%M%S},{f}"),
    "TransnetBW": ("Datum;Uhrzeit;Frequenz", "{d:%d.%m.%Y};{d:%H:%M:%S};{comma}"),
    "RTE": ("DATE;FREQUENCE(en Hz)", "{d:%d/%m/%Y %H:%M:%S};{comma}"),
    "weekday": ("Datum Zeit;A:f_soll_aktiv [Hz];f [Hz]", "Mi. {d:%d.%m.%y %H:%M:%S};50,0;{comma}"),
    "American": ("Date,Time,Freq", "{d:%m/%d/%Y},{d:%I:%M:%S %p},{f}"),
    "Finnish": ("Aika;Taajuus", "{d:%d.%m.%Y %H.%M.%S};{comma}"),
    "compact day": ("date,time,f", "{d:%Y%m%d},{d:%H:%M:%S},{f}"),
    "clock": ("", "{d:%H:%M:%S},{f}"),
    "stamps and spaces": ("", "{d:%Y-%m-%d %H:%M:%S} {f}"),
    "Excel's minutes": ("Time,Frequency", "{d:%M:%S}.0,{f}"),
    "stated minutes": ("Time (mm:ss),Frequency", "{d:%M:%S},{f}"),
    "PMU": (
        "Timestamp,Status,VA mag (kV),VA angle (deg),P (MW),PMU1:Freq,PMU1:dFreq",
        "{d:%d-%b-%Y %H:%M:%S}.000,0,59.8,{k}1.5,50.3,{f},0.01",
    ),
    "PMU's counters": ("SOC,FRACSEC,FREQ,ROCOF (Hz/s)", "{unix:.0f},0,{f},0.0"),
    "whole mHz": ("t,f (mHz)", "{t},{f}e3"),
    "off 50": ("t,Deviation from 50 Hz (mHz)", "{t},{mhz:.0f}"),
    "both": ("t,deviation (mHz),frequency (Hz)", "{t},{mhz:.0f},{f}"),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("newest_first", [False, True])
def test_each_form_gives_the_same_samples(read, form, newest_first):
    lines = table(*FORMS[form]).splitlines()
    if newest_first:
        lines[-len(HZ) :] = lines[: -len(HZ) - 1 : -1]
    assert read("\n".join(lines)) == (TIME_S, HZ, False)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_any_encoding(read, encoding):
    text = table("Durée;Fréquence", "{t};{comma}").replace("\n", "\r\n")
    assert read(text.encode(encoding)) == (TIME_S, HZ, False)


@pytest.mark.parametrize(
    ("header", "cell"), [("Δf [mHz]", "{mhz:.0f}"), ("Frequency deviation (Hz)", "{off:.3f}")]
)
def test_a_deviation_counts_from_the_nominal_and_may_be_0(read, header, cell):
    time_s, off_hz, is_deviation = read(table(f"t,{header}", "{t}," + cell))
    assert (time_s, is_deviation) == (TIME_S, True)
    assert off_hz == pytest.approx([f - 50 for f in HZ])


@pytest.mark.parametrize("apart", [False, True])
def test_a_workbook_with_dates(tmp_path, apart):
    book = Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Data")
    sheet.append(["Date", "Time", "Hz"][not apart :])
    for t, f in zip(TIME_S, HZ, strict=True):
        stamp = START + timedelta(seconds=t)
        sheet.append([stamp.date(), stamp.time(), f] if apart else [stamp, f])
    book.save(path := tmp_path / "grid.xlsx")
    assert read_frequency(path, (0, None)) == (TIME_S, HZ, False)
    book.copy_worksheet(sheet).title = "More"
    book.save(path)
    with pytest.raises(InputError, match='Choose one with sheet = "Data"'):
        read_frequency(path, (0, None))
    assert read_frequency(path, (0, None), sheet="More") == (TIME_S, HZ, False)


@pytest.mark.parametrize(
    "stamps",
    [
        ("2024-10-27T02:59:59+02:00", "2024-10-27T02:00:00+01:00", "2024-10-27T01:00:01Z"),
        ("31.03.2024 01:59:59 CET", "31.03.2024 03:00:00 CEST", "31.03.2024 03:00:01 CEST"),
        ("01/02/2024 23:59:59", "02/02/2024 00:00:00", "02/02/2024 00:00:01"),
        ("01/02/2024 23:59:59", "01/03/2024 00:00:00", "01/03/2024 00:00:01"),
        ("2024-01-02 23:59:59", "2024-01-03", "2024-01-03 00:00:01"),
    ],
)
def test_zones_and_dates(read, stamps):
    assert read("".join(f"{stamp},50.1\n" for stamp in stamps))[0] == [0, 1, 2]


def test_parts_of_a_second_are_exact(read):
    expected = [round(0.02 * k, 2) for k in range(8)]
    for row in "{unix:.2f},{f}", "{d:%Y/%m/%d %H:%M:%S.%f},{f}":
        assert read(table("", row, step_s=0.02))[0] == expected
    assert read(table("Time,ms,f", "{d:%H:%M:%S},{ms:.0f},{f}", step_s=0.02))[0] == expected


def test_rows_that_share_a_coarse_stamp_are_spread(read, caplog):
    lines = table("Time,f", "{d:%H:%M:%S},{f}", HZ * 2, step_s=0.25).splitlines()
    del lines[1]
    assert read("\n".join(lines))[:2] == ([0.25 * k for k in range(15)], (HZ * 2)[1:])
    assert "each time stamp has 4 rows" in caplog.text


@pytest.mark.parametrize("cell", ["", "NaN", "0", "0.000", "#N/A", "-"])
def test_an_empty_sample_is_bridged_and_named(read, caplog, cell):
    text = table(*FORMS["clean"]).replace("49.901", cell)
    assert read(text)[:2] == (TIME_S[:3] + TIME_S[4:], HZ[:3] + HZ[4:])
    assert "grid.csv: row 5 has no frequency" in caplog.text
    assert "row 6 comes after a gap of 2 s" in caplog.text


def test_what_is_skipped_is_named(read, caplog):
    lines = table("t,f,volts", "{t},{f},230").splitlines()
    text = "\n".join([*lines[:4], lines[3], "", "# a remark", lines[0], *lines[4:], "Mean,49.99"])
    assert read(text) == (TIME_S, HZ, False)
    for named in "row 5 only repeats", "from row 14 on", 'Not used: column C "volts"':
        assert named in caplog.text


def test_a_clean_file_draws_no_remark(read, caplog):
    assert read("0,50\n1,49.5\n30,49.5\n") == ([0, 1, 30], [50, 49.5, 49.5], False)
    assert not caplog.text


def test_a_part_has_a_sample_at_each_end_and_ignores_faults_elsewhere(read):
    time_s, hz, _ = read(table(*FORMS["NESO"]).replace("50.1\n", "9999\n"), (1.5, 4))
    assert (time_s, hz) == ([0, 0.5, 1.5, 2.5], pytest.approx([49.9685, *HZ[2:5]]))
    with pytest.raises(InputError, match="lasts 7 s, so it has no part from 0 to 8 s"):
        read(table(*FORMS["NESO"]), (0, 8))


def test_one_of_several_frequencies_is_chosen(read):
    text = table("t,Freq north,Freq south", "{t},50.5,{f}")
    with pytest.raises(InputError, match='Choose one with column = "B"'):
        read(text)
    assert read(text, column="C") == read(text, column="freq south") == (TIME_S, HZ, False)


def clock(*stamps):
    return "".join(f"2024-03-31 {stamp},50.0{k}\n" for k, stamp in enumerate(stamps))


REFUSED = {
    "": "has no rows of a time and a frequency",
    "f\n50\n49.9\n": "has no rows of a time and a frequency",
    "t,f\n0,50\n": "fewer than two samples",
    "t,f\n0,5O\n1,50\n2,50\n": 'row 2, column B "f": "5O" is not',
    "t,f\n0,50\n1,oops\n2,50\n": 'row 3, column B "f": "oops" is not a number',
    "t,f\n0,50\nsoon,50\n2,50\n": 'row 3, column A "t": "soon" is not a number',
    "t,f\n#DIV/0!,50\n1,50\n2,50\n": 'row 2, column A "t": "#DIV/0!" is not',
    "t,f\n0,50\n,50\n2,50\n": 'row 3, column A "t"',
    "t,f\n0,50\n1,inf\n2,50\n": "row 3, .* is not finite",
    "t,f\n0,50\n1,-1\n2,50\n3,50": "row 3: -1 Hz is far from the 50 Hz",
    "t,f\n0,50\n2,50\n1,50\n3,50\n": "row 4: the time goes back by 1 s from row 3. Sort",
    "t,f\n0,50\n1,50\n1,49.8\n3,50\n": "row 4: has the time of row 3, with another frequency",
    "t,f\n0,0.01\n1,-0.02\n": "row 2: .* does not say what they are",
    "t,deviation\n0,10\n1,20\n2,12\n": "does not say what they are",
    't,f (mHz)\n0,"49,985"\n1,"50,010"\n': "does not say what they are",
    "t,deviation from 50 Hz\n0,1\n1,2\n2,-1\n": "does not say what they are",
    "t,P (MW)\n0,50\n1,51\n": "no column holds a frequency",
    "0,49,98\n1,49,97\n2,50,01\n": "may have lost its decimals",
    "1,0.0,50.1\n2,0.5,50.2\n3,1.0,50.0\n": "no column is clearly the time",
    "sample,f\n1,50\n2,50.1\n": "no column is clearly the time",
    "12:00,50\n12:01,50\n": "may be hours and minutes, or minutes and seconds",
    "01/02/2024 12:00,50\n01/05/2024 12:00,50\n": "row 2, .* order of day, month and year",
    clock("01:00:00Z", "01:00:01"): "row 2, .* only some times state their zone",
    clock("02:59:58", "02:59:59", "02:00:00", "02:00:01"): "row 3: .* If the clocks changed",
    clock(*(f"01:59:5{s}" for s in range(4, 10)), "03:00:00"): "row 7: the time skips an hour",
    "time,station,f\n"
    + "".join(f"12:00:0{k // 2},{'AB'[k % 2]},50.0{k}\n" for k in range(8)): "row 3: has the time",
}


@pytest.mark.parametrize("text", REFUSED)
def test_what_is_in_doubt_is_refused(read, text):
    with pytest.raises(InputError, match=f"grid.csv: .*{REFUSED[text]}"):
        read(text)


@pytest.mark.parametrize("ceiling", ["BYTES", "ROWS", "SAMPLES", "COLUMNS"])
def test_each_size_has_a_limit(read, monkeypatch, ceiling):
    monkeypatch.setattr(ceilings, f"RECORDING_{ceiling}", 1)
    with pytest.raises(InputError, match="limit"):
        read(table(*FORMS["clean"]))


def test_a_time_in_cycles_is_not_taken_for_seconds(read):
    with pytest.raises(InputError, match="unknown length"):
        read("Time (cycles),f (Hz)\n0,50\n25,49.9\n50,49.8\n")


def test_a_last_row_that_was_cut_off_is_pointed_out(read, caplog):
    read("t,f\n" + "".join(f"{k},49.95{k % 3}\n" for k in range(40)) + "40,49")
    assert "jumps by 0.95 Hz" in caplog.text
