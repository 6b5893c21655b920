"""The tree of at most two levels whose choices earn the most, as in policytree (Sverdrup and
others, 2020). The search is exhaustive over binned covariates, and each leaf has a cost."""

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from bpcore.data.encoder import Encoder
from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.rules.splits import BINS, Ordering, Path, Split, orderings, roundest

_MOST_COVARIATES = 12
_SMALLEST_LEAF = 0.02
# What a rounder threshold may lose, as a share of what its split gains.
_ROUNDING_LOSS = 0.01


@dataclass(frozen=True)
class Fork:
    split: Split
    no: "Tree"
    yes: "Tree"


# A leaf is the number of a choice.
Tree: TypeAlias = Fork | int


def choices(tree: Tree, X: Floats) -> Ints:
    if isinstance(tree, int):
        return np.full(len(X), tree)
    return np.where(tree.split.holds(X), choices(tree.yes, X), choices(tree.no, X))


def leaves(tree: Tree, path: Path = ()) -> list[tuple[Path, int]]:
    if isinstance(tree, int):
        return [(path, tree)]
    no, yes = ((*path, (tree.split, answer)) for answer in (False, True))
    return [*leaves(tree.no, no), *leaves(tree.yes, yes)]


@dataclass(frozen=True)
class TreeSearch:
    X: Floats
    encoder: Encoder
    # Each row's share of the people.
    share: Floats
    # (rows, choices): what each choice earns, and where it is to be kept from a row.
    reward: Floats
    barred: Bools

    def best(self, leaf_cost: float) -> Tree:
        earned = self.reward * self.share[:, None]
        # The last tally of a bin is its share of the people.
        tallied = np.column_stack([earned, self.share])
        found: Tree = int(earned.sum(axis=0).argmax())
        most, ordered = earned.sum(axis=0).max(), self._orderings()
        for top in ordered:
            # (below or above, the top's split, ordering, bin, tally)
            below = np.stack([_table(top, other, tallied) for other in ordered], axis=1).cumsum(0)
            sides = np.stack([below, below[-1] - below])[:, : len(top.splits)]
            whole = sides[:, :, 0].sum(axis=2)
            under = sides.cumsum(axis=3)
            over = whole[:, :, None, None] - under
            forked = (_earned(under) + _earned(over) - leaf_cost).reshape(*whole.shape[:2], -1)
            is_forked = forked.max(axis=2) > _earned(whole)
            totals = np.maximum(forked.max(axis=2), _earned(whole)).sum(axis=0) - leaf_cost
            if totals[cut := int(totals.argmax())] <= most + 1e-12:
                continue
            branches: list[Tree] = []
            for side in (0, 1):
                other, bin_ = divmod(int(forked[side, cut].argmax()), BINS)
                no, yes = (
                    int(part[side, cut, other, bin_, :-1].argmax()) for part in (under, over)
                )
                plain = int(whole[side, cut, :-1].argmax())
                is_fork = is_forked[side, cut]
                branches.append(Fork(ordered[other].splits[bin_], no, yes) if is_fork else plain)
            most, found = totals[cut], Fork(top.splits[cut], *branches)
        return self._rounded(found, np.arange(len(self.X)))

    def _orderings(self) -> list[Ordering]:
        # A choice that earns the same for everyone says nothing of who gains from which.
        from sklearn.ensemble import ExtraTreesRegressor

        varying = self.reward[:, np.ptp(self.reward, axis=0) > 0]
        if not varying.size:
            return []
        gain = varying - varying.mean(axis=1, keepdims=True) * (varying.shape[1] > 1)
        column = self.encoder.feature_column
        columns = np.arange(len(self.encoder.covariates))
        if len(columns) > _MOST_COVARIATES:
            forest = ExtraTreesRegressor(10, max_depth=6, random_state=0).fit(
                self.X, gain.squeeze()
            )
            importance = np.bincount(column, forest.feature_importances_)
            columns = np.sort(np.argsort(-importance, kind="stable")[:_MOST_COVARIATES])
        return [
            ordering
            for index in columns
            for ordering in orderings(self.X, np.flatnonzero(column == index), gain, self.encoder)
            if ordering.splits
        ]

    def _rounded(self, tree: Tree, rows: Ints) -> Tree:
        """Each threshold at its best, off the bins, and then as round as costs next to nothing."""
        if isinstance(tree, int):
            return tree
        X, feature = self.X[rows], tree.split.features[0]
        if self.encoder.numeric_features[feature]:
            values, place = np.unique(X[:, feature], return_inverse=True)
            no, yes = choices(tree.no, X), choices(tree.yes, X)
            # With the threshold just above each value but the last.
            gain, barred = (
                np.bincount(place, self.share[rows] * (1.0 * of[rows, no] - of[rows, yes])).cumsum()
                for of in (self.reward, self.barred)
            )
            best = int(gain[:-1].argmax())
            slack = _ROUNDING_LOSS * max(gain[best] - max(gain[-1], 0), 0)
            worse = np.flatnonzero((gain < gain[best] - slack) | (barred > barred[best] + 1e-12))
            low = worse[worse < best].max(initial=-1) + 1
            high = worse[worse > best].min(initial=len(values) - 1)
            threshold = roundest(values[low], values[high])
            if (values == values.round()).all():
                threshold = float(np.ceil(threshold)) + 0.0
            tree = replace(tree, split=Split((feature,), threshold))
        inside = tree.split.holds(X)
        parts = [
            self._rounded(branch, part) if _can_part(branch, self.X[part]) else self._single(part)
            for branch, part in ((tree.no, rows[~inside]), (tree.yes, rows[inside]))
        ]
        return Fork(tree.split, *parts)

    def _single(self, rows: Ints) -> int:
        return int((self.share[rows] @ self.reward[rows]).argmax())


def _can_part(tree: Tree, X: Floats) -> bool:
    return isinstance(tree, Fork) and 0 < tree.split.holds(X).sum() < len(X)


def _table(first: Ordering, second: Ordering, tallied: Floats) -> Floats:
    cell = first.bins * BINS + second.bins
    sums = [np.bincount(cell, values, BINS**2) for values in tallied.T]
    return np.stack(sums, axis=-1, dtype=float).reshape(BINS, BINS, -1)


def _earned(tallies: Floats) -> Floats:
    """By the best single choice, where there are people enough for a leaf."""
    return np.where(tallies[..., -1] >= _SMALLEST_LEAF, tallies[..., :-1].max(axis=-1), -np.inf)
