from pathlib import Path

import comtrade
import numpy as np
import pandas as pd
import pytest

import synth

SHORT = 'format = 1\ngrid = "nine-bus-machines"\nduration_s = 1\n'


def strongest_hz(time_s, values, above_hz=0):
    frequencies_hz = np.fft.rfftfreq(len(values), time_s[1] - time_s[0])
    sizes = np.abs(np.fft.rfft(values * np.hanning(len(values))))
    return frequencies_hz[np.argmax(sizes * (frequencies_hz > above_hz))]


@pytest.mark.parametrize("sample_s", [0.005, 0.01, 0.01675, 0.02, 0.05, 1])
def test_a_long_sample_time_is_divided_and_that_is_said(command, caplog, sample_s):
    Path("s.toml").write_text(f"{SHORT}sample_s = {sample_s}")
    for output in ("w.csv", "w.cfg"):
        assert command("simulate", "s.toml", "--waveforms", "-o", output)[0] == 0
    assert f"s.toml: sample_s = {sample_s:g} is too long to show a wave of 60 Hz" in caplog.text
    table, record = pd.read_csv("w.csv", index_col="t_s"), comtrade.load("w.cfg")
    phase = record.analog[record.analog_channel_ids.index("va5_pu")]
    assert strongest_hz(table.index, table["va5_pu"]) == pytest.approx(60, abs=1)
    assert strongest_hz(record.time, np.array(phase)) == pytest.approx(60, abs=1)
    plain = synth.simulate("s.toml")
    np.testing.assert_allclose(table.loc[plain.index, "v5_pu"], plain["v5_pu"], rtol=1e-9)


@pytest.mark.parametrize(("sample_s", "waveforms"), [(0.001, True), (0.002, True), (0.02, False)])
def test_a_sample_time_that_will_do_is_kept(caplog, sample_s, waveforms):
    scenario = {"grid": "nine-bus-machines", "duration_s": 0.1, "sample_s": sample_s}
    assert synth.simulate(scenario, waveforms=waveforms).index[1] == sample_s
    assert not caplog.text


def test_a_perturbation_keeps_its_side_bands(ran):
    ripple = {"kind": "perturbation", "time_s": 0, "axis": "d", "frequency_hz": 700}
    scenario = {"grid": "infinite-bus", "duration_s": 0.5, "event": [ripple]}
    trace = synth.simulate(scenario, design=ran("paper-case-2"), waveforms=True)
    found_hz = strongest_hz(trace.index, trace["pcc_va_pu"], above_hz=150)
    assert abs(found_hz - 700) == pytest.approx(50, abs=3)


@pytest.mark.parametrize(
    "names", [["UP.CFG", "UP.DAT"], ["Up.Cfg", "Up.Dat"], ["z.cff"], ["Z.CFF"]], ids=str
)
def test_comtrade_gets_the_names_that_are_printed(command, names):
    Path("s.toml").write_text(SHORT)
    status, text = command("simulate", "s.toml", "-o", names[0])
    assert (status, {path.name for path in Path().iterdir()}) == (0, {"s.toml", *names})
    assert text.endswith(f"to {' and '.join(names)}.\n")
    record = comtrade.load(names[0])
    voltage = record.analog[record.analog_channel_ids.index("v5_pu")]
    np.testing.assert_allclose(voltage, synth.simulate("s.toml")["v5_pu"], rtol=1e-6)


def test_the_revision_of_1999_is_offered(command):
    Path("s.toml").write_text(SHORT)
    assert command("simulate", "s.toml", "--comtrade-revision", 1999, "-o", "a.cfg")[0] == 0
    synth.simulate("s.toml", "b.cfg", comtrade_revision=1999)
    assert comtrade.load("a.cfg").rev_year == comtrade.load("b.cfg").rev_year == "1999"


@pytest.mark.parametrize(
    ("output", "year", "fix"),
    [
        ("a.csv", 1999, "trace.cfg"),
        (None, 1999, "trace.cfg"),
        ("a.cff", 1999, "End the name in .cfg"),
        ("a.cfg", 1991, "1999 or 2013"),
    ],
)
def test_a_revision_that_cannot_be_met_is_refused(command, output, year, fix):
    with pytest.raises(synth.InputError, match=fix):
        synth.simulate({"duration_s": 1}, output, comtrade_revision=year)
    assert not list(Path().iterdir())


def test_csv_under_another_name_says_so(command, caplog):
    Path("s.toml").write_text(SHORT)
    assert command("simulate", "s.toml", "-o", "a.xlsx")[0] == 0
    assert "a.xlsx: holds CSV" in caplog.text
