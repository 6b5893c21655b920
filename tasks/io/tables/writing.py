"""Write a table in chunks, so that its path holds all of it or what it held before."""

import gzip
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any, Self

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as pacsv
import pyarrow.parquet as pq

from bpcore.errors import InputError
from tasks.io.tables.cells import is_text

# None is Parquet.
_SEPARATORS = {".csv": ",", ".csv.gz": ",", ".tsv": "\t", ".tsv.gz": "\t", ".parquet": None}
_SAMPLED_ROWS = 2_000
_FORMULA = r"^(\s*[-=+@]|[\t\r])"
_NUMBER = r"^[-+]?\d+(\.\d+)?$"


class TableWriter:
    """A context manager. The path is checked on construction; the index is not written."""

    def __init__(
        self, path: str | Path, *, source: str | Path | None = None, ending: str | None = None
    ) -> None:
        self.path = Path(path)
        self.rows = 0
        ending = ending or table_ending(self.path.name)
        with self._explained():
            if (
                source
                and self.path.exists()
                and Path(source).exists()
                and self.path.samefile(source)
            ):
                raise InputError(f"{self.path} is the input file. Give another --output.")
            if self.path.exists() and not self.path.is_file():
                raise InputError(f"{self.path} is not a file. Give a file's name as --output.")
        if ending is None:
            raise InputError(f"The name of {self.path} must end in {', '.join(_SEPARATORS)}.")
        self._separator, self._compressed = _SEPARATORS[ending], ending.endswith(".gz")
        # A link keeps pointing at the file that it names.
        self._target = self.path.resolve()
        self._partial = self._target.with_name(f".bp-{secrets.token_hex(8)}.partial")
        self._open = ExitStack()
        self._writer: Any = None

    def __enter__(self) -> Self:
        with self._explained():
            self._target.parent.mkdir(parents=True, exist_ok=True)
            self._file = self._partial.open("xb")
            if self._target.exists():
                shutil.copymode(self._target, self._partial)
        return self

    def write(self, frame: pd.DataFrame) -> None:
        table = pa.Table.from_pandas(frame, preserve_index=False).replace_schema_metadata()
        if self._writer is None:
            self._schema = pa.schema([(f.name, _steady(f.type)) for f in table.schema])
        table = table.cast(self._schema)
        if self._separator is not None:
            names = _as_text(pa.array(table.column_names, pa.string())).to_pylist()
            columns = [_as_text(column) if is_text(column) else column for column in table.columns]
            table = pa.table(columns, names)
        with self._explained():
            if self._writer is None:
                self._writer = self._open.enter_context(self._start(table))
            self._writer.write_table(table)
        self.rows += len(frame)

    def describe(self, facts: dict[str, str]) -> None:
        """Keep these in a Parquet file's footer."""
        self._writer.add_key_value_metadata(facts)

    def _start(self, first: pa.Table) -> Any:
        if self._separator is None:
            return pq.ParquetWriter(
                self._file, first.schema, use_dictionary=repeating_columns(first)
            )
        sink: Any = self._file
        if self._compressed:
            sink = self._open.enter_context(gzip.GzipFile("", "wb", 1, self._file))
        options = pacsv.WriteOptions(delimiter=self._separator)
        return pacsv.CSVWriter(sink, first.schema, write_options=options)

    def __exit__(self, error_type: type[BaseException] | None, *_: object) -> None:
        try:
            if error_type is None:
                with self._explained():
                    self._open.close()
                    self._file.flush()
                    os.fsync(self._file.fileno())
                    self._file.close()
                    self._partial.replace(self._target)
        finally:
            with suppress(OSError), closing(self._file):
                self._open.close()
            self._partial.unlink(missing_ok=True)

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"{self.path} cannot be written: {error.strerror or error}. Give another --output."
            ) from None


def table_ending(name: str) -> str | None:
    return next((ending for ending in _SEPARATORS if name.lower().endswith(ending)), None)


def repeating_columns(table: pa.Table) -> list[str]:
    """Those that repay a dictionary in Parquet. Making one for the others is most of the work."""
    first = table.slice(0, _SAMPLED_ROWS)
    return [
        name
        for name, column in zip(first.column_names, first.columns, strict=True)
        if column.type not in (pa.float64(), pa.int64(), pa.uint64())
        or len(column.unique()) < 0.9 * len(column)
    ]


def _steady(kind: pa.DataType) -> pa.DataType:
    """A type that later chunks will fit too."""
    if pa.types.is_dictionary(kind):
        return _steady(kind.value_type)
    return pa.string() if pa.types.is_null(kind) else kind


def _as_text(cells: Any) -> Any:
    """Put an apostrophe before what a spreadsheet would run as a formula."""
    is_formula = pc.and_not(
        pc.match_substring_regex(cells, _FORMULA), pc.match_substring_regex(cells, _NUMBER)
    )
    return pc.if_else(is_formula, pc.utf8_replace_slice(cells, 0, 0, "'"), cells)
