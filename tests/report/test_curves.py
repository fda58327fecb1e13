import numpy as np
import pytest

from synth.report.chart import INTERVALS, band, line, simplified

TIME_S = np.arange(1, 200_001) * 1e-3


@pytest.fixture
def random():
    return np.random.default_rng(7)


def test_a_thinned_line_keeps_every_lone_spike_and_invents_no_point(random):
    signal = 0.01 * random.standard_normal(len(TIME_S))
    spikes = np.arange(137, len(TIME_S), 1_009)
    signal[spikes] = random.choice([-1, 1], len(spikes)) * random.uniform(1, 2, len(spikes))
    thin = line("", "", TIME_S, signal)
    kept = np.searchsorted(TIME_S, thin.x)
    assert len(kept) <= 4 * INTERVALS + 2
    assert {0, *spikes, len(TIME_S) - 1} <= set(kept)
    assert np.array_equal(thin.y, signal[kept]) and np.all(np.diff(kept) > 0)
    assert not set(spikes) <= set(range(0, len(TIME_S), len(TIME_S) // len(kept)))  # a plain stride


def test_the_first_cycles_keep_every_sample_for_a_log_axis():
    assert np.array_equal(line("", "", TIME_S, np.sin(TIME_S)).x[:50], TIME_S[:50])


def test_a_simplified_line_is_short_and_stays_within_its_tolerance():
    time_s = TIME_S[:1_500]
    signal = np.exp(-20 * time_s) * np.sin(300 * time_s) + 0.02 * (np.arange(1_500) == 1_001)
    short = simplified(line("", "", time_s, signal))
    assert len(short.x) < 400 and (short.y.min(), short.y.max()) == (signal.min(), signal.max())
    assert np.abs(np.interp(time_s, short.x, short.y) - signal).max() <= 0.001 * np.ptp(signal)


def test_a_band_holds_every_sample_and_no_more(random):
    signals = random.standard_normal((len(TIME_S), 5))
    outline = band("", TIME_S, signals)
    x, low, high = outline.x[: len(outline.x) // 2], *np.split(outline.y, 2)
    assert len(x) <= 4 * INTERVALS
    assert np.all(np.interp(TIME_S, x, low) <= signals.min(axis=1))
    assert np.all(np.interp(TIME_S, x, high[::-1]) >= signals.max(axis=1))
    assert np.isin(outline.y, signals).all()


def test_samples_that_are_not_finite_are_left_out():
    thin = line("", "", TIME_S[:4], np.array([1, -np.inf, np.nan, 2]))
    assert list(thin.y) == [1, 2]
