"""Recording, the discrete outer loop, running side by side, and the compiled cache."""

import io
import tracemalloc
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import signal

from synth.base.errors import InputError
from synth.emt import Recording, simulate, simulate_many
from synth.emt.kernel.loop import advance
from synth.linear.system import System
from synth.problem.scenario import Fault, LoadStep, Scenario, UnitTrip

STEP = Scenario(grid="island", duration_s=0.2, events=[LoadStep(time_s=0.01, active_mw=20)])


def tustin(g, inputs, step_s):
    if not g.order:
        return inputs @ g.D.T
    return signal.dlsim(signal.cont2discrete((g.A, g.B, g.C, g.D), step_s, "bilinear"), inputs)[1]


def padded(g, states):
    """The same system, with a dense stable block in parallel that adds a little to it."""
    random = np.random.default_rng(states)
    outputs, inputs = g.D.shape
    A = random.normal(size=(g.order + states,) * 2) - 50 * np.eye(g.order + states)
    A[: g.order], A[:, : g.order] = 0, 0
    A[: g.order, : g.order] = g.A
    B = np.vstack([g.B, random.normal(size=(states, inputs))])
    return System.of(A, B, np.hstack([g.C, 0.01 * random.normal(size=(outputs, states))]), g.D)


@pytest.mark.parametrize("k", range(3))
def test_the_outer_loop_is_the_tustin_rule_on_its_recorded_inputs(equal, k):
    # With 13, 14 and 32 states, the vectors end before, across and beyond the edge of a panel.
    units = tuple(
        replace(unit, T=padded(unit.T, more), Tv=padded(unit.Tv, states))
        for unit, more, states in zip(equal.units, (11, 6, 22), (0, 6, 8), strict=True)
    )
    trace = simulate(STEP, replace(equal, units=units), record=Recording(controller=k))
    unit, record = units[k], trace.controller
    scaled = unit.measurement_scale * (record.inputs[:, 0] + 1j * record.inputs[:, 1])
    error = -np.c_[scaled.real, scaled.imag] - tustin(unit.Tv, record.inputs[:, 2:], record.step_s)
    assert abs(record.outputs).max() > 1e-3
    assert record.outputs == pytest.approx(tustin(unit.T, error, record.step_s), abs=1e-12)
    assert record.outputs[::20, 1] == pytest.approx(trace.units("omega_pu")[:, k])
    rho = trace.units("rho_pu")[:, k]
    assert record.inputs[::20, 0] == pytest.approx(rho - rho[0], abs=1e-12)


def test_a_recording_keeps_what_was_asked_for(equal):
    everything = simulate(STEP, equal, record=Recording(waveforms=True))
    few = simulate(STEP, equal, record=Recording(grid=False, units=[2], unit_signals=["vdc_pu"]))
    assert [name for name in few.columns if "pcc" not in name] == ["t_s", "unit3_vdc_pu"]
    assert all((few[name] == everything[name]).all() for name in few.columns)
    assert len(few.extremes) == 3
    with pytest.raises(ValueError, match="read-only"):
        few["unit3_vdc_pu"][0] = 0


def test_the_phases_carry_the_recorded_power(equal):
    trace = simulate(STEP, equal, record=Recording(waveforms=True))
    power = sum(trace.units(f"v{phase}_pu") * trace.units(f"i{phase}_pu") for phase in "abc") / 1.5
    assert power == pytest.approx(trace.units("p_pu"))
    assert trace["vb2_pu"][:10] == pytest.approx(
        1.025 * np.cos(100 * np.pi * trace.time_s[:10] - 2 * np.pi / 3)
    )


def test_the_csv_holds_every_column(equal):
    trace = simulate(STEP, equal)
    table = pd.read_csv(io.StringIO(trace.to_csv()))
    assert list(table) == list(trace.columns)
    assert table.to_numpy() == pytest.approx(np.column_stack(list(trace.columns.values())))


@pytest.mark.parametrize(
    ("record", "keys", "message"),
    [
        (Recording(units=[3]), {}, "no unit 3"),
        (Recording(unit_signals=["power"]), {}, "p_pu"),
        (Recording(), {"duration_s": 8e4}, "raise sample_s"),
    ],
)
def test_an_impossible_recording_is_refused(equal, record, keys, message):
    with pytest.raises(InputError, match=message):
        simulate(STEP.model_copy(update=keys), equal, record=record)


def test_memory_follows_the_samples_and_not_the_steps(equal):
    def peak_bytes(duration_s):
        tracemalloc.start()
        simulate(Scenario(grid="island", duration_s=duration_s, sample_s=duration_s / 10), equal)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    simulate(STEP, equal)
    assert peak_bytes(20) < peak_bytes(0.2) + 100_000


def test_runs_side_by_side_equal_runs_alone(equal):
    scenarios = [STEP, Scenario(duration_s=0.3, events=[Fault(time_s=0.01, duration_s=0.05)]), STEP]
    fractions = []
    traces = simulate_many(scenarios, equal, progress=lambda _, done: fractions.append(done))
    assert [trace.to_csv() for trace in traces] == [simulate(s, equal).to_csv() for s in scenarios]
    assert min(fractions) < max(fractions) == 1


def test_bad_input_in_one_run_ends_them_all(equal):
    bad = Scenario(duration_s=1, events=[UnitTrip(time_s=0, unit="nobody")])
    endless, fractions = Scenario(duration_s=80_000, sample_s=100), [0.0]
    with pytest.raises(InputError, match="nobody"):
        simulate_many([bad, endless], equal, workers=2, progress=lambda _, f: fractions.append(f))
    assert max(fractions) < 0.1


def test_one_compilation_serves_every_kind_of_run(equal):
    fault = Fault(time_s=0, bus=5, phases="a", duration_s=0.01)
    simulate(Scenario(grid="nine-bus-machines", duration_s=1, events=[fault]))
    simulate(STEP, equal, record=Recording(grid=False, units=[], waveforms=True, controller=1))
    assert len(advance.signatures) == 1
