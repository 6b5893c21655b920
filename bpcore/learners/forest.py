"""scikit-learn's boosted trees as plain arrays, so that a saved model needs no pickle."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bpcore.codec.packing import stored
from bpcore.numerics.arrays import Floats, Ints

_NEVER = 255  # no bin is above it, so a padded node sends every row left
_ROWS = 32_768
_CELLS = 500_000


@stored("forest")
@dataclass(frozen=True)
class Forest:
    """Trees padded to full depth, with node i's children at 2i + 1 and 2i + 2."""

    columns: Ints
    edges: tuple[Floats, ...]
    # (trees, nodes): which of `columns` is tested, and the last bin that goes left.
    node_column: Ints
    node_bin: np.ndarray
    leaves: Floats
    baseline: float

    def first(self, trees: int) -> "Forest":
        return replace(
            self,
            node_column=self.node_column[:trees],
            node_bin=self.node_bin[:trees],
            leaves=self.leaves[:trees],
        )

    def predict(self, X: Floats) -> Floats:
        total = np.full(len(X), self.baseline)
        for start in range(0, len(X), _ROWS):
            total[start : start + _ROWS] += self._sum_trees(X[start : start + _ROWS])
        return total

    def _sum_trees(self, X: Floats) -> Floats:
        # Testing every node on whole byte columns is several times faster than walking each row.
        bins = np.empty((len(self.columns), len(X)), dtype=np.uint8)
        for row, column, edges in zip(bins, self.columns, self.edges, strict=True):
            row[:] = np.searchsorted(edges, X[:, column])
        total = np.zeros(len(X))
        trees, nodes = self.node_column.shape
        step = max(1, _CELLS // (nodes * len(X)))
        for start in range(0, trees, step):
            block = slice(start, start + step)
            right = (bins[self.node_column[block]] > self.node_bin[block, :, None]).view(np.uint8)
            leaf = np.arange(nodes + 1, dtype=np.uint8)[None, :, None]
            while (level := leaf.shape[1] // 2) > 0:
                left = leaf[:, 0::2]
                leaf = left + right[:, level - 1 : 2 * level - 1] * (leaf[:, 1::2] - left)
            for values, reached in zip(self.leaves[block], leaf[:, 0], strict=True):
                total += values.take(reached)
        return total


def export_forest(model: Any, output: int = 0) -> Forest:
    """One output of a fitted HistGradientBoosting model of depth 7 or less, as raw scores."""
    trees = [iteration[output].nodes for iteration in model._predictors]
    splits = np.concatenate([tree[tree["is_leaf"] == 0] for tree in trees])
    columns = np.union1d(splits["feature_idx"], [0]).astype(np.intp)
    edges = {
        column: np.unique(splits["num_threshold"][splits["feature_idx"] == column])
        for column in columns.tolist()
    }
    slots = {column: slot for slot, column in enumerate(edges)}
    nodes = 2 ** max(1, *(int(tree["depth"].max()) for tree in trees)) - 1
    node_column = np.zeros((len(trees), nodes), dtype=np.intp)
    node_bin = np.full((len(trees), nodes), _NEVER, dtype=np.uint8)
    leaves = np.zeros((len(trees), nodes + 1))
    fields = ["is_leaf", "value", "feature_idx", "num_threshold", "left", "right"]
    for index, tree in enumerate(trees):
        records, pending = tree[fields].tolist(), [(0, 0)]
        while pending:
            source, place = pending.pop()
            is_leaf, value, column, threshold, left, right = records[source]
            if is_leaf:
                while place < nodes:
                    place = 2 * place + 1
                leaves[index, place - nodes] = value
                continue
            node_column[index, place] = slots[column]
            node_bin[index, place] = edges[column].searchsorted(threshold)
            pending += [(left, 2 * place + 1), (right, 2 * place + 2)]
    baseline = float(np.ravel(model._baseline_prediction)[output])
    return Forest(columns, tuple(edges.values()), node_column, node_bin, leaves, baseline)


def split_gains(model: Any) -> Floats:
    """How much each column's splits lowered the training loss."""
    nodes = np.concatenate([tree.nodes for trees in model._predictors for tree in trees])
    splits = nodes[nodes["is_leaf"] == 0]
    gains = np.bincount(splits["feature_idx"], splits["gain"], minlength=model.n_features_in_)
    return gains.astype(float)
