import control
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import brentq

from studies.fleets import random_plant
from synth.base.errors import Refusal
from synth.design.rules import share_by_rating
from synth.design.task import Task
from synth.design.usage import StepShares
from synth.linear.system import System, real_form
from synth.plant.model import Plant


@given(st.integers(0, 2**32), st.integers(-20, 20))
def test_constant_shares_use_what_the_closed_forms_say(seed, reactive_mvar):
    problem = random_plant(seed, 4, disturbance={"reactive_mvar": reactive_mvar})
    total_mva = sum(unit.rating_mva for unit in problem.units)
    for unit, designed in zip(Plant.of(problem).units, share_by_rating(problem).units, strict=True):
        share_mva = complex(25, reactive_mvar) * unit.rating_mva / total_mva
        used, p, lag = designed.usage.limits, share_mva.real, unit.source_lag_s
        assert used["power"] == pytest.approx(p / unit.headroom_mw)
        assert used["energy"] == pytest.approx(30 * p / (unit.energy_mj or np.inf))
        loaded_mva = abs(abs(unit.dispatch_mw) + share_mva / used["rating"])
        assert loaded_mva == pytest.approx(unit.rating_mva)
        if unit.energy_mj:
            assert designed.usage.empty_after_s == pytest.approx(unit.energy_mj / p, rel=0.01)

        def gap_mj(u, unit=unit, p=p, lag=lag):
            source_mw = u * unit.headroom_mw
            end_s = min(30, -lag * np.log(1 - p / source_mw)) if source_mw > p else 30
            return quad(lambda t: p + source_mw * np.expm1(-t / lag), 0, end_s)[0]

        expected = brentq(lambda u, unit=unit: gap_mj(u) - u * unit.buffer_mj, 1e-6, 1e3)
        assert used["timescale"] == pytest.approx(expected, rel=1e-3)


def test_the_voltage_factor_moves_active_power_as_in_the_block_diagram():
    problem = random_plant(0, 4, target={"angle_deg": 45}, disturbance={"reactive_mvar": 10})
    m, mv = System.of([[-2]], 2, 0.3, 0.1), System.gain(0.7)
    shares = StepShares(Task.of(problem), [m, mv])
    s, turn = control.tf("s"), np.exp(1j * np.pi / 4)
    step = complex(25, -10)  # ς̄ is the conjugate of the power
    voltage = -100 * np.pi * (turn * step).real / (s * (2 * s + 50) + 100 * np.pi * 5)
    factor, time_s = 0.6 / (s + 2) + 0.1, np.linspace(0, 1, 201)
    own, extra = (
        control.step_response(g, time_s).outputs for g in (factor, (factor - 0.7) * voltage)
    )
    expected = (step * own + 5 / turn * extra).conj()
    found = np.interp(time_s, shares.time_s, shares.delivered_mva(m, mv)[:-1])
    np.testing.assert_allclose(found, expected, atol=2e-3)
    assert np.abs(extra).max() > 0.5
    np.testing.assert_allclose(
        Task.of(problem).target.T(3j)[0], real_form(turn) / (6j + 50), atol=1e-14
    )


def test_a_unit_at_its_rating_is_refused():
    problem = random_plant(0, 4)
    full = problem.units[0].model_copy(update={"dispatch_mw": problem.units[0].rating_mva})
    with pytest.raises(Refusal, match=r"wind 1.*no room"):
        share_by_rating(problem.model_copy(update={"units": (full, *problem.units[1:])}))
