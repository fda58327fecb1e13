import sys

import cvxpy as cp
import pytest

import synth
from studies.fleets import random_plant
from synth.certificate.check.factors import factor_claims
from synth.synthesis import synthesise
from synth.synthesis.solvers import require_solver, solve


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


def test_an_unknown_solver_is_bad_input():
    with pytest.raises(synth.InputError, match="clarabel, scs, mosek"):
        require_solver("gurobi")


def test_a_program_without_a_solution_raises():
    x = cp.Variable()
    with pytest.raises(synth.SolverError, match="infeasible"):
        solve(cp.Problem(cp.Minimize(x), [x >= 1, x <= 0]), "clarabel")


def test_a_panic_of_the_solver_leads_to_the_careful_second_try(monkeypatch):
    class PanicException(BaseException):
        pass

    def panic_if_hasty(program, *arguments, iterative_refinement_enable=True, **options):
        if not iterative_refinement_enable:
            raise PanicException
        return real(program, *arguments, **options)

    x, real = cp.Variable(), cp.Problem.solve
    monkeypatch.setattr(cp.Problem, "solve", panic_if_hasty)
    solve(cp.Problem(cp.Minimize(x), [x >= 1]), "clarabel")
    assert x.value == pytest.approx(1, abs=1e-5)
