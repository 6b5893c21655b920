"""A well-conditioned basis for a block's features, whatever their units and rank."""

import numpy as np
from scipy.linalg import lapack

from bpcore.numerics.arrays import Floats

# Below this pivot a Gram matrix has lost too many digits, and the rows themselves are factored.
SMALLEST_PIVOT = 1e-4
RANK_TOLERANCE = 1e-9


def whitening(rows: Floats, alpha: float, rounding: Floats) -> Floats:
    """T, shaped (features, rank), with T'(R'R + alpha I)T = I for the centred rows R.

    `rounding` is how long each column could be from rounding errors alone. Directions that are
    no longer than that are left out: a fit along one would not survive a change of units.
    """
    count, features = rows.shape
    if features == 0:
        return np.zeros((0, 0))
    if features > count and alpha > 0:
        # The part of theta outside the rows' span moves no bound and only adds to the penalty.
        independent = rows @ whitening(rows, 0.0, rounding)
        span = np.linalg.qr(rows.T @ independent)[0]
        return span @ whitening(rows @ span, alpha, np.zeros(span.shape[1]))
    norms = np.sqrt(np.einsum("ij,ij->j", rows, rows) + alpha)
    norms[norms == 0] = np.inf
    if features < count or alpha > 0:
        gram = rows.T @ rows + alpha * np.eye(features)
        factor, failed = lapack.dpotrf(gram / np.outer(norms, norms))
        if not failed and factor.diagonal().min() > SMALLEST_PIVOT:
            return lapack.dtrtri(factor)[0] / norms[:, None]
    stacked = np.asarray(np.linalg.qr(rows, mode="r"))
    if alpha > 0:
        stacked = np.vstack([stacked, np.sqrt(alpha) * np.eye(features)])
    _, singular, directions = np.linalg.svd(stacked / norms, full_matrices=False)
    seen = singular > RANK_TOLERANCE + np.abs(directions) @ (rounding / norms)
    return directions[seen].T / singular[seen] / norms[:, None]
