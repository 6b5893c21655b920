"""The rival of benchmarks/solver.py: the program in cvxpy, written for speed.

The l2 loss goes through its Gram matrix and the l1 loss through the mean row. Two layouts are
offered, because neither is always the faster:

- "difference": upper minus lower coefficients is a variable, so the rows appear three times;
- "fitted": the bounds at the rows are variables, so they appear twice (BP-D only).
"""

import time
from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from bpcore.solvers.program import Program

LAYOUTS = ("difference", "fitted")


@dataclass(frozen=True)
class RivalRun:
    objective: float
    seconds: float
    # Without the time that cvxpy takes to compile the problem.
    solver_seconds: float


def run_rival(program: Program, layout: str, solver: str) -> RivalRun:
    """Build and solve a program of one block, on one thread, timed in CPU seconds."""
    started = time.process_time()
    (block,) = program.blocks
    features, weights = block.width_rows()
    rows = np.column_stack([block.features, np.ones(len(block.y))])
    width_rows = np.column_stack([features, np.ones(len(weights))])
    lower, upper, difference = (cp.Variable(rows.shape[1]) for _ in range(3))
    constraints = [difference == upper - lower]
    if layout == "fitted":
        low, high = cp.Variable(len(rows)), cp.Variable(len(rows))
        constraints += [low == rows @ lower, high == rows @ upper]
        widths = high - low
    else:
        low, high = rows @ lower, rows @ upper
        widths = np.unique(width_rows, axis=0) @ difference
        if program.loss == "linf":
            named = cp.Variable(widths.shape)
            constraints.append(named == widths)
            widths = named
    below, above = cp.Variable(len(rows), nonneg=True), cp.Variable(len(rows), nonneg=True)
    constraints += [
        below >= low - block.y,
        above >= block.y - high,
        block.weights @ below <= block.beta_lower,
        block.weights @ above <= block.beta_upper,
        widths >= 0,
    ]
    if program.loss == "l2":
        gram = width_rows.T @ (weights[:, None] * width_rows)
        loss = cp.quad_form(difference, (gram + gram.T) / 2, assume_PSD=True)
    else:
        loss = weights @ width_rows @ difference if program.loss == "l1" else cp.max(widths)
    ridge = np.diag(np.append(np.full(rows.shape[1] - 1, program.alpha), 0))
    penalty = sum(cp.quad_form(bound, ridge, assume_PSD=True) for bound in (lower, upper))
    problem = cp.Problem(cp.Minimize(loss + penalty), constraints)
    options = {"max_threads": 1} if solver == cp.CLARABEL else {}
    data, chain, inverse = problem.get_problem_data(solver, solver_opts=options)
    compiled = time.process_time()
    answer = chain.solve_via_data(problem, data, solver_opts=options)
    solved = time.process_time()
    problem.unpack_results(answer, chain, inverse)
    objective = float(problem.value) if problem.status == cp.OPTIMAL else np.nan
    return RivalRun(objective, time.process_time() - started, solved - compiled)
