"""The rate at which any of several outcomes is missed, where each is seen in its own people."""

import numpy as np

from bpcore.numerics.arrays import Bools, Floats, Ints


def first_misses(missed: Bools, weights: Floats) -> tuple[Bools, Ints, Floats]:
    """Which rows have a miss, the outcome whose weight each row takes, and a factor for it.

    Both arrays are (rows, outcomes), and a weight is 0 where the outcome is not known. The outcomes
    are taken from the most often known to the least. The rate is then the sum, over outcomes, of
    the weighted share of rows in which that one is the first known to be missed. So it needs no
    model of which outcomes are seen together. A miss behind an unknown one counts twice, which errs
    towards the plain sum of the rates, and never passes it.
    """
    order = np.argsort(-(weights > 0).sum(axis=0), kind="stable")
    known_miss = (missed & (weights > 0))[:, order]
    any_missed, outcome = np.asarray(known_miss.any(axis=1)), order[known_miss.argmax(axis=1)]
    totals = weights.sum(axis=0)
    factor = totals[order[0]] / np.maximum(totals[outcome], 1e-300)
    own = weights[np.arange(len(weights)), outcome] * factor
    # The rows with no miss share what is left of the whole.
    left = max(totals[order[0]] - own[any_missed].sum(), 0.0)
    return any_missed, outcome, np.where(any_missed, factor, left / (own[~any_missed].sum() or 1.0))
