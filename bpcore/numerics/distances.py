"""Distances between rows, for the kernels."""

from collections.abc import Callable

import numpy as np

from bpcore.numerics.arrays import Floats


def squared_distances(A: Floats, B: Floats) -> Floats:
    return squared_distances_to(B)(A)


def squared_distances_to(B: Floats) -> Callable[[Floats], Floats]:
    """For many blocks of rows against the same B."""
    doubled, norms = -2 * B.T, np.einsum("ij,ij->i", B, B)

    def from_rows(A: Floats) -> Floats:
        distances = A @ doubled
        distances += np.einsum("ij,ij->i", A, A)[:, None]
        distances += norms
        # Rounding seldom gives a negative one, and looking is quicker than mending.
        if distances.min(initial=0) < 0:
            np.maximum(distances, 0, out=distances)
        return distances

    return from_rows
