"""Find the covariate that matters most: the one along which the bounds vary most."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bpcore.data.encoder import Covariate
from bpcore.data.labels import match_labels
from bpcore.finding.report.summary import DrawnRows
from bpcore.numerics.arrays import Floats, Ints

_JUDGED_ROWS = 2_000
_MOST_BINS = 12
_MOST_RANKED = 3


@dataclass(frozen=True)
class Focus:
    covariate: Covariate
    # For each sampled row: its number, its days or its category's position; NaN where missing.
    values: Floats
    # Whether the bounds depend on nothing else, and so are curves.
    alone: bool


def find_focus(sample: DrawnRows) -> Focus:
    bounds = sample.prediction.people.bounds.outcome
    ranked = ranked_covariates(sample, bounds.reshape(len(bounds), -1).T)
    return Focus(*ranked[0], alone=len(ranked) == 1)


def ranked_covariates(sample: DrawnRows, lines: Floats) -> list[tuple[Covariate, Floats]]:
    """With their values; first the one along which these lines, of a value a row, vary most."""
    encoder = sample.prediction.model.profile.encoder
    columns = [sample.X.iloc[:, k] for k in encoder.find(sample.X.columns)]
    merits = []
    for covariate, column in zip(encoder.covariates, columns, strict=True):
        bins = bin_values(_values(covariate, column.iloc[:_JUDGED_ROWS]), covariate)
        merits.append(sum(_variance_between(bins, line[:_JUDGED_ROWS]) for line in lines))
    order = np.argsort(-np.array(merits), kind="stable")[:_MOST_RANKED]
    return [(encoder.covariates[k], _values(encoder.covariates[k], columns[k])) for k in order]


def _values(covariate: Covariate, column: pd.Series) -> Floats:
    if covariate.kind == "category":
        codes = match_labels(column, covariate.levels)
        return np.where(codes < 0, np.nan, codes)
    return covariate.values(column)


def bin_values(values: Floats, covariate: Covariate) -> Ints:
    """Categories and few values stand alone, others in equal shares. Missing is -1."""
    present = ~np.isnan(values)
    edges = np.unique(values[present])
    if covariate.kind != "category" and len(edges) > _MOST_BINS:
        count = int(np.clip(present.sum() // 25, 3, _MOST_BINS))
        edges = np.unique(np.quantile(values[present], np.arange(1, count + 1) / count))
    return np.where(present, np.searchsorted(edges, values), -1)


def _variance_between(bins: Ints, end: Floats) -> float:
    """How much of this bound's variance lies between the bins, less what chance would put there."""
    used = np.isfinite(end) & (bins >= 0)
    codes, found = pd.factorize(bins[used])
    if len(codes) <= len(found):
        return 0.0
    values = end[used]
    means = np.bincount(codes, values) / np.bincount(codes)
    within = ((values - means[codes]) ** 2).sum() / (len(codes) - len(found))
    return float((values.var(ddof=1) - within) * used.mean())
