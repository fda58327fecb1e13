"""Each rule's figure, against closed forms for a droop behind lags."""

import numpy as np
import pytest
from pytest import approx

from synth.design.reserve import Reserve
from synth.design.reserve_rules import Conditions, Rule, reached
from synth.problem.rules import built_in

RULES = built_in("nordic-fcr-d")
RESERVE = Reserve(RULES, mw_per_hz=20, signs=(1,))
CONDITIONS = Conditions.between_the_tests(RESERVE)


def fulfilments(F=lambda s: 1 / (1 + s), steady=1.0, power=1.0, energy_s=5.0):
    return CONDITIONS.fulfilments(np.append(F(CONDITIONS.s), [steady, power, energy_s]))


@pytest.mark.parametrize("sign", [1, -1])
def test_an_instant_droop_reads_its_triangle_and_rectangle(sign):
    """The band is crossed in 0.4/0.24 s. A power from before the ramp does not count."""
    time_s = np.arange(0, RESERVE.end_s + 0.01, 0.01)
    off_hz = np.abs(np.interp(time_s, *RESERVE.crossing(sign)))
    power_mw = 28 + sign * 20 * (off_hz - 0.1).clip(0, 0.4)
    assert RESERVE.read(time_s, power_mw, sign) == approx([1, 1, 7.5 - 0.2 / 0.24], rel=1e-4)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_sines_read_a_delay_beside_a_drift(sign):
    time_s = np.arange(0, RESERVE.sine_ends_s[-1] + 0.02, 0.02)
    power_mw = 1e-3 * time_s - 20 * np.interp(time_s - 0.8, *RESERVE.sines(sign))
    s = 2j * np.pi / np.array(RULES.sines.periods_s[::-1])
    assert RESERVE.read_sines(time_s, power_mw, sign) == approx(np.exp(-0.8 * s), abs=2e-3)


def test_the_figures_on_a_grid_are_those_of_the_published_formulas():
    def F(s):
        return (1 + 3 * s) / (1 + 8 * s) / (1 + 0.5 * s)

    s = 2j * np.pi / np.geomspace(2.5, 700, 5000)
    weak, usual = (
        1450 / 0.4 * 50 / mw / (2 * mws / mw * s + 0.5)
        for mw, mws in ((23e3, 120e3), (42e3, 190e3))
    )
    found = {rule: reached(RULES, rule, x) for rule, x in fulfilments(F).items()}
    assert found[Rule.STABILITY] == approx(np.abs(1 + F(s) * weak).min(), rel=0.03)
    moved = 0.95 * np.abs(usual / (1 + F(s) * usual) / (1 + 70 * s))
    assert found[Rule.PERFORMANCE] == approx(moved.max(), rel=0.01)


@pytest.mark.parametrize(
    ("readings", "missed"),
    [
        ({}, []),
        ({"steady": 0.94}, [Rule.LEAST_STEADY]),
        ({"steady": 1.21}, [Rule.MOST_STEADY]),
        ({"power": 0.85}, [Rule.RAMP_POWER]),
        ({"energy_s": 3.1}, [Rule.RAMP_ENERGY]),
        ({"F": lambda s: np.exp(-1.6 * s)}, [Rule.STABILITY]),
        ({"F": lambda s: 0.1 + 0 * s}, [Rule.PERFORMANCE]),
    ],
)
def test_each_rule_fails_by_itself(readings, missed):
    assert [rule for rule, x in fulfilments(**readings).items() if x < 1] == missed


def test_a_curve_that_passes_wide_on_the_left_is_unstable():
    assert fulfilments(lambda s: 3 * np.exp(-3 * s) / (1 + s))[Rule.STABILITY] < -1
