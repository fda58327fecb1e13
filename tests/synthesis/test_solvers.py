import os
import re
import sys
import tomllib
from pathlib import Path
from types import SimpleNamespace

import clarabel
import cvxpy as cp
import numpy as np
import pytest
import scs

import synth
from studies.fleets import random_plant
from synth.certificate.check.factors import factor_claims
from synth.certificate.search.cones import widest_margin
from synth.cli import main
from synth.design.model import Design
from synth.design.rules import are_passive, rating_factors
from synth.design.task import Task
from synth.design.usage import utilisation
from synth.synthesis import synthesise
from synth.synthesis.program.basis import Basis, rich_basis
from synth.synthesis.program.bound import physical_bound
from synth.synthesis.program.goal import Goal
from synth.synthesis.program.optimise import optimise
from synth.synthesis.program.repair import passive_again
from synth.synthesis.program.solvers import minimise, require_solver
from synth.synthesis.program.unknowns import Program


def test_scs_finds_clarabels_optimum():
    problem = random_plant(1, 4, design={"network_aware": False, "order": 4})
    design = synthesise(problem, "scs")
    assert all(claim.proved for claim in factor_claims(design))
    assert design.utilisation == pytest.approx(synthesise(problem).utilisation, rel=0.01)


def test_mosek_without_a_licence_gets_a_one_line_remedy(monkeypatch, tmp_path):
    monkeypatch.setenv("MOSEKLM_LICENSE_FILE", str(tmp_path / "none.lic"))
    with pytest.raises(synth.SolverError, match=r"^MOSEK [^\n]* leave out --solver.$"):
        require_solver("mosek")


def test_mosek_not_installed_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "mosek", None)
    with pytest.raises(synth.SolverError, match=r"\[mosek\]"):
        require_solver("mosek")


@pytest.mark.needs("mosek", module=True)
def test_an_error_of_mosek_in_a_solve_is_one_line_and_no_verdict(
    monkeypatch, tmp_path, problems, capsys
):
    """As if its licence had run out since the start. MOSEK itself raises the error."""
    monkeypatch.setenv("MOSEKLM_LICENSE_FILE", str(tmp_path / "none.lic"))
    monkeypatch.setattr("synth.synthesis.methods.require_solver", lambda _: None)
    problem, folder = problems / "mixed-fleet.toml", tmp_path / "out"
    assert main(["run", str(problem), "-o", str(folder), "--solver", "mosek"]) == 2
    said = capsys.readouterr().err
    assert re.fullmatch("synth: error: mosek failed: .*licen.* another --solver.\n", said)
    assert not folder.exists()


def break_down(*_, **__):
    raise RuntimeError("out of\nworkspace")


@pytest.mark.parametrize(("solver", "entry"), [(scs, "solve"), (clarabel, "DefaultSolver")])
def test_a_solvers_own_exception_is_not_taken_for_a_no(monkeypatch, problems, solver, entry):
    monkeypatch.setattr(solver, entry, break_down)
    with pytest.raises(synth.SolverError, match=f"^{solver.__name__} failed: out of workspace. "):
        synth.run(problems / "mixed-fleet.toml", solver=solver.__name__)


def test_an_exception_in_the_search_for_a_proof_is_a_solver_error(monkeypatch):
    monkeypatch.setattr(clarabel, "DefaultSolver", lambda *_: SimpleNamespace(solve=break_down))
    with pytest.raises(synth.SolverError, match="clarabel failed"):
        widest_margin(np.eye(2), [clarabel.NonnegativeConeT(2)])


def test_an_unknown_solver_is_bad_input():
    with pytest.raises(synth.InputError, match="clarabel, scs, mosek"):
        require_solver("gurobi")


def test_a_program_without_a_solution_raises():
    x = cp.Variable()
    with pytest.raises(synth.SolverError, match="infeasible"):
        minimise(x, [x >= 1, x <= 0], "clarabel")


class PanicException(BaseException):
    pass


def panic():
    os.write(2, b"\nthread '<unnamed>' panicked at src/cone.rs:1:1:\nstack backtrace:\n")
    raise PanicException


def test_a_panic_is_not_shown_and_leads_to_the_careful_second_try(monkeypatch, capfd):
    def panic_if_hasty(*data):
        if data[-1].iterative_refinement_enable:
            return real(*data)
        os.write(2, b"another thread's line\n")
        return panic()

    x, real = cp.Variable(), clarabel.DefaultSolver
    monkeypatch.setattr(clarabel, "DefaultSolver", panic_if_hasty)
    minimise(x, [x >= 1], "clarabel")
    os.write(2, b"a later line\n")
    assert x.value == pytest.approx(1, abs=1e-5)
    assert capfd.readouterr().err == "another thread's line\na later line\n"


def test_a_panic_in_the_search_for_a_proof_is_not_shown(monkeypatch, capfd):
    monkeypatch.setattr(clarabel, "DefaultSolver", lambda *_: SimpleNamespace(solve=panic))
    with pytest.raises(np.linalg.LinAlgError):
        widest_margin(np.eye(2), [clarabel.NonnegativeConeT(2)])
    assert capfd.readouterr().err == ""


def test_ctrl_c_in_scs_stops_the_search(monkeypatch, problems):
    """SCS takes the signal, and returns with status −5."""
    calls, real = [], scs.solve

    def interrupted(*data, **options):
        calls.append(answer := real(*data, **options | {"max_iters": 1}))
        answer["info"]["status_val"] = scs.SIGINT
        return answer

    monkeypatch.setattr(scs, "solve", interrupted)
    with pytest.raises(KeyboardInterrupt):
        synth.synthesise(problems / "mixed-fleet.toml", solver="scs")
    assert len(calls) == 1


def hybrid(solar, batteries, disturbance):
    path = Path(__file__).parents[1] / "faults" / "zero-headroom" / "problem.toml"
    document = tomllib.loads(path.read_text())
    for unit in document["unit"]:
        unit |= batteries if "energy_mj" in unit else solar
    document["disturbance"] |= disturbance
    return synth.load_problem(document)


def test_solar_without_headroom_gets_a_verdict():
    result = synth.synthesise(hybrid({}, {}, {}))
    assert result.proved["aggregation"] and result.proved["strictly-positive-real"]
    assert result.utilisation == pytest.approx(0.5, abs=0.02)  # 50 MW on two batteries of 50


@pytest.mark.parametrize(
    ("solar", "batteries", "disturbance"),
    [
        ({"headroom_mw": 1}, {"energy_mj": 1e-6}, {}),
        ({"headroom_mw": 1, "dispatch_mw": 54.99999}, {}, {}),
        ({"headroom_mw": 1e-4}, {}, {"horizon_s": 3600}),
        ({"headroom_mw": 1e-6}, {"headroom_mw": 1e5}, {"reactive_mvar": 20}),
    ],
    ids=str,
)
def test_limits_that_lie_orders_of_magnitude_apart_are_solved(solar, batteries, disturbance):
    task = Task.of(hybrid(solar, batteries, disturbance))
    solution = optimise(Program(task, rich_basis(task), "free"), Goal(), "clarabel")
    reached = utilisation(task, *solution.factors(task))
    bound = physical_bound(task.plant, task.step)
    assert 0.99 * bound <= reached < utilisation(task, *rating_factors(task))


def test_a_fleet_that_falls_far_short_still_gets_passive_factors():
    task = Task.of(hybrid({"headroom_mw": 1, "dispatch_mw": 54.99999}, {}, {}))
    solution = optimise(Program(task, rich_basis(task), "tied"), Goal(), "clarabel")
    design = Design.from_factors(task, *solution.factors(task))
    assert all(claim.proved for claim in factor_claims(design))
    assert design.utilisation == pytest.approx(solution.utilisation, rel=0.02)


def test_an_hour_long_horizon_leaves_the_factors_passive(changed):
    result = synth.synthesise(changed("mixed-fleet", disturbance={"horizon_s": 3600}))
    assert all(result.proved.values())
    assert result.utilisation == pytest.approx(25 / 24, rel=0.01)  # the sources' headroom alone


def test_a_small_step_mends_a_factor_that_is_just_active(changed):
    task, basis = Task.of(changed("mixed-fleet")), Basis((0.1,))
    lag = np.array([1 / basis(np.zeros(1))[0, 0].real, 0])
    shares = task.plant.shares
    weights = basis.constant + np.outer([1.0001 * shares[3] / shares[0], 0, 0, -1.0001], lag)
    mended = passive_again(task, basis, weights, task.plant.shares)
    for factors, is_passive in (weights, False), (mended, True):
        assert are_passive(task, [basis.factor(row) for row in factors]) == is_passive
    np.testing.assert_allclose(mended, weights, atol=1e-3)
    np.testing.assert_allclose(shares @ mended, basis.constant, atol=1e-15)
