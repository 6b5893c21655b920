"""Shapley values of a function with several outputs, against a weighted background of rows.

A set of columns is worth the function's mean when they are the row's own and the others are a
background row's (the interventional values of Lundberg and Lee, 2017). The values always add up
to the row's output less the background's mean.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bpcore.numerics.arrays import Bools, Floats, Ints

_CELLS = 4_000_000
# The share of rows that repeat their neighbour, above which all repeats are looked for.
_WORTH_SORTING = 0.1


@dataclass(frozen=True)
class Game:
    # From (rows, features) to (rows, outputs).
    function: Callable[[Floats], Floats]
    background: Floats
    # They add up to 1.
    weights: Floats
    # For each feature, its column. A column's features are taken or left together.
    column: Ints

    def values(self, X: Floats, budget: int) -> Floats:
        """(rows, columns, outputs). Exact if `budget` calls a row can try every set of columns."""
        columns, others = int(self.column.max()) + 1, len(self.background)
        if 2**columns * others <= max(budget, 4 * others):
            return self._exact(X, columns)
        return self._sampled(X, columns, max(1, budget // (2 * columns * others)))

    def _exact(self, X: Floats, columns: int) -> Floats:
        own = np.arange(2**columns)[:, None] >> np.arange(columns) & 1 > 0
        share = np.array([1 / (columns * math.comb(columns - 1, k)) for k in range(columns)] + [0])
        size = own.sum(axis=1, keepdims=True)
        factors = np.where(own, share[size - 1], -share[size])
        worth = self._worth(X, np.broadcast_to(own, (len(self.background), *own.shape)))
        return np.einsum("b,sc,rbso->rco", self.weights, factors, worth, optimize=True)

    def _sampled(self, X: Floats, columns: int, pairs: int) -> Floats:
        """Each order of the columns is also walked backwards, which is exact for any function
        whose columns interact at most in pairs. Every row gets the same orders."""
        shape = len(self.background), pairs, columns
        turn = np.random.default_rng(0).random(shape).argsort(axis=-1).astype(np.int16)
        turn = np.concatenate([turn, columns - 1 - turn], axis=1)
        own = turn[:, :, None, :] < np.arange(columns + 1)[:, None]
        worth = self._worth(X, own.reshape(len(own), -1, columns))
        steps = np.diff(worth.reshape(len(X), *own.shape[:3], -1), axis=3)
        gains = np.take_along_axis(steps, turn[None, ..., None], axis=3)
        return np.einsum("b,rbco->rco", self.weights, gains.mean(axis=2))

    def _worth(self, X: Floats, own: Bools) -> Floats:
        """From (background, sets, columns) to (rows, background, sets, outputs)."""
        shape, parts = (len(X), *own.shape[:2]), []
        count, step = math.prod(shape), max(1, _CELLS // max(X.shape[1], 100))
        for start in range(0, count, step):
            row, other, chosen = np.unravel_index(np.arange(start, min(start + step, count)), shape)
            mixed = np.where(own[other, chosen][:, self.column], X[row], self.background[other])
            parts.append(self._once_each(mixed))
        return np.concatenate(parts).reshape(*shape, -1)

    def _once_each(self, rows: Floats) -> Floats:
        """Where covariates have few values, half of the made-up rows may repeat another."""
        if (rows[1:] == rows[:-1]).all(axis=1).sum() <= _WORTH_SORTING * len(rows):
            return self.function(rows)
        whole = np.ascontiguousarray(rows).view(f"V{rows[0].nbytes}").ravel()
        _, first, which = np.unique(whole, return_index=True, return_inverse=True)
        # In their first order, in which neighbours differ in one column.
        kept = np.sort(first)
        return self.function(rows[kept])[kept.searchsorted(first)[which]]
