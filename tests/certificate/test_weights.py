"""The claims about a scheduled plant hold for every blend, and fail if one blend is bad."""

from dataclasses import replace

import pytest

from studies.scheduled_plants import ramp, run
from synth.base.progress import silent
from synth.certificate.check.factors import factor_claims
from synth.certificate.check.model import STABILITY, Assumption
from synth.certificate.check.over_range.claim import obstacle, unstable_claim, unstable_point
from synth.certificate.check.stability import rebuilt_stability_claim
from synth.certificate.search.issue import certify
from synth.certificate.search.ranges import BRIEF, FULL
from synth.plant.ranges import Ranges
from synth.smallsignal.worst_point import QUICK


def rescheduled(design, only=None, **changes):
    def one(k, unit):
        is_meant = only in (None, k)
        return replace(unit, schedule=replace(unit.schedule, **changes)) if is_meant else unit

    return replace(design, units=tuple(one(*pair) for pair in enumerate(design.units)))


def stability(design):
    return next(claim for claim in certify(design).claims if claim.name == STABILITY)


def failed(design):
    return {str(claim.name): claim.reason for claim in factor_claims(design) if not claim.proved}


@pytest.mark.parametrize("name", ["solar-storage", "wind-statcom"])
def test_an_example_is_proved_for_every_blend_over_its_envelope(designed, name):
    design = designed(name)
    assert not failed(design)
    assert not obstacle(design, Ranges.of(design.plant), FULL)


def test_a_plant_that_grows_only_with_some_weights_is_not_proved(designed):
    """With next to no lag, the solar's droop closes a loop through its own PLL."""
    hasty = rescheduled(designed("solar-storage"), lag_s=0.001, extra_lag_s=0.0, droop_pu=60.0)
    whole = Ranges.of(hasty.plant)
    held = rescheduled(rescheduled(hasty, 0, weight_range=(0, 0)), 1, weight_range=(1, 1))
    assert not obstacle(held, whole, FULL)
    assert obstacle(hasty, whole, BRIEF._replace(most_cells=100))
    point = unstable_point(claim := unstable_claim(hasty, QUICK))
    assert point.weights[0] == 1
    assert 'a weight of 1 on "solar"' in claim.reason

    def swing_pu(weight):
        held = {"solar": weight, "battery": 1 - weight}
        events = [{"kind": "link-loss", "time_s": 0, "weights": held}, ramp(0, 0.1, 1)]
        trace = run(hasty.on(point.on(hasty.plant)), point.grid, {}, events, duration_s=6)
        return trace.units("p_pu")[-30:].std(axis=0).max()

    assert swing_pu(1.0) > 100 * swing_pu(0.0)


def test_weights_that_do_not_add_up_fail_the_aggregation(designed):
    design = designed("solar-storage")
    assert (
        "the weights down differ" in failed(rescheduled(design, 0, weights=(0.7, 0)))["aggregation"]
    )
    assert "differ in lag_s" in failed(rescheduled(design, 0, lag_s=0.6))["aggregation"]


def test_a_weight_at_which_a_unit_is_active_fails_its_claim(designed):
    found = failed(rescheduled(designed("solar-storage"), weight_range=(-0.1, 1)))
    assert found.keys() == {"strictly-positive-real", "positive-real"}
    assert "at a weight of -0.1" in found["strictly-positive-real"]


@pytest.mark.parametrize(
    "edit", [{"steady_share": 0.9}, {"droop_pu": 10}, {"weight_range": (0, 0.5)}]
)
def test_a_schedule_must_suit_its_factor_and_hold_its_own_weights(designed, edit):
    found = failed(rescheduled(designed("solar-storage"), 1, **edit))
    assert "schedule does not follow" in found["controllers"]


@pytest.mark.usefixtures("without_range_search")
def test_stability_at_the_design_point_is_proved_in_each_direction(designed):
    design = designed("solar-storage")
    claim = stability(design)
    assert claim.proved
    assert Assumption.CONSTANT_WEIGHTS in claim.assumed
    assert rebuilt_stability_claim(design, claim, silent) == (claim, "")
    swapped = replace(claim, evidence=claim.evidence | {"where_down": claim.evidence["where_flat"]})
    assert "where the droop asks for less" in rebuilt_stability_claim(design, swapped, silent)[1]
    hasty = stability(rescheduled(design, lag_s=0.001, extra_lag_s=0.0, droop_pu=200.0))
    assert hasty.finds_growth
    assert hasty.reason.startswith("where the droop asks for less")
