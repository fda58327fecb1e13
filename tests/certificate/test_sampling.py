"""The check of aliasing: what it finds, what it takes from a claim, and what `verify` then says."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import synth
from studies import sampled_soundness
from synth import emt
from synth.certificate.check import lyapunov, sampling
from synth.certificate.check.model import OVER_RANGE, REVISION, STABILITY, Assumption, digest
from synth.certificate.search.issue import certify
from synth.cli import main
from synth.confirmation.design_step import on_source
from synth.design.model import load_design
from synth.design.rules import share_by_rating
from synth.plant.model import Source
from synth.smallsignal.closed_loop import closed_loop
from synth.smallsignal.control_rate import has_stable_loops, least_control_rate_hz

# Stored as proved over its range and confirmed. It is unstable from a ratio of about 5 to 8.
WITHDRAWN = Path(__file__).parents[1] / "stored" / "withdrawn"
INSIDE = Source(6.5, 10, 1.025)


@pytest.fixture
def design():
    return load_design(WITHDRAWN)


def with_ratios(design, least, most, **unit):
    grids = {"weak": Source(least, 5, 1.025), "strong": Source(most, 15, 1.025)}
    units = (replace(each, **unit) for each in design.plant.units)
    return design.on(replace(design.plant.with_units(units), grids=grids))


def test_the_sampled_mode_grows_as_fast_as_a_run_does(design):
    jump = {"kind": "phase-jump", "time_s": 0.0, "angle_deg": 1e-5}
    scenario = on_source(INSIDE, (jump,), 0.12, 1e-4).model_copy(update={"step_s": 5e-6})
    swing = np.abs(np.diff(emt.simulate(scenario, design).units("v_pu")[:, 0]))
    early, late = (np.sqrt(np.mean(swing[start : start + 200] ** 2)) for start in (400, 1000))
    loop = closed_loop(design.plant, design.units, INSIDE)
    for growth_per_s in (
        loop.sampled().modes().real.max(),
        emt.linearise(scenario, design).modes[0].eigenvalue.real,
    ):
        assert growth_per_s == pytest.approx(np.log(late / early) / 0.06, rel=0.02)
    assert np.linalg.eigvals(loop.A).real.max() < 0


@pytest.mark.parametrize(
    ("least", "most", "tolerance", "grows"),
    [(0.5, 900, 0, True), (12, 900, 0, False), (2, 3.5, 0, False), (12, 12, 0.1, True)],
)
def test_the_window_is_found_wherever_it_lies_between_stable_ends(
    design, least, most, tolerance, grows
):
    found = sampling.growing_point(with_ratios(design, least, most, tolerance=tolerance))
    assert bool(found) == grows


def test_converters_may_not_be_out_if_that_moves_the_resonance_into_the_window(design):
    weak = with_ratios(design, 2, 3.5)
    assert sampling.survives_outage(weak, (1,))
    assert not sampling.survives_outage(weak, (12,))


def test_no_trip_is_covered_that_leaves_a_growing_resonance(design):
    def pair(**unit):
        converter, law = design.plant.units[0], design.units[0]
        plant = design.plant.with_units([converter, replace(converter, name="other", **unit)])
        return replace(design.on(plant), units=(law, law))

    assert sampling.survives_trips(pair())
    assert not sampling.survives_trips(pair(filter_c_pu=0.03))


def test_a_plant_too_large_for_its_modes_is_judged_by_an_equivalent(design, monkeypatch):
    monkeypatch.setattr(sampling, "MOST_FOLLOWED_STATES", 0)
    monkeypatch.setattr(lyapunov, "MOST_STATES", 0)
    whole = design.plant.units[0]
    parts = [whole.part(1, f"converter {k}") for k in range(whole.count)]
    laws = tuple(design.units[0].scaled(1 / whole.count, part.name) for part in parts)
    many = replace(design.on(design.plant.with_units(parts)), units=laws)
    assert sampling.growing_mode(many) is None
    point, _ = sampling.growing_point(many)
    assert 5 < point.short_circuit_ratio < 8 and len(point.dispatch_mw) == whole.count
    assert Assumption.SAMPLING_OF_AN_EQUIVALENT in dict(sampling.assumptions(many, 0))
    for grid, is_stable in (INSIDE, False), (Source(20, 10, 1.025), True):
        counted = emt.assess_stability(
            on_source(grid, (), 1, 1), design, method="argument principle"
        )
        assert counted.stable == is_stable

    problem = synth.load_problem(
        WITHDRAWN.parents[1] / "faults/aliasing-on-a-stiff-node/problem.toml"
    )
    assert sampling.growing_mode(share_by_rating(problem)).eigenvalue.real == pytest.approx(
        45, abs=1
    )


def test_a_stored_claim_that_aliasing_refutes_opens_and_is_withdrawn(capsys):
    verification = synth.verify(WITHDRAWN)
    assert verification.withdrawn == (OVER_RANGE,)
    assert not verification.faults and not verification.holds
    result = synth.load_result(WITHDRAWN)
    assert result.verdict == "not confirmed" and "resonance" in result.reason
    assert main(["verify", str(WITHDRAWN)]) == 1
    proved, unstable, *_ = capsys.readouterr().out.splitlines()
    assert proved == "Proved: aggregation, strictly-positive-real, controllers, stability."
    assert unstable.startswith("Unstable") and OVER_RANGE in unstable


def test_todays_certificate_may_not_make_that_claim(design, tmp_path):
    shutil.copy(WITHDRAWN / "design.json", tmp_path)
    stored = json.loads((WITHDRAWN / "certificate.json").read_text("utf-8"))
    stored |= {"revision": REVISION}
    stored["claims"][:-1] = certify(design).to_document()["claims"][:-1]
    (tmp_path / "certificate.json").write_text(json.dumps(stored | {"digest": digest(stored)}))
    (fault,) = synth.verify(tmp_path).faults
    assert "unstable within its ranges" in fault


def test_a_required_claim_must_be_proved(ran, run_folder, capsys):
    def status(name, *claims):
        ran(name)
        return main(["verify", str(run_folder(name)), *(f"--require={c}" for c in claims)])

    assert status("mixed-fleet", STABILITY, "aggregation") == 0
    assert status("mixed-fleet", STABILITY, OVER_RANGE) == 1
    assert "has no claim stability-over-range" in capsys.readouterr().out
    assert status("paper-case-2-no-feeders", "aggregation") == 0
    assert status("paper-case-2-no-feeders", STABILITY) == 1


@pytest.mark.parametrize(
    ("share", "poles", "is_stable"),
    [([0.3, 0.315, 1.35], [1, 0.6, 9], True), ([0.3 / 64, 0.075, 0.3], [1, 2, 1], False)],
)
def test_stability_is_decided_where_a_factor_is_not_positive_real(
    changed, tmp_path, share, poles, is_stable
):
    tables = changed("paper-case-2").to_document() | {"design": {"method": "given"}}
    rest = (0.6 * np.array(poles) - share).tolist()
    factors = {"num": share, "den": poles}, {"num": rest, "den": poles}, 0.4
    for unit, factor in zip(tables["unit"], factors, strict=True):
        unit["participation"] = factor
    result = synth.synthesise(tables, tmp_path)
    assert result.verdict == "not certified" and not result.proved["strictly-positive-real"]
    assert result.proved[STABILITY] == is_stable == synth.verify(tmp_path).claims[-1].proved
    assert synth.linearise({"grid": "island"}, design=result).stable == is_stable


@pytest.mark.parametrize("seed", [2, 5])
def test_a_confirmed_plant_of_the_study_stays_at_rest_in_time(seed, monkeypatch):
    monkeypatch.setattr(sampled_soundness, "POINTS", 2)
    case = sampled_soundness.case(seed)
    assert case.confirmed and case.proved and not case.wrong


def test_the_studys_judge_sees_growth_and_a_pole_slip(design):
    assert sampled_soundness.grows(design, INSIDE)
    assert not sampled_soundness.grows(design, Source(20, 10, 1.025))
    assert not sampled_soundness.slips(design, Source(20, 10, 1.025), 1)
    assert sampled_soundness.slips(design, Source(0.1, 10, 1.025), -1)


def test_the_usual_step_does_not_move_a_resonance_near_an_alias(design):
    def late_swing(step_s):
        jump = {"kind": "phase-jump", "time_s": 0.0, "angle_deg": 1e-5}
        scenario = on_source(Source(9, 10, 1.025), (jump,), 0.1, 1e-4)
        trace = emt.simulate(scenario.model_copy(update={"step_s": step_s}), design)
        return np.abs(np.diff(trace.units("v_pu")[-200:, 0], 2)).max()

    assert late_swing(5e-5) == pytest.approx(late_swing(2e-6), rel=0.5)


def test_the_control_rate_that_is_asked_for_lies_above_every_unstable_one(design):
    plant, unit = design.plant, replace(design.plant.units[0], filter_c_pu=0.03)
    least_hz = least_control_rate_hz(plant, [unit])
    assert not has_stable_loops(plant, replace(unit, sample_s=1 / (least_hz - 100)))
    for rate_hz in np.geomspace(least_hz, 1e5, 30):
        assert has_stable_loops(plant, replace(unit, sample_s=1 / rate_hz))
