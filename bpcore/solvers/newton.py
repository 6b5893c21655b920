"""The Newton system of one iteration, reduced to the coefficients alone.

With D = duals / slacks, a step that aims each product slack * dual at `aim * slack` has new duals
`aim - D * (change of slack)`. Each violation variable meets only its own two inequalities and its
budget, so it is eliminated row by row, and the budget then leaves one rank-one term. What remains
is a dense system of 2 p unknowns a block, made of three weighted Gram products (four under linf).

Its unknowns are the two sides' sum and the upper side. Were they the two sides, then where bounds
touch, the huge stiffness of the width would round away that of moving both together.
"""

import numpy as np
from scipy.linalg import lapack

from bpcore.numerics.arrays import Floats
from bpcore.solvers.batch import Batch, weighted_gram
from bpcore.solvers.iterate import Point, at_rows, force, over_rows, split, widths

# Shares of the diagonal added to it, in turn, until the matrix factors.
REGULARISATION = (1e-15, 1e-13, 1e-10, 1e-7)
# Holds still any direction that neither the objective nor a constraint sees.
ANCHOR = 1e-11


class NewtonSystem:
    """Factored once, then solved for each of an iteration's steps."""

    def __init__(self, batch: Batch, point: Point, slope: Floats, overspend: Floats) -> None:
        self.batch, self.point, self.slope, self.overspend = batch, point, slope, overspend
        self.flat_stiffness = point.duals / point.slacks
        self.stiffness = stiffness = split(batch, self.flat_stiffness)
        self.give = 1 / (stiffness.cover + stiffness.violation)
        # Near one where the row is outside its bound, and near zero where it is inside.
        self.outside = stiffness.cover * self.give
        self.weighted_give = batch.weights * self.give
        self.budget_row = over_rows(batch.rows, self.outside * batch.weights)
        self.budget_give = 1 / stiffness.budget + np.vecdot(batch.weights, self.weighted_give)
        self.factors = [_cholesky(matrix) for matrix in self._matrices()]

    def _matrices(self) -> Floats:
        batch, stiffness = self.batch, self.stiffness
        count, blocks, p = batch.linear.shape
        own = weighted_gram(batch.rows, self.outside * stiffness.violation)
        scaled_row = self.budget_row / self.budget_give[..., None]
        own += scaled_row[..., None] * self.budget_row[..., None, :]
        own += batch.penalty[:, :, None]
        width = weighted_gram(batch.crossing_rows, stiffness.crossing) + batch.quadratic

        matrices = np.zeros((count, blocks, 2, p, blocks, 2, p))
        for block in range(blocks):
            square = matrices[:, block, :, :, block]
            lower, upper = own[:, block, 0], own[:, block, 1]
            square[:, 0, :, 0] = lower + width[:, block]
            square[:, 0, :, 1] = square[:, 1, :, 0] = -lower
            square[:, 1, :, 1] = lower + upper
        if stiffness.ceiling.size:
            # The ceiling is eliminated too, which centres its rows.
            self.ceiling_total = stiffness.ceiling.sum(axis=1)
            self.ceiling_row = over_rows(batch.ceiling_rows, stiffness.ceiling)
            self.ceiling_row /= self.ceiling_total[:, None]
            joint = weighted_gram(
                batch.ceiling_rows - self.ceiling_row[..., None], stiffness.ceiling
            )
            matrices[:, :, 0, :, :, 0] += joint.reshape(count, blocks, p, blocks, p)
        return matrices.reshape(count, 2 * blocks * p, -1)

    def step(self, flat_aim: Floats) -> Point:
        batch, aim = self.batch, split(self.batch, flat_aim)
        both = aim.cover + aim.violation
        price = aim.budget / self.stiffness.budget + self.overspend
        price = (price + np.vecdot(self.weighted_give, both)) / self.budget_give
        right = force(batch, aim.cover - self.outside * both, aim.crossing, aim.ceiling)
        right += self.budget_row * price[..., None] - self.slope
        right[:, :, 1] -= right[:, :, 0]
        if aim.ceiling.size:
            lift = aim.ceiling.sum(axis=1) - 1
            right[:, :, 0] += (lift[:, None] * self.ceiling_row).reshape(batch.linear.shape)

        change = np.empty_like(right)
        flat_change, flat_right = change.reshape(len(right), -1), right.reshape(len(right), -1)
        for place, factor in enumerate(self.factors):
            flat_change[place] = lapack.dpotrs(factor, flat_right[place], lower=True)[0]

        flat_slacks = np.empty_like(flat_aim)
        slacks = split(batch, flat_slacks)
        slacks.crossing[:], summed = widths(batch, change[:, :, 0])
        change[:, :, 0] -= change[:, :, 1]
        price -= np.vecdot(self.budget_row, change) / self.budget_give
        moved = at_rows(change, batch.rows)
        both -= batch.weights * price[..., None]
        both *= self.give
        np.subtract(both, self.outside * moved, out=slacks.violation)
        np.add(slacks.violation, moved, out=slacks.cover)
        slacks.budget[:] = (aim.budget - price) / self.stiffness.budget
        ceiling = np.zeros(len(change))
        if aim.ceiling.size:
            ceiling = (lift + np.vecdot(self.stiffness.ceiling, summed)) / self.ceiling_total
            slacks.ceiling[:] = ceiling[:, None] - summed
        duals = flat_aim - self.point.duals
        duals -= self.flat_stiffness * flat_slacks
        return Point(change, ceiling, flat_slacks, duals)


def _cholesky(matrix: Floats) -> Floats:
    """The lower factor; not-a-number, which ends that problem alone, if there is none."""
    diagonal = matrix.reshape(-1)[:: len(matrix) + 1]
    for share in REGULARISATION:
        diagonal += share * diagonal + ANCHOR
        factor, failed = lapack.dpotrf(matrix.T, lower=True, clean=False)
        if not failed:
            return factor
    return np.full_like(matrix, np.nan)
