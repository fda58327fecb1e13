"""Running a named solver. cvxpy is never left to choose: it would pick an unlicensed MOSEK."""

from typing import Any

import cvxpy as cp

from synth.base.errors import InputError, SolverError, is_panic, raise_solver_error
from synth.base.quiet import without_panic_reports, without_warnings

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
# Refining each step takes half of Clarabel's time, and few programs need it.
_HASTY: dict[str, Any] = {"iterative_refinement_enable": False}
# Limits that lie many orders of magnitude apart make its linear systems singular in floats.
_STEADIED: list[dict[str, Any]] = [{"static_regularization_constant": x} for x in (1e-6, 1e-4)]
_TRIES: dict[str, list[dict[str, Any]]] = {"clarabel": [_HASTY, {}, *_STEADIED]}
_SCS_INTERRUPTED = -5


class NoSolution(SolverError):
    """The solver ran, and returned nothing usable."""


def minimise(cost: Any, constraints: list[cp.Constraint], solver: str) -> None:
    """Solve in place. A status proves nothing, so callers check what comes back."""
    program = cp.Problem(cp.Minimize(cost), constraints)
    for options in _TRIES.get(solver, [{}]):
        status = _status(program, solver, SOLVERS[solver] | options)
        if status == cp.OPTIMAL or (status == cp.OPTIMAL_INACCURATE and options is not _HASTY):
            return
        if status == cp.INFEASIBLE:
            break
        if status == cp.UNBOUNDED:
            raise NoSolution("the objective has no least value; bound the variables that it adds.")
    raise NoSolution(f"{solver} ended with status {status}; try another --solver.")


@without_warnings()
def _status(program: cp.Problem, solver: str, options: dict[str, Any]) -> str:
    """The steps of `program.solve`, which would report Ctrl-C in SCS as any other failure."""
    try:
        data, chain, inverse = program.get_problem_data(
            solver.upper(), canon_backend="SCIPY", solver_opts=options
        )
        with without_panic_reports():
            answer = chain.solve_via_data(program, data, solver_opts=options)
        if solver == "scs" and answer["info"]["status_val"] == _SCS_INTERRUPTED:
            raise KeyboardInterrupt  # SCS takes the signal itself, so Python never sees it
        program.unpack_results(answer, chain, inverse)
    except BaseException as error:
        if isinstance(error, cp.SolverError) or is_panic(error):
            return str(cp.SOLVER_ERROR)
        raise_solver_error(solver, error)
    return str(program.status)


def require_solver(solver: str) -> None:
    """Fail with a remedy, before any work, if this solver cannot run."""
    if solver not in SOLVERS:
        raise InputError(f'unknown solver "{solver}"; choose one of {", ".join(SOLVERS)}.')
    if solver != "mosek":
        return
    try:
        import mosek
    except (ImportError, OSError) as error:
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
