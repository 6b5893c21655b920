"""What a point mass is: a value that many outcomes share exactly, such as a cost of zero."""

import numpy as np

from bpcore.numerics.arrays import Bools, Floats, Ints

# By judgement: rounding seldom puts this many rows, and this share, on an extreme, or this many
# times the rows of either neighbour on a value within.
_FEWEST_ROWS, _LEAST_SHARE, _TOWERING = 5, 0.02, 4


def is_point_mass(counts: Ints) -> Bools:
    """From how many rows have each distinct value, in rising order of the values."""
    padded = np.pad(counts, 1)
    stands_out = counts >= _TOWERING * np.maximum(padded[:-2], padded[2:])
    stands_out[[0, -1]] = True
    return stands_out & (counts >= max(_FEWEST_ROWS, _LEAST_SHARE * counts.sum()))


def dominant_mass(y: Floats, weights: Floats, fcr: float) -> float | None:
    """The point mass, if any, that holds so many outcomes that it alone meets the FCR."""
    values, index, counts = np.unique(y, return_inverse=True, return_counts=True)
    shares = np.bincount(index, weights) / weights.sum() * is_point_mass(counts)
    return float(values[shares.argmax()]) if shares.max() >= 1 - fcr else None
