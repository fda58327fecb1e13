"""The outer loop alone has the droop's dead band and limits."""

import re
import subprocess
from dataclasses import replace

import fmpy
import numpy as np
import pytest
from fmpy.validation import validate_fmu
from scipy.io import loadmat

from synth.control.droop import DroopState, start_droop, with_shift
from synth.design.droop_lag import DroopLag
from synth.design.flat_droop import droop_settings
from synth.design.model import Design
from synth.design.rules import share_by_rating
from synth.design.target import DesiredResponse
from synth.export import Status, export_design, slowest_sample_time_s
from synth.linear.system import System
from synth.plant.model import DroopLimits
from synth.problem.load import load_problem
from synth.problem.model import Problem

pytestmark = pytest.mark.needs("gcc")
BAND = 0.1 / 50


@pytest.fixture(scope="module")
def limited(problems):
    """A grid-forming and a grid-following unit, with every piece that a droop can have."""
    document = load_problem(problems / "merchant.toml").to_document()
    document["target"] |= {"frequency_deadband_hz": 0.1, "response_limit_mw": [20, 30]}
    document["grid"] |= {"export_limit_mw": 80, "import_limit_mw": 50}
    document["unit"][1] |= {"kind": "grid-following"}
    return share_by_rating(Problem(**document))


@pytest.fixture(scope="module")
def settled(limited, tmp_path_factory):
    """The FMU's outputs after so long with these inputs."""
    folder = tmp_path_factory.mktemp("fmu")
    path = str(export_design(limited, Status(), "fmu", folder, precision="single")[0])
    assert validate_fmu(path) == []
    return lambda seconds, **inputs: fmpy.simulate_fmu(
        path, start_values=inputs, stop_time=seconds, output_interval=seconds
    )[-1]


def steady_gain(unit):
    """Between the active power and the frequency, where the droop acts."""
    gains = unit.outer_loop(0)[0].real
    return gains[0, 1] if unit.kind.outer_law.sets_power else gains[1, 0]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_forming_units_frequency_passes_the_dead_band(limited, settled, sign):
    expected = sign * (0.05 * steady_gain(limited.units[0]) - BAND)
    found = settled(20, unit=1, delta_rho_pu=sign * 0.05)["delta_omega_pu"]
    assert found == pytest.approx(expected, rel=2e-3)


@pytest.mark.parametrize(
    ("frequency", "plants_mw"),
    [(0.9 * BAND, 0), (-BAND - 0.004, 10), (-0.03, 30), (0.03, -20)],
)
def test_a_following_unit_gives_its_share_of_the_flat_droop(limited, settled, frequency, plants_mw):
    share = limited.units[1].m(0).real.item()
    found = settled(20, unit=2, pll_delta_omega_pu=frequency)["asked_rho_pu"]
    assert 100 * found / share == pytest.approx(plants_mw, abs=0.03 * abs(plants_mw) + 0.02)


def test_a_droop_that_lags_does_so_beyond_its_dead_band_too(limited, tmp_path):
    lag = DroopLag((-0.13, 1.4, -0.4), (1.3, 0.56, 0.22))
    target = DesiredResponse.built(
        replace(limited.target.coefficients, droop_lag=lag), limited.plant
    )
    m = System.of([-100], [100], [0.3], 0)
    factors = [System.of(m.A, m.B, -m.C, 1), m]
    design = Design.from_factors(replace(limited.task, target=target), factors, factors)
    path = str(export_design(design, Status(), "fmu", tmp_path, precision="single")[0])
    inputs = {"unit": 2, "pll_delta_omega_pu": -BAND - 0.004}
    run = fmpy.simulate_fmu(path, start_values=inputs, stop_time=4, output_interval=0.5)[3:]
    expected = 0.3 * 0.1 * lag.after_a_step(run["time"] - 0.01)
    assert run["asked_rho_pu"] == pytest.approx(expected, rel=0.01)


def test_the_pccs_power_acts_only_beyond_its_limits(settled):
    asked = [settled(1, unit=2, p_pcc_pu=p)["asked_rho_pu"] for p in (0, 0.7, -0.4, 0.9, -0.6)]
    assert np.sign(asked).tolist() == [0, 0, 0, -1, 1]


def test_a_meter_that_reads_exactly_0_does_not_lift_an_import_limit_of_0(limited):
    plant = replace(limited.plant, droop_limits=DroopLimits(pcc_range_mw=(0, np.inf)))
    droop, state = droop_settings(plant, limited.target, 2e-4), DroopState()
    start_droop(state)
    for reading in [0.0, 1e-4, *[0.0] * 500]:
        with_shift(state, droop, reading, 0j)
    assert state.most == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize("precision", ["double", "single"])
def test_the_c_passes_its_own_test_but_not_with_a_wrong_piece(limited, gcc, tmp_path, precision):
    export_design(limited, Status(), "c", tmp_path, precision=precision)
    names = ["synth_test.c", "synth_fleet.c", "synth_outer_loop.c"]
    assert gcc(tmp_path, "-O0", "-c", *names).stderr == ""
    units = {path: path.read_text() for path in tmp_path.glob("synth_unit_?_??st.c")}

    def verdicts(wrong):
        for path, text in units.items():
            path.write_text(re.sub(rf"\.{wrong} = ", r"\g<0>2 * ", text))
        assert gcc(tmp_path, *tmp_path.glob("*.o"), *units, "-o", "runner").stderr == ""
        printed = subprocess.run([tmp_path / "runner"], capture_output=True, text=True).stdout
        return [line.split()[0] for line in printed.splitlines()[:2]]

    assert verdicts("nothing") == ["ok"] * 2
    for wrong in "dead_band", "response_up", "response_down", "export_limit", "import_limit":
        assert verdicts(wrong) == ["FAILED"] * 2


def test_the_mat_file_has_what_its_matrices_leave_out(limited, tmp_path):
    file = loadmat(export_design(limited, Status(), "mat", tmp_path)[0], simplify_cells=True)
    flat, unit = file["flat_droop"], file["units"][0]
    assert (flat["dead_band_hz"], *flat["response_mw"], *flat["pcc_range_mw"]) == (
        0.1,
        20,
        30,
        -50,
        80,
    )
    assert unit["compensation_pu"] == limited.units[0].compensation_pu != 0
    assert "losses" in file["input_meanings"][0] and "v^2" not in file["input_meanings"][0]
    acting, ignored = (
        System.of(*(unit[key][name] for name in "ABCD"))(2j)[0, 1, 0]
        for key in ("continuous", "continuous_flat")
    )
    lagged = flat["prompt"] + (1 - flat["prompt"]) / (1 + 2j * flat["lag_s"])
    assert ignored == pytest.approx(acting / (1 - (1 - flat["residual_slope"]) * lagged))


def test_the_sample_time_suits_both_sides_of_the_droop(limited):
    firm = replace(limited, units=tuple(unit.scaled(0.02, unit.name) for unit in limited.units))
    acting_s, flat_s = map(slowest_sample_time_s, firm.sides())
    assert slowest_sample_time_s(firm) == flat_s < acting_s
