"""Decide from the census which rows are drawn, with what chance, and which others are tested.

The unit that is drawn is a cluster, a person or a row. Its chance is that of the rarest arm among
its rows, and it is drawn if a number made from its key falls below that. So a draw at a lower
chance is always a part of the draw at a higher one.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bpcore.errors import InputError
from bpcore.numerics.arrays import Floats, Ints
from tasks.io.study.drawing.census import NO_TREATMENT, NO_WEIGHT, Basis, Census
from tasks.io.study.row_keys import Keys, numbered, uniform

# A fit takes 200,000 training rows at most, in equal shares from the arms. These leave room for
# the test, and for arms of unequal size.
ROWS = 400_000
_FOR_EACH_ARM, _SPARED = 0.625, 1.25
_CELLS = 100_000_000
# A few huge clusters, drawn whole, would say little. So all such are kept, and their people drawn.
_LARGEST_WHOLE_CLUSTER = 500
# Within clusters, the fit allows for the arms' chances only where they differ at least twofold.
_LEAST_BOOST = 2.2
# An earlier draw's chances are kept until they would give this many times the usual rows.
_MOST_GROWTH = 3
# By judgement: a run's record lists no more small clusters than this, at 16 bytes each.
_MOST_LISTED = 10_000


@dataclass(frozen=True)
class Earlier:
    """A draw to be repeated on later rows, so that no row which it passed over is drawn."""

    # By label, from the rarest arm up.
    chances: Mapping[str, float]
    large_clusters: Keys
    small_clusters: Keys | None

    def large_among(self, records: np.ndarray) -> Keys:
        """A small cluster stays whole as it grows. One that is known to be new need not."""
        if self.small_clusters is None:
            return self.large_clusters
        new = np.setdiff1d(_large_clusters(records), self.small_clusters)
        return np.union1d(self.large_clusters, new)


@dataclass(frozen=True)
class Selection:
    # Rising, in the whole table.
    positions: Ints
    chances: Floats
    # One bit for each row of the table: whether it is a test row that was not drawn.
    tested: np.ndarray
    # By label. The last, for the rows that are in no arm, has the label "".
    chance_of_arm: dict[str, float]
    # By label: `rows`, `people` and `missing_outcomes`.
    arms: dict[str, dict[str, int]]
    dropped: dict[str, int]
    # The keys of the clusters that were not drawn whole.
    large_clusters: Keys
    # Those of all the others, drawn or not, unless they are too many to list.
    small_clusters: Keys | None


def rows_to_draw(columns: int) -> int:
    return int(np.clip(_CELLS // max(columns, 1), ROWS // 8, ROWS))


def most_held(columns: int) -> int:
    """Up to this many rows, a table is used whole."""
    return int(_SPARED * rows_to_draw(columns))


def select(
    census: Census,
    basis: Basis,
    shape: tuple[int, int],
    seed: int,
    test_share: float,
    like: Earlier | None = None,
    retyped: Mapping[int, int] | None = None,
) -> Selection:
    """`shape` is the table's. `retyped` gives the split's keys for clusters, where they differ."""
    labels, numbers = census.labels, range(census.buckets.count)
    counts = sum(_counts(census.bucket(number, by_person=True), len(labels)) for number in numbers)
    assert isinstance(counts, np.ndarray)
    # From the rarest arm up. The two codes for no arm, which count from the end, come last.
    rising = sorted(range(len(labels)), key=lambda k: (counts[0, k], labels[k]))
    rank = np.array([*np.argsort(rising), len(labels), len(labels)], np.int8)
    budget, total = rows_to_draw(shape[1]), counts[0].sum()

    def units(records: np.ndarray) -> tuple[Keys, np.ndarray, Keys]:
        large = like.large_among(records) if like else _large_clusters(records)
        keys, stratum = _unit_keys(records, large), rank[records["arm"]]
        # A unit's rarest arm may change as its rows come in, and a row's own arm does not.
        if like is None and (basis.id or basis.clusters):
            stratum = _rarest(records, keys, stratum, budget)
        return keys, stratum, large

    sizes = np.bincount(rank, counts[0])
    if like is None and (basis.id or basis.clusters):
        strata = (units(census.bucket(number))[1] for number in numbers)
        sizes = np.sum([np.bincount(one, minlength=len(sizes)) for one in strata], axis=0)
    names = [*(labels[k] for k in rising), ""]
    if like is not None:
        # The least chance that a row of each arm can have had.
        least = dict(
            zip(like.chances, np.minimum.accumulate([*like.chances.values()]), strict=True)
        )
        usual = min(found for name, found in least.items() if name)
        chance = np.array([least.get(name, usual) for name in names])
        chance *= min(1, _MOST_GROWTH * budget / max(chance @ sizes, 1))
    elif total <= most_held(shape[1]):
        chance = np.ones(len(sizes))
    else:
        chance = _chances(sizes, budget, basis.clusters is not None)

    drawn, large_clusters, tested = [], [], np.zeros(-(-shape[0] // 8), np.uint8)
    small = np.zeros(0, np.uint64)
    for records in map(census.bucket, numbers):
        keys, stratum, large = units(records)
        large_clusters.append(large)
        if len(small) <= _MOST_LISTED:
            clusters = pd.unique(records["unit"][records["clustered"]])
            small = np.union1d(small, np.setdiff1d(clusters, large))
        is_drawn = uniform(keys, seed, "draw") < chance[stratum]
        drawn.append((records["position"][is_drawn], chance[stratum[is_drawn]]))
        sides = _split_keys(records, keys, retyped or {})
        is_tested = (uniform(sides, seed, "test") < test_share) & (records["arm"] >= 0)
        at = records["position"][is_tested & ~is_drawn]
        np.bitwise_or.at(tested, at >> 3, (128 >> (at & 7)).astype(np.uint8))
    positions, chances = map(np.concatenate, zip(*drawn, strict=True))
    order = positions.argsort()
    figures = ("rows", "people", "missing_outcomes")
    return Selection(
        positions[order],
        chances[order],
        tested,
        dict(zip(names, chance.tolist(), strict=True)),
        {
            label: dict(zip(figures, counts[:, k].tolist(), strict=True))
            for k, label in enumerate(labels)
        },
        {"no treatment": int(counts[0, NO_TREATMENT]), "a weight of 0": int(counts[0, NO_WEIGHT])},
        np.unique(np.concatenate(large_clusters)),
        small if len(small) <= _MOST_LISTED else None,
    )


def _counts(records: np.ndarray, arms: int) -> Ints:
    """Rows, people and missing outcomes, for each arm and for the two codes that are none."""
    arm, named = records["arm"] % (arms + 2), records["named"]
    repeated = pd.Series(records["own"][named] + arm[named].astype(np.uint64)).duplicated()
    rows, repeats, missing = (
        np.bincount(some, minlength=arms + 2)
        for some in (arm, arm[named][repeated], arm[records["no_outcome"]])
    )
    return np.array([rows, rows - repeats, missing])


def _chances(sizes: np.ndarray, budget: int, clustered: bool) -> Floats:
    """`sizes` counts the rows of each arm's units, and then those of the units in no arm."""
    in_arms = np.maximum(sizes[:-1], 1)
    usual = min(1, budget / in_arms.sum())
    chance = np.clip(_FOR_EACH_ARM * budget / max(len(in_arms), 1) / in_arms, usual, 1)
    # No unit has this arm as its rarest.
    chance[sizes[:-1] == 0] = chance.min(initial=1)
    if clustered:
        chance[chance < _LEAST_BOOST * chance.min(initial=1)] = chance.min(initial=1)
    return np.append(chance, min(usual, budget / 4 / max(sizes[-1], 1)))


def _large_clusters(records: np.ndarray) -> Keys:
    cluster, keys = pd.factorize(records["unit"][records["clustered"]])
    return keys[np.bincount(cluster) > _LARGEST_WHOLE_CLUSTER]


def _unit_keys(records: np.ndarray, large_clusters: Keys) -> Keys:
    keys, nameless = records["own"].copy(), ~records["named"]
    keys[nameless] = numbered(keys[nameless])
    if not records["clustered"].any():
        return keys
    is_whole = records["clustered"] & ~pd.Index(records["unit"]).isin(large_clusters)
    return np.where(is_whole, records["unit"], keys)


def _split_keys(records: np.ndarray, keys: Keys, retyped: Mapping[int, int]) -> Keys:
    """A cluster's undrawn rows must fall on the side of its drawn. A missing label's key is 0."""
    sides = np.where(records["clustered"], records["unit"], keys)
    if retyped:
        written, typed = (np.fromiter(one, np.uint64) for one in (retyped, retyped.values()))
        at = pd.Index(written).get_indexer(sides)
        sides = np.where(at < 0, sides, np.where(typed[at] == 0, keys, typed[at]))
    return sides


def _rarest(records: np.ndarray, keys: Keys, stratum: np.ndarray, budget: int) -> np.ndarray:
    """For each row, the rank of the rarest arm in its unit."""
    unit, distinct = pd.factorize(keys)
    if (sizes := np.bincount(unit)).max(initial=0) > budget / 4 and len(records) > budget:
        raise InputError(
            f"One id has {sizes.max():,} rows, too many for a person, and the first of them is "
            f"number {records['position'][unit == sizes.argmax()].min() + 1:,}. If it stands for "
            "an unknown person, leave it blank, or give it to --missing. If the column tells "
            "places apart, give it to --clusters."
        )
    rarest = np.full(len(distinct), stratum.max(initial=0))
    np.minimum.at(rarest, unit, stratum)
    return rarest[unit]
