"""The open program, through public names only."""

import json
import tomllib

import control
import cvxpy as cp
import numpy as np
import pytest

import synth

pytestmark = pytest.mark.usefixtures("without_remedies")

TIME_S = np.linspace(0, 10, 21)


@pytest.fixture
def tables(problems):
    document = tomllib.loads((problems / "wear.toml").read_text(encoding="utf-8"))
    return document | {"design": {"order": 6}}


@pytest.fixture
def program(tables):
    return synth.formulate(tables)


def test_the_files_own_goal_can_be_written_by_hand(tables):
    built_in = synth.synthesise(tables)
    del tables["objective"], tables["unit"][0]["notch"]
    program = synth.formulate(tables)
    program.constrain("tower", cp.abs(program.factor("wind").at(0.3)) <= 0.05)
    program.minimise(program.rms_mw("battery"), "battery RMS")
    own = program.synthesise()
    assert own.objective == pytest.approx(built_in.objective, rel=0.02)
    assert own.holds
    prices = (result.prices.set_index("limit")["price"] for result in (own, built_in))
    assert next(prices)["tower"] == pytest.approx(next(prices)["notch"], rel=0.25)


def test_each_expression_is_what_python_control_finds_on_the_result(program, tmp_path):
    weight, factor, power = control.tf(1, [2, 1]), program.factor("solar"), program.power("solar")
    each = {
        "value": factor.at([0.1, 1]),
        "step": factor.over_time(TIME_S),
        "power": power.over_time(TIME_S),
        "h2": factor.h2_norm(weight),
        "peak": factor.hinf_norm(),
        "droop": power.at(0),
    }
    program.constrain("solar", each["peak"] <= 0.2, each["h2"] <= 0.07)
    program.constrain("loose", [cp.abs(x) <= 1e3 for x in each.values()])
    result = program.synthesise(tmp_path)
    m = result.factor("solar")
    step = control.step_response(m, TIME_S).outputs
    assert each["value"].value == pytest.approx(m(2j * np.pi * np.array([0.1, 1])))
    assert each["step"].value == pytest.approx(step, abs=1e-5)
    assert each["power"].value == pytest.approx(12 * step, abs=0.3)  # less the voltage's term
    assert each["h2"].value == pytest.approx(control.norm(m * weight, 2))
    assert each["peak"].value == pytest.approx(control.norm(m, "inf"), rel=1e-4)
    assert each["droop"].value == pytest.approx(-100 * control.dcgain(m), rel=0.05)
    assert 0.19 < each["peak"].value <= 0.2 or 0.069 < each["h2"].value <= 0.07001

    stored = json.loads((tmp_path / "design.json").read_text(encoding="utf-8"))
    assert stored["posed_in_python"]["constraints"] == ["solar", "loose"]
    assert synth.verify(tmp_path).unchecked == ("solar", "loose")
    assert any("added in Python" in note for note in synth.load_result(tmp_path).notes)


def test_an_objective_may_have_variables_of_its_own_and_its_problem_can_be_solved(program):
    peak_mw = cp.Variable()
    power_mw = program.power("battery").over_time(TIME_S[1:])
    program.constrain("peak", cp.abs(power_mw) <= peak_mw)
    program.minimise(peak_mw - 100)
    least = program.to_cvxpy().solve(solver="CLARABEL", canon_backend="SCIPY")
    assert np.abs(power_mw.value).max() == pytest.approx(least + 100, rel=1e-4)
    result = program.synthesise()
    assert result.holds
    assert result.objective == pytest.approx(np.abs(power_mw.value).max() - 100, abs=1e-3)
    assert result.objective >= least - 0.05


def test_a_constraint_that_conflicts_is_named_and_can_be_dropped(program):
    program.constrain("harmless", cp.abs(program.factor("solar").at(1)) <= 2)
    program.constrain("lively wind", cp.real(program.factor("wind").at(0.3)) >= 0.2)
    with pytest.raises(synth.Refusal, match=r'0\.3 Hz of "wind" and "lively wind" together'):
        program.synthesise()
    program.constrain("lively wind")
    assert "lively" not in repr(program)


def test_a_front_trades_one_objective_for_the_other(tables):
    program = synth.formulate(tables | {"design": {"order": 4, "network_aware": False}})
    front = program.front({"rms": program.rms_mw("battery"), "use": program.utilisation}, 4)
    assert len(front.table) == 4
    assert (np.diff(front.table["rms"]) < 0).all()
    assert list(front.table["use"]) == [result.utilisation for result in front.results]
    assert list(front.table["proved"]) == [r.holds and r.proved["stability"] for r in front.results]
    assert front.figures["front"].axes[0].get_xlabel() == "use"


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda p: p.constrain("x", p.rms_mw("wind") >= 1), "not convex"),
        (lambda p: p.minimise(-p.utilisation), "not convex"),
        (lambda p: p.minimise(p.factor("wind").at(1)), "one real"),
        (lambda p: p.constrain("x", True), "not of type bool"),
        (lambda p: p.constrain("notch", p.utilisation <= 1), "built-in limit"),
        (lambda p: p.constrain(p.utilisation <= 1), "name: must be"),
        (lambda p: p.constrain("x", p.utilisation <= cp.Parameter()), "without a value"),
        (lambda p: p.minimise(cp.Variable(boolean=True)), "whole numbers"),
        (lambda p: p.minimise(p.utilisation, largest_utilisation=90), "from 0.01 to 1"),
        (lambda p: p.factor("wnid"), 'choose from "wind"'),
        (lambda p: p.factor("wind").at(1j), "a real number"),
        (lambda p: p.power("wind").over_time(31), "between 0 and 30"),
        (lambda p: p.power("wind").over_time(1, disturbance=1), "from 0 to 0"),
        (lambda p: p.factor("wind").h2_norm(), "infinite"),
        (lambda p: p.power("wind").h2_norm(control.tf(1, [1, -1])), "stable"),
        (lambda p: p.power("wind").hinf_norm(control.tf([1, 0], 1)), "no more zeros"),
        (lambda p: p.front({"one": p.utilisation}), "two names"),
    ],
)
def test_a_slip_is_named_at_once(program, slip, message):
    with pytest.raises(synth.InputError, match=message):
        slip(program)


def test_an_expression_of_another_problem_is_refused(program, tables):
    other = synth.formulate(tables | {"name": "Another"})
    with pytest.raises(synth.InputError, match="another problem"):
        program.minimise(other.rms_mw("battery"))
