"""A suite's figures on waveforms that are written down, so that each has a closed form."""

import math

import numpy as np
import pytest
from pytest import approx

from synth.base.errors import InputError
from synth.emt import Trace
from synth.instruments.signals import Signals
from synth.instruments.site import Site
from synth.instruments.suite import judged
from synth.instruments.suite_file import OperatorsTest

T = np.round(np.arange(0, 2.0001, 0.0005), 12)
FAULT = {"kind": "fault", "time_s": 0.2, "phases": "bc", "duration_s": 0.4}
SWELL = {"kind": "voltage-dip", "time_s": 0.2, "retained_pu": 1.2, "duration_cycles": 20}
IN, AFTER = (T > 0.2) & (T <= 0.6), T > 0.6
RATING_PU, RATED_PU = 1.188, 1.023  # of the merchant battery: MVA and MW, on 100 MVA
ASKED = {"from_cycles": 4, "gain": 2, "cap_pu": 0.9}
LATE = {"from_s": 1, "to_s": 2}


@pytest.fixture
def figure(designed):
    """Of these sequence phasors at the PCC. Currents are on the rating."""

    def measure(criterion, v1=1.0, i1=0.0, v2=0.0, i2=0.0, v0=0.0, events=(FAULT,), hertz=60):
        stated = {"name": "a", "short_circuit_ratio": 10, "duration_s": 2, "event": events}
        test = OperatorsTest(**stated, criterion=[criterion])
        columns, wave = {"t_s": T}, np.exp(1j * math.tau * hertz * T)
        for phase, lag in zip("abc", np.exp(-1j * math.tau / 3 * np.arange(3)), strict=True):
            columns[f"pcc_v{phase}_pu"] = ((v1 * lag + v2 / lag + v0) * wave).real
            columns[f"pcc_i{phase}_pu"] = RATING_PU * ((i1 * lag + i2 / lag) * wave).real
        power = RATING_PU * v1 * np.conj(i1) + 0 * T
        signals = {"p": power.real, "q": power.imag, "v": np.abs(v1) + 0 * T}
        columns |= {f"pcc_{name}_pu": signal for name, signal in signals.items()}
        trace = Trace(columns | {"pcc_angle_rad": 0 * T}, hertz, 100, (), (), None, None)
        seen = Signals(test, Site.of(designed("merchant"), test), trace)
        return judged(seen, test.criteria[0]).check

    return measure


def lagged(start_s, lag_s):
    return 1 - np.exp(-np.maximum(T - start_s, 0) / lag_s)


@pytest.mark.parametrize("hertz", [50, 60])
@pytest.mark.parametrize(
    ("voltage", "before", "during", "event", "part"),
    [
        (0.8, 0, 0.36, FAULT, 0.36 / 0.4),
        (0.8, 0.2, 0.36, FAULT, 0.16 / 0.4),
        (0.3, 0, 0.81, FAULT, 0.81 / 0.9),
        (0.3, 0, -0.45, FAULT, -0.45 / 1.4),
        (1.15, 0, -0.27, SWELL, 0.27 / 0.3),
        (1.15, 0, 0.27, SWELL, -0.27 / 0.9),
    ],
)
def test_reactive_current_is_set_against_the_gain_or_the_cap(
    figure, hertz, voltage, before, during, event, part
):
    turn = np.exp(0.7j * IN)  # neither a jump, nor active current, nor unbalance counts
    check = figure(
        ASKED | {"kind": "reactive-current", "least": 0.8},
        v1=np.where(IN, voltage, 1) * turn,
        i1=(0.5 - 1j * np.where(IN, during, before)) * turn,
        v2=0.2 * IN,
        i2=0.3j * IN,
        events=[event],
        hertz=hertz,
    )
    assert (check.value, check.passed) == (approx(part, abs=0.005), part > 0.8)


def test_the_worst_cycle_of_the_worst_dip_counts(figure):
    second, lapse = (T > 1) & (T <= 1.4), (T > 1.3) & (T <= 1.33)
    dips = {"v1": 1 - 0.6 * (IN | second), "events": [FAULT, FAULT | {"time_s": 1}]}
    criterion = ASKED | {"kind": "reactive-current", "least": 0.8}
    assert figure(criterion, i1=-0.9j * (IN | second), **dips).passed
    check = figure(criterion, i1=-0.9j * (IN | second) + 0.45j * lapse, **dips)
    assert (check.value, check.passed) == (approx(0.5, abs=0.005), False)


@pytest.mark.parametrize("impedance", [0.5j, 0.1 + 1j, 2 + 1j, -0.4 + 1.5j])
def test_negative_sequence_current_is_that_of_the_impedance_which_draws_it(figure, impedance):
    v2 = 0.15 * np.exp(2j) * IN
    waves = {"v1": 1 - 0.3 * IN, "i1": 0.6 - 0.4j * IN, "v2": v2, "i2": -v2 / impedance}
    lead_deg, lead = 180 - np.angle(impedance, deg=True), {"kind": "negative-lead"}
    for limit, passes in ({"least": 85}, lead_deg > 85), ({"most": 105}, lead_deg < 105):
        check = figure(lead | limit | {"from_cycles": 4}, **waves)
        assert (check.value, check.passed) == (approx(lead_deg, abs=1), passes)
    for cap_pu in 0.9, 0.2:
        part = 0.15 / abs(impedance) / min(2 * 0.15, cap_pu)
        criterion = ASKED | {"kind": "negative-current", "cap_pu": cap_pu, "least": 0.8}
        check = figure(criterion, **waves)
        assert (check.value, check.passed) == (approx(part, abs=0.01), part > 0.8)


@pytest.mark.parametrize("lag_s", [0.008, 0.04])
def test_a_lag_responds_and_settles_in_its_own_time(figure, lag_s):
    """The mean over a cycle T of exp(−t/τ) is that times (τ/T)·(exp(T/τ) − 1)."""
    cycles = 60 * lag_s
    left = cycles * math.expm1(1 / cycles)
    waves = {"v1": 1 - 0.5 * IN, "i1": -0.8j * lagged(0.2, lag_s) * IN}
    check = figure({"kind": "current-response", "most": 2.5}, **waves)
    assert (check.value, check.passed) == (
        approx(cycles * math.log(left / 0.1), abs=0.06),
        lag_s < 0.01,
    )
    check = figure({"kind": "current-settling", "within_pu": 0.04, "most": 4}, **waves)
    assert (check.value, check.passed) == (
        approx(cycles * math.log(0.8 * left / 0.04), abs=0.06),
        lag_s < 0.01,
    )
    criterion = {"kind": "power-response", "from_s": 0.2, "to_s": 1, "most": 0.05}
    islanding = {"kind": "islanding", "time_s": 0.2}
    check = figure(criterion, i1=0.5 - 0.7 * lagged(0.2, lag_s), events=[islanding])
    assert (check.value, check.passed) == (
        approx(lag_s * math.log(10), abs=0.001),
        lag_s < 0.01,
    )


@pytest.mark.parametrize("size", [0.05, -0.3])
def test_active_power_in_a_dip_counts_with_either_sign(figure, size):
    criterion = {"kind": "active-power", "from_cycles": 4, "most": 0.15}
    first_cycles = (T > 0.2) & (T < 0.24)
    check = figure(criterion, v1=1 - 0.5 * IN, i1=size * IN + first_cycles - 0.9j * IN)
    assert check.value == approx(0.5 * abs(size) * RATING_PU / RATED_PU)
    assert check.passed == (size > 0)


@pytest.mark.parametrize("rest", [0.02, 0.07])
def test_the_largest_voltage_is_that_of_any_one_phase(figure, rest):
    criterion = {"kind": "largest-voltage", "from_cycles": 2, "most": 1.1}
    first_cycle = AFTER & (T < 0.615)
    check = figure(criterion, v1=1 + 0.3 * first_cycle, v2=rest * AFTER, v0=rest * AFTER)
    assert (check.value, check.passed) == (approx(1 + 2 * rest, abs=0.002), rest < 0.05)


def test_the_power_has_recovered_once_it_stays_in_its_band(figure):
    criterion = {"kind": "power-recovery", "within_pu": 0.1, "most": 1}
    lost = 0.8 * RATED_PU / RATING_PU * (T > 0.2)
    for lag_s in 0.2, 0.6:
        check = figure(criterion, i1=0.7 - lost * (1 - lagged(0.6, lag_s)))
        assert check.value == approx(lag_s * math.log(8) + 1 / 120, abs=0.002)
        assert check.passed == (lag_s < 0.5)
    relapse = (T > 1.7) & (T <= 1.8)
    assert figure(criterion, i1=0.7 - lost * (IN | relapse)).value == approx(1.215, abs=0.002)
    never = figure(criterion, i1=0.7 - lost)
    assert (never.value, never.passed) == (None, False)


@pytest.mark.parametrize("size", [0.003, 0.03])
def test_swings_and_offsets_of_voltage_and_reactive_power(figure, size):
    swing = size * np.sin(math.tau * 2 * T)
    for kind, waves, value in (
        ("voltage-swing", {"v1": 1 + swing}, 2 * size),
        ("voltage-change", {"v1": 1 + swing - size * AFTER}, size),
        ("reactive-swing", {"i1": 0.5 + 1j * swing}, 2 * size * RATING_PU / RATED_PU),
    ):
        check = figure(LATE | {"kind": kind, "most": 0.01}, **waves)
        assert (check.value, check.passed) == (approx(value, rel=0.01), size < 0.01)


@pytest.mark.parametrize("mvar", [16.5, 5])
def test_the_voltage_droop_is_on_its_own_base(figure, mvar):
    """With 4 % on 33 Mvar, a fall of 0.02 pu asks for 16.5 Mvar."""
    waves = {"v1": 1 - 0.02 * AFTER, "i1": -1j * AFTER * mvar / 100 / 0.98 / RATING_PU}
    check = figure(LATE | {"kind": "voltage-droop-error", "most": 0.05}, **waves)
    assert (check.value, check.passed) == (approx((16.5 - mvar) / 102.3, abs=1e-6), mvar > 10)


def test_a_window_that_a_fault_is_too_short_for_is_refused(figure):
    with pytest.raises(InputError, match="lower its from_cycles"):
        figure({"kind": "active-power", "from_cycles": 30, "most": 1})
