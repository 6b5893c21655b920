"""Move the propensity, and the probability of being observed, by the date and the cluster.

Only the terms that bear on the outcome are used: to balance any other adds variance and removes no
bias (Brookhart and others, 2006).
"""

from dataclasses import replace

import numpy as np
import scipy
from scipy.special import log_softmax, softmax

from bpcore.conformal.clustering import by_cluster
from bpcore.data.table import Data
from bpcore.nuisance.context import FittedContext
from bpcore.numerics.arrays import Floats, Ints
from bpcore.numerics.scaling import Scaler
from bpcore.weights import NuisancePredictions

# By judgement: the date may move a log odds this far. Where an arm was all but unknown at some
# dates no weight can stand for it there, and the outcome model's offset must.
_FURTHEST = 1.0
_PENALTY = 4.0


def with_context(
    data: Data, rows: Ints, predicted: NuisancePredictions, context: FittedContext
) -> NuisancePredictions:
    """The slopes are learnt from `rows`."""
    predicted = replace(predicted, offset=context.offsets.own, redrawn=context.offsets.redrawn)
    if data.randomised:
        return predicted
    weights = (
        data.counts if predicted.retention is None else data.counts / predicted.retention[data.own]
    )
    tilted = _tilted(predicted.propensity, data.arm, weights, context.date_terms, rows)
    return replace(predicted, propensity=tilted)


def observed_in_context(
    data: Data, rows: Ints, predicted: NuisancePredictions, context: FittedContext | None
) -> NuisancePredictions:
    """For being recorded. The censoring model is not given the date: where a study ends on one day,
    a late entrant's chance of being followed to the horizon is 0, and no weight can undo that."""
    if data.recorded.all() or predicted.recorded is None or predicted.observed is None:
        return predicted
    chances, label = (
        np.column_stack([1 - predicted.recorded, predicted.recorded]),
        1 * data.recorded,
    )
    if context is not None:
        chances = _tilted(chances, label, data.counts, context.date_terms, rows)
    if data.clustered:
        chances = by_cluster(chances, label, data.unit)
    recorded = chances[:, 1].clip(predicted.recorded.min() / 2)
    return replace(
        predicted, recorded=recorded, observed=predicted.observed * recorded / predicted.recorded
    )


def _tilted(chances: Floats, label: Ints, weights: Floats, terms: Floats, rows: Ints) -> Floats:
    """A multinomial regression on `terms`, with the log of `chances` as its offset."""
    if not terms.size:
        return chances
    terms = Scaler.fit(terms[rows])(terms)
    logs, had = (
        np.log(chances.clip(1e-12)),
        np.eye(chances.shape[1])[label[rows]] * weights[rows, None],
    )

    def cost(flat: Floats) -> tuple[float, Floats]:
        fitted = log_softmax(logs[rows] + terms[rows] @ flat.reshape(-1, had.shape[1]), axis=1)
        gradient = terms[rows].T @ (np.exp(fitted) * weights[rows, None] - had)
        return _PENALTY * flat @ flat / 2 - np.vdot(had, fitted), gradient.ravel() + _PENALTY * flat

    start = np.zeros(terms.shape[1] * had.shape[1])
    slopes = scipy.optimize.minimize(cost, start, jac=True, method="L-BFGS-B").x
    moves = terms @ slopes.reshape(-1, had.shape[1])
    moves *= np.minimum(1, _FURTHEST / np.ptp(moves, axis=1, keepdims=True).clip(1e-12))
    return softmax(logs + moves, axis=1)
