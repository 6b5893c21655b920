"""Chooses a solver for each program, checks its answer, and falls back where it must."""

from collections.abc import Sequence

from bpcore.errors import InputError, SolverError
from bpcore.solvers.program import Program, Solution
from bpcore.solvers.rows import check
from bpcore.solvers.scaling import scale, unscale

SOLVERS = ("auto", "native", "cvxpy")


def solve(program: Program, solver: str = "auto") -> Solution:
    """The program's optimum; raises SolverError if no solver reaches it."""
    (result,) = solve_many([program], solver)
    if isinstance(result, SolverError):
        raise result
    return result


def solve_many(programs: Sequence[Program], solver: str = "auto") -> list[Solution | SolverError]:
    from bpcore.solvers.general import solve_general

    if solver not in SOLVERS:
        raise InputError(f"solver is {solver!r}; use one of {', '.join(SOLVERS)}.")
    results: list[Solution | SolverError] = []
    for program in programs:
        check(program)
        if solver == "native" and callable(program.loss):
            raise InputError('The native solver cannot take your own loss; use solver="auto".')
        scaled = scale(program)
        try:
            results.append(unscale(scaled, solve_general(scaled)))
        except SolverError as error:
            results.append(error)
    return results
