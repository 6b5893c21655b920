"""A barely penalised regression of a model's residuals on the covariates.

The learners and the propensity are both shrunk, so both leave some confounding behind. What is left
lies in the residuals, along covariates on which the weighted arms still differ, and this fit takes
it out. That equals moving the weights as little as will balance those covariates (Bruns-Smith,
Dukes, Feller and Ogburn, 2023). Bends and products enter where they predict the arm or the residual
(double selection; Belloni, Chernozhukov and Hansen, 2014).
"""

from dataclasses import dataclass

import numpy as np
import scipy

from bpcore.conformal.rule import typical_weight
from bpcore.data.context import context_blocks
from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.numerics.scaling import Scaler
from bpcore.weights import WeightedRows

# The most of the rows' freedom that the slopes may spend: the interval is then about twice as wide.
_MOST_FREEDOM = 0.7
# The z statistics at which a bend or a product enters. Noise lets in about one in seventy.
_WITH_ARM, _WITH_RESIDUAL = 2.5, 3.0
# Limits on time: the columns that are bent and multiplied, and rows x terms^2.
_CURVED_COLUMNS, _MOST_WORK = 40, 1e10


@dataclass(frozen=True)
class Adjustment:
    # (rows, terms), in coordinates in which the penalised least squares needs no solving.
    terms: Floats
    # The same, and what the fit leaves of the residuals, less each arm's weighted mean.
    centred: Floats
    errors: Floats
    # 0 for a row that was not seen; each arm's sum to its effective rows.
    weights: Floats
    slopes: Floats
    # The variance of each slope, in units of the noise's.
    variances: Floats
    # Whether there were too many covariates for the rows, so that the slopes had to be shrunk.
    shrunk: bool = False

    @classmethod
    def none(cls, rows: WeightedRows) -> "Adjustment":
        terms, slopes = np.empty((len(rows), 0)), np.empty(0)
        return cls(terms, terms, np.zeros(len(rows)), rows.weights.importance, slopes, slopes)

    @classmethod
    def fit(cls, rows: WeightedRows, residual: Floats) -> "Adjustment":
        of_arm = rows.arm[:, None] == np.arange(rows.arm_count)
        typical = np.array([typical_weight(rows.weights.importance[own]) for own in of_arm.T])
        weights = rows.weights.importance / typical[rows.arm]
        freedom = _MOST_FREEDOM * (np.count_nonzero(weights) - rows.arm_count)
        if freedom <= 0 or not residual.any():
            return cls.none(rows)
        terms = _terms(rows, of_arm, residual)
        averaging = of_arm.T * weights / np.maximum(weights @ of_arm, 1e-12)[:, None]
        centred = terms - of_arm @ (averaging @ terms)
        sizes, axes = np.linalg.eigh((centred.T * weights) @ centred)
        sizes = np.maximum(sizes, 0)

        def excess(penalty: float) -> float:
            return float((sizes / (sizes + penalty)).sum() - freedom)

        # A penalty of 1 is as if each slope had been seen to be zero in one more row.
        shrunk = excess(1.0) > 0
        axes /= np.sqrt(sizes + (scipy.optimize.brentq(excess, 1.0, 1e12) if shrunk else 1.0))
        pulls = (centred @ axes).T * weights
        variances, turn = np.linalg.eigh(pulls @ pulls.T)
        axes, slopes = axes @ turn, turn.T @ (pulls @ residual)
        centred = centred @ axes
        errors = residual - of_arm @ (averaging @ residual) - centred @ slopes
        return cls(terms @ axes, centred, errors, weights, slopes, variances, shrunk)

    def noise_left(self, factors: Floats, unit: Ints) -> Floats:
        """For each unit, the share of the variance of sum(factors x noise) that its residuals keep,
        since the fit leans towards them (Bell and McCaffrey, 2002)."""
        each = np.arange(len(unit))
        plain = scipy.sparse.csr_array((factors, (unit, each))) @ self.centred
        pulled = scipy.sparse.csr_array((factors * self.weights, (unit, each))) @ self.centred
        lost = 2 * (plain * pulled).sum(axis=1) - plain**2 @ self.variances
        return np.maximum(1 - lost / np.maximum(np.bincount(unit, factors**2), 1e-300), 0.01)


def _terms(rows: WeightedRows, of_arm: Bools, residual: Floats) -> Floats:
    """The covariates, and those of their bends and products that might confound; standardised.

    The context is always among them: a drift too slight to be found still confounds.
    """
    X, counts = (
        Scaler.fit(rows.data.X)(rows.data.X),
        rows.data.counts * (rows.weights.importance > 0),
    )
    targets = np.column_stack([of_arm, residual])
    targets = (targets - counts @ targets / counts.sum()) * counts[:, None]
    needed = np.r_[np.full(of_arm.shape[1], _WITH_ARM), _WITH_RESIDUAL]

    def strength(terms: Floats) -> Floats:
        """Above 1 where a term's z statistic with some target is enough."""
        terms = terms - counts @ terms / counts.sum()
        z = np.abs(terms.T @ targets) / np.sqrt(terms.T**2 @ targets**2 + 1e-300)
        return (z / needed).max(axis=1)

    most = int(np.sqrt(_MOST_WORK / len(X)))
    X = X[:, np.argsort(-strength(X), kind="stable")[:most]]
    leading, curved = X[:, :_CURVED_COLUMNS], []
    for index, column in enumerate(leading.T):
        offered = np.column_stack(
            [np.abs(column - np.median(column)), column[:, None] * leading[:, index:]]
        )
        curved.append(offered[:, strength(offered) > 1])
    bent = np.hstack([X[:, :0], *curved])
    bent = bent[:, np.argsort(-strength(bent), kind="stable")[: min(most // 2, len(X) // 10)]]
    added = np.column_stack([bent, *context_blocks(rows.data).values()])
    return np.hstack([X, Scaler.fit(added)(added)])
