"""Settle which stored values meet `where`, so that every part then keeps the same ones."""

from collections.abc import Mapping, Sequence
from functools import partial

import numpy as np
import pyarrow as pa

from tasks.io.tables import cells
from tasks.io.tables.formats import naming
from tasks.io.tables.parts import Part, Parts
from tasks.io.tables.where import conditions, holding
from tasks.ops.runtime.parts import each_part

# Enough of the values that were not asked for to suggest the one that was meant.
_OTHERS = 1_000


def wanted_values(parts: Parts, where: Sequence[str], must_occur: bool) -> dict[int, pa.Array]:
    """By the column's position."""
    names, pieces = parts.schema.names, parts.pieces()
    with naming(parts):
        asked = conditions(where, names)
    if not asked:
        return {}
    seen = {k: cells.exact(pa.nulls(0, parts.schema.types[k])) for k in asked}
    works = (partial(_values_in, piece, asked) for piece in pieces)
    for found in each_part("choose-in-part", works, len(pieces), shared=parts.shared):
        seen = {k: _worth_keeping([seen[k], found[k]], asked[k]) for k in asked}
    with naming(parts):
        return {
            k: seen[k].filter(holding(names[k], asked[k], [cells.as_stored(seen[k])], must_occur))
            for k in asked
        }


def _values_in(piece: Part, asked: Mapping[int, list[str]]) -> dict[int, pa.Array]:
    seen: dict[int, list[pa.Array]] = {k: [] for k in asked}
    with naming(piece):
        for batch in piece.batches(list(asked)):
            for k, column in zip(asked, batch.columns, strict=True):
                seen[k] = [_worth_keeping([*seen[k], cells.exact(column)], asked[k])]
    return {k: found[0] for k, found in seen.items()}


def _worth_keeping(columns: list[pa.Array], values: list[str]) -> pa.Array:
    """Among more values, some that match here may lose to a closer spelling, but none can gain."""
    distinct = pa.concat_arrays(columns).unique()
    if len(distinct) <= _OTHERS:
        return distinct
    matches = holding("", values, [cells.as_stored(distinct)], must_occur=False)
    return distinct.filter(matches | (np.arange(len(distinct)) < _OTHERS))
