"""Small inputs that once got a wrong answer, each against the right one."""

import warnings
from pathlib import Path

import pytest

import synth
from synth.cli import main

pytestmark = pytest.mark.usefixtures("without_remedies")

HERE = Path(__file__).parent


def problem(name, **design):
    document = synth.load_problem(HERE / name / "problem.toml").to_document()
    return synth.load_problem(document | {"design": document["design"] | design})


def simulated(name):
    return synth.simulate(HERE / name / "scenario.toml")


@pytest.mark.parametrize("command", ["design", "run"])
def test_a_plant_that_is_known_to_be_unstable_is_a_no(command, tmp_path, capsys):
    file = HERE / "unstable-but-confirmed/problem.toml"
    assert main([command, str(file), "-o", str(tmp_path)]) == 1
    assert "grows at 0.904 1/s" in " ".join(capsys.readouterr().out.split())
    assert not synth.load_result(tmp_path).holds


def test_controllers_that_rounding_makes_unstable_are_not_proved(tmp_path):
    result = synth.synthesise(HERE / "rounding-destabilises/problem.toml", tmp_path)
    assert result.verdict == "not certified"
    assert "once it is rounded to floats" in result.reason
    assert not result.proved["stability"]
    verification = synth.verify(tmp_path)
    assert not verification.faults
    assert not verification.holds


def test_a_fault_between_two_samples_is_seen():
    result = synth.run(HERE / "fault-between-samples/problem.toml")
    assert result.verdict == "not confirmed"
    least = result.checks.filter(like="least_pcc_voltage_pu", axis=0)["value"].item()
    assert least == pytest.approx(0.005, abs=0.002)


def test_a_grid_is_converted_to_the_problems_base():
    result = synth.run(HERE / "grid-base-ignored/problem.toml")
    assert result.verdict == "not confirmed"
    current = result.checks.filter(like="largest_current_pu", axis=0)["value"].item()
    assert current == pytest.approx(1.201, abs=0.005)


@pytest.mark.usefixtures("without_range_proof")
def test_the_verdict_does_not_depend_on_the_methods_name():
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        optimal, rating = (
            synth.run(problem("verdict-by-method-name", method=method))
            for method in ("optimal", "rating")
        )
    assert optimal.verdict == rating.verdict == "not confirmed"
    assert list(optimal.checks["passed"]) == list(rating.checks["passed"])


def test_a_reactor_on_a_charged_line_settles():
    voltage = simulated("reactor-blows-up")["v2_pu"]
    assert voltage.iloc[[0, -1]].tolist() == pytest.approx([1.02433, 1.02416], abs=2e-5)


@pytest.mark.parametrize("name", ["dead-bus-stays-live", "negative-load-trip"])
def test_a_bus_that_is_cut_off_goes_dead(name):
    trace = simulated(name)
    assert trace.attrs["divergence"] is None
    assert trace["v2_pu"].loc[0.5:].max() < 1e-6
    assert trace["v2_pu"].max() < 2
