"""The native solver's form of a program, and many of them stacked into the same arrays.

Each lower bound is negated, which makes it an upper bound of -y: both sides then obey the same
constraints, and a width is `row . (c[0] + c[1])`. Rows are stored as columns, (features, rows).
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import reduce

import numpy as np

from bpcore.numerics.arrays import Bools, Floats
from bpcore.solvers.scaling import CHUNK_ROWS, SIDES, ScaledProgram

# A budget of zero leaves no interior, so each row may be outside by this much at most.
SLIVER = 1e-10


@dataclass(frozen=True)
class Side:
    """One bound's budget: weights . max(targets - c @ rows, 0) <= budget."""

    rows: Floats
    targets: Floats
    weights: Floats
    budget: float


@dataclass(frozen=True)
class Pair:
    """One block. Each side costs c' penalty c / 2, their sum d' quadratic d / 2 + linear . d."""

    sides: tuple[Side, ...]
    crossing_rows: Floats
    # Under linf, the rows whose summed widths stay below the ceiling; otherwise there are none.
    ceiling_rows: Floats
    penalty: Floats
    quadratic: Floats
    linear: Floats
    # Coefficients to start from, shaped (2, features).
    guess: Floats


Problem = tuple[Pair, ...]


def to_problem(scaled: ScaledProgram) -> Problem:
    pairs = []
    for block in scaled.blocks:
        size = len(block.penalty)
        rows, width_rows = block.rows.T, block.width_rows.T
        quadratic, linear = np.zeros((size, size)), np.zeros(size)
        if scaled.loss == "l2":
            quadratic = 2 * weighted_gram(width_rows, block.width_weights)
        elif scaled.loss == "l1":
            linear = width_rows @ block.width_weights
        sides = []
        for sign, budget in zip(SIDES, block.budgets, strict=True):
            weights = block.weights
            if budget == 0:
                # No row may be outside, however light it is, so the weights play no part.
                weights, budget = np.full(len(weights), 1 / len(weights)), SLIVER / len(weights)
            sides.append(Side(rows, sign * block.y, weights, budget))
        ridge = weighted_gram(rows, block.weights) + block.penalty + 1e-6 * np.eye(size)
        centre = np.linalg.solve(ridge, rows @ (block.weights * block.y))
        pairs.append(
            Pair(
                sides=tuple(sides),
                crossing_rows=width_rows,
                ceiling_rows=width_rows if scaled.loss == "linf" else width_rows[:, :0],
                penalty=2 * block.penalty,
                quadratic=quadratic,
                linear=linear,
                guess=np.outer(SIDES, centre),
            )
        )
    return tuple(pairs)


def weighted_gram(rows: Floats, weights: Floats) -> Floats:
    """rows diag(weights) rows', over any leading axes."""
    if rows.shape[-1] > CHUNK_ROWS:
        chunks = [slice(at, at + CHUNK_ROWS) for at in range(0, rows.shape[-1], CHUNK_ROWS)]
        return reduce(np.add, (weighted_gram(rows[..., c], weights[..., c]) for c in chunks))
    if rows.shape[-2] <= 16:
        return (rows * weights[..., None, :]) @ rows.mT
    # NumPy sees A A' and computes half of it, which pays once there are enough features.
    rooted = rows * np.sqrt(weights)[..., None, :]
    return rooted @ rooted.mT


@dataclass(frozen=True)
class Batch:
    """B problems of K blocks, padded to p features, n outcome rows and m or h width rows.

    A padding row repeats the first row and shares its weight and its mass in the barrier, and a
    padding feature is zero. So a problem follows the same path whatever it is stacked with.
    """

    rows: Floats  # (B, K, 2, p, n)
    targets: Floats  # (B, K, 2, n)
    weights: Floats  # (B, K, 2, n)
    row_shares: Floats  # (B, K, 2, n)
    budgets: Floats  # (B, K, 2)
    crossing_rows: Floats  # (B, K, p, m)
    crossing_shares: Floats  # (B, K, m)
    ceiling_rows: Floats  # (B, K p, h)
    ceiling_shares: Floats  # (B, h)
    penalty: Floats  # (B, K, p, p)
    quadratic: Floats  # (B, K, p, p)
    linear: Floats  # (B, K, p)
    guess: Floats  # (B, K, 2, p)
    sizes: Floats  # (B, K): features before padding

    def select(self, kept: Bools) -> "Batch":
        return Batch(*(getattr(self, field.name)[kept] for field in fields(self)))


def stack(problems: Sequence[Problem]) -> Batch:
    """Problems with one number of blocks. Features are padded in front: intercepts stay last."""
    pairs = [pair for problem in problems for pair in problem]
    lead = (len(problems), len(problems[0]))
    p = max(pair.guess.shape[1] for pair in pairs)
    sides = [side for pair in pairs for side in pair.sides]
    rows, row_shares = _pad([side.rows for side in sides], p)
    crossing_rows, crossing_shares = _pad([pair.crossing_rows for pair in pairs], p)
    ceiling_rows, ceiling_shares = _pad([pair.ceiling_rows for pair in pairs], p)

    targets, weights = np.empty((2, *row_shares.shape))
    for place, side in enumerate(sides):
        count = len(side.targets)
        targets[place, :count], targets[place, count:] = side.targets, side.targets[0]
        weights[place, :count], weights[place, count:] = side.weights, side.weights[0]
        weights[place] *= row_shares[place] * count

    # The penalty holds a padding feature's coefficients at zero.
    penalty = np.tile(np.eye(p), (len(pairs), 1, 1))
    quadratic = np.zeros_like(penalty)
    linear, guess = np.zeros((len(pairs), p)), np.zeros((len(pairs), 2, p))
    for place, pair in enumerate(pairs):
        own = slice(p - pair.guess.shape[1], p)
        penalty[place, own, own], quadratic[place, own, own] = pair.penalty, pair.quadratic
        linear[place, own], guess[place, :, own] = pair.linear, pair.guess

    return Batch(
        rows=rows.reshape(*lead, 2, p, -1),
        targets=targets.reshape(*lead, 2, -1),
        weights=weights.reshape(*lead, 2, -1),
        row_shares=row_shares.reshape(*lead, 2, -1),
        budgets=np.reshape([side.budget for side in sides], (*lead, 2)),
        crossing_rows=crossing_rows.reshape(*lead, p, -1),
        crossing_shares=crossing_shares.reshape(*lead, -1),
        ceiling_rows=ceiling_rows.reshape(lead[0], lead[1] * p, -1),
        ceiling_shares=ceiling_shares[:: lead[1]],
        penalty=penalty.reshape(*lead, p, p),
        quadratic=quadratic.reshape(*lead, p, p),
        linear=linear.reshape(*lead, p),
        guess=guess.reshape(*lead, 2, p),
        sizes=np.reshape([float(pair.guess.shape[1]) for pair in pairs], lead),
    )


def _pad(tables: list[Floats], features: int) -> tuple[Floats, Floats]:
    """The tables in one array, and shares that sum to one over each table's rows."""
    longest = max(table.shape[1] for table in tables)
    padded = np.zeros((len(tables), features, longest))
    shares = np.empty((len(tables), longest))
    for place, table in enumerate(tables if longest else ()):
        size, count = table.shape
        padded[place, -size:, :count] = table
        padded[place, -size:, count:] = table[:, :1]
        shares[place, 1:count] = 1 / count
        shares[place, 0] = shares[place, count:] = 1 / count / (longest - count + 1)
    return padded, shares
