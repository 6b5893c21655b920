"""Schools, hospitals and villages: find them, and notice where rows are not independent."""

import re
from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from bpcore.data.encoder import kind_of
from bpcore.data.labels import as_labels
from bpcore.data.names import listing, quote
from bpcore.data.table import Data
from bpcore.numerics.arrays import Floats, Ints
from bpcore.numerics.scaling import Scaler
from bpcore.numerics.splits import generator, one_row_each

# Limits on time.
_MOST_ROWS, _MOST_COLUMNS = 20_000, 200
# Fewer labels than this are more likely another name for the treatment, such as its brand. And
# a cluster has at least this many people on average, and an arm this many clusters.
_FEWEST_CLUSTERS, _FEWEST_MEMBERS, _FEWEST_IN_ARM = 6, 3, 2
# The chance of a false warning, and the share of blocks that must stand out for one to matter.
_ALPHA, _STRAY_SHARE = 0.002, 0.15
# The chance that a normal variable lies beyond two standard deviations, rounded up.
_BY_CHANCE = 0.05
# By judgement, the least that a block must stand out by, in the residuals' standard deviations.
_LEAST_DEPARTURE = 0.15
# Such as "<40", "65+" or "(50, 60]": a measure in bands, which is no place.
_BAND = re.compile(r"^[<>≤≥]|\d\+$|^[(\[]-?\d|^[1-9]\d?0 ?(-|to) ?\d+$|^[1-9]?5 ?(-|to) ?\d+$")


def assigned_together(
    frame: pd.DataFrame, arm: Ints, person: Ints, is_label: Callable[[str], bool] = lambda _: False
) -> str | None:
    """The label column, with the fewest values, within which the treatment never varies.

    Categories are labels, and so are numbers for whose name `is_label` holds.
    """
    found = {}
    for name, column in frame.items():
        if not (is_label(str(name)) or kind_of(column) == "category"):
            continue
        labels = as_labels(column)
        if any(map(_BAND.search, labels.levels[:3])) or getattr(column.dtype, "ordered", False):
            continue
        codes = labels.codes
        cells = np.unique((codes * (arm.max() + 1) + arm)[codes >= 0])
        count, by_arm = codes.max(initial=-1) + 1, np.bincount(cells % (arm.max() + 1))
        if (
            len(cells) == count
            and _FEWEST_CLUSTERS <= count <= (person.max() + 1) / _FEWEST_MEMBERS
            and by_arm.min() >= _FEWEST_IN_ARM
            and (codes >= 0).mean() > 0.9
        ):
            found[str(name)] = count
    return min(found, key=found.__getitem__, default=None)


def inferred_note(name: object) -> str:
    return (
        f"The treatment never varies within {quote(name)}, so it is taken as the cluster. If it is "
        "only a finer name for the treatment, such as a brand, leave it out."
    )


def inferred_warning(name: object) -> str:
    return (
        f"The average effect may be biased: everyone with one value of {quote(name)} had the same "
        "arm. It is sound if these are places, such as schools, that were assigned as if at "
        "random; say so with --clusters (clusters= in Python). If they are kinds of people, such "
        "as age bands, no rows can tell the treatment's effect from theirs, with or without it."
    )


def cluster_note(count: int) -> str:
    return (
        f"The training rows are in {count:,} clusters. The FCR applies to a person in a new "
        "cluster, and every interval allows for people in one cluster being alike."
    )


def dependence_warnings(
    rows: Data, measures: Mapping[str, Floats], labels: Mapping[str, Ints]
) -> list[str]:
    """Where outcomes are alike within blocks of rows, beyond what the covariates explain.

    A block is the rows that share a value of one of `measures`, or one of `labels`.
    """
    seen = np.flatnonzero(rows.seen)
    seen = seen[one_row_each(rows.unit[seen], _MOST_ROWS, generator(0, "blocks"))]
    columns = {name: values[seen] for name, values in {**measures, **labels}.items()}
    most = len(seen) / _FEWEST_MEMBERS
    columns = {
        k: v for k, v in columns.items() if _FEWEST_CLUSTERS + 2 <= len(np.unique(v)) <= most
    }
    if not columns:
        return []
    X = np.column_stack([rows.X[seen, :_MOST_COLUMNS], np.eye(rows.arm_count)[rows.arm[seen]]])
    X, y = Scaler.fit(X)(X), rows.y[seen] - rows.y[seen].mean()
    residual = y - X @ np.linalg.solve(X.T @ X + np.eye(X.shape[1]), X.T @ y)
    named = [
        name
        for name, values in columns.items()
        if _blocks_stand_out(values, residual, name in measures, _ALPHA / len(columns))
    ]
    if not named:
        return []
    return [
        f"The rows are not independent: outcomes are alike wherever {listing(named, 3)} is the "
        "same, as within a hospital or a school. In a new one the bounds may miss far more often, "
        "and the average effect's interval may be too short. If the rows do come from such places, "
        "name the column that tells them apart with --clusters (clusters= in Python)."
    ]


def _blocks_stand_out(values: np.ndarray, residual: Floats, ordered: bool, alpha: float) -> bool:
    """Whether too many blocks' means are over two standard errors from what is expected of them:
    zero for a label, and the line through its neighbours for a measure, which may have a curve."""
    distinct, block, counts = np.unique(values, return_inverse=True, return_counts=True)
    means = np.bincount(block, residual) / counts
    squares = np.bincount(block, (residual - means[block]) ** 2)
    pooled = squares.sum() / (len(block) - len(counts)) + 1e-3 * residual.var() + 1e-300
    variances = np.maximum(squares / np.maximum(counts - 1, 1), pooled) / counts
    if ordered:
        # On an even grid, as months and scores are, any pattern may be the measure's own effect.
        if np.median(np.diff(distinct)) < 1.1 * np.diff(distinct).min():
            return False
        after = (distinct[1:-1] - distinct[:-2]) / (distinct[2:] - distinct[:-2])
        means = means[1:-1] - (1 - after) * means[:-2] - after * means[2:]
        variances = variances[1:-1] + (1 - after) ** 2 * variances[:-2] + after**2 * variances[2:]
    stray = int((means**2 > np.maximum(4 * variances, _LEAST_DEPARTURE**2 * pooled)).sum())
    from scipy.special import bdtrc  # reading a file need not wait for SciPy

    # Neighbours share their errors, so two of them count as one.
    tries, strays = (len(means) // 2, stray // 2) if ordered else (len(means), stray)
    return stray > _STRAY_SHARE * len(means) and bdtrc(strays - 1, tries, _BY_CHANCE) < alpha
