"""Rules with a condition on several levels of one category, such as "site = b, e or j"."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bpcore.data.encoder import Encoder
from bpcore.numerics.arrays import Floats, Ints
from bpcore.rules.conditions import Condition, all_hold
from bpcore.rules.search import Aim, Found, RuleSearch

# With fewer, any set is one level or all but one, which a plain threshold can say.
_FEWEST_LEVELS = 4


def level_sets(X: Floats, encoder: Encoder, steer: Aim, aim: Aim) -> Iterator[Found]:
    """Order each category's levels by `steer`, search that order as a number, then keep the
    levels that add to `aim`, which must be a total."""
    blocks = [
        np.flatnonzero(encoder.feature_column == column)
        for column, covariate in enumerate(encoder.covariates)
        if len(covariate.levels) >= _FEWEST_LEVELS
    ]
    if not blocks:
        return
    leanings = [
        X[:, block] @ (steer.values @ X[:, block] / np.maximum(X[:, block].sum(axis=0), 1))
        for block in blocks
    ]
    plain = np.setdiff1d(np.arange(X.shape[1]), np.concatenate(blocks))
    for found in RuleSearch(np.column_stack([X[:, plain], *leanings])).boxes(steer, aim):
        kept = [one for one in found.conditions if one.features[0] < len(plain)]
        ordered = {one.features[0] - len(plain) for one in found.conditions if one not in kept}
        if len(ordered) == 1:
            others = tuple(replace(one, features=(int(plain[one.features[0]]),)) for one in kept)
            yield from _best_set(X, others, blocks[ordered.pop()], aim, found.cost)


def _best_set(
    X: Floats, others: tuple[Condition, ...], block: Ints, aim: Aim, cost: float
) -> Iterator[Found]:
    inside = all_hold(others, X)
    levels = block[aim.values[inside] @ X[inside][:, block] > 0]
    if 1 < len(levels) < len(block):
        conditions = (*others, Condition(tuple(levels.tolist()), (1.0,) * len(levels), 0.0))
        cost += math.log(math.comb(len(block), len(levels)))
        yield Found(conditions, all_hold(conditions, X), cost)
