"""The runs for several steps, ramps, recordings, ramp limits, notches, wear and step_bounds."""

from dataclasses import replace

import numpy as np
import pytest

import synth
from synth.base.progress import silent
from synth.confirmation import audit
from synth.confirmation.design_step import main_runs, step_scenarios
from synth.confirmation.envelope import events
from synth.confirmation.envelope.figures import figure_findings
from synth.confirmation.envelope.judge import Conduct
from synth.confirmation.names import Kind
from synth.confirmation.small_signal import requested_checks
from synth.confirmation.stated.plan import stated_runs
from synth.confirmation.stated.run import run_of
from synth.confirmation.stated.wear import wandering
from synth.confirmation.trial import Trial
from synth.design.droop_lag import DroopLag
from synth.design.model import Design
from synth.design.target import DesiredResponse
from synth.linear.system import System
from synth.problem.scenario import FrequencyRamp

STEP = {"active_mw": 20, "horizon_s": 2}
RAMP = {"kind": "ramp", "rate_hz_per_s": 0.2, "duration_s": 2, "horizon_s": 4}
TIME_S = np.linspace(0, 4, 41)
TRACE = {"kind": "trace", "time_s": TIME_S, "frequency_hz": 50 + 0.1 * np.cos(TIME_S)}
IN_2_S = {"time_s": [0, 2, 8], "least": [0, 0.6, 0.95], "most": [1.05, 1.05, 1.05]}


@pytest.fixture
def stating(merchant):
    """The stored controllers of two equal halves, on one grid."""

    def restated(*disturbances, unit=None, **tables):
        grid = {"short_circuit_mva": 1500, "voltage_pu": 1.0, "x_over_r": 10}
        return merchant(unit, disturbance=[STEP, *disturbances], grid=grid, **tables)

    return restated


def checks_of(design, stage="stated"):
    trial = Trial(design, silent)
    checks = trial.stated(0) if stage == "stated" else getattr(trial, stage)()
    return {(check.run, check.kind): check for check in checks}


def failed(checks):
    return {place for place, check in checks.items() if not check.passed}


def giving(design, *sizes):
    """With controllers that give these multiples of what the factors say."""

    def changed(unit, size):
        return replace(unit, T=System(unit.T.A, unit.T.B, unit.T.C / size, unit.T.D / size))

    return replace(design, units=tuple(map(changed, design.units, sizes)))


def factors_of(design):
    return [unit.m for unit in design.units], [unit.mv for unit in design.units]


def lagging(design, *terms):
    """With a droop that lags by these gains and lags."""
    built = replace(design.target.coefficients, droop_lag=DroopLag(*zip(*terms, strict=True)))
    task = replace(design.task, target=DesiredResponse.built(built, design.plant))
    return Design.from_factors(task, *factors_of(design))


@pytest.fixture
def everything(stating):
    notch = [{"frequency_hz": 0.5, "largest_share": 0.51}]
    unit = {"wear_cost": 1, "ramp_limit_mw_per_s": 1.2, "notch": notch}
    return stating(RAMP, TRACE, unit=unit, target={"step_bounds": IN_2_S})


def test_a_problem_that_states_none_of_this_has_no_such_run(designed):
    assert stated_runs(designed("merchant")) == []


def test_a_sound_design_passes_each_check_that_the_audit_asks_for(everything):
    checks = checks_of(everything) | checks_of(everything, "design_step")
    assert not failed(checks)
    runs = {run for run, _ in checks}
    assert runs >= {"disturbance 2, frequency rising", "sine of 0.5 Hz", "frequency step"}
    asked = {
        (run, each.kind): each.limit
        for run, _, _, required in audit._runs(everything)
        for each in required
        if run in runs
    }
    is_asked = {place for place in checks if place[1] not in (Kind.COMPLETION, Kind.ISLAND_LOAD)}
    assert asked == {place: checks[place].limit for place in is_asked}


@pytest.mark.parametrize(
    ("keys", "kind"),
    [
        ({"unit": {"ramp_limit_mw_per_s": 0.6}}, Kind.FACTORS_RAMP),
        ({"unit": {"notch": [{"frequency_hz": 1, "largest_share": 0.45}]}}, Kind.FACTORS_NOTCH),
        ({"target": {"step_bounds": IN_2_S | {"most": [0.5, 1, 1]}}}, Kind.TARGETS_BOUNDS),
        (
            {
                "unit": {"wear_cost": 1},
                "objective": {"minimise": "wear", "largest_utilisation": 0.1},
            },
            Kind.LARGEST_UTILISATION,
        ),
    ],
)
def test_factors_that_break_a_constraint_fail_without_a_run(stating, everything, keys, kind):
    assert [check.passed for check in requested_checks(everything)] == [True] * 3
    assert [c.kind for c in requested_checks(stating(**keys)) if not c.passed and c.remedy] == [
        kind
    ]


def test_a_factor_that_is_not_the_pinned_one_fails(stating):
    design = stating()
    document = design.problem.to_document()
    document["unit"][1]["participation"] = {"num": [0.4], "den": [1]}
    pinned = replace(design, task=replace(design.task, problem=synth.load_problem(document)))
    (check,) = requested_checks(pinned)
    assert (check.kind, check.passed, check.unit) == (Kind.PINNED_FACTOR, False, "west")


def test_controllers_that_split_otherwise_fail(everything):
    """The file's factors, pinned or not, say a half each."""
    checks = checks_of(giving(everything, 1.4, 0.6))
    for run in "disturbance 2, frequency falling", "disturbance 3, recorded frequency":
        assert {(run, Kind.SHARE_OF_THE_RESPONSE), (run, Kind.OWN_SHARE)} <= failed(checks)
        assert checks[run, Kind.RESPONSE].passed
    notch, wear = checks["sine of 0.5 Hz", Kind.NOTCH], checks["frequency noise", Kind.WEAR]
    assert (notch.passed, notch.unit, wear.passed) == (False, "east", False)
    assert (notch.value, wear.value) == pytest.approx((0.7 / 0.51, 0.4), abs=0.03)


def test_controllers_that_give_too_much_fail(everything):
    checks = checks_of(giving(everything, 1.2, 1.2))
    response = checks["disturbance 2, frequency rising", Kind.RESPONSE]
    bounds = checks["frequency step", Kind.STEP_BOUNDS]
    assert not response.passed and response.value == pytest.approx(0.2, abs=0.02)
    assert not bounds.passed and bounds.value > 0.14


def test_a_ramp_beyond_the_hardware_fails(stating):
    checks = checks_of(stating(RAMP | {"rate_hz_per_s": 1.1}, unit={"capacity_mwh": 0.002}))
    assert ("disturbance 2, frequency falling", Kind.STORAGE) in failed(checks)


def test_a_ramp_limit_is_held_against_the_power_of_one_converter(stating):
    design = stating(RAMP | {"duration_s": 4}, unit={"ramp_limit_mw_per_s": 0.2})
    count = min(unit.count for unit in design.plant.units)
    in_step = checks_of(design, "design_step")["island", Kind.RAMP_LIMIT]
    assert not in_step.passed and in_step.value == pytest.approx(10 / count / 0.2, rel=0.07)
    # In the ramp's first second: the droop beyond its dead band, and the inertia.
    total_mw = 100 * ((0.2 - 0.015) / 50 / 0.04 + 2 * 5 * 0.2 / 50)
    in_ramp = checks_of(design)["disturbance 2, frequency falling", Kind.RAMP_LIMIT]
    assert not in_ramp.passed and in_ramp.value == pytest.approx(
        total_mw / 2 / count / 0.2, rel=0.1
    )


def test_each_step_runs_with_the_size_of_each_way(stating):
    design = stating({"active_mw": [-30, 5]}, {"active_mw": [0, 10], "horizon_s": 1})
    on_island = {
        name: (run.events[0].active_mw, run.duration_s)
        for name, run in step_scenarios(design).items()
        if run.grid == "island"
    }
    assert on_island == {
        "island": (-30, 30.1),
        "island, step reversed": (5, 30.1),
        "island, disturbance 1": (20, 2.1),
        "island, disturbance 1, step reversed": (-20, 2.1),
        "island, disturbance 3": (10, 1.1),
    }


def test_a_step_with_one_way_never_runs_the_other(merchant):
    design = merchant(disturbance={"active_mw": [15, 0], "horizon_s": 2})
    runs = step_scenarios(design)
    assert {run.events[0].active_mw for run in runs.values()} == {-15}
    assert set(main_runs(design)) <= set(runs)
    for maker in events._load_step, events._set_point_step:
        assert {maker(design, sign, 1, 0).events[0].active_mw for sign in (1, -1)} == {-15}
    assert not failed(checks_of(design, "design_step"))


def test_without_a_stated_step_one_that_fits_is_run(merchant):
    stated = merchant(disturbance=[RAMP])
    design = Design.from_factors(stated.task, *factors_of(stated))
    checks = checks_of(design, "design_step")
    assert ("nine-bus", Kind.SHARE_OF_THE_STEP) in checks and not failed(checks)


def test_the_noise_has_the_stated_size_and_memory(stating):
    design = stating(objective={"frequency_rms_hz": 0.05, "frequency_correlation_s": 3})
    _, noise_hz = wandering(design, 20_000, seed=1)
    assert noise_hz.std() == pytest.approx(0.05, rel=0.04)
    after_3_s = np.corrcoef(noise_hz[150:], noise_hz[:-150])[0, 1]
    assert after_3_s == pytest.approx((3 * np.exp(-1) - np.exp(-3)) / 2, abs=0.04)


@pytest.mark.parametrize(
    ("terms", "excess"),
    [
        ([(0.7, 2.0)], None),
        ([(0.7, 6.0)], 0.95 - 1 + 0.7 * np.exp(-8 / 6)),  # too slow
        ([(-0.3, 20.0), (0.3, 0.5)], 0.3 * (np.exp(-0.095) - np.exp(-3.8)) - 0.05),  # overshoots
    ],
)
def test_a_droop_that_lags_is_held_to_its_bounds(stating, terms, excess):
    design = lagging(stating(target={"step_bounds": IN_2_S}), *terms)
    check = checks_of(design)["frequency step", Kind.STEP_BOUNDS]
    assert check.passed is (excess is None)
    assert excess is None or check.value == pytest.approx(excess, abs=0.02)


def test_the_figures_and_the_envelope_allow_for_a_droop_that_lags(stating):
    design = lagging(stating(target={"step_bounds": IN_2_S}), (0.5, 2.0), (0.3, 10.0))
    assert not failed(checks_of(design, "figures"))
    assert all(f.check.passed for run in figure_findings(design, design.plant) for f in run)
    fall = FrequencyRamp(time_s=0.1, rate_hz_per_s=-2, duration_s=0.5)
    checks = {c.kind: c for c in Conduct.of(design, run_of(design, [fall], 7)).checks()}
    assert checks[Kind.SHORTFALL].value < 0.01
