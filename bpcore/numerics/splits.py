"""Seeded splits that balance the arms and keep one person's rows together."""

import zlib

import numpy as np

from bpcore.numerics.arrays import Ints


def generator(seed: int, purpose: str) -> np.random.Generator:
    """A random stream for one purpose, so that no draw depends on which others came before."""
    return np.random.default_rng([seed, zlib.crc32(purpose.encode())])


def assign_folds(arm: Ints, person: Ints, folds: int, rng: np.random.Generator) -> Ints:
    """Deal people into folds, arm by arm. A person's first row gives their arm."""
    _, first_row, row_person = np.unique(person, return_index=True, return_inverse=True)
    order = np.lexsort((rng.random(len(first_row)), arm[first_row]))
    fold = np.empty(len(order), dtype=np.intp)
    fold[order] = np.arange(len(order)) % folds
    return fold[row_person]


def renumbered(fold: Ints) -> Ints:
    """Some rows' folds, counted from 0 with none empty."""
    return np.unique(fold, return_inverse=True)[1]


def distinct(values: Ints) -> int:
    """How many different ones. Asked for counts NumPy sorts, in a tenth of the time of hashing."""
    return len(np.unique(values, return_counts=True)[1])


def at_most(rows: Ints, limit: int, rng: np.random.Generator) -> Ints:
    """The rows, or a random `limit` of them in their first order."""
    return rows if len(rows) <= limit else np.sort(rng.choice(rows, limit, replace=False))


def one_row_each(person: Ints, limit: int, rng: np.random.Generator) -> Ints:
    """A random row of each person, or of a random `limit` of them."""
    order = rng.permutation(len(person))
    return at_most(np.sort(order[np.unique(person[order], return_index=True)[1]]), limit, rng)
