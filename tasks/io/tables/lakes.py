"""Read the current rows of a Delta or Iceberg table, through the format's own library."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq

from bpcore.data.names import listing, tidy
from bpcore.errors import InputError
from tasks.io.tables.copies import LocalCopy
from tasks.io.tables.folders import as_table
from tasks.io.tables.parts import Parts
from tasks.io.tables.places import Place, unreachable
from tasks.io.tables.remote import filesystem_of
from tasks.io.tables.secrets import filled, scrubbed
from tasks.io.tables.typed_formats import without_views

DELTA_LOG = "_delta_log"
ICEBERG_VERSION = re.compile(r"v?(\d+)(?:-[\w-]+)?(?:\.gz)?\.metadata\.json")
_HINT = "metadata/version-hint.text"
_ASK_THE_CATALOGUE = (
    "Give as the data the file in metadata/ that your catalogue names as `metadata_location`."
)
_ROWS_IN_A_PART, _ROWS_IN_A_GROUP = 5_000_000, 50_000
_NO_ANSWER = re.compile(r"error sending request|timed out|NETWORK_CONNECTION|connection refused")


def open_delta(folder: Place) -> Parts:
    with _library("a Delta table", "delta", folder):
        from deltalake import DeltaTable

        table = DeltaTable(_address(folder))
        note = f"It is a Delta table, and its version {table.version()} was read."
        if parts := _in_place(table, folder):
            return replace(parts, notes=[*parts.notes, note])
        return _copied(pa.RecordBatchReader.from_stream(table.scan()), folder, [note])


def _in_place(table: Any, folder: Place) -> Parts | None:
    """Its live files, where they alone give the table. Workers can then share them out."""
    protocol = table.protocol()
    features = set(protocol.reader_features or ()) - {"timestampNtz", "v2Checkpoint"}
    is_mapped = table.metadata().configuration.get("delta.columnMapping.mode", "none") != "none"
    if is_mapped or features - {"columnMapping", "deletionVectors"}:
        return None
    if "deletionVectors" in features and table.deletion_vectors().read_all().num_rows:
        return None
    names = sorted(map(unquote, pa.table(table.get_add_actions())["path"].to_pylist()))
    # Older files lack a column that was added later.
    with suppress(InputError):
        parts = as_table(folder, names) if names else None
        columns = {tidy(field.name) for field in table.schema().fields}
        return parts if parts and set(parts.schema.names) == columns else None
    return None


def open_iceberg(folder: Place, files: Sequence[str]) -> Parts:
    """Only a catalogue knows which version is current, so without a hint the newest is taken."""
    found = filter(None, (ICEBERG_VERSION.fullmatch(f.removeprefix("metadata/")) for f in files))
    versions = {one[0]: int(one[1]) for one in found}
    number, (filesystem, root) = max(versions.values()), filesystem_of(folder)
    if _HINT in files and (hint := filesystem.cat_file(f"{root}/{_HINT}").strip()).isdigit():
        number = int(hint)
    current = [name for name in versions if versions[name] == number]
    if len(current) != 1:
        raise InputError(
            f"It is an Iceberg table with {len(current)} files for its version {number} "
            f"({listing(current)}). {_ASK_THE_CATALOGUE}"
        )
    first = [name for name in versions if versions[name] == min(versions.values())]
    return open_iceberg_version(folder, current[0], () if _HINT in files else first)


def open_iceberg_version(folder: Place, name: str, earlier: Sequence[str] = ()) -> Parts:
    """`earlier` are versions that must be of the same table."""
    with _library("an Iceberg table", "iceberg", folder):
        from pyiceberg.table import StaticTable

        table, *others = (
            StaticTable.from_metadata(f"{_address(folder)}/metadata/{one}")
            for one in (name, *earlier)
        )
        if any(one.metadata.table_uuid != table.metadata.table_uuid for one in others):
            raise InputError(
                "It holds more than one Iceberg table, as when one is dropped and made again. "
                + _ASK_THE_CATALOGUE
            )
        if _bare(table.location()) != _bare(_address(folder)):
            raise InputError(
                f"It is a copy of the Iceberg table at {table.location()}, and its metadata names "
                "the files there. Give that address, or export the rows as Parquet."
            )
        note = f"It is an Iceberg table, and was read as of metadata/{name}."
        return _copied(table.scan().to_arrow_batch_reader(), folder, [note])


def _address(folder: Place) -> str:
    return str(folder) if isinstance(folder, Path) else filled(folder).rstrip("/")


def _bare(address: str) -> str:
    """Hadoop spells the scheme of one place in several ways."""
    path = re.sub(r"^\w\w+:(//)?", "", address).rstrip("/")
    return str(Path(path).resolve()) if path.startswith("/") else path


def _copied(reader: pa.RecordBatchReader, folder: Place, notes: list[str]) -> Parts:
    copy = LocalCopy(folder)
    names: list[str] = []
    schema = pa.schema([(field.name, _storable(field.type)) for field in reader.schema])
    groups = _groups((batch.cast(schema) for batch in reader), schema)
    for first in groups:
        names.append(f"part-{len(names):05}.parquet")
        with pq.ParquetWriter(copy.folder / names[-1], schema) as writer:
            for count, group in enumerate(chain([first], groups), 1):
                writer.write_table(group)
                if count * _ROWS_IN_A_GROUP >= _ROWS_IN_A_PART:
                    break
    parts = as_table(copy.folder, names)
    named = [replace(part, address=str(folder)) for part in parts.parts]
    return Parts(str(folder), parts.schema, named, notes, copy=copy)


def _storable(kind: pa.DataType) -> pa.DataType:
    """A partition's values come as a dictionary, though they are no declared categories."""
    return without_views(kind.value_type if pa.types.is_dictionary(kind) else kind)


def _groups(batches: Iterable[pa.RecordBatch], schema: pa.Schema) -> Iterator[pa.Table]:
    """At least one, so that a table with no rows still has its columns."""
    held: list[pa.RecordBatch] = []
    rows = 0
    for batch in batches:
        if rows >= _ROWS_IN_A_GROUP:
            yield pa.Table.from_batches(held, schema)
            held, rows = [], 0
        held.append(batch)
        rows += len(batch)
    yield pa.Table.from_batches(held, schema)


@contextmanager
def _library(what: str, extra: str, folder: Place) -> Iterator[None]:
    try:
        yield
    except ImportError:
        raise InputError(
            f"It is {what}, whose folder also holds rows that were deleted or replaced. To read "
            f"its current rows, install the `{extra}` extra: pip install '.[{extra}]'."
        ) from None
    except InputError:
        raise
    # Each library lets out errors of its own, and those of the stores beneath it.
    except Exception as error:
        if isinstance(error, OSError) and error.errno and not isinstance(error, FileNotFoundError):
            raise
        said = scrubbed(error, str(folder)).strip().partition("\n")[0].rstrip(".")
        if _NO_ANSWER.search(str(error)):
            raise unreachable(folder, said) from None
        raise InputError(
            f"It is {what} that cannot be read ({said}). Leave its files as they are, and export "
            "its current rows as Parquet to another folder."
        ) from None
