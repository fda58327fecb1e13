"""Running a named solver. cvxpy is never left to choose: it would pick an unlicensed MOSEK."""

import warnings
from typing import Any

import cvxpy as cp

from synth.base.errors import InputError, SolverError, is_panic

SOLVERS: dict[str, dict[str, Any]] = {
    "clarabel": {
        "tol_gap_abs": 1e-6,
        "tol_gap_rel": 1e-6,
        "tol_feas": 1e-6,
        "direct_solve_method": "qdldl",
        "chordal_decomposition_enable": False,
        "accept_unknown": True,
    },
    "scs": {"eps_abs": 1e-5, "eps_rel": 1e-5, "max_iters": 20_000},
    "mosek": {},
}


class NoSolution(SolverError):
    """The solver ran, and returned nothing usable."""


def solve(program: cp.Problem, solver: str) -> None:
    """Solve in place. A status proves nothing, so callers check what comes back."""
    # Refining each step takes half of Clarabel's time, and few programs need it.
    hasty = {"iterative_refinement_enable": False}
    if solver == "clarabel" and _status(program, solver, hasty) in (cp.OPTIMAL, cp.INFEASIBLE):
        status = program.status
    else:
        status = _status(program, solver, {})
    if status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise NoSolution(f"{solver} ended with status {status}; try another --solver.")


def _status(program: cp.Problem, solver: str, options: dict[str, Any]) -> str:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            program.solve(
                solver.upper(), canon_backend="SCIPY", warm_start=False, **SOLVERS[solver] | options
            )
    except BaseException as error:
        if not (isinstance(error, cp.SolverError) or is_panic(error)):
            raise
        return str(cp.SOLVER_ERROR)
    return str(program.status)


def require_solver(solver: str) -> None:
    """Fail with a remedy, before any work, if this solver cannot run."""
    if solver not in SOLVERS:
        raise InputError(f'unknown solver "{solver}"; choose one of {", ".join(SOLVERS)}.')
    if solver != "mosek":
        return
    try:
        import mosek
    except ImportError as error:
        raise SolverError(
            'MOSEK is not installed: run `pip install ".[mosek]"` in the source folder, '
            "or leave out --solver."
        ) from error
    try:
        with mosek.Env() as environment:
            environment.checkoutlicense(mosek.feature.pts)
    except mosek.Error as error:
        raise SolverError(
            "MOSEK has no valid licence: save one as ~/mosek/mosek.lic, or leave out --solver."
        ) from error
