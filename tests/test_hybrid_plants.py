"""Grid-following units beside grid-forming ones, from the file to the verdict."""

import json
import shutil

import numpy as np
import pytest

import synth
from studies.plants import hybrid_plant
from synth.certificate.check import verify
from synth.certificate.check.model import OVER_RANGE
from synth.certificate.search.issue import certify
from synth.cli import main
from synth.design.model import Design
from synth.problem.unit import IDEAL_GAINS
from synth.smallsignal.closed_loop import closed_loop
from synth.synthesis import synthesise
from synth.synthesis.program.basis import Basis
from synth.synthesis.program.goal import Goal
from synth.synthesis.program.optimise import optimise
from synth.synthesis.program.unknowns import Program, Solution
from synth.synthesis.rounds import mode_cuts


@pytest.fixture
def with_units(changed):
    """An example with keys of some of its units changed."""

    def build(name, units, **tables):
        document = changed(name, dict.fromkeys(IDEAL_GAINS), format=2, **tables).to_document()
        document["unit"] = [unit | units.get(unit["name"], {}) for unit in document["unit"]]
        return synth.load_problem(document)

    return build


@pytest.mark.parametrize("name", ["hybrid", "offshore"])
def test_an_example_is_proved_and_confirmed_as_written(ran, run_folder, name):
    result = ran(name)
    assert result.verdict == "confirmed"
    assert result.proved["stability"] and result.proved["positive-real"]
    assert synth.verify(run_folder(name)).holds
    assert list(result.measured.values()) == pytest.approx([3, 5, 15], rel=0.03)
    assert "2 grid-following units" in (run_folder(name) / "report.html").read_text("utf-8")


def test_a_users_own_ramp_shows_the_droop_and_the_inertia_while_the_solar_holds_its_power(ran):
    ramp = {"kind": "frequency-ramp", "time_s": 0, "rate_hz_per_s": -0.03, "duration_s": 5}
    source = {"grid": "infinite-bus", "short_circuit_ratio": 20, "duration_s": 10}
    trace = synth.simulate(source | {"event": [ramp]}, design=ran("hybrid"))
    moved = trace - trace.iloc[0]
    assert 0.15 / 60 / moved["pcc_p_pu"][10.0] == pytest.approx(0.05, rel=0.03)
    inertia_s = (moved["pcc_p_pu"][5.0] - moved["pcc_p_pu"][10.0]) / (2 * 0.03 / 60)
    assert inertia_s == pytest.approx(3, rel=0.1)
    assert moved["unit1_p_pu"].abs().max() < 0.003 * moved["unit3_p_pu"].max()
    assert list(ran("hybrid").units["steady_share"]) == [0, 0, 1]


@pytest.mark.usefixtures("without_range_search")
def test_the_wind_takes_the_steady_state_unless_the_file_says_otherwise(ran, changed):
    assert ran("offshore").units["steady_share"]["E-STATCOM"] < 0.002
    assert any("kept off" in note for note in ran("offshore").notes)
    leaning = synth.synthesise(changed("offshore", design={"hand_over": False, "order": 4}))
    assert leaning.units["steady_share"]["E-STATCOM"] > 0.1
    assert leaning.utilisation == pytest.approx((25 * 10) / (30.8 * 8.5 + 125), rel=0.03)


def test_a_hand_over_to_nobody_is_refused(changed):
    with pytest.raises(synth.Refusal, match="hand_over = true, but"):
        synth.synthesise(changed("offshore", {"energy_mj": 50}, design={"hand_over": True}))


def test_the_controllers_add_up_to_the_inverse_of_the_target(ran, designed):
    design, s = designed("offshore"), 1j * np.geomspace(0.01, 1000, 12)
    laws = [(u.T(s), u.kind.outer_law.sets_power) for u in design.units]
    total = sum(T if sets_power else np.linalg.inv(T) for T, sets_power in laws)
    np.testing.assert_allclose(total @ design.target.T(s), [np.eye(2)] * 12, atol=1e-9)
    assert ran("offshore").outer_loop("wind north").output_labels == ["d_power_re", "d_power_im"]


def test_the_papers_target_is_met_at_the_pcc(with_units):
    following = {"kind": "grid-following"}
    result = synth.run(with_units("mixed-fleet", {"wind": following, "solar": following}))
    assert result.holds and result.proved["stability"]
    assert result.checks["value"]["nine-bus: tracking error at the PCC"] < 0.05


@pytest.mark.usefixtures("without_range_proof")
def test_a_random_hybrid_is_proved_and_confirmed():
    result = synth.run(hybrid_plant(14))  # its grid-following unit takes a share
    assert result.holds and result.proved["stability"]


@pytest.mark.parametrize("method", ["rating", "low-pass"])
@pytest.mark.usefixtures("without_range_search")
def test_the_hand_rules_suit_both_kinds(changed, method):
    result = synth.synthesise(changed("offshore", design={"method": method}))
    assert [name for name, proved in result.proved.items() if not proved] == [OVER_RANGE]
    assert result.factor("wind north").D.item() == 0


def test_a_plant_that_only_follows_gets_a_no(problems, tmp_path, capsys):
    text = (problems / "hybrid.toml").read_text("utf-8")
    kind = 'name = "battery"\nkind = "grid-following"'
    (path := tmp_path / "plant.toml").write_text(text.replace('name = "battery"', kind), "utf-8")
    for command in "design", "run":
        assert main([command, str(path), "-o", str(tmp_path / "out")]) == 1
        assert "every unit follows the grid" in "".join(capsys.readouterr())


@pytest.mark.usefixtures("without_range_search")
def test_an_unstable_pll_gets_a_no_and_loops_that_work(with_units, designed):
    slow = {"current_kp": 0.4, "current_ki": 3, "pll_kp": 3, "pll_ki": 20_000}
    loops = {unit.name: unit.settings for unit in designed("hybrid").plant.units}
    loops["solar 1"] |= slow
    result = synth.run(with_units("hybrid", loops, design={"order": 2}))
    assert result.verdict == "not confirmed"
    assert not result.proved["stability"]
    assert 'in "solar 1"' in result.reason
    assert "pll_kp" in result.remedy


@pytest.mark.parametrize(
    ("den", "fault"), [([4, 4, 1], "negative real part"), ([2, 1], None)], ids=["two lags", "one"]
)
@pytest.mark.usefixtures("without_range_search")
def test_a_given_factor_must_be_positive_real(with_units, den, fault):
    rest = {"num": [*den[:-1], 0.6], "den": den}
    factors = {"wind north": {"num": [0.4], "den": den}, "wind south": 0, "E-STATCOM": rest}
    document = with_units("offshore", {}).to_document()
    document["design"]["method"] = "given"
    for unit in document["unit"]:
        unit["participation"] = factors[unit["name"]]
    claim = certify(synthesise(synth.load_problem(document)))["positive-real"]
    assert claim.proved == (fault is None)
    assert (fault or "") in claim.reason


@pytest.mark.parametrize(
    ("key", "value", "fault"),
    [
        ("power_scale", [[1, 0], [0, 1]], "power_scale does not follow"),
        ("kind", "grid-forming", "not those of its problem"),
        ("inner_loops", {"pll_kp": 3.0, "pll_ki": 20_000.0}, "Lyapunov"),
    ],
)
def test_verify_notices_an_edited_follower(stored, tmp_path, monkeypatch, key, value, fault):
    monkeypatch.setattr(verify, "rebuilt_range_claim", lambda _, stated, __: (stated, ""))
    shutil.copytree(stored("hybrid"), tmp_path, dirs_exist_ok=True)
    document = json.loads((tmp_path / "design.json").read_text("utf-8"))
    unit = document["units"][0]
    unit[key] = unit[key] | value if isinstance(value, dict) else value
    (tmp_path / "design.json").write_text(json.dumps(document))
    assert fault in " ".join(synth.verify(tmp_path).faults)


def test_the_mode_cuts_predict_how_a_followers_factor_moves_the_modes(designed, monkeypatch):
    task, basis = designed("offshore").task, Basis((0.5, 5.0))
    near = optimise(Program(task, basis, "tied"), Goal(), "clarabel")
    change = np.array([[1], [0], [-task.plant.shares[0] / task.plant.shares[2]]]) * [0, 1e-5, 0]
    moved = Solution(basis, "tied", near.weights + change, near.weights + change, 0.0)
    before, after = (Design.from_factors(task, *one.factors(task)) for one in (near, moved))

    def island(design):
        return closed_loop(design.plant, design.units, "islanded")

    monkeypatch.setattr(mode_cuts, "watched_by_side", lambda design: [(island(design), False)])
    cuts = mode_cuts.ModeCuts.about(before, near, 0.1)
    predicted = ((cuts.to_m + cuts.to_mv) * (change @ basis(cuts.modes))).sum(axis=0)
    values = np.linalg.eigvals(island(after).A)
    found = np.array([values[np.abs(values - mode).argmin()] - mode for mode in cuts.modes])
    assert np.abs(found).max() > 1e-6
    np.testing.assert_allclose(predicted, found, atol=0.01 * np.abs(found).max())


def test_stress_and_scan_cover_both_kinds(stored, tmp_path):
    shutil.copytree(stored("hybrid"), tmp_path, dirs_exist_ok=True)
    assert synth.scan(tmp_path).holds
    failing = synth.stress(tmp_path).table.set_index("large-signal test")["why"]
    assert not failing.drop("2 Hz/s ramp down").any()  # at 1 Hz it asks for all of the headroom


def test_a_target_without_a_voltage_gain_gets_a_design(with_units):
    following, target = {"kind": "grid-following"}, {"voltage_gain_pu": 0}
    problem = with_units("mixed-fleet", {"wind": following}, target=target, design={"order": 3})
    aggregation = certify(synthesise(problem))["aggregation"]
    assert aggregation.proved
    assert "beside the target's response" in aggregation.assumptions[-1]


def test_a_peak_share_that_the_forming_unit_cannot_keep_is_refused(changed):
    with pytest.raises(synth.Refusal, match="at the first instant"):
        synth.synthesise(changed("offshore", design={"peak_share": 0.6}))
