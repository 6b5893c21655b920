"""The program stated in cvxpy: the readable form, the fall-back, and home of a user's own loss."""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from bpcore.errors import SolverError
from bpcore.numerics.arrays import Floats
from bpcore.solvers.batch import weighted_gram
from bpcore.solvers.own_loss import balanced, ordinary_size, own_loss
from bpcore.solvers.program import Solution
from bpcore.solvers.scaling import SIDES, ScaledProgram

# Clarabel's settings, tried in turn until one ends at the optimum.
ATTEMPTS: tuple[dict[str, Any], ...] = (
    {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-9},
    {},
    {"equilibrate_enable": False, "max_step_fraction": 0.9, "max_iter": 500},
)


def solve_general(scaled: ScaledProgram) -> Solution:
    """Solve with Clarabel; raises SolverError unless it reports the optimum."""
    coefficients = [cp.Variable((len(block.penalty), 2)) for block in scaled.blocks]
    # Variables of their own keep the dense width rows from appearing once for each bound.
    differences = [cp.Variable(len(block.penalty)) for block in scaled.blocks]
    constraints, penalty = [], 0
    for block, bounds, difference in zip(scaled.blocks, coefficients, differences, strict=True):
        constraints.append(difference == bounds[:, 1] - bounds[:, 0])
        constraints.append(block.width_rows @ difference >= 0)
        for side, sign in enumerate(SIDES):
            violations = sign * (block.y - block.rows @ bounds[:, side])
            if block.budgets[side] == 0:
                constraints.append(violations <= 0)
            else:
                constraints.append(block.weights @ cp.pos(violations) <= block.budgets[side])
            penalty += _square(bounds[:, side], block.penalty)

    loss = _loss(scaled, differences)
    size = ordinary_size([loss], differences) if callable(scaled.loss) else 1.0
    problem = cp.Problem(cp.Minimize((loss + penalty) / size), constraints)
    answer = _run_clarabel(problem)
    return Solution(
        coefficients=tuple(np.array(bounds.value) for bounds in coefficients),
        objective=float(problem.value) * size,
        gap=abs(answer.obj_val - answer.obj_val_dual) * size,
        primal_residual=answer.r_prim,
        dual_residual=answer.r_dual,
        iterations=answer.iterations,
        solver="cvxpy",
    )


def _loss(scaled: ScaledProgram, differences: list[Any]) -> Any:
    pairs = list(zip(scaled.blocks, differences, strict=True))
    widths = [block.width_rows @ difference for block, difference in pairs]
    weighted = list(zip(widths, (block.width_weights for block in scaled.blocks), strict=True))
    if callable(scaled.loss):
        own = sum(own_loss(scaled.loss, scaled.y_unit * width, v) for width, v in weighted)
        return balanced(own, differences) / scaled.objective_unit
    if scaled.loss == "l1":
        return sum(v @ width for width, v in weighted)
    if scaled.loss == "linf":
        return cp.max(sum(widths))
    # The sum of v * width^2, through its Gram matrix.
    return sum(_square(d, weighted_gram(b.width_rows.T, b.width_weights)) for b, d in pairs)


def _square(vector: Any, matrix: Floats) -> Any:
    return cp.quad_form(vector, (matrix + matrix.T) / 2, assume_PSD=True)


def _run_clarabel(problem: Any) -> Any:
    """Clarabel's own answer, which unlike `problem.solve` keeps the gap and residuals."""
    data, chain, inverse = problem.get_problem_data(cp.CLARABEL, solver_opts={})
    for settings in ATTEMPTS:
        answer = chain.solve_via_data(problem, data, solver_opts={"max_threads": 1, **settings})
        if str(answer.status) == "Solved":
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                problem.unpack_results(answer, chain, inverse)
            return answer
    if "DualInfeasible" in str(answer.status):
        raise SolverError("The loss falls without end as the bounds widen, so it has no minimum.")
    raise SolverError(
        f"cvxpy with Clarabel stopped short of the optimum ({answer.status}). "
        "A larger alpha or larger budgets make the program easier."
    )
