"""The day study's own arithmetic, against figures worked by hand."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from studies.day import (
    DAY_S,
    HOUR_S,
    INTERVAL_S,
    PROBLEM,
    WINDOW_S,
    Day,
    Site,
    account_mwh,
    dispatch_mw,
)

SITE = Site.of(tomllib.loads(PROBLEM.read_text(encoding="utf-8")))


def test_the_droop_is_owed_beyond_the_dead_band():
    """5 % of 60 Hz is 3 Hz for 200 MW."""
    assert SITE.owed_mw(np.array([0.317, 0.01, -0.167])) == approx([-20, 0, 10])


@pytest.mark.parametrize(
    ("owed_mw", "response_mw", "sun_mw", "charge", "expected"),
    [
        (-20, -5, 100, 95, [15, 0, 15, 0]),  # the sun could have been shed
        (-20, 0, 8, 95, [20, 12, 8, 0]),  # but only as much as there is
        (10, 0, 100, 5, [10, 10, 0, 0]),  # an empty battery
        (10, 1, 196, 50, [9, 6, 3, 0]),  # the export limit
        (10, -2, 100, 50, [10, 0, 10, 2]),  # the wrong way
        (10, 13, 100, 50, [0, 0, 0, 3]),
    ],
)
def test_an_hour_is_accounted_as_by_hand(owed_mw, response_mw, sun_mw, charge, expected):
    row = dict.fromkeys(["sun_mw", "calm_solar_mw", "calm_pcc_mw"], sun_mw)
    row |= {"owed_mw": owed_mw, "charge_percent": charge, "calm_battery_mw": 0}
    row |= {"inertial_mw": 0.5, "battery_mw": 0.5, "solar_mw": sun_mw + response_mw}
    row["pcc_mw"] = row["solar_mw"] + row["battery_mw"]
    found = account_mwh(SITE, pd.DataFrame([row] * (HOUR_S // WINDOW_S)))
    assert list(found.values()) == approx([abs(owed_mw), *expected, 0.5, 0.5, -response_mw])


def test_the_dispatch_fills_and_empties_the_battery_and_never_passes_an_end():
    charges, day = [5.0], Day.drawn(0)
    for from_s in range(0, DAY_S, INTERVAL_S):
        sun_mw = SITE.solar_mw * np.interp(from_s, day.time_s, day.sun)
        power_mw = dispatch_mw(SITE, from_s / HOUR_S, sun_mw, charges[-1])
        assert 0 <= sun_mw + power_mw <= SITE.export_mw
        charges.append(charges[-1] - 100 * power_mw * INTERVAL_S / HOUR_S / SITE.capacity_mwh)
    assert min(charges) == 5 and 94.9 < max(charges) < 95 and charges[-1] < 5.1


def test_the_day_has_a_night_clouds_and_events_each_way():
    day = Day.drawn(0)
    noon = day.sun[abs(day.time_s - 12.5 * HOUR_S) < 2 * HOUR_S]
    assert not day.sun[: 6 * HOUR_S].any() and noon.max() == 1 and noon.min() < 0.7
    assert day.deviation_hz.min() < -0.15 and day.deviation_hz.max() > 0.15
    assert np.median(abs(day.deviation_hz)) == approx(0.675 * 0.02, rel=0.15)
