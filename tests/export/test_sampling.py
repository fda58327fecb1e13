from dataclasses import replace

import numpy as np
import pytest

from synth.base.errors import InputError, Refusal
from synth.export import Status, export_design, slowest_sample_time_s
from synth.export.sampling import checked_sample_time_s
from synth.linear.system import System
from synth.smallsignal.closed_loop import closed_loop


def growth_per_s(design, sample_time_s):
    """Of the whole fleet on a stiff grid, with each output delayed by 1.5 samples (Padé)."""
    rate, eye = 2 / (1.5 * sample_time_s), np.eye(2)
    delay = System.of(-rate * eye, rate * eye, 2 * eye, -eye)
    loops = [replace(unit, T=unit.T.then(delay)) for unit in design.units]
    return np.linalg.eigvals(closed_loop(design.plant, loops, "stiff").A).real.max()


def test_the_limit_is_safe_and_needed(design):
    slowest_s = slowest_sample_time_s(design)
    assert growth_per_s(design, slowest_s) < 0 < growth_per_s(design, 10 * slowest_s)


@pytest.mark.parametrize("feedback", ["pcc", "local"])
def test_it_is_the_closed_loop_that_counts(fleet_of, feedback):
    """Static droop has no poles at all, and still a limit that tightens with its gain."""
    gentle, firm = (
        fleet_of(
            ["a"],
            target={"inertia_s": 0, "damping_pu": damping_pu, "voltage_gain_pu": 1},
            design={"voltage_feedback": feedback},
        )
        for damping_pu in (50, 8)
    )
    slowest_s = slowest_sample_time_s(firm)
    assert slowest_s < slowest_sample_time_s(gentle) / 2
    assert growth_per_s(firm, slowest_s) < 0 < growth_per_s(firm, 5 * slowest_s)


def test_a_fast_voltage_loop_sets_the_limit_and_the_default(fleet_of):
    design = fleet_of(["a"], target={"inertia_s": 0, "voltage_gain_pu": 2000})
    bandwidth_rad_s = 2 * np.pi * 50 * 2000 / 50
    assert checked_sample_time_s(design, None) == pytest.approx(1 / (3 * bandwidth_rad_s), rel=0.05)


def test_the_refusal_names_a_sample_time_that_is_accepted(design, tmp_path):
    with pytest.raises(Refusal, match="against its own impedance") as caught:
        export_design(design, Status(), "c", tmp_path, sample_time_s=0.01)
    assert not list(tmp_path.iterdir())
    named_s = float(str(caught.value).split()[-2])
    assert checked_sample_time_s(design, named_s) == named_s
    with pytest.raises(Refusal):
        checked_sample_time_s(design, 1.01 * named_s)


@pytest.mark.parametrize("sample_time_s", [0, -1e-4, 1e-300, np.nan, np.inf])
def test_nonsense_is_bad_input(design, sample_time_s):
    with pytest.raises(InputError, match="must be in seconds"):
        checked_sample_time_s(design, sample_time_s)
