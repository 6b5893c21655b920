"""The program as the paper writes it, on the raw numbers, sharing no code with the solvers.

Its optima for the seeded cases are slow to find, so they are kept in optima.json. After a
change to the cases, write them anew with `python -m tests.bpcore.solvers.reference`.
"""

import json
import warnings
from pathlib import Path

import cvxpy as cp
import numpy as np

from tests.bpcore.solvers.cases import random_program

OPTIMA = Path(__file__).with_name("optima.json")


def width_rows(block):
    if block.width_features is None:
        return block.features[block.weights > 0], block.weights[block.weights > 0]
    counted = block.width_weights > 0
    return block.width_features[counted], block.width_weights[counted]


def bounds(features, coefficients):
    """Lower and upper bounds, for coefficients that are numbers or cvxpy variables."""
    both = np.column_stack([features, np.ones(len(features))]) @ coefficients
    return both[:, 0], both[:, 1]


def objective(program, coefficients):
    widths, losses, penalty = [], [], 0
    for block, own in zip(program.blocks, coefficients, strict=True):
        features, weights = width_rows(block)
        lower, upper = bounds(features, own)
        widths.append(upper - lower)
        losses.append(weights @ (widths[-1] ** 2 if program.loss == "l2" else widths[-1]))
        if features.shape[1]:
            penalty += (own[:-1] ** 2).sum()
    loss = sum(widths).max() if program.loss == "linf" else sum(losses)
    return loss + program.alpha * penalty


def worst_breach(program, coefficients):
    """The most by which any constraint fails."""
    breaches = []
    for block, own in zip(program.blocks, coefficients, strict=True):
        lower, upper = bounds(block.features, own)
        breaches.append(block.weights @ np.maximum(lower - block.y, 0) - block.beta_lower)
        breaches.append(block.weights @ np.maximum(block.y - upper, 0) - block.beta_upper)
        lower, upper = bounds(width_rows(block)[0], own)
        breaches.append((lower - upper).max())
    return max(breaches)


def optimum(program):
    """The least objective, by Clarabel at a tight tolerance."""
    coefficients = [cp.Variable((b.features.shape[1] + 1, 2)) for b in program.blocks]
    constraints = []
    for block, own in zip(program.blocks, coefficients, strict=True):
        counted = block.weights > 0
        y, weights = block.y[counted], block.weights[counted]
        lower, upper = bounds(block.features[counted], own)
        for excess, budget in ((lower - y, block.beta_lower), (y - upper, block.beta_upper)):
            constraints.append(weights @ cp.pos(excess) <= budget if budget else excess <= 0)
        lower, upper = bounds(width_rows(block)[0], own)
        constraints.append(lower <= upper)
    problem = cp.Problem(cp.Minimize(objective(program, coefficients)), constraints)
    for tolerance in (1e-11, 1e-9):
        with warnings.catch_warnings(action="ignore"):
            problem.solve(
                cp.CLARABEL, tol_gap_abs=tolerance, tol_gap_rel=tolerance, tol_feas=tolerance
            )
        if problem.status == cp.OPTIMAL:
            break
    assert problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)
    return problem.value


if __name__ == "__main__":
    optima = [optimum(random_program(seed)) for seed in range(108)]
    OPTIMA.write_text(json.dumps(optima, indent=0) + "\n")
