"""Read the formats whose columns already have types: Parquet, Stata, SPSS and SAS."""

import io
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from bpcore.data.labels import label_text
from bpcore.data.missing import says_no_answer
from bpcore.data.names import listing, quote, tidy
from bpcore.data.numbers import parse_numbers
from bpcore.errors import InputError
from tasks.io.tables.source import Batch, Opener, Source, damaged
from tasks.io.tables.unpacking import check_unpacked

_SMALL_FILE, _LONG_TEXT = 10**7, 1_000


def parquet_file(stream: Any) -> pq.ParquetFile:
    """With a buffer, a row group is read a little at a time. Spark's INT96 times would wrap round
    in nanoseconds, so that the year 9999 became 1816."""
    file = pq.ParquetFile(
        stream, buffer_size=2**20, pre_buffer=False, coerce_int96_timestamp_unit="us"
    )
    about = file.metadata
    unpacked = sum(about.row_group(k).total_byte_size for k in range(about.num_row_groups))
    check_unpacked(unpacked, stream.seek(0, io.SEEK_END))
    return file


def without_views(kind: pa.DataType) -> pa.DataType:
    """Arrow cannot take or filter rows of these types, in which Delta rewrites its files."""
    plain = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}
    return plain.get(kind, kind)


def _check_repeated_texts(stream: Any, about: pq.FileMetaData) -> None:
    """A dictionary holds a long text once, so the stated size hides how many rows repeat it."""
    if (packed := stream.seek(0, io.SEEK_END)) > _SMALL_FILE:
        return
    texts = [
        one.path
        for one in map(about.schema.column, range(about.num_columns))
        if one.physical_type == "BYTE_ARRAY" and one.path == one.name
    ]
    total = 0
    for batch in pq.ParquetFile(stream, read_dictionary=texts).iter_batches(columns=texts):
        for column in (one for one in batch.columns if pa.types.is_dictionary(one.type)):
            lengths = pc.binary_length(column.dictionary).take(column.indices)
            total += pc.sum(lengths.filter(pc.greater(lengths, _LONG_TEXT)), min_count=0).as_py()
        check_unpacked(total, packed)


def open_parquet(opener: Opener) -> Source:
    with opener() as stream:
        file = parquet_file(whole := _seekable(stream))
        _check_repeated_texts(whole, file.metadata)
        schema, row_count = file.schema_arrow, file.metadata.num_rows
    kept, ranges = stored_columns(schema), counted_columns(schema)

    def batch(part: pa.RecordBatch, done: int) -> Batch:
        positions = np.arange(done, done + len(part))
        counted = [pa.array(count.start + count.step * positions) for _, count in ranges]
        stored = (one.cast(without_views(one.type)) for one in map(part.column, kept))
        return _batch([*stored, *counted], done, len(part))

    def batches(size: int) -> Iterator[Batch]:
        if row_count == 0:
            yield batch(pa.RecordBatch.from_pylist([], schema), 0)
        with opener() as stream:
            done = 0
            file = parquet_file(_seekable(stream))
            for part in file.iter_batches(size):
                yield batch(part, done)
                done += len(part)

    names = [*(schema.names[k] for k in kept), *(name for name, _ in ranges)]
    return Source([tidy(name) for name in names], batches, [], row_count=row_count)


def stored_columns(schema: pa.Schema) -> list[int]:
    # pandas stores an index that has no name as such a column.
    return [k for k, name in enumerate(schema.names) if not name.startswith("__index_level_")]


def counted_columns(schema: pa.Schema) -> list[tuple[str, range]]:
    """A named index that counts in even steps is stored as its start and step alone."""
    return [
        (str(index["name"]), range(index["start"], index["stop"], index["step"]))
        for index in (schema.pandas_metadata or {}).get("index_columns", [])
        if isinstance(index, dict) and index.get("name")
    ]


def _seekable(stream: Any) -> Any:
    is_plain_file = isinstance(getattr(stream, "raw", None), io.FileIO)
    return stream if is_plain_file else io.BytesIO(stream.read())


def _batch(columns: list[pa.Array], done: int, count: int) -> Batch:
    return Batch(np.arange(done + 1, done + count + 1), columns)


def open_statistical(opener: Opener, kind: str, encoding: str | None) -> Source:
    """`kind` is "dta", "sav", "xport" or "sas7bdat". These are read whole."""
    with opener() as stream:
        content = stream.read()
    notes = []
    try:
        frame, about = _read_statistical(content, kind, encoding)
    except UnicodeError:
        if encoding is not None:
            raise InputError(f"Its text is not {encoding}. Give another --encoding.") from None
        notes.append("The file's text was read as cp1252. If it looks wrong, give --encoding.")
        try:
            frame, about = _read_statistical(content, kind, "cp1252")
        except UnicodeError:
            raise InputError("The encoding of its text cannot be told. Give --encoding.") from None
    columns: list[pa.Array] = []
    codes, described = {}, {}
    for name, column in frame.items():
        labels = about.variable_value_labels.get(name)
        if labels:
            stored, column = column, _labelled(column, labels, notes)
            if column.dtype == "category" and (numbers := parse_numbers(stored)).is_word.sum() == 0:
                codes[len(columns)] = pa.array(numbers.values, from_pandas=True)
        columns.append(pa.array(column, from_pandas=True))
        # Where every code has a label, the labels are the values.
        named = labels if labels and column.dtype != "category" else {}
        described[tidy(name)] = {
            "label": tidy(about.column_names_to_labels.get(name) or "") or None,
            "values": {label_text(code): label for code, label in named.items()},
        }

    def batches(size: int) -> Iterator[Batch]:
        for start in range(0, max(len(frame), 1), size):
            count = min(size, len(frame) - start)
            yield _batch([column.slice(start, count) for column in columns], start, count)

    names = [tidy(name) for name in frame.columns]
    return Source(names, batches, notes, row_count=len(frame), codes=codes, labels=described)


def _read_statistical(content: bytes, kind: str, encoding: str | None) -> tuple[pd.DataFrame, Any]:
    import pyreadstat

    try:
        return getattr(pyreadstat, f"read_{kind}")(io.BytesIO(content), encoding=encoding)
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError) as error:
        if "encoding" in str(error) or "character set" in str(error):
            raise UnicodeError from None
        raise damaged(error) from None


def _labelled(column: pd.Series, labels: dict[Any, str], notes: list[str]) -> pd.Series:
    """Codes become their labels where every code has one; else the column stays numbers."""
    present = column.dropna().unique()
    if all(code in labels for code in present):
        # Code 0 comes first, since negative codes are mostly reasons for a missing value.
        order = dict.fromkeys(labels[c] for c in sorted(present, key=lambda c: (c != 0, c)))
        return column.map(labels).astype(pd.CategoricalDtype(list(order), ordered=True))
    absent = [code for code in present if says_no_answer(labels.get(code, "0"))]
    if absent:
        said = listing(f"{label_text(code)} = {labels[code]}" for code in absent)
        notes.append(f"In column {quote(column.name)}, these are taken as missing: {said}.")
    kept = [f"{label_text(c)} = {labels[c]}" for c in present if c in labels and c not in absent]
    if kept:
        notes.append(
            f"Column {quote(column.name)} was read as numbers, since only some of its values "
            f"have labels ({listing(kept)}). Give --missing for any that mean no value."
        )
    return column.mask(column.isin(absent))
