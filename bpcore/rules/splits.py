"""Yes-or-no questions about one covariate, in numbers and in words."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bpcore.data.encoder import Encoder
from bpcore.numerics.arrays import Bools, Floats, Ints

BINS = 32


@dataclass(frozen=True)
class Split:
    """Yes where these features add up to the threshold or more."""

    features: tuple[int, ...]
    threshold: float

    def holds(self, X: Floats) -> Bools:
        return X[:, self.features].sum(axis=1) >= self.threshold


# The answers that lead to a leaf of a tree.
Path = tuple[tuple[Split, bool], ...]


@dataclass(frozen=True)
class Ordering:
    """Rows in bins. `splits[k]` holds for the bins above k."""

    bins: Ints
    splits: list[Split]


def orderings(X: Floats, features: Ints, gain: Floats, encoder: Encoder) -> Iterator[Ordering]:
    """For one covariate. A category's levels are put in order of each column of `gain`."""
    levels = len(encoder.covariates[encoder.feature_column[features[0]]].levels)
    if levels == len(features) == 2:
        # The first level has no feature: it is neither the second nor missing.
        split = Split(tuple(features.tolist()), 1.0)
        yield Ordering(split.holds(X).astype(int), [split])
    if levels <= 2:
        for feature in features.tolist():
            values = np.unique(X[:, feature])
            if len(values) > BINS:
                values = np.unique(
                    np.quantile(X[:, feature], np.arange(BINS) / BINS, method="lower")
                )
            splits = [Split((feature,), float(value)) for value in values[1:]]
            yield Ordering(values[1:].searchsorted(X[:, feature], "right"), splits)
        return
    present = features[X[:, features].any(axis=0)]
    block = X[:, present]
    for leaning in (block.T @ gain).T / block.sum(axis=0):
        order = np.argsort(leaning, kind="stable")
        bins = np.argsort(order) * min(len(order), BINS) // len(order)
        above = (present[bins > k].tolist() for k in range(bins.max(initial=0)))
        yield Ordering((block @ bins).astype(int), [Split(tuple(one), 1.0) for one in above])


def roundest(low: float, high: float) -> float:
    """Above `low` and at most `high`, with the fewest digits, and then nearest their middle."""
    largest = math.ceil(math.log10(max(abs(low), abs(high))))
    for digits in range(-largest - 1, 15 - largest):
        for halves in (1, 2):
            step = 10.0**-digits / halves
            value = round(round((low + high) / 2 / step) * step, digits + 1)
            if low < value <= high:
                return value + 0.0
    return high


def path_words(path: Path, X: Floats, encoder: Encoder) -> str:
    """Two questions about one covariate are put as one, as in "age from 50 to under 70"."""
    asked: dict[int, list[tuple[Split, bool]]] = {}
    for split, answer in path:
        first = split.features[0]
        column = int(encoder.feature_column[first])
        # A number's mark for missing is a question of its own.
        is_mark = not encoder.covariates[column].levels and not encoder.numeric_features[first]
        asked.setdefault(-1 - column if is_mark else column, []).append((split, answer))
    parts = []
    for key, answers in asked.items():
        column = max(key, -1 - key)
        name = encoder.columns[column]
        name = f"x{name}" if name.isdigit() else name
        if key < 0:
            parts.append(f"{name} {'unknown' if answers[0][1] else 'known'}")
        elif encoder.covariates[column].levels:
            parts.append(f"{name} {_level_words(answers, column, encoder)}")
        elif not (mark := asked.get(-1 - column)) or not mark[0][1]:
            parts.append(f"{name} {_number_words(answers, column, X, encoder, bool(mark))}")
    return " and ".join(parts) or "everyone"


def _level_words(answers: list[tuple[Split, bool]], column: int, encoder: Encoder) -> str:
    covariate, own = encoder.covariates[column], np.flatnonzero(encoder.feature_column == column)
    labels = np.array([*covariate.levels, *["unknown"] * covariate.had_missing], dtype=object)
    # A row for each level. The first of two levels has no feature of its own.
    rows = np.zeros((len(labels), len(encoder.feature_column)))
    rows[len(labels) - len(own) :, own] = np.eye(len(own))
    inside = np.all([split.holds(rows) == answer for split, answer in answers], axis=0)
    by_the_rest = inside.sum() > max(3, (~inside).sum())
    *first, last = labels[~inside if by_the_rest else inside]
    listed = f"{', '.join(first)} or {last}" if first else last
    return f"{'other than' if by_the_rest else '='} {listed}"


def _number_words(
    answers: list[tuple[Split, bool]], column: int, X: Floats, encoder: Encoder, known: bool
) -> str:
    covariate = encoder.covariates[column]
    low = max((split.threshold for split, answer in answers if answer), default=-math.inf)
    high = min((split.threshold for split, answer in answers if not answer), default=math.inf)
    values = np.unique(X[:, answers[0][0].features[0]])
    inside = values[(values >= low) & (values < high)]

    def written(value: float) -> str:
        is_date = covariate.kind == "date"
        return str(np.datetime64(math.ceil(value), "D")) if is_date else f"{value:,.10g}"

    under, more = ("before", "later") if covariate.kind == "date" else ("under", "more")
    if len(inside) == 1 and (len(values) == 2 or (inside[0] == low == high - 1)):
        words = f"= {written(inside[0])}"
    elif math.isinf(low):
        words = f"{under} {written(high)}"
    elif math.isinf(high):
        words = f"{written(low)} or {more}"
    else:
        words = f"from {written(low)} to {under} {written(high)}"
    # The model reads a missing number as the median.
    takes_unknown = covariate.had_missing and not known and low <= covariate.median < high
    return words + " (or unknown)" * takes_unknown
