"""Chooses a solver for each program, checks its answer, and falls back where it must."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bpcore.errors import InputError, SolverError
from bpcore.numerics.arrays import Floats
from bpcore.numerics.blas import one_blas_thread
from bpcore.solvers.native import solve_native
from bpcore.solvers.program import Block, Program, Solution
from bpcore.solvers.rows import check
from bpcore.solvers.scaling import ROUNDING, SIDES, ScaledProgram, scale, unscale

SOLVERS = ("auto", "native", "cvxpy")
# No answer is used that breaks a constraint by more, in standard deviations of the outcome.
FEASIBILITY = 1e-6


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
    solution = unscale(program, solution)
    pairs = zip(program.original.blocks, solution.coefficients, strict=True)
    breach = float(np.max([_breach(block, found) for block, found in pairs])) / program.y_unit
    return replace(solution, primal_residual=breach) if breach <= FEASIBILITY else None


def _breach(block: Block, coefficients: Floats) -> float:
    """The most by which a budget is overspent or the bounds cross, on the caller's own numbers."""
    slopes, intercepts = coefficients[:-1], coefficients[-1]
    excess = SIDES[:, None] * (block.y - intercepts[:, None] - slopes.T @ block.features.T)
    spent = np.maximum(excess, 0) @ block.weights
    overspent = (spent - (block.beta_lower, block.beta_upper)) / block.weights.sum()
    narrowest = (block.width_rows()[0] @ (slopes @ SIDES)).min() + intercepts @ SIDES
    rounding = ROUNDING * np.abs(block.y).max()
    return float(np.max([*overspent, -narrowest, rounding]) - rounding)


def _by_cvxpy(program: ScaledProgram, *, fell_back: bool) -> Solution | SolverError:
    from bpcore.solvers.general import solve_general  # cvxpy takes a second to import

    try:
        solution = replace(solve_general(program), fell_back=fell_back)
    except SolverError as error:
        return error
    return _accept(program, solution) or SolverError(
        "cvxpy's answer overspends a budget or lets the bounds cross, so it was not used. "
        "Standardised features, a larger alpha or larger budgets make the program easier."
    )
