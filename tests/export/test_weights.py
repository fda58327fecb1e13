"""The outer loop alone takes the plant controller's order."""

import re
import subprocess
from dataclasses import replace

import fmpy
import numpy as np
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu
from scipy.io import loadmat
from scipy.signal import lsim

from synth.export import Status, export_design, slowest_sample_time_s
from synth.linear.system import System
from synth.plant.model import DroopLimits

pytestmark = pytest.mark.needs("gcc")
WIND, STATCOM, BATTERY = range(3)


@pytest.fixture(scope="module")
def linear(scheduled):
    """With no dead band and no limit on the droop."""
    return scheduled.on(replace(scheduled.plant, droop_limits=DroopLimits()))


@pytest.fixture(scope="module")
def fmu(linear, tmp_path_factory):
    folder = tmp_path_factory.mktemp("fmu")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("synth.export.fmu.controller_sources", lambda _: {})
        return str(export_design(linear, Status(), "fmu", folder, precision="single")[0])


def response(fmu, position, signal, size, **order):
    """To a step that comes once the order has arrived in full."""
    step = np.rec.fromarrays([[0, 10, 10, 14], [0, 0, size, size]], names=["time", signal])
    start = {"unit": position + 1, **order}
    run = fmpy.simulate_fmu(fmu, input=step, start_values=start, stop_time=14, output_interval=0.25)
    return run[run["time"] >= 10]


@pytest.mark.parametrize(("side", "name"), [(0, "weight_down"), (1, "weight_up")])
@pytest.mark.parametrize("position", [WIND, BATTERY])
def test_a_constant_weight_gives_the_law_that_is_proved(linear, fmu, position, side, name):
    signal, column, output, row = "delta_rho_pu", 0, "delta_omega_pu", 1
    size = 0.02 * (1 if side else -1)
    if position == WIND:
        signal, column, output, row, size = "pll_delta_omega_pu", 1, "asked_rho_pu", 0, -size / 25
    run = response(fmu, position, signal, size, **{name: 0.25})[1:]
    g = linear.units[position].weighted(linear.weights[side, position] + 0.25).outer_loop
    one = g.A, g.B[:, [column]], g.C[[row]], g.D[[row]][:, [column]]
    expected = lsim(one, np.full(len(run) + 1, size), 0.25 * np.arange(len(run) + 1))[1][1:]
    assert run[output] == pytest.approx(expected, abs=0.004 * abs(expected).max())


def test_p_shift_moves_the_set_point_on_the_rating(linear, fmu):
    asked = response(fmu, WIND, "delta_v_pu", 0, p_shift=-0.1)["asked_rho_pu"]
    assert asked == pytest.approx(-0.1 * 30 * 6.7 / 180, rel=0.002)


def test_the_fmu_has_the_order_last_and_refuses_per_cent(fmu):
    assert validate_fmu(fmu) == []
    names = [each.name for each in fmpy.read_model_description(fmu).modelVariables]
    assert names[-4:] == ["asked_minus_sigma_pu", "weight_down", "weight_up", "p_shift"]
    with pytest.raises(FMICallException):
        fmpy.simulate_fmu(fmu, start_values={"weight_up": 25})


def test_the_c_passes_its_own_test_but_not_with_a_wrong_transfer(
    scheduled, gcc, tmp_path, monkeypatch
):
    monkeypatch.setattr("synth.export.vectors.LONGEST_S", 0.1)
    monkeypatch.setattr("synth.export.c_code._controller_test", lambda _: {})
    export_design(scheduled, Status(), "c", tmp_path, precision="single")
    names = ["synth_test.c", "synth_fleet.c", "synth_outer_loop.c"]
    assert gcc(tmp_path, "-O1", "-c", *names).stderr == ""
    files = (path for path in tmp_path.glob("synth_unit_*.c") if "settings" not in path.name)
    units = [path.read_text() for path in files]

    def verdicts(wrong):
        (tmp_path / "own.c").write_text(re.sub(rf"\.{wrong} = ", r"\g<0>2 * ", "".join(units)))
        assert gcc(tmp_path, *tmp_path.glob("*.o"), "own.c", "-o", "runner").stderr == ""
        printed = subprocess.run([tmp_path / "runner"], capture_output=True, text=True).stdout
        return [line.split()[0] for line in printed.splitlines()[: len(units)]]

    assert verdicts("nothing") == ["ok"] * len(units)
    for wrong in "down", "up", "steady_share", "per_rating", "lag_weight", "easing":
        assert verdicts(wrong)[BATTERY] == "FAILED", wrong
    assert verdicts("per_frequency")[WIND] == "FAILED"


def test_the_mat_file_has_the_transfer_which_relieves_short_term_storage(scheduled, tmp_path):
    file = loadmat(export_design(scheduled, Status(), "mat", tmp_path)[0], simplify_cells=True)
    unit = file["units"][STATCOM]
    own, gains = unit["schedule"], System.of(*(unit["continuous"][name] for name in "ABCD"))(0)
    assert all(name in file["transfer"]["law"] for name in {*own, *file["transfer"]} - {"law"})
    by_its_factor = -1 / gains[0, 1, 0].real
    lasting = by_its_factor + (own["weights"] - own["steady_share"]) * own["droop_pu"]
    assert by_its_factor > 1 and lasting == pytest.approx([0, 0], abs=0.002 * by_its_factor)


def test_the_sample_time_suits_a_small_unit_with_a_large_weight(designed):
    design = designed("merchant")
    small = design.units[0].scaled(0.02, "east")

    def slowest_s(most):
        schedule = replace(small.schedule, weight_range=(0, most), lag_s=0.01)
        units = replace(small, schedule=schedule), design.units[1]
        return slowest_sample_time_s(replace(design, units=units))

    assert slowest_s(1) < 0.5 * slowest_s(0.01)
