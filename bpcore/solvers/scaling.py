"""A program restated in units where everything is near one, and its answer taken back."""

from dataclasses import dataclass, replace

import numpy as np

from bpcore.arrays import Floats
from bpcore.solvers.basis import whitening
from bpcore.solvers.program import Block, Loss, Program, Solution
from bpcore.solvers.rows import distinct_rows, present_rows

# Columns of coefficients are (lower, upper); a bound is violated by SIDES * (y - bound).
SIDES = np.array([-1.0, 1.0])
# Differences below this share of a number's size are rounding errors.
ROUNDING = 1e-14


@dataclass(frozen=True)
class ScaledBlock:
    """Rows are whitened and end in a column of ones; `weights` sum to one."""

    rows: Floats
    y: Floats
    weights: Floats
    budgets: Floats
    width_rows: Floats
    width_weights: Floats
    # A bound with coefficients c costs c' penalty c.
    penalty: Floats
    # Takes coefficients to the block's own features and units, but for the outcome's mean.
    to_original: Floats
    y_mean: float


@dataclass(frozen=True)
class ScaledProgram:
    # What this restates, without its absent and repeated rows.
    original: Program
    blocks: tuple[ScaledBlock, ...]
    loss: Loss
    y_unit: float
    objective_unit: float


def scale(program: Program) -> ScaledProgram:
    """An equivalent program on standardised outcomes and whitened features."""
    program = present_rows(program)
    named = isinstance(program.loss, str)
    if named:
        program = distinct_rows(program)
    y_unit = max(_spread(block) for block in program.blocks) or 1.0
    weight_unit = 1.0
    if program.loss in ("l1", "l2"):
        weight_unit = max(float(block.width_rows()[1].sum()) for block in program.blocks)
    objective_unit = weight_unit * y_unit ** (2 if program.loss == "l2" else 1)
    alpha = program.alpha * y_unit**2 / objective_unit
    blocks = tuple(
        _scale_block(block, alpha, y_unit, weight_unit, cap_budgets=named)
        for block in program.blocks
    )
    return ScaledProgram(program, blocks, program.loss, y_unit, objective_unit)


def unscale(scaled: ScaledProgram, solution: Solution) -> Solution:
    """The answer in the program's own units. Residuals stay relative."""
    coefficients = []
    for block, found in zip(scaled.blocks, solution.coefficients, strict=True):
        original = block.to_original @ found
        original[-1] += block.y_mean
        coefficients.append(original)
    return replace(
        solution,
        coefficients=tuple(coefficients),
        objective=solution.objective * scaled.objective_unit,
        gap=solution.gap * scaled.objective_unit,
    )


def _spread(block: Block) -> float:
    shares = block.weights / block.weights.sum()
    shifted = block.y - block.y[0]
    return float(np.sqrt(shares @ (shifted - shares @ shifted) ** 2))


def _scale_block(
    block: Block, alpha: float, y_unit: float, weight_unit: float, *, cap_budgets: bool
) -> ScaledBlock:
    total = block.weights.sum()
    weights = block.weights / total
    y_mean = float(block.y[0] + weights @ (block.y - block.y[0]))
    y = (block.y - y_mean) / y_unit
    budgets = np.array([block.beta_lower, block.beta_upper]) / (total * y_unit)
    if cap_budgets:
        # A budget of the outcome's whole range already allows constant bounds of no width.
        budgets = np.minimum(budgets, np.ptp(y))

    width_features, width_weights = block.width_rows()
    shared = width_features is block.features
    centred = np.vstack(
        [block.features] if shared else [block.features, width_features], dtype=float
    )
    first = centred[0].copy()
    centred -= first
    shift = np.ones(len(centred)) @ centred / len(centred)
    centred -= shift
    rounding = ROUNDING * np.abs(first + shift) * np.sqrt(len(centred))
    centred[:, np.einsum("ij,ij->j", centred, centred) <= rounding**2] = 0.0
    basis = whitening(centred, alpha * len(centred), rounding) * np.sqrt(len(centred))

    features, rank = basis.shape
    transform = np.zeros((features + 1, rank + 1))
    transform[:-1, :-1] = basis
    rows = centred @ transform[:-1]
    rows[:, -1] = 1.0
    penalty = alpha * (transform.T @ transform)
    transform[-1] = np.append(-(first + shift) @ basis, 1.0)
    return ScaledBlock(
        rows=rows[: len(y)],
        y=y,
        weights=weights,
        budgets=budgets,
        width_rows=rows if shared else rows[len(y) :],
        width_weights=width_weights / weight_unit,
        penalty=penalty,
        to_original=transform * y_unit,
        y_mean=y_mean,
    )
