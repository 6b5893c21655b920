"""A program restated in units where everything is near one, and its answer taken back."""

from dataclasses import dataclass, replace

import numpy as np

from bpcore.numerics.arrays import Floats
from bpcore.solvers.basis import whitening
from bpcore.solvers.program import Block, Loss, Program, Solution
from bpcore.solvers.rows import distinct_rows, present_rows

# Columns of coefficients are (lower, upper); a bound is violated by SIDES * (y - bound).
SIDES = np.array([-1.0, 1.0])
# Differences below this share of a number's size are rounding errors.
ROUNDING = 1e-14
# Long arrays are worked through in pieces that stay in the processor's cache.
CHUNK_ROWS = 2048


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
    tables = [block.features] if shared else [block.features, width_features]
    rows, transform = _whiten(tables, alpha)
    return ScaledBlock(
        rows=rows[: len(y)],
        y=y,
        weights=weights,
        budgets=budgets,
        width_rows=rows if shared else rows[len(y) :],
        width_weights=width_weights / weight_unit,
        penalty=alpha * (transform[:-1].T @ transform[:-1]),
        to_original=transform * y_unit,
        y_mean=y_mean,
    )


def _whiten(tables: list[Floats], alpha: float) -> tuple[Floats, Floats]:
    """The tables' rows, whitened together, and the matrix that takes coefficients back."""
    count, features = sum(len(table) for table in tables), tables[0].shape[1]
    # One array serves throughout, since a million rows make every copy count.
    rows = np.empty((count, features + 1))
    centred = np.concatenate(tables, out=rows[:, :-1])
    # Taking the first row away leaves a constant column exactly zero.
    first = centred[0].copy()
    centred -= first
    shift = np.ones(count) @ centred / count
    centred -= shift
    rounding = ROUNDING * np.abs(first + shift) * np.sqrt(count)
    centred[:, np.einsum("ij,ij->j", centred, centred) <= rounding**2] = 0.0
    basis = whitening(centred, alpha * count, rounding) * np.sqrt(count)

    rank = basis.shape[1]
    for start in range(0, count, CHUNK_ROWS):
        chunk = rows[start : start + CHUNK_ROWS]
        chunk[:, :rank] = chunk[:, :-1] @ basis
    rows[:, rank] = 1.0
    transform = np.zeros((features + 1, rank + 1))
    transform[:-1, :-1] = basis
    transform[-1] = np.append(-(first + shift) @ basis, 1.0)
    return rows[:, : rank + 1], transform
