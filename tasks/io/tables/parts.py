"""A table that is too large to hold, as Parquet parts which any worker can read by itself."""

import errno
import hashlib
import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from bpcore.errors import InputError
from bpcore.numerics.arrays import Ints
from tasks.io.tables import cells
from tasks.io.tables.copies import LocalCopy
from tasks.io.tables.places import Place
from tasks.io.tables.remote import explained, filesystem_of
from tasks.io.tables.source import Batch, Opened, Source, damaged
from tasks.io.tables.typed_formats import parquet_file

# Where a column's values come from: a stored column, the part's path, or pandas' counting index.
Origin: TypeAlias = str | pa.Scalar | range

# What is read at once, and what one task takes on.
_BATCH_CELLS, _PIECE_CELLS = 1_500_000, 25_000_000


@dataclass(frozen=True)
class Part:
    """A Parquet file, or some of its row groups."""

    folder: Place
    name: str
    # What messages call it.
    address: str
    # Changes when the file does.
    stamp: str
    schema: pa.Schema
    origins: tuple[Origin, ...]
    # The rows in each of the file's row groups, and which of those groups this is.
    group_rows: tuple[int, ...]
    groups: range
    # How many of the table's rows come before the file's.
    before: int = 0
    # The stored column of the rows' numbers, in a copy of a file that numbers them its own way.
    numbers: str | None = None

    def __str__(self) -> str:
        return self.address

    @property
    def rows(self) -> int:
        return sum(self.group_rows[self.groups.start : self.groups.stop])

    @property
    def first(self) -> int:
        """The position of its first row in the whole table, from 0."""
        return self.before + sum(self.group_rows[: self.groups.start])

    def pieces(self) -> Iterator["Part"]:
        start, size = self.groups.start, 0
        for group in self.groups:
            size += self.group_rows[group] * len(self.schema)
            if size and (size >= 0.8 * _PIECE_CELLS or group == self.groups[-1]):
                yield replace(self, groups=range(start, group + 1))
                start, size = group + 1, 0

    def batches(self, columns: Sequence[int], size: int | None = None) -> Iterator[Batch]:
        """Rows are numbered through the whole table, from 1."""
        if not self.rows:
            return
        stored = [origin for k in columns if isinstance(origin := self.origins[k], str)]
        wanted = list(dict.fromkeys([*stored, *filter(None, [self.numbers])]))
        size = min(size or 2**18, max(1_000, _BATCH_CELLS // max(len(columns), 1)))
        done = self.first
        with self._open() as file:
            for batch in file.iter_batches(size, list(self.groups), wanted, use_threads=False):
                at = np.arange(done, done + len(batch))
                rows = batch[self.numbers].to_numpy() if self.numbers else at + 1
                yield Batch(rows, [self._column(k, batch, at - self.before) for k in columns])
                done += len(batch)

    def take(self, positions: Ints, columns: Sequence[int]) -> Iterator[Batch]:
        """The rows at these rising positions, which count from its own first row."""
        done = 0
        for batch in self.batches(columns) if len(positions) else ():
            start, end = positions.searchsorted([done, done + len(batch.rows)])
            if end > start:
                at = positions[start:end] - done
                yield Batch(batch.rows[at], [column.take(at) for column in batch.columns])
            done += len(batch.rows)

    def opened(self) -> Opened:
        """As a table of its own, whose rows count from 1."""
        return Parts(self.address, self.schema, [replace(self, before=0)]).opened()

    def _column(self, k: int, batch: pa.RecordBatch, positions: Ints) -> pa.Array:
        origin, kind = self.origins[k], self.schema.types[k]
        if isinstance(origin, range):
            return pa.array(origin.start + origin.step * positions).cast(kind)
        if not isinstance(origin, str):
            return pa.repeat(origin, len(positions)).cast(kind)
        column = batch[origin]
        if column.type != kind and column.null_count == len(column):
            return pa.nulls(len(column), kind)
        try:
            if pa.types.is_floating(kind) and cells.has_long_numbers(column):
                raise pa.ArrowInvalid("its numbers would lose their last digits")
            return column.cast(kind, safe=not pa.types.is_timestamp(kind))
        except pa.ArrowInvalid as error:
            raise InputError(
                f"Column {origin!r} is {column.type} here, and does not fit the {kind} of other "
                f"parts ({error}). Export every part with the same types."
            ) from None

    @contextmanager
    def _open(self) -> Iterator[pq.ParquetFile]:
        try:
            with open_part(self.folder, self.name) as (file, stamp):
                if stamp != self.stamp:
                    raise OSError(
                        errno.EAGAIN, "The file changed while it was being read", self.address
                    )
                yield file
        except FileNotFoundError:
            raise InputError(
                "It has gone since the folder was listed, or a Dask worker cannot see it. Workers "
                "on other machines need the data at an address that all of them reach."
            ) from None


@dataclass(frozen=True)
class Parts:
    address: str
    schema: pa.Schema
    parts: list[Part]
    notes: list[str] = field(default_factory=list)
    separator: str | None = None
    # Whether it is the user's own folder, which a cluster can be expected to reach.
    shared: bool = False
    # Keeps a private copy for as long as its parts are read.
    copy: LocalCopy | None = None

    def __str__(self) -> str:
        return self.address

    @property
    def rows(self) -> int:
        return sum(part.rows for part in self.parts)

    @property
    def digest(self) -> str:
        stamps = [(part.name, part.stamp) for part in self.parts]
        return hashlib.sha256(json.dumps(stamps).encode()).hexdigest()

    def pieces(self) -> list[Part]:
        return [piece for part in self.parts for piece in part.pieces()]

    def manifest(self) -> pd.DataFrame:
        records = [
            (part.name if self.shared else part.address, part.before + 1, part.rows, part.stamp)
            for part in self.parts
        ]
        return pd.DataFrame(records, columns=["part", "first_row", "rows", "stamp"])

    def opened(self) -> Opened:
        def batches(size: int) -> Iterator[Batch]:
            if not self.rows:
                yield joined([], self.schema)
            for part in self.parts:
                with part_named(part, len(self.parts) > 1):
                    yield from part.batches(range(len(self.schema)), size)

        notes = list(self.notes)
        return Opened(
            self.address, Source(self.schema.names, batches, notes, self.separator, self.rows)
        )

    def holding(self, rows: Batch) -> Opened:
        """Some of its rows, to be typed as a file's are."""
        return held(self.address, self.schema.names, rows, self.separator, self.notes)


def held(
    address: str, names: list[str], rows: Batch, separator: str | None, notes: Sequence[str] = ()
) -> Opened:
    def batches(_: int) -> Iterator[Batch]:
        yield Batch(rows.rows, list(rows.columns))

    return Opened(address, Source(names, batches, list(notes), separator, len(rows.rows)))


def joined(batches: Sequence[Batch], schema: pa.Schema) -> Batch:
    """It empties the batches, so that the rows are never held twice."""
    if not batches:
        return Batch(np.zeros(0, np.intp), [pa.nulls(0, kind) for kind in schema.types])
    rows = np.concatenate([batch.rows for batch in batches])
    return Batch(rows, [cells.end_to_end([b.columns.pop(0) for b in batches]) for _ in schema])


@contextmanager
def part_named(part: Part, among_others: bool = True) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if not among_others or part.name in str(error):
            raise
        raise InputError(f"In the part {part.name}: {error}") from None


@contextmanager
def open_part(folder: Place, name: str) -> Iterator[tuple[pq.ParquetFile, str]]:
    """The file, and a stamp that changes with it."""
    try:
        filesystem, root = filesystem_of(folder)
        path = f"{root}/{name}"
        if isinstance(folder, Path):
            status = (folder / name).stat()
            # A writer can put back the time of a change to the content, but not this last one.
            about: Any = status.st_size, status.st_mtime_ns, status.st_ctime_ns
            stream = pa.OSFile(path)
        else:
            found = filesystem.info(path)
            marks = ("size", "ETag", "etag", "generation", "mtime", "created", "last_modified")
            about = [str(found.get(mark)) for mark in marks]
            stream = filesystem.open(path, "rb", cache_type="none")
        with stream:
            file = parquet_file(stream)
            # The footer has each column's least and greatest values, for where times tell nothing.
            file.metadata.write_metadata_file(marked := pa.BufferOutputStream())
            marked.write(json.dumps(about).encode())
            yield file, hashlib.sha256(marked.getvalue()).hexdigest()[:16]
    except (InputError, FileNotFoundError, BlockingIOError):
        raise
    except PermissionError:
        raise InputError("You have no permission to read it.") from None
    except Exception as error:
        is_arrows = isinstance(error, pa.ArrowException) or (
            type(error) is OSError and error.errno is None
        )
        if is_arrows:
            raise damaged(error) from None
        if isinstance(folder, Path):
            raise
        raise explained(error, folder) from None
