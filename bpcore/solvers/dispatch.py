"""Chooses a solver for each program, checks its answer, and falls back where it must."""

from collections.abc import Sequence
from dataclasses import replace

from bpcore.errors import InputError, SolverError
from bpcore.solvers.native import solve_native
from bpcore.solvers.program import Program, Solution
from bpcore.solvers.rows import check
from bpcore.solvers.scaling import ScaledProgram, infeasibility, scale, unscale
from bpcore.solvers.threads import one_blas_thread

SOLVERS = ("auto", "native", "cvxpy")
# No answer is used that breaks a constraint by more, in standard deviations of the outcome.
FEASIBILITY = 1e-7


def solve(program: Program, solver: str = "auto") -> Solution:
    """The program's optimum. Raises SolverError if no solver reaches it."""
    (result,) = solve_many([program], solver)
    if isinstance(result, SolverError):
        raise result
    return result


def solve_many(programs: Sequence[Program], solver: str = "auto") -> list[Solution | SolverError]:
    """Each program's optimum, or the error that says why not. Far faster than one by one.

    "auto" and "native" both fall back to cvxpy where the native solver misses its tolerance.
    They differ on a loss of the user's own, which "auto" gives to cvxpy and "native" refuses.
    """
    if solver not in SOLVERS:
        raise InputError(f"solver is {solver!r}; use one of {', '.join(SOLVERS)}.")
    for program in programs:
        check(program)
        if solver == "native" and callable(program.loss):
            raise InputError('The native solver cannot take your own loss; use solver="auto".')
    with one_blas_thread():
        scaled = [scale(program) for program in programs]
        tried = [i for i, p in enumerate(programs) if solver != "cvxpy" and not callable(p.loss)]
        native = dict(zip(tried, solve_native([scaled[i] for i in tried]), strict=True))
        return [
            _accept(program, native.get(place)) or _by_cvxpy(program, fell_back=place in native)
            for place, program in enumerate(scaled)
        ]


def _accept(program: ScaledProgram, solution: Solution | None) -> Solution | None:
    """The solution in the program's own units, if every row bears it out."""
    if solution is None:
        return None
    measured = infeasibility(program, solution.coefficients)
    if not measured <= FEASIBILITY:
        return None
    return unscale(program, replace(solution, primal_residual=measured))


def _by_cvxpy(program: ScaledProgram, *, fell_back: bool) -> Solution | SolverError:
    from bpcore.solvers.general import solve_general  # cvxpy takes a second to import

    try:
        solution = replace(solve_general(program), fell_back=fell_back)
    except SolverError as error:
        return error
    return _accept(program, solution) or SolverError(
        "cvxpy's answer overspends a budget or lets the bounds cross, so it was not used. "
        "A larger alpha or larger budgets make the program easier."
    )
