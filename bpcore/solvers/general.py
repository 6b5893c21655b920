"""The program stated in cvxpy: the readable form, the fall-back, and home of a user's own loss."""

import warnings
from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np

from bpcore.arrays import Floats
from bpcore.errors import InputError, SolverError
from bpcore.solvers.program import Solution
from bpcore.solvers.scaling import SIDES, ScaledBlock, ScaledProgram

# Clarabel's settings, tried in turn until one ends at the optimum.
ATTEMPTS: tuple[dict[str, Any], ...] = (
    {"tol_gap_abs": 1e-10, "tol_gap_rel": 1e-9},
    {},
    {"equilibrate_enable": False, "max_step_fraction": 0.9, "max_iter": 500},
)


def solve_general(scaled: ScaledProgram) -> Solution:
    """Solve with Clarabel; raises SolverError unless it reports the optimum."""
    coefficients = [cp.Variable((len(block.penalty), 2)) for block in scaled.blocks]
    widths, constraints, penalty = [], [], 0
    for block, bounds in zip(scaled.blocks, coefficients, strict=True):
        # A variable of its own keeps the dense rows from appearing once for each bound.
        difference = cp.Variable(len(block.penalty))
        widths.append(block.width_rows @ difference)
        constraints += [difference == bounds[:, 1] - bounds[:, 0], widths[-1] >= 0]
        for side, sign in enumerate(SIDES):
            violations = sign * (block.y - block.rows @ bounds[:, side])
            if block.budgets[side] == 0:
                constraints.append(violations <= 0)
            else:
                constraints.append(block.weights @ cp.pos(violations) <= block.budgets[side])
            penalty += cp.quad_form(bounds[:, side], block.penalty, assume_PSD=True)
        if scaled.loss == "l2":
            gram = block.width_rows.T @ (block.width_weights[:, None] * block.width_rows)
            penalty += cp.quad_form(difference, (gram + gram.T) / 2, assume_PSD=True)

    loss, size = _other_loss(scaled, widths)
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


def _other_loss(scaled: ScaledProgram, widths: list[Any]) -> tuple[Any, float]:
    """The loss unless it is quadratic in the coefficients, and the size to expect of it."""
    pairs = list(zip(scaled.blocks, widths, strict=True))
    if callable(scaled.loss):
        own = scaled.loss
        loss = sum(_own_loss(own, scaled.y_unit * width, block) for block, width in pairs)
        typical = sum(
            _own_loss(own, cp.Constant(np.full(width.shape, scaled.y_unit)), block).value
            for block, width in pairs
        )
        size = abs(float(typical)) / scaled.objective_unit
        return loss / scaled.objective_unit, size if 0 < size < np.inf else 1.0
    if scaled.loss == "l1":
        return sum(block.width_weights @ width for block, width in pairs), 1.0
    return (cp.max(sum(widths)) if scaled.loss == "linf" else 0), 1.0


def _own_loss(loss: Callable[[Any, Floats], Any], widths: Any, block: ScaledBlock) -> Any:
    example = "such as `lambda widths, weights: weights @ cvxpy.huber(widths)`"
    try:
        value = loss(widths, block.width_weights.copy())
    except Exception as error:
        raise InputError(
            f"The loss failed on the widths ({type(error).__name__}: {error}). "
            f"Write it with cvxpy's functions, {example}."
        ) from error
    if not isinstance(value, cp.Expression) or not value.is_scalar():
        raise InputError(f"The loss must return one scalar cvxpy expression, {example}.")
    if not value.is_convex():
        raise InputError(f"The loss is not convex by cvxpy's rules. Use one that is, {example}.")
    return cp.sum(value)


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
