"""State a candidate as convex programs: BP-D, BP-C, or BP-D as a single learner."""

from typing import Any

import numpy as np

from bpcore.bounds.grid import Candidate
from bpcore.bounds.spaces import Space
from bpcore.numerics.arrays import Floats, Ints
from bpcore.numerics.splits import at_most, generator
from bpcore.settings import Settings
from bpcore.solvers.program import Block, Loss, Program, Solution
from bpcore.weights import WeightedRows

# Rows an arm. Past this the coefficients hardly move, and the other rows still set the margin.
_MAX_ROWS = 20_000
_ROWS_A_COEFFICIENT = 2_000


def _normalised(weights: Floats) -> Floats:
    return weights / weights.sum()


def _as_modelled(loss: Loss, unit: float) -> Loss:
    """A user's loss sees widths on the modelled scale, and is scaled to about L1's size."""
    if isinstance(loss, str):
        return loss
    own = loss

    def scaled(widths: Any, weights: Floats) -> Any:
        usual = evaluate_loss(own, np.full(len(weights), 4 * unit), weights)
        return own(unit * widths, weights) * (4 / abs(usual) if usual else 1 / unit)

    return scaled


def evaluate_loss(loss: Loss, widths: Floats, weights: Floats) -> float:
    if not isinstance(loss, str):
        import cvxpy

        value = getattr(loss(cvxpy.Constant(widths), weights), "value", None)
        # The solver explains a loss that is not a scalar expression.
        return float(np.sum(value)) if value is not None else 0.0
    if loss == "linf":
        return float(widths[weights > 0].max())
    return float(weights @ widths ** (2 if loss == "l2" else 1))


def build_programs(
    space: Space,
    candidate: Candidate,
    rows: WeightedRows,
    y: Floats,
    subset: Ints,
    settings: Settings,
) -> list[Program]:
    """`y` is the rows' outcome on the modelled scale."""
    rng = generator(settings.seed, "program rows")
    limit = min(_MAX_ROWS, _ROWS_A_COEFFICIENT * (space.designs[0].features.shape[1] + 1))
    by_arm = [at_most(subset[rows.arm[subset] == a], limit, rng) for a in range(len(space.noise))]
    everyone = np.concatenate(by_arm)
    # The paper's w-tilde: each row's weight, normalised within its own arm.
    weight = np.zeros(len(y))
    for own in by_arm:
        weight[own] = _normalised(rows.weights.importance[own])

    blocks = []
    for own, design in zip(by_arm, space.designs, strict=True):
        beta_lower, beta_upper = space.budgets(rows, own, candidate.tails)
        # Where rows have their own scale, a violation or a width counts in proportion to it.
        scale, power = design.scale, 2 if settings.loss == "l2" else 1
        wide = everyone if settings.coupled else own
        same_rows = not settings.coupled and (power == 1 or np.ptp(scale) == 0)
        blocks.append(
            Block(
                features=design.features[own],
                y=design.residual(y)[own],
                weights=_normalised(weight[own] * scale[own]),
                beta_lower=beta_lower,
                beta_upper=beta_upper,
                width_features=None if same_rows else design.features[wide],
                width_weights=None
                if same_rows
                else _normalised(weight[wide] * scale[wide] ** power),
            )
        )
    loss = _as_modelled(settings.loss, space.basis.unit)
    if settings.single_learner:
        return [Program((_pooled(blocks),), loss, candidate.alpha)]
    if settings.joint:
        return [Program(tuple(blocks), loss, candidate.alpha)]
    return [Program((block,), loss, candidate.alpha) for block in blocks]


def _pooled(blocks: list[Block]) -> Block:
    """One block in which every arm has the same total weight."""
    features = np.vstack([block.features for block in blocks])
    width_weights = [b.weights if b.width_weights is None else b.width_weights for b in blocks]
    return Block(
        features=features,
        y=np.concatenate([block.y for block in blocks]),
        weights=_normalised(np.concatenate([block.weights for block in blocks])),
        beta_lower=float(np.mean([block.beta_lower for block in blocks])),
        beta_upper=float(np.mean([block.beta_upper for block in blocks])),
        width_features=features,
        width_weights=_normalised(np.concatenate(width_weights)),
    )


def arm_coefficients(solutions: list[Solution], subsets: int, arms: int) -> Floats:
    """Shaped (subsets, arms, features + 1, 2). A single learner's are the same in every arm."""
    blocks = np.array([block for solution in solutions for block in solution.coefficients])
    by_subset = blocks.reshape(subsets, -1, *blocks.shape[1:])
    return np.repeat(by_subset, arms // by_subset.shape[1], axis=1)
