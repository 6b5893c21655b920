"""Treat one large file as parts: a Parquet file where it lies, and a text file by way of a copy."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from tasks.io.tables.copies import LocalCopy
from tasks.io.tables.fetching import Readable
from tasks.io.tables.folders import describe
from tasks.io.tables.formats import naming, open_source
from tasks.io.tables.options import ReadOptions
from tasks.io.tables.parts import Parts
from tasks.io.tables.source import Source

# A task takes whole row groups, so a file with larger ones is copied into smaller.
_LARGEST_GROUP = 4_000_000
_COPIED_ROWS = 50_000


def as_parts(file: Readable, options: ReadOptions, wanted: Sequence[str] = ()) -> Parts:
    if isinstance(file, Parts):
        return file
    path, copy = Path(file).absolute(), file if isinstance(file, LocalCopy) else None
    with naming(file):
        source = open_source(path, options, wanted)
        with path.open("rb") as stream:
            is_parquet = stream.read(4) == b"PAR1"
        if is_parquet and len(set(source.names)) == len(source.names):
            part = describe(path.parent, path.name, str(file))
            if max(part.group_rows, default=0) <= _LARGEST_GROUP:
                return Parts(str(file), part.schema, [part], copy=copy)
        return _copied(source, LocalCopy(str(file)))


def _copied(source: Source, copy: LocalCopy) -> Parts:
    """Columns are stored by number, since a file's own names may be empty or repeated."""
    stored = [str(k) for k in range(len(source.names))]
    tables: Iterator[pa.Table] = (
        pa.table([*batch.columns, batch.rows], [*stored, "row"])
        for batch in source.batches(_COPIED_ROWS)
    )
    first = next(tables)
    with pq.ParquetWriter(Path(copy), first.schema, use_dictionary=False) as writer:
        for table in chain([first], tables):
            writer.write_table(table)
    schema = pa.schema(zip(source.names, first.schema.types, strict=False))
    part = describe(copy.folder, Path(copy).name, str(copy))
    part = replace(part, schema=schema, origins=tuple(stored), numbers="row")
    return Parts(str(copy), schema, [part], source.notes, source.separator, copy=copy)
