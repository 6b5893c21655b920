"""Distances between rows, for the kernels."""

import numpy as np

from bpcore.numerics.arrays import Floats


def squared_distances(A: Floats, B: Floats) -> Floats:
    distances = A @ (-2 * B.T)
    distances += np.einsum("ij,ij->i", A, A)[:, None]
    distances += np.einsum("ij,ij->i", B, B)
    return np.maximum(distances, 0, out=distances)
