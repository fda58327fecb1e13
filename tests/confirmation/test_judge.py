"""Each check of one run in the envelope. It fails where the plant is not the one that is judged."""

from dataclasses import replace

import pytest

from synth.confirmation.envelope.judge import LIMITS, Conduct, judged
from synth.confirmation.names import Kind
from synth.problem.scenario import Scenario

FALL = {"kind": "frequency-ramp", "time_s": 0.1, "rate_hz_per_s": -2, "duration_s": 0.75}
JUMP = {"kind": "phase-jump", "time_s": 0.1, "angle_deg": -10}
DIP = {"kind": "voltage-dip", "time_s": 0.1, "retained_pu": 0.7, "duration_s": 10}
HUM = {"kind": "perturbation", "time_s": 0.1, "axis": "q", "frequency_hz": 20, "amplitude_pu": 0.01}
CLOUD = {"kind": "available-power", "time_s": 0.1, "unit": "east", "active_mw": 1, "duration_s": 1}
NARROW, WIDE = {"power_range_mw": [-2.5, 2.5]}, {"charge_range_percent": [0, 100]}


def scenario(*events, duration_s=4, **start):
    grid = {"grid": "infinite-bus", "short_circuit_ratio": 8, "x_over_r": 10, "voltage_pu": 1}
    start = {"dispatch_mw": {"east": 2.4, "west": 2.4}, "reactive_mvar": 10} | start
    run = {"start": start, "event": list(events), "duration_s": duration_s, "sample_s": 0.002}
    return Scenario.model_validate(grid | run)


def failed(checks):
    return {check.kind for check in checks if not check.passed}


def mistaken(ran, run, *, design=None, stated=None):
    """The checks that fail when one design's run is taken for another's, or for another run."""
    return failed(Conduct(design or ran, stated or run, Conduct.of(ran, run).trace).checks())


@pytest.mark.parametrize(
    "run",
    [
        scenario(FALL),
        scenario(JUMP),
        scenario(FALL, charge_percent={"east": 5.02}, duration_s=10),
        scenario({"kind": "set-point-step", "time_s": 0.1, "unit": "west", "active_mw": -60}),
    ],
)
def test_a_plant_that_meets_its_limits_passes(merchant, run):
    _, checks = judged(merchant(grid={"export_limit_mw": 120}), run)
    assert {check.kind for check in checks} == {Kind.COMPLETION, *LIMITS}
    assert not failed(checks)


def test_a_run_that_is_not_yet_at_rest_is_watched_for_longer(merchant):
    brief = scenario(JUMP, duration_s=1.05)
    assert Kind.REST in failed(Conduct.of(merchant(), brief).checks())
    watched, checks = judged(merchant(), brief)
    assert watched.duration_s > 15
    assert not failed(checks)


def test_a_failure_counts_only_at_a_finer_step(merchant):
    run = scenario(DIP, duration_s=1)
    shown, checks = judged(merchant(), run)
    assert (shown.step_s, bool(failed(checks))) == (run.step_s / 4, True)


@pytest.mark.parametrize(
    ("unit", "tables", "kind"),
    [
        ({"current_limit_pu": 0.8}, {}, Kind.LASTING_CURRENT),
        (NARROW, {}, Kind.POWER_RANGE),
        (None, {"grid": {"export_limit_mw": 90}}, Kind.PCC_LIMIT),
        (None, {"target": {"response_limit_mw": 10}}, Kind.SHORTFALL),
    ],
)
def test_a_limit_that_is_passed_is_caught(merchant, unit, tables, kind):
    assert mistaken(merchant(), scenario(FALL), design=merchant(unit, **tables)) == {kind}


def test_the_time_beyond_the_export_limit_counts_during_any_ramp(merchant):
    limited = merchant(grid={"export_limit_mw": 72})
    for ramp_s, beyond_s in (1.5, 3.8), (2.5, 3.8):
        run = scenario(FALL | {"rate_hz_per_s": -1, "duration_s": ramp_s})
        checks = Conduct(limited, run, Conduct.of(merchant(), run).trace).checks()
        (check,) = (each for each in checks if each.kind is Kind.PCC_LIMIT)
        assert check.value == pytest.approx(beyond_s, abs=0.12)


def test_storage_that_goes_on_past_its_end_is_caught(merchant):
    run = scenario(charge_percent={"east": 5.02})
    assert mistaken(merchant(WIDE), run, design=merchant()) == {Kind.CHARGE_RANGE}


def test_power_that_is_withheld_is_caught(merchant):
    assert mistaken(merchant(NARROW), scenario(FALL), design=merchant()) == {Kind.SHORTFALL}


def test_the_top_of_the_range_follows_what_is_available(merchant):
    sunny = merchant({"available_mw": 2.4, "dispatch_mw": None, "power_range_mw": [0, 3]})
    cloudy, clear = scenario(CLOUD, dispatch_mw={}), scenario(dispatch_mw={})
    assert not failed(judged(sunny, cloudy)[1])
    assert Kind.POWER_RANGE in mistaken(sunny, clear, stated=cloudy)
    assert mistaken(sunny, cloudy, stated=clear) == {Kind.SHORTFALL}


def test_sun_that_would_fill_what_the_droop_sheds_is_not_owed(merchant):
    unit = {"available_mw": 2.4, "dispatch_mw": None, "power_range_mw": [0, 3]}
    rise = FALL | {"rate_hz_per_s": 0.5}, CLOUD | {"active_mw": 3}
    _, checks = judged(
        merchant(unit, grid={"export_limit_mw": 72}), scenario(*rise, dispatch_mw={})
    )
    assert not failed(checks)


@pytest.mark.parametrize(
    ("event", "kinds"),
    [
        (FALL, {Kind.POLE_SLIP, Kind.SYNCHRONISM, Kind.REST}),
        (HUM, {Kind.RIPPLE}),
        (DIP, {Kind.PCC_VOLTAGE}),
        ({"kind": "set-point-step", "time_s": 0.1, "reactive_mvar": -600}, {Kind.RECOVERY}),
    ],
)
def test_a_plant_that_does_not_return_to_rest_is_caught(merchant, event, kinds):
    assert kinds <= mistaken(merchant(), scenario(event), stated=scenario())


@pytest.mark.parametrize(
    ("extreme", "kind"),
    [
        ({"least_dc_voltage_pu": 0.69}, Kind.LEAST_DC_VOLTAGE),
        ({"most_dc_voltage_pu": 1.26}, Kind.LARGEST_DC_VOLTAGE),
    ],
)
def test_a_dc_link_is_judged_by_its_extremes(merchant, extreme, kind):
    calm = Conduct.of(merchant(), scenario(duration_s=1))
    east, west = calm.trace.extremes
    trace = replace(calm.trace, extremes=(east, replace(west, **extreme)))
    (check,) = (each for each in replace(calm, trace=trace).checks() if not each.passed)
    assert (check.kind, check.unit) == (kind, "west")


def test_a_plant_that_keeps_its_fault_current_is_caught(merchant):
    over, lasting = (scenario(DIP | {"retained_pu": 0.9, "duration_s": s}) for s in (0.3, 10))
    assert Kind.REACTIVE_RETURN not in mistaken(merchant(), over)
    assert Kind.REACTIVE_RETURN in mistaken(merchant(), lasting, stated=over)
