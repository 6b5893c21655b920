"""The convex program of BP, as data: what every solver takes and returns.

Each block is one pair of bounds, l(x) = theta_l . x + rho_l and u(x) = theta_u . x + rho_u:

    minimise    loss(widths) + alpha * sum over blocks (|theta_l|^2 + |theta_u|^2)
    subject to  sum_i w_i max(y_i - u(x_i), 0) <= beta_upper     i in the block's outcome rows
                sum_i w_i max(l(x_i) - y_i, 0) <= beta_lower
                l(x_j) <= u(x_j)                                 j in the block's width rows

With width_j = u(x_j) - l(x_j) and width weights v, the loss is the sum over blocks of
sum_j v_j width_j ("l1") or sum_j v_j width_j^2 ("l2"), or else the largest over j of the blocks'
summed widths ("linf"). A row of zero weight counts as absent. Intercepts are not penalised.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bpcore.codec.packing import stored
from bpcore.numerics.arrays import Floats

LOSSES = ("l1", "l2", "linf")

# A user's loss: (widths as a cvxpy vector, their weights) -> a convex cvxpy scalar.
Loss = str | Callable[[Any, Floats], Any]


@dataclass(frozen=True)
class Block:
    """One pair of bounds. Features carry no intercept column, and may have no column at all."""

    features: Floats
    y: Floats
    weights: Floats
    beta_lower: float
    beta_upper: float
    # None: the outcome rows and their weights, as in BP-D.
    width_features: Floats | None = None
    width_weights: Floats | None = None

    def width_rows(self) -> tuple[Floats, Floats]:
        """The features and weights of the width rows. Rows given without weights count equally."""
        if self.width_features is None:
            return self.features, self.weights if self.width_weights is None else self.width_weights
        if self.width_weights is None:
            count = len(self.width_features)
            return self.width_features, np.ones(count) / max(count, 1)
        return self.width_features, self.width_weights


@dataclass(frozen=True)
class Program:
    """Blocks are joined only by "linf", where row j of every block is the same person."""

    blocks: tuple[Block, ...]
    loss: Loss
    alpha: float


@stored("solution")
@dataclass(frozen=True)
class Solution:
    """A converged answer, in the program's own units."""

    # One array a block, shaped (features + 1, 2): columns lower and upper, intercepts last.
    coefficients: tuple[Floats, ...]
    objective: float
    gap: float
    primal_residual: float
    dual_residual: float
    iterations: int
    solver: str
    fell_back: bool = False
