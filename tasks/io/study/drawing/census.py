"""A few bytes for every row of a large table: its key, its cluster and its arm."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bpcore.data.labels import as_labels
from bpcore.data.limits import MAX_ARMS
from bpcore.data.missing import MISSING_NUMBERS
from bpcore.data.names import find_column, fold, quote
from bpcore.data.numbers import parse_numbers
from bpcore.errors import InputError
from bpcore.numerics.arrays import Bools, Ints
from tasks.io.study.drawing.hashes import label_hashes, row_hashes
from tasks.io.study.row_keys import Keys, person_keys
from tasks.io.tables import cells
from tasks.io.tables.buckets import Buckets
from tasks.io.tables.formats import naming
from tasks.io.tables.parts import Part, Parts
from tasks.ops.runtime.parts import each_part

RECORD = np.dtype(
    [
        # Of the row's person where it is `named`, and otherwise of its values.
        ("own", "u8"),
        # Of its cluster where it is `clustered`, and otherwise the same again.
        ("unit", "u8"),
        ("position", "i8"),
        ("arm", "i1"),
        *((flag, "?") for flag in ("named", "clustered", "zero", "no_outcome")),
    ]
)
# In place of an arm.
NO_TREATMENT, NO_WEIGHT = -1, -2
# With more values than this, the treatment is a dose or a mistake.
_MOST_LABELS = 64
_DOSE_ARMS = ["no dose", "some dose"]


@dataclass(frozen=True)
class Basis:
    """The columns by which rows are drawn, as the table spells them."""

    # What tells apart the rows that have no id.
    values: tuple[str, ...]
    # With no treatment, all the rows are of one arm.
    treatment: str | None = None
    outcome: str | None = None
    id: str | None = None
    clusters: str | None = None
    weights: str | None = None

    @classmethod
    def among(cls, names: list[str], values: Sequence[str], **roles: str | None) -> "Basis":
        def real(name: str, role: str | None = None) -> str:
            return names[find_column(name, names, role)]

        found = {role: name and real(name, role) for role, name in roles.items()}
        ordered = sorted(set(map(real, values)), key=lambda name: (fold(name), name))
        return cls(tuple(ordered), **found)


@dataclass(frozen=True)
class Census:
    buckets: Buckets
    # In folded form. A record's `arm` is a position here, once it has come through `bucket`.
    labels: list[str]
    is_dose: bool
    # Of the rows' values, whatever their order.
    digest: int
    # The same records by person, where `buckets` are by cluster: people move between those.
    people: Buckets | None

    def remove(self) -> None:
        for buckets in filter(None, (self.buckets, self.people)):
            buckets.remove()

    def bucket(self, number: int, by_person: bool = False) -> np.ndarray:
        records = (self.people if by_person and self.people else self.buckets).read(number)
        if self.is_dose:
            records["arm"] = np.where(records["arm"] < 0, records["arm"], ~records["zero"])
        return records


def take_census(
    parts: Parts, basis: Basis, wanted: Mapping[int, pa.Array], missing: Sequence[str]
) -> Census:
    """Of the rows whose columns hold one of the `wanted` values."""
    pieces, buckets = parts.pieces(), Buckets(RECORD, parts.rows)
    works = (partial(_count, piece, basis, wanted, missing) for piece in pieces)
    labels: dict[str, int] = {}
    people = Buckets(RECORD, parts.rows) if basis.id and basis.clusters else None
    digest, many = 0, False
    for records, own, hashes in each_part("count-part", works, len(pieces), shared=parts.shared):
        many = many or own is None or len({*labels, *own}) > _MOST_LABELS
        if own is not None and not many:
            codes = [labels.setdefault(label, len(labels)) for label in own]
            records["arm"] = np.array([*codes, NO_WEIGHT, NO_TREATMENT], "i1")[records["arm"]]
        digest += hashes
        buckets.add(records, records["unit"])
        if people:
            people.add(records, records["own"])
    is_dose = many or (len(labels) > MAX_ARMS and not _has_words(list(labels)))
    return Census(buckets, _DOSE_ARMS if is_dose else list(labels), is_dose, digest % 2**64, people)


def own_keys(
    columns: Mapping[str, pa.Array], basis: Basis, missing: Sequence[str]
) -> tuple[Keys, Keys, Bools]:
    """The hash of each row's values; its key; and whether that key is a person's."""
    values = row_hashes([columns[name] for name in basis.values])
    if basis.id is None:
        return values, values, np.zeros(len(values), bool)
    named = ~_is_blank(columns[basis.id], (), missing)
    return values, np.where(named, label_hashes(columns[basis.id]), values), named


def written_cluster_keys(labels: pa.Array, missing: Sequence[str]) -> tuple[Keys, Bools]:
    """The split's own key, unless typing changes the label; and whether the row has a label."""
    written = cells.as_written(labels, missing)
    return person_keys(written), written.notna().to_numpy()


def _count(
    piece: Part, basis: Basis, wanted: Mapping[int, pa.Array], missing: Sequence[str]
) -> tuple[np.ndarray, list[str] | None, int]:
    with naming(piece):
        return _records(piece, basis, wanted, missing)


def _records(
    piece: Part, basis: Basis, wanted: Mapping[int, pa.Array], missing: Sequence[str]
) -> tuple[np.ndarray, list[str] | None, int]:
    """Also the labels of their arms, unless those are too many, and the sum of their hashes."""
    names = piece.schema.names
    roles = [basis.treatment, basis.outcome, basis.id, basis.clusters, basis.weights]
    needed = {name: names.index(name) for name in (*roles, *basis.values) if name}
    read = sorted({*needed.values(), *wanted})
    found, done, digest = [np.zeros(0, RECORD)], piece.first, 0
    labels: dict[str, int] | None = {}
    for batch in piece.batches(read):
        stored = dict(zip(read, batch.columns, strict=True))
        chosen = np.ones(len(batch.rows), bool)
        for k, values in wanted.items():
            chosen &= pc.is_in(cells.exact(stored[k]), values).to_numpy(zero_copy_only=False)
        columns = {
            name: stored[k].filter(chosen) if wanted else stored[k] for name, k in needed.items()
        }
        records = np.zeros(chosen.sum(), RECORD)
        records["position"], done = done + np.flatnonzero(chosen), done + len(chosen)
        if not len(records):
            continue
        hashes, records["own"], records["named"] = own_keys(columns, basis, missing)
        digest += int(hashes.sum())
        records["unit"] = records["own"]
        if basis.clusters:
            keys, known = written_cluster_keys(columns[basis.clusters], missing)
            records["unit"][known], records["clustered"] = keys[known], known
        given = columns[basis.treatment] if basis.treatment else pa.repeat(1, len(records))
        treatment = cells.blank(cells.plain(given), (), missing if basis.treatment else ())
        records["arm"], labels = _arms(treatment, labels)
        records["zero"] = _is_zero(treatment)
        if basis.outcome:
            records["no_outcome"] = _is_blank(columns[basis.outcome], MISSING_NUMBERS, missing)
        _check_numbers(columns, basis, records["arm"] >= 0, batch.rows[chosen], missing)
        if basis.weights:
            records["arm"][_is_zero(columns[basis.weights]) & (records["arm"] >= 0)] = NO_WEIGHT
        found.append(records)
    return np.concatenate(found), None if labels is None else list(labels), digest


def _check_numbers(
    columns: Mapping[str, pa.Array], basis: Basis, used: Bools, rows: Ints, missing: Sequence[str]
) -> None:
    """A row that is not drawn may yet be tested, and would stop the run only after its fit."""
    for name in filter(None, (basis.outcome, basis.weights)):
        column = cells.blank(cells.plain(columns[name]), MISSING_NUMBERS, missing)
        with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
            numbers = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
            wrong = used & (np.isinf(numbers) | ((name == basis.weights) & ~(numbers >= 0)))
            if wrong.any():
                value = numbers[wrong][0]
                needed = "a weight of 0 or more" if name == basis.weights else "a finite outcome"
                raise InputError(
                    f"Row {rows[wrong][0]} of {quote(name)} is "
                    f"{'blank' if np.isnan(value) else f'{value:g}'}. Correct it to {needed}."
                )


def _arms(treatment: pa.Array, labels: dict[str, int] | None) -> tuple[Ints, dict[str, int] | None]:
    """Each row's position among the labels, which grow; or 0, once there are too many."""
    if labels is not None and len(treatment.unique()) <= 10 * _MOST_LABELS:
        found = as_labels(treatment.to_pandas())
        codes = [labels.setdefault(fold(label), len(labels)) for label in found.levels]
        if len(labels) <= _MOST_LABELS:
            return np.array([*codes, NO_TREATMENT])[found.codes], labels
    return np.where(_is_blank(treatment, MISSING_NUMBERS - {"none"}, ()), NO_TREATMENT, 0), None


def _is_blank(
    column: pa.Array, words: Sequence[str] | frozenset[str], missing: Sequence[str]
) -> Bools:
    blanked = cells.blank(cells.plain(column), words, missing)
    return blanked.is_null(nan_is_null=True).to_numpy(zero_copy_only=False)


def _is_zero(column: pa.Array) -> Bools:
    column = cells.plain(column)
    if cells.is_text(column):
        column = pc.match_substring_regex(column, r"^\s*(0+[.,]?0*|[.,]0+)\s*$").fill_null(False)
        return column.to_numpy(zero_copy_only=False)
    is_number = pa.types.is_integer(column.type) or pa.types.is_floating(column.type)
    return column.to_numpy(zero_copy_only=False) == 0 if is_number else np.zeros(len(column), bool)


def _has_words(labels: list[str]) -> bool:
    return bool(parse_numbers(pa.array(labels).to_pandas()).is_word.any())
