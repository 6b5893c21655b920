"""A well-conditioned basis for a block's features, whatever their units and rank."""

import numpy as np
from scipy.linalg import lapack

from bpcore.arrays import Floats

# Below this pivot a Gram matrix has lost too many digits, and the rows themselves are factored.
SMALLEST_PIVOT = 1e-4
RANK_TOLERANCE = 1e-11


def whitening(rows: Floats, alpha: float) -> Floats:
    """T, shaped (features, rank), with T'(R'R + alpha I)T = I for the centred rows R.

    Directions that neither the rows nor the penalty can see are left out.
    """
    count, features = rows.shape
    if features > count:
        # The part of theta outside the rows' span moves no bound and only adds to the penalty.
        span = np.linalg.qr(rows.T)[0]
        return span @ whitening(rows @ span, alpha)
    if features == 0:
        return np.zeros((0, 0))
    gram = rows.T @ rows + alpha * np.eye(features)
    norms = np.sqrt(gram.diagonal())
    norms[norms == 0] = 1.0
    factor, failed = lapack.dpotrf(gram / np.outer(norms, norms))
    if not failed and factor.diagonal().min() > SMALLEST_PIVOT:
        return lapack.dtrtri(factor)[0] / norms[:, None]
    stacked = np.vstack([np.linalg.qr(rows, mode="r"), np.sqrt(alpha) * np.eye(features)])
    _, singular, directions = np.linalg.svd(stacked / norms, full_matrices=False)
    seen = singular > RANK_TOLERANCE
    return directions[seen].T / singular[seen] / norms[:, None]
