"""Rows that are copies of one another, as stacked imputations and a bad join make them.

Rows are matched on a few columns at a time. Among separate people who match, an equal outcome is
about as common as the next value beside it. Among copies it is all but certain, and the columns
that were not matched on agree too; or, where a join brought those, the rows match in the rest far
more often than chance allows.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, compress

import numpy as np
import pandas as pd

from bpcore.numerics.arrays import Bools, Floats, Ints

COPIES = "are copies, or nearly"
# By judgement: the sets of columns that are tried, and by how many times ties must beat chance.
_ROUNDS, _TIMES_CHANCE, _UNLIKE_CHANCE, _FEWEST = 40, 10, 4, 5
# Nobody imputes more often than this.
_MOST_COPIES = 120
# An outcome that this share of rows have, or this many times the next commonest, says nothing by
# being equal. It is mostly 0.
_COMMON, _POINT_MASS = 0.2, 3
# The least share of people whom a join with columns of its own must repeat, to be believed.
_JOINED = 0.05
# Limits on time.
_MOST_COLUMNS, _COUPLED_COLUMNS, _PROBED_ROWS = 40, 10, 10_000


@dataclass(frozen=True)
class Copies:
    person: Ints
    # The columns that differ between all copies, and so only number them.
    counters: list[str]
    warning: str


def find_copies(frame: pd.DataFrame, arm: Ints, y: Floats, person: Ints) -> Copies | None:
    """`y` is NaN where it is missing or censored. Rows of one `person` are together already."""
    values, place, counts = np.unique(y[~np.isnan(y)], return_inverse=True, return_counts=True)
    if not 2 <= len(values) <= len(place) - _FEWEST:
        return None
    outcome = np.full(len(y), -1)
    outcome[~np.isnan(y)] = place
    shares = counts / counts.sum()
    stands_out = (shares > _COMMON) | (counts > _POINT_MASS * np.sort(counts)[-2])
    is_common = (np.arange(len(values)) == counts.argmax()) & stands_out
    search = _Search(*_hashed(frame), arm, outcome, shares, is_common, person)
    links = [link for used in search.rounds() if (link := search.links(used)) is not None]
    if not links:
        return None
    ends = np.concatenate(links, axis=1)
    from scipy.sparse import coo_array, csgraph  # reading a file need not wait for SciPy

    graph = coo_array((np.ones(ends.shape[1]), person[ends]), (person.max() + 1,) * 2)
    joined = pd.factorize(csgraph.connected_components(graph, False)[1][person])[0]
    pairs = np.unique(np.sort(ends, axis=0), axis=1)
    never = search.never_agree(search.agreement(pairs), pairs.shape[1])
    counters = list(compress(search.names, never & (search.ties > 0.01)))
    repeated = (
        np.bincount(joined) > np.bincount(person)[person[np.unique(joined, return_index=True)[1]]]
    )[joined]
    warning = (
        f"{repeated.sum():,} rows {COPIES}, of one another, as after a join or with stacked "
        f"imputations. They count as about {len(np.unique(joined[repeated])):,} people, and "
        "each one's rows stay on one side of every split. If a join made them, mend that too."
    )
    return Copies(joined, counters, warning)


def _hashed(frame: pd.DataFrame) -> tuple[list[str], np.ndarray, Floats]:
    """The columns that tell rows apart best, and for each the chance that two rows tie in it."""
    some = frame.iloc[: _PROBED_ROWS // 2]
    if len(frame) > len(some):
        some = frame.iloc[np.random.default_rng(0).integers(len(frame), size=len(some))]
    counts = (np.bincount(pd.factorize(column)[0] + 1) for _, column in some.items())
    ties = np.array([(one @ (one - 1)) / (len(some) * (len(some) - 1)) for one in counts])
    # A row's own number ties with none.
    kept = [k for k in np.argsort(ties, kind="stable") if 0 < ties[k] < 1][:_MOST_COLUMNS]
    hashes = [pd.util.hash_pandas_object(frame.iloc[:, k], index=False).to_numpy() for k in kept]
    columns = np.reshape(np.array(hashes, np.uint64), (len(kept), len(frame))).T
    return [str(frame.columns[k]) for k in kept], columns, ties[kept]


@dataclass(frozen=True)
class _Search:
    names: list[str]
    hashes: np.ndarray
    ties: Floats
    arm: Ints
    # The rank of each row's outcome among the distinct ones, or -1; and of those, their shares.
    outcome: Ints
    shares: Floats
    is_common: Bools
    person: Ints

    def rounds(self) -> list[tuple[int, ...]]:
        """All the columns, and then sets that leave some to check. The largest of those have just
        enough that few rows match by chance, and the smaller find rows that differ elsewhere."""
        rng, count = np.random.default_rng(0), len(self.names)
        found = [tuple(range(count))]
        for needed in np.linspace(0.3, 1, _ROUNDS) * np.log(20 * len(self.arm)):
            order = rng.permutation(count)
            enough = (-np.log(self.ties[order])).cumsum().searchsorted(needed) + 1
            found.append(tuple(sorted(order[: min(enough, count - 1)].tolist())))
        return list(dict.fromkeys(filter(None, [*found, *self._likely_own()])))

    def _likely_own(self) -> list[tuple[int, ...]]:
        """A join may bring so many columns that a set drawn by lot is seldom all a person's."""
        pairs = _neighbours(self._telling, self.outcome * (self.arm.max() + 1) + self.arm)
        couples = combinations(range(min(len(self.names), _COUPLED_COLUMNS)), 2)
        excess = {couple: self._excess(couple) for couple in couples}
        best = sorted((one for one in excess if excess[one] > 2), key=excess.__getitem__)[-3:]
        return [*best, self._agreeing(pairs, 0.3) if pairs.size else ()]

    @property
    def _telling(self) -> Ints:
        return np.flatnonzero((self.outcome >= 0) & ~self.is_common[self.outcome])

    def _key(self, used: Sequence[int], with_arm: bool = True) -> np.ndarray:
        key = self.arm.astype(np.uint64) * np.uint64(with_arm)
        for k in used:
            key = key * np.uint64(0x9E3779B97F4A7C15) + self.hashes[:, k]
        return pd.util.hash_array(key)

    def agreement(self, pairs: Ints) -> Floats:
        """For each column, the share of these pairs that have the same value."""
        return (self.hashes[pairs[0]] == self.hashes[pairs[1]]).mean(axis=0)

    def _agreeing(self, pairs: Ints, part: float) -> tuple[int, ...]:
        """The columns in which these pairs agree, by this part of the way from chance to always."""
        agree = self.agreement(pairs)
        return tuple(np.flatnonzero(agree > self.ties + part * (1 - self.ties)).tolist())

    def _excess(self, used: Sequence[int]) -> float:
        """How many times more pairs of rows match than would if the columns were independent."""
        sizes = np.unique(self._key(used, with_arm=False), return_counts=True)[1]
        by_chance = len(self.arm) ** 2 * self.ties[list(used)].prod()
        return float(sizes @ (sizes - 1) / (by_chance + 1))

    def links(self, used: tuple[int, ...]) -> Ints | None:
        """(2, pairs) of rows that these columns show to be copies."""
        key = self._key(used)
        probed = np.flatnonzero(
            (key % np.uint64(len(key) // _PROBED_ROWS + 1) == 0) & (self.outcome >= 0)
        )
        if (tied := self._share_tied(key, probed)) is None:
            return None
        telling, everyone = self._telling, np.arange(len(key))
        pairs = _neighbours(telling, key + self.outcome.astype(np.uint64))
        apart = pairs[:, self.person[pairs[0]] != self.person[pairs[1]]]
        own = self._agreeing(apart, 0.6)
        others, excess = [k for k in range(len(self.names)) if k not in used], self._excess(own)
        # Covariates that settle the outcome, in rows no more alike than chance, are a tariff.
        if excess < _UNLIKE_CHANCE:
            matched = _neighbours(telling, self._key(own))
            if np.equal(*self.outcome[matched]).mean() > 0.9:
                return None
        of_outcome = self._key(own, with_arm=False) + self.outcome.astype(np.uint64)
        # Related columns make a few kinds of stranger match too, such as those who never earned.
        rows_each = np.unique(of_outcome[telling], return_counts=True)[1]
        is_a_join = excess > _TIMES_CHANCE and np.mean(rows_each > 1) > _JOINED
        if others and not is_a_join and not self._others_agree(apart, others):
            return None
        found = [pairs, _neighbours(telling, of_outcome)]
        # Where matching rows nearly always tie, the match is enough, whatever the outcome.
        if tied > 0.7:
            found += [_neighbours(everyone, one) for one in (key, self._key(own))]
        return self._unlikely(np.concatenate(found, axis=1), list(own))

    def _unlikely(self, pairs: Ints, own: list[int]) -> Ints:
        """Those that agree in all that is a person's, or in more than strangers would. Others
        would chain separate people together."""
        same = self.hashes[pairs[0]][:, own] == self.hashes[pairs[1]][:, own]
        (first, second), is_one_arm = self.outcome[pairs], np.equal(*self.arm[pairs])
        surprise = same @ -np.log(self.ties[own]) + np.log(2) * is_one_arm
        surprise -= np.log(self.shares[first]) * ((first == second) & (first >= 0))
        return pairs[:, (same.all(axis=1) & is_one_arm) | (surprise > np.log(20 * len(self.arm)))]

    def _share_tied(self, key: np.ndarray, rows: Ints) -> float | None:
        """Of the matching pairs with a telling outcome. None unless it is far above chance."""
        span = len(self.shares) + 1
        cell = np.unique(key[rows], return_inverse=True)[1] * span + self.outcome[rows]
        order = np.lexsort((self.person[rows], cell))
        cell, person = cell[order], self.person[rows][order]
        # A person's own rows are one.
        is_new = np.append(True, (np.diff(cell) != 0) | (np.diff(person) != 0))[: len(cell)]
        cells, sizes = np.unique(cell[is_new], return_counts=True)
        match, telling = cells // span, ~self.is_common[cells % span]
        tied = (sizes * (sizes - 1) / 2) @ telling
        beside = (sizes[1:] * sizes[:-1]) @ (np.diff(cells) == 1)
        everyone, common = (np.bincount(match, sizes * part) for part in (1, ~telling))
        pairs = (everyone @ (everyone - 1) - common @ (common - 1)) / 2
        # Rounding favours some values over those beside them.
        heaped = pairs * (self.shares**2 @ ~self.is_common) * (len(self.shares) > 10)
        repeated = sizes[telling & (sizes > 1)]
        if len(repeated) < _FEWEST or np.median(repeated) > _MOST_COPIES:
            return None
        return tied / pairs if tied >= _TIMES_CHANCE * max(beside / 2, heaped, 0.5) else None

    def never_agree(self, agree: Floats, pair_count: int) -> Bools:
        """For each column, where strangers would have agreed often enough to tell."""
        return (agree < 0.1 * self.ties) & (self.ties * pair_count > 2 * _FEWEST)

    def _others_agree(self, pairs: Ints, others: list[int]) -> bool:
        """Most of the way from chance to always, or else never, as the copies' own number does."""
        agree, ties = self.agreement(pairs), self.ties
        as_copies = self.never_agree(agree, pairs.shape[1]) | (agree > ties + 0.6 * (1 - ties))
        # A column that nearly everyone shares agrees by luck.
        unlucky = ties[others] ** pairs.shape[1] < 1e-3
        return bool(unlucky.any() and as_copies[others][unlucky].mean() > 0.7)


def _neighbours(rows: Ints, key: np.ndarray) -> Ints:
    """Each of these rows with the one before it that has the same key."""
    rows = rows[np.argsort(key[rows], kind="stable")]
    same = key[rows[1:]] == key[rows[:-1]]
    return np.array([rows[1:][same], rows[:-1][same]])
