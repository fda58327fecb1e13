import re
import subprocess

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid

from synth.base import ceilings
from synth.base.errors import Refusal
from synth.design.model import Design
from synth.design.rules import given_factors
from synth.design.task import Task
from synth.export import Status, export_design
from synth.linear.system import System
from synth.problem.model import Problem

pytestmark = pytest.mark.needs("gcc")

REPLAY = """
#include <stdio.h>
#include "synth_outer_loop.h"
int main(void)
{
    synth_state state;
    double u[3];
    synth_init(&state, synth_fleet[UNIT], 0);
    while (fread(u, sizeof u, 1, stdin) == 1) {
        const synth_input input = {(synth_real)u[0], (synth_real)u[1], (synth_real)u[2]};
        const synth_output out = synth_step(&state, input);
        const double y[4] = {out.rocov_pu, out.delta_omega_pu, out.log_voltage, out.angle_rad};
        fwrite(y, sizeof y, 1, stdout);
    }
    return 0;
}
"""


@pytest.fixture
def self_test(gcc, tmp_path):
    """Builds and runs the exported test program."""

    def run():
        built = gcc(tmp_path, *tmp_path.glob("*.c"), "-o", "runner")
        assert built.returncode == 0, built.stderr
        return subprocess.run([tmp_path / "runner"], capture_output=True, encoding="utf-8")

    return run


@pytest.mark.parametrize("unit", [0, 3], ids=["wind", "store"])
@pytest.mark.parametrize(("precision", "tolerance"), [("double", 1e-8), ("single", 1e-3)])
def test_it_follows_the_simulator_for_30_s(
    design, event, gcc, tmp_path, unit, precision, tolerance
):
    record = event(unit).controller
    export_design(design, Status(), "c", tmp_path, precision=precision)
    (tmp_path / "synth_test.c").write_text(REPLAY)
    assert gcc(tmp_path, f"-DUNIT={unit}", *tmp_path.glob("*.c"), "-o", "replay").returncode == 0
    run = subprocess.run([tmp_path / "replay"], input=record.inputs.tobytes(), capture_output=True)
    outputs = np.frombuffer(run.stdout).reshape(-1, 4)

    assert len(outputs) == 600_001
    errors = np.abs(outputs[:, :2] - record.outputs).max(axis=0)
    error = (errors / np.abs(record.outputs).max(axis=0)).max()
    print(f"unit {unit + 1}, {precision}: {error:.1e} of the peak")
    assert error < tolerance
    turn = 2 * np.pi * 50 * record.step_s
    wanted = turn * cumulative_trapezoid(record.outputs @ [1, 1j], initial=0)
    nominal = 1j * turn * np.arange(1, len(outputs) + 1)
    mismatch = np.log(np.exp(outputs[:, 2:] @ [1, 1j] - wanted - nominal))
    assert np.abs(mismatch).max() < tolerance * np.abs(wanted).max()
    assert np.abs(outputs[:, 3]).max() <= np.float32(np.pi)


def test_poles_nine_decades_apart_survive_single_precision(stiff_design, self_test, tmp_path):
    export_design(stiff_design, Status(), "c", tmp_path, precision="single")
    assert "4 of 4 units are within 0.001" in self_test().stdout


def test_repeated_and_resonant_poles(with_controller, self_test, tmp_path):
    A = np.diag([-0.1, -0.1, -0.1, -1, -1]) + np.diag([0.1, 0.1, 0, 30], 1)
    A[4, 3] = -30
    random = np.random.default_rng(1)
    mixing, B, C = (random.normal(size=shape) for shape in [(5, 5), (5, 2), (2, 5)])
    T = System.of(mixing @ A @ np.linalg.inv(mixing), B, C / 100, np.zeros((2, 2)))
    export_design(with_controller(T), Status(), "c", tmp_path, precision="single")
    assert self_test().returncode == 0


@pytest.mark.parametrize("precision", ["double", "single"])
def test_the_highest_order_with_all_poles_in_one_place(fleet_of, self_test, tmp_path, precision):
    den = np.poly([-2.0] * ceilings.ORDER) / 2.0**ceilings.ORDER
    factor = {"num": np.polyadd(den / 2, [0.3]).tolist(), "den": den.tolist()}
    document = fleet_of(["a"]).problem.to_document() | {"design": {"method": "given"}}
    problem = Problem(**document | {"unit": [document["unit"][0] | {"participation": factor}]})
    design = Design.from_factors(task := Task.of(problem), *given_factors(task))
    export_design(design, Status(), "c", tmp_path, precision=precision)
    assert self_test().returncode == 0


def test_static_droop_without_voltage_gain(fleet_of, self_test, tmp_path):
    design = fleet_of(["one"], target={"inertia_s": 0, "voltage_gain_pu": 0})
    assert design.units[0].T.order == design.units[0].Tv.order == 0
    export_design(design, Status(), "c", tmp_path, precision="single")
    assert self_test().returncode == 0


def test_a_controller_that_single_precision_would_spoil_is_refused(with_controller, tmp_path):
    B, C = [[1, 0], [1, 0]], [[1e4 + 0.01, -1e4], [0, 0]]
    design = with_controller(System.of(-np.eye(2), B, C, np.zeros((2, 2))))
    with pytest.raises(Refusal, match="Export it in double precision"):
        export_design(design, Status(), "c", tmp_path, precision="single")


def test_the_runner_notices_a_changed_coefficient(fleet_of, self_test, tmp_path):
    export_design(fleet_of(["a", "b"]), Status(), "c", tmp_path)
    path = tmp_path / "synth_unit_2_b.c"
    path.write_text(re.sub(r"(scale_re = [^,]+)", r"\1 + 1e-6", path.read_text()))
    run = self_test()
    assert run.returncode == 1
    assert [line.split()[0] for line in run.stdout.splitlines()[:2]] == ["ok", "FAILED"]


def test_any_name_and_verdict_stay_text(oddly_named, self_test, tmp_path):
    status = Status('unit "*/ ??/\n風 \\\n/*" diverged \\', False, {"*/": True, "stability": False})
    paths = export_design(oddly_named, status, "c", tmp_path)
    assert sorted(paths) == sorted(tmp_path.iterdir())
    assert len({path.name.lower() for path in paths}) == len(paths)
    for path in paths:
        assert "not confirmed" in path.read_text(encoding="utf-8")
    run = self_test()
    assert run.returncode == 0
    printed = [line.split(maxsplit=2)[2] for line in run.stdout.splitlines()[:-2]]
    assert printed == [unit.name for unit in oddly_named.units]


def test_mixed_exports_and_fast_math_do_not_compile(fleet_of, gcc, tmp_path):
    export_design(fleet_of(["a"]), Status(), "c", tmp_path)
    assert "Fast math" in gcc(tmp_path, "-ffast-math", "-c", "synth_outer_loop.c").stderr
    (tmp_path / "synth_unit_1_a.c").rename(tmp_path / "kept.c")
    export_design(fleet_of(["a"]), Status(), "c", tmp_path, sample_time_s=1e-4)
    assert "from another export" in gcc(tmp_path, "-c", "kept.c").stderr
