"""Count every row by its key, choose, and take the chosen rows in one pass."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from bpcore.errors import InputError
from bpcore.numerics.arrays import Ints
from tasks.io.study.drawing.census import Basis, own_keys, take_census, written_cluster_keys
from tasks.io.study.drawing.conditions import wanted_values
from tasks.io.study.drawing.selection import Earlier, Selection, most_held, select
from tasks.io.study.row_keys import Keys, person_keys
from tasks.io.tables import ReadOptions, Table, read_table
from tasks.io.tables.fetching import Readable
from tasks.io.tables.formats import most_rows, naming
from tasks.io.tables.parts import Part, Parts, joined
from tasks.io.tables.reading import open_table
from tasks.io.tables.source import Batch
from tasks.io.tables.where import conditions, kept_note
from tasks.ops.runtime.parts import each_part

DRAW_FORMAT = 1


@dataclass(frozen=True)
class Draw:
    parts: Parts
    basis: Basis
    seed: int
    selection: Selection
    # By the row's number, in the order of the rows' keys.
    chance: pd.Series
    is_dose: bool
    # Of every row's values.
    digest: int
    # How its text was read, so that the rows that were not drawn can be read alike.
    conventions: Mapping[str, str] = field(default_factory=dict)

    @property
    def is_partial(self) -> bool:
        return len(self.chance) < self.rows

    @property
    def rows(self) -> int:
        """All that meet `where`."""
        in_arms = sum(counts["rows"] for counts in self.selection.arms.values())
        return in_arms + sum(self.selection.dropped.values())

    def record(self) -> dict[str, Any]:
        """Enough to repeat it on later rows."""
        found = {"seed": self.seed, "chances": self.selection.chance_of_arm, "rows": self.rows}
        small = self.selection.small_clusters
        return {
            "format": DRAW_FORMAT,
            "basis": asdict(self.basis),
            **found,
            "large_clusters": _as_hex(self.selection.large_clusters),
            "small_clusters": None if small is None else _as_hex(small),
        }


def earlier_draw(record: Mapping[str, Any]) -> Earlier:
    large, small = _from_hex(record["large_clusters"]), record.get("small_clusters")
    return Earlier(record["chances"], large, None if small is None else _from_hex(small))


def _as_hex(keys: Keys) -> str:
    return keys.astype("<u8").tobytes().hex()


def _from_hex(text: str) -> Keys:
    return np.frombuffer(bytes.fromhex(text), "<u8")


def is_large(file: Readable, options: ReadOptions, wanted: Sequence[str] = ()) -> bool:
    """A folder counts as large whatever it holds, so that the order of its rows never matters."""
    if isinstance(file, Parts):
        return True
    with naming(file):
        rows = most_rows(Path(file), enough=most_held(1))
        if rows <= most_held(10**9):
            return False
        return rows > most_held(len(open_table(file, options, wanted).names))


def draw(
    parts: Parts,
    basis: Basis,
    options: ReadOptions,
    *,
    where: Sequence[str],
    seed: int,
    test_share: float = 0.0,
    like: Earlier | None = None,
    **reading: Any,
) -> tuple[Table, Draw]:
    """The rows, typed as `read_table` does it with `reading`, and how they were come by."""
    must_occur = not reading.get("for_model")
    wanted = wanted_values(parts, where, must_occur)
    census = take_census(parts, basis, wanted, options.missing)
    choose = partial(select, census, basis, (parts.rows, len(parts.schema)), seed, test_share, like)
    try:
        try:
            selection = choose()
        except InputError as error:
            raise InputError(f"{parts}: {error}") from None
        rows = _taken(parts, selection.positions)
        order = _by_key(rows, parts, basis, options)
        for k, column in enumerate(rows.columns):
            rows.columns[k] = column.take(order)
        rows = Batch(rows.rows[order], rows.columns)
        table = read_table(parts.holding(rows), options, **reading)
        if test_share and basis.clusters and len(selection.large_clusters):
            labels = rows.columns[parts.schema.names.index(basis.clusters)]
            if retyped := _retyped(labels, table.frame[basis.clusters], options):
                selection = choose(retyped)
    finally:
        census.remove()

    chance = pd.Series(selection.chances[order], rows.rows)
    found = Draw(parts, basis, seed, selection, chance, census.is_dose, census.digest)
    notes = []
    if where:
        with naming(parts):
            asked = conditions(where, parts.schema.names)
            notes.append(kept_note(asked, parts.schema.names, found.rows, parts.rows, must_occur))
    return replace(table, notes=(*notes, *table.notes)), replace(
        found, conventions=table.conventions
    )


def _retyped(stored: pa.Array, typed: pd.Series, options: ReadOptions) -> dict[int, int]:
    """The keys that typing has changed, as it does those of "2024-01-31", "3.0" and "NA"."""
    (written, known), keys = written_cluster_keys(stored, options.missing), person_keys(typed)
    changed = known & (written != keys)
    return dict(zip(written[changed].tolist(), keys[changed].tolist(), strict=True))


def _taken(parts: Parts, positions: Ints) -> Batch:
    pieces = parts.pieces()
    cuts = positions.searchsorted([piece.first for piece in pieces[1:]])
    works = (
        partial(_take, piece, own - piece.first)
        for piece, own in zip(pieces, np.split(positions, cuts), strict=False)
    )
    return joined(
        list(each_part("draw-from-part", works, len(pieces), shared=parts.shared)), parts.schema
    )


def _take(piece: Part, positions: Ints) -> Batch:
    with naming(piece):
        return joined(list(piece.take(positions, range(len(piece.schema)))), piece.schema)


def _by_key(rows: Batch, parts: Parts, basis: Basis, options: ReadOptions) -> Ints:
    """An order that owes nothing to the table's own, since a fit deals its rows into folds."""
    if not len(rows.rows):
        return np.zeros(0, np.intp)
    columns = dict(zip(parts.schema.names[::-1], rows.columns[::-1], strict=True))
    values, keys, _ = own_keys(columns, basis, options.missing)
    return np.lexsort([values, keys])
