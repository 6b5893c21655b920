"""The log of a size as a sum of curves, one for each covariate that passes a test.

Sizes are so noisy that a needless term costs more width than a missed one saves. Terms are added
one at a time by a score test that allows for the number on offer, and each is shrunk by how
narrowly it passed. A term is a slope, a bend or a category, for all arms or for one.
"""

from collections.abc import Iterator
from dataclasses import astuple, dataclass

import numpy as np
import scipy
from scipy.special import chdtrc, ndtr, ndtri

from bpcore.codec.packing import stored
from bpcore.learners.categories import find_categories
from bpcore.learners.losses import size_residuals
from bpcore.learners.sample import Sample
from bpcore.numerics.arrays import Floats, Ints
from bpcore.numerics.scaling import mid_ranks

# Limits on time.
_MAX_CELLS = 1_000_000
_MAX_TERMS = 12
_NEWTON_STEPS = 4
# By judgement: knots that are closer in the tails, and the rows' worth of a ridge on each term.
_KNOTS = ndtri([0.005, 0.02, 0.05, 0.1, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.95, 0.98, 0.995])
_PRIOR_ROWS = 2.0
# About the chance that noise alone lets in a term of one covariate, of the hints, or of a category.
_FALSE_TERMS = np.array([0.15, 0.3, 0.15])


@stored("curves")
@dataclass(frozen=True)
class Curves:
    """Straight between the knots and flat beyond them."""

    columns: Ints
    knots: tuple[Floats, ...]
    # For each of `columns`, shaped (knots, arms).
    heights: tuple[Floats, ...]
    levels: Floats

    def predict(self, X: Floats) -> Floats:
        total = np.tile(self.levels[:, None], len(X))
        for column, knots, heights in zip(self.columns, self.knots, self.heights, strict=True):
            for arm_total, arm_heights in zip(total, heights.T, strict=True):
                arm_total += np.interp(X[:, column], knots, arm_heights)
        return total.T


@dataclass(frozen=True)
class _Shape:
    """A few features, each a curve in one column."""

    columns: list[int]
    knots: list[Floats]
    heights: list[Floats]

    def features(self, X: Floats) -> Floats:
        curves = zip(self.columns, self.knots, self.heights, strict=True)
        return np.array(
            [np.interp(X[:, column], knots, values) for column, knots, values in curves]
        )


def _offer_shapes(X: Floats) -> Iterator[_Shape]:
    ordered = np.sort(X, axis=0)
    for levels in find_categories(X):
        marks = [np.array([0.0, 1.0])] * len(levels)
        yield _Shape(levels.tolist(), list(ordered[[0, -1]][:, levels].T), marks)
    places = (ndtr(_KNOTS) * len(X)).astype(int)
    for column, values in enumerate(ordered.T):
        # Normal scores: a skewed covariate then has no far-off rows that set the slope alone.
        knots = np.unique(values[places])
        ranks = mid_ranks(values, knots)
        scores = np.clip(ndtri(ranks / len(X)), _KNOTS[0], _KNOTS[-1])
        if len(knots) > 1:
            yield _Shape([column], [knots], [scores])
        if len(knots) > 3:
            yield _Shape([column] * 3, [knots] * 3, [scores, np.abs(scores), scores**2 / 3])


class _Terms:
    """Every shape in every scope, which is all arms or one."""

    def __init__(self, sample: Sample, shapes: list[_Shape]) -> None:
        present = np.unique(sample.arm)
        self.scopes = np.ones((1, sample.arm_count))
        if len(present) > 1:
            self.scopes = np.vstack([self.scopes, np.eye(sample.arm_count)[present]])
        self.in_scope = self.scopes[:, sample.arm]
        sizes = np.array([len(shape.columns) for shape in shapes])
        self.starts = sizes.cumsum() - sizes
        self.parts = list(map(slice, self.starts, sizes.cumsum()))
        # Centred within each arm, so that no term moves an arm's level.
        of_arm = np.eye(sample.arm_count)[sample.arm]
        features = np.vstack([shape.features(sample.X) for shape in shapes])
        self.means = features @ of_arm / np.maximum(of_arm.sum(axis=0), 1)
        self.features = features - self.means[:, sample.arm]
        # For each scope, the inverse of each shape's products, and the degrees of freedom.
        inverses, self.freedom = [], np.empty((len(self.scopes), len(shapes)))
        for index, part in enumerate(self.parts):
            own = self.features[part]
            grams = own * self.in_scope[:, None] @ own.T
            # As if each feature had a few more rows, so that a handful cannot pass the test.
            inverses.append(np.linalg.inv(grams + _PRIOR_ROWS * np.eye(len(own))))
            self.freedom[:, index] = (inverses[-1] * grams).sum(axis=(1, 2))
        self.inverses = [
            scipy.sparse.block_diag(scope, "csr") for scope in zip(*inverses, strict=True)
        ]

    def statistics(self, residuals: Floats) -> Floats:
        """Each term's score statistic, shaped (scopes, shapes): about `freedom` under noise."""
        inside = self.in_scope * residuals
        scores = inside @ self.features.T
        weighed = np.array([m @ score for m, score in zip(self.inverses, scores, strict=True)])
        variances = (inside**2).sum(axis=1) / self.in_scope.sum(axis=1)
        variances = np.maximum(variances, variances[0]) + 1e-9
        return np.add.reduceat(scores * weighed, self.starts, axis=1) / variances[:, None]

    def design(self, scope: int, shape: int) -> Floats:
        return self.features[self.parts[shape]] * self.in_scope[scope]


def fit_curves(sample: Sample, hints: int, seed: int) -> Curves:
    """`sample.y` holds sizes near 1. The first `hints` columns are the likeliest to matter."""
    sample = sample.thin(max(2_000, _MAX_CELLS // sample.X.shape[1]), seed)
    shapes = list(_offer_shapes(sample.X))
    if not shapes:
        return Curves(np.empty(0, dtype=np.intp), (), (), np.zeros(sample.arm_count))
    terms = _Terms(sample, shapes)
    kind = np.array([2 if len({*s.columns}) > 1 else s.columns[0] < hints for s in shapes], int)
    allowed = _FALSE_TERMS[kind] / np.bincount(kind)[kind]
    # Half of that chance goes to the terms for all arms.
    allowed = allowed / np.r_[2, np.full(len(terms.scopes) - 1, 2 * len(terms.scopes) - 2)][:, None]

    design, penalties = np.eye(sample.arm_count)[sample.arm].T, np.ones(sample.arm_count)
    coefficients = np.zeros(sample.arm_count)
    chosen: list[tuple[int, int]] = []
    weights = sample.counts
    while True:
        system = (design * weights) @ design.T + np.diag(penalties)
        for _ in range(_NEWTON_STEPS):
            residuals = weights * size_residuals(sample.y, coefficients @ design)
            coefficients += np.linalg.solve(system, design @ residuals - penalties * coefficients)
        statistics = terms.statistics(weights * size_residuals(sample.y, coefficients @ design))
        freedom = np.maximum(terms.freedom, 1)
        evidence = np.log(allowed / (chdtrc(freedom, statistics) + 1e-300)) + 1e-6 * statistics
        for taken in chosen:
            evidence[taken] = 0
        term = divmod(int(evidence.round(9).argmax()), len(shapes))
        if evidence[term] <= 0 or len(chosen) == _MAX_TERMS:
            break
        chosen.append(term)
        added = terms.design(*term)
        # The penalty that shrinks the term by its share of noise, freedom / statistic.
        odds = freedom[term] / max(statistics[term] - freedom[term], 1e-3)
        penalty = odds * (added**2).sum() / len(added)
        design, penalties = np.vstack([design, added]), np.r_[penalties, [penalty] * len(added)]
        coefficients = np.r_[coefficients, np.zeros(len(added))]

    levels, slopes = coefficients[: sample.arm_count], iter(coefficients[sample.arm_count :])
    curves: dict[tuple[int, bytes], tuple[Floats, Floats]] = {}
    for scope, index in chosen:
        shape, means = shapes[index], terms.means[terms.parts[index]]
        for column, knots, heights, mean in zip(*astuple(shape), means, strict=True):
            added = next(slopes) * terms.scopes[scope] * (heights[:, None] - mean)
            key = column, knots.tobytes()
            curves[key] = knots, added + (curves[key][1] if key in curves else 0)
    return Curves(
        np.array([column for column, _ in curves], dtype=np.intp),
        tuple(knots for knots, _ in curves.values()),
        tuple(heights for _, heights in curves.values()),
        levels,
    )
