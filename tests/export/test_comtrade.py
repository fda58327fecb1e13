import comtrade
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from synth.base.errors import InputError
from synth.export import write_comtrade


def read_back(columns, path, **options):
    cfg, _ = write_comtrade(columns, path, **options)
    return comtrade.load(str(cfg), use_double_precision=True)


def test_a_simulated_trace_reads_back(event, tmp_path):
    trace = event(0)
    record = read_back(trace.columns, tmp_path / "run.csv", frequency_hz=50, trigger_s=0.1)
    assert {path.name for path in tmp_path.iterdir()} == {"run.cfg", "run.dat"}
    assert (record.frequency, record.trigger_time) == (50, pytest.approx(0.1))
    assert ["t_s", *record.analog_channel_ids] == list(trace.columns)
    np.testing.assert_allclose(record.time, trace.time_s, atol=1e-9)
    for channel, values in zip(record.cfg.analog_channels, record.analog, strict=True):
        wanted = trace[channel.name]
        np.testing.assert_allclose(values, wanted, rtol=1e-15, atol=1.2e-10 * np.ptp(wanted))
        assert channel.name.endswith("_" + channel.uu.lower().replace("%", "percent"))


@given(values=st.lists(st.floats(-1e9, 1e9, allow_subnormal=False), min_size=1, max_size=6))
def test_any_values_at_uneven_times(tmp_path_factory, values):
    time_s = np.arange(len(values)) ** 2 / 7
    record = read_back({"t_s": time_s, "x": values}, tmp_path_factory.mktemp("trace") / "a")
    np.testing.assert_allclose(record.time, time_s, atol=1e-8)
    np.testing.assert_allclose(record.analog[0], values, 1e-15, 1.2e-10 * np.ptp(values))


def test_names_cannot_break_the_lines_and_gaps_stay_gaps(tmp_path):
    frame = pd.DataFrame({"t_s": [0, 1], "a,b\n風_pu": [1, np.nan], "x" * 200 + "_mw": [2, 2]})
    record = read_back(frame, tmp_path / "v1.2", station="north, \r\nsouth")
    assert (tmp_path / "v1.2.cfg").exists()
    assert record.analog_channel_ids == ["a;b 風_pu", f"{'x' * 63}~{'x' * 61}_mw"]
    np.testing.assert_array_equal(record.analog, [[1, np.nan], [2, 2]])


@pytest.mark.parametrize(
    "columns", [{"x": [1]}, {"t_s": [0]}, {"t_s": [1, 0], "x": [1, 2]}, {"t_s": [0], "x": [1, 2]}]
)
def test_what_is_no_trace_is_refused(tmp_path, columns):
    with pytest.raises(InputError, match="t_s"):
        write_comtrade(columns, tmp_path / "a")


def test_the_revision_of_1999_has_short_samples_and_plain_names(tmp_path):
    wave = np.append(np.sin(np.arange(99.0)), np.nan)
    columns = {"t_s": np.arange(100) / 1000, "風" + "x" * 99 + "_pu": wave}
    record = read_back(columns, tmp_path / "a.cfg", revision=1999)
    lines = (tmp_path / "a.cfg").read_text(encoding="ascii").splitlines()
    assert (lines[0], lines[-2:]) == ("synth,synth,1999", ["BINARY", "1000"])
    assert len(record.analog_channel_ids[0]) == 64
    assert (tmp_path / "a.dat").stat().st_size == 100 * (4 + 4 + 2)
    np.testing.assert_allclose(record.analog[0], wave, rtol=0, atol=2 * 7.7e-6)
