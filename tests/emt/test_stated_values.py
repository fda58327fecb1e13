"""What a grid or a scenario states is used, or the user is told that it is not."""

from math import exp

import numpy as np
import pytest
import tomli_w

import synth
from synth.emt import load_grid
from synth.emt.kernel import machine, machine_controls
from synth.emt.kernel.compiling import records
from synth.grid.rebasing import on_base


def test_a_grid_on_another_base_behaves_the_same(tmp_path):
    def trace(base_mva):
        grid = on_base(on_base(load_grid("nine-bus-machines"), 100), base_mva)
        document = grid.model_dump(mode="json", by_alias=True, exclude_none=True)
        (path := tmp_path / f"{base_mva}.toml").write_text(tomli_w.dumps(document))
        event = {"kind": "load-step", "time_s": 0.1, "bus": 5, "active_mw": 30, "reactive_mvar": 9}
        scenario = {"format": 1, "grid": str(path), "duration_s": 3, "event": [event]}
        return synth.simulate(scenario).filter(regex=r"^[vw]\d_pu$")

    usual, other = trace(100), trace(730)
    assert np.ptp(usual["w1_pu"]) > 1e-3
    assert other.to_numpy() == pytest.approx(usual.to_numpy(), abs=1e-7)


def field_after(time_s, voltage, **settings):
    data, x, dx = (
        records(kind, 1).view(np.recarray)[0]
        for kind in (machine.MACHINE, *[machine.MACHINE_STATE] * 2)
    )
    usual = {"initial_voltage": 1, "exciter_gain": 200, "least_field": -5, "most_field": 5}
    for key, value in (usual | {"holding_per_s": 1e4} | settings).items():
        data[key] = value
    for _ in range(round(time_s / 1e-5)):
        field = machine_controls.excite(data, x, voltage, 0.0, 0.0, dx)
        x["regulator"] += 1e-5 * dx["regulator"]
    return field


def test_the_exciters_limit_holds_its_state_and_not_its_input():
    assert field_after(0.01, 0.9, regulator_per_s=20) == pytest.approx(20 * (1 - exp(-0.2)), 0.01)
    assert field_after(0.1, 0.9, regulator_per_s=20) == pytest.approx(0.9 * 5)


def test_an_exciter_without_a_lag_answers_at_once():
    assert field_after(1e-5, 0.99) == pytest.approx(2)
    assert field_after(1e-5, 0.9) == pytest.approx(0.9 * 5)


def test_an_event_that_is_shorter_than_a_step_is_refused():
    event = {"kind": "fault", "time_s": 0.1, "bus": 5, "duration_s": 1e-6}
    with pytest.raises(synth.InputError, match="shorter than a step"):
        synth.simulate(
            {"format": 1, "grid": "nine-bus-machines", "duration_s": 0.2, "event": [event]}
        )


def test_a_numpy_complex_coefficient_is_refused(changed):
    T = {"num": [np.complex128(1 + 1j)], "den": [2, 50]}
    target = dict.fromkeys(["inertia_s", "damping_pu"]) | {"T": T}
    with pytest.raises(synth.InputError, match="is complex"):
        changed("paper-case-2", target=target)


def test_a_value_that_has_no_effect_is_pointed_out(changed, caplog):
    changed("paper-case-2", design={"method": "low-pass", "order": 3})
    assert 'order has no effect, since method = "low-pass" designs no factors' in caplog.text
