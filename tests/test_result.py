"""The result as a user of python-control, pandas or a notebook handles it."""

import control
import numpy as np
import pytest

import synth

S = 1j * np.array([0.01, 0.5, 7, 40, 900])


@pytest.fixture(scope="module")
def result(ran):
    return ran("mixed-fleet")


def at(system):
    """The frequency response, one matrix for each point of S."""
    return np.moveaxis(system(S, squeeze=False), -1, 0)


def test_the_factors_add_up_to_one(result):
    for factor in (result.factor, result.voltage_factor):
        assert at(sum(factor(name) for name in result.units.index)) == pytest.approx(1)


def test_the_controllers_together_are_the_target_of_the_file(result):
    phi = np.radians(result._design.angle_deg)
    turn = np.array([[np.cos(phi), -np.sin(phi)], [np.sin(phi), np.cos(phi)]])
    admittance = sum(np.linalg.inv(at(result.controller(name))) for name in result.units.index)
    voltage = sum(at(result.voltage_controller(name)) for name in result.units.index)
    assert np.linalg.inv(admittance) == pytest.approx(turn / (2 * S + 50)[:, None, None], rel=1e-7)
    assert voltage[:, :, 0] == pytest.approx(np.tile(5 * turn[0], (len(S), 1)))


def test_the_signal_names_wire_the_parts_into_the_outer_loop(ran):
    result, name = ran("paper-case-2"), "converter 1"
    k = result._design.units[0].measurement_scale
    error = control.ss(
        *([], [], [], -np.array([[k.real, -k.imag, 1, 0], [k.imag, k.real, 0, 1]])),
        inputs=["d_power_re", "d_power_im", "term_re", "term_im"],
        outputs=["error_re", "error_im"],
    )
    whole = result.outer_loop(name)
    parts = [error, result.controller(name), result.voltage_controller(name)]
    wired = control.interconnect(parts, inputs=whole.input_labels, outputs=whole.output_labels)
    assert at(wired) == pytest.approx(at(whole))


def test_the_table_of_units_follows_from_the_factors(result):
    units, time_s = result.units, np.linspace(0, 30, 3_001)
    assert units.steady_share["wind"] == pytest.approx(control.dcgain(result.factor("wind")))
    share = control.step_response(result.factor("flywheel"), time_s).outputs
    used = 25 * np.trapezoid(share, time_s) / 100  # MW of the step, MJ of the storage
    assert units.energy["flywheel"] == pytest.approx(used, rel=0.01)
    assert units[["power", "timescale", "energy", "rating"]].max().max() == result.utilisation


def test_the_linearised_plant_predicts_a_small_step_in_emt(result):
    step = {"kind": "load-step", "time_s": 0, "active_mw": 0.1}
    trace = synth.simulate({"duration_s": 3, "event": [step]}, design=result)
    linear = result.linearised()["w1_pu", "load_p_pu"]
    predicted = 0.001 * control.step_response(linear, trace.index.to_numpy()).outputs
    assert np.abs(trace.w1_pu.to_numpy() - 1 - predicted).max() < 0.01 * np.abs(predicted).max()


def test_an_unstable_plant_has_its_poles_on_the_right(ran):
    result = ran("paper-case-2-no-feeders")
    pole = max(result.linearised().poles(), key=np.real)
    assert pole.real > 0.1 and abs(pole.imag) / (2 * np.pi) == pytest.approx(5, rel=0.1)
    assert not (result.holds or result.proved["stability"] or result.checks.passed.all())


def test_a_trace_is_what_its_check_was_made_on(result):
    trace = result.trace("island")
    assert trace.index.name == "t_s" and trace.index[-1] == pytest.approx(30.1)
    least_pu = result.checks.value["island: least dc voltage (pu)"]
    assert trace.filter(like="vdc_pu").min().min() == pytest.approx(least_pu, abs=1e-3)


def test_a_stored_result_is_the_same_but_for_its_traces(result, run_folder):
    stored = synth.load_result(run_folder("mixed-fleet"))
    assert (stored.verdict, stored.proved) == ("confirmed", result.proved)
    assert stored.checks.equals(result.checks) and stored.units.equals(result.units)
    assert np.array_equal(at(stored.outer_loop("wind")), at(result.outer_loop("wind")))
    shown = stored._repr_mimebundle_()
    assert "confirmed" in shown["text/plain"] and "It is not a measurement" in shown["text/html"]
    with pytest.raises(synth.InputError, match="only `run` makes them"):
        stored.trace()


def test_what_was_not_simulated_is_not_confirmed(problems):
    result = synth.synthesise(problems / "paper-case-2.toml")
    assert result.verdict == "certified" and result.checks.empty


def test_a_wrong_name_gets_the_right_ones(result):
    with pytest.raises(synth.InputError, match='"wind", "solar"'):
        result.controller("wnid")
    with pytest.raises(synth.InputError, match='"island" and "island, step reversed"'):
        result.trace("grid")
    with pytest.raises(synth.InputError, match="nine-bus"):
        result.linearised("ninebus")


def test_a_refusal_has_a_reason_in_place_of_controllers():
    unit = {"name": "a", "rating_mva": 50, "headroom_mw": 20, "source_lag_s": 0.01}
    target = {"T": control.tf([1], [1, 2, 1]), "voltage_gain_pu": 5}
    problem = {"target": target, "disturbance": {"active_mw": 5}, "unit": [unit]}
    result = synth.run(synth.load_problem(problem))
    assert (result.verdict, result.proved) == ("infeasible", {})
    assert "passive fleet" in result._repr_mimebundle_()["text/html"]
    with pytest.raises(synth.InputError, match="no design: no passive fleet"):
        result.controller("a")
