"""Run a query read-only, and save its rows as Parquet a chunk at a time."""

import re
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from decimal import Decimal
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
import pyarrow.parquet as pq
import sqlalchemy as sa

from bpcore.errors import InputError
from tasks.io.tables.cells import has_long_numbers
from tasks.io.tables.places import Place, is_database, unreachable
from tasks.io.tables.secrets import filled, scrubbed

# Python's values are large, so few cells are held as such at a time.
_CELLS_AT_ONCE = 500_000
_COMMENT = re.compile(r"--[^\n]*|/\*.*?\*/", re.DOTALL)
_READS = re.compile(r"[\s(]*(select|with|values|table)\b", re.IGNORECASE)
_QUOTED = re.compile(rf"""{_COMMENT.pattern}|'[^']*'|"[^"]*"|(\$\w*\$).*?\1""", re.DOTALL)
_REFUSED = re.compile(r"password|authenticat|does not exist|denied|pg_hba|unknown database", re.I)
# Without these, a server that vanishes in mid-query is waited for for hours.
_CONNECTING = {"connect_timeout": "30", "keepalives_idle": "60", "keepalives_interval": "10"}
# How long to wait for a locked table, and for a query to give its next rows.
LOCK_SECONDS, QUERY_SECONDS = 15, 3600
# PostgreSQL's codes for a lock or a query that timed out, a conflict, and a server short of room.
_PASSING_STATES = ("55P03", "57", "40", "53")
_LOCKED = re.compile(r"database is locked|lock (wait |request )?time ?out", re.IGNORECASE)


def save_query(place: Place, query: str, target: Path) -> None:
    if not _READS.match(_COMMENT.sub(" ", query)):
        raise InputError("The query must only read: start it with SELECT or WITH.")
    # Some drivers run a whole script, in which a COMMIT would end the read-only transaction.
    if re.search(r";\s*[^;\s]", _QUOTED.sub(" ", query)):
        raise InputError("The query must be one statement. Remove what follows its semicolon.")
    url = _url(place)
    try:
        with _read_only(url, place) as connection:
            result = connection.exec_driver_sql(query.strip().rstrip(";"))
            names = list(result.keys())
            chunks = result.partitions(max(1, _CELLS_AT_ONCE // max(1, len(names))))
            _save(names, chunks, target)
    except sa.exc.SQLAlchemyError as error:
        said = _said(error, place)
        state = getattr(getattr(error, "orig", None), "sqlstate", None) or ""
        if state == "55P03" or _LOCKED.search(said):
            raise unreachable(place, "the database is locked by other work") from None
        if getattr(error, "connection_invalidated", False) or state.startswith(_PASSING_STATES):
            raise unreachable(place, said) from None
        raise InputError(f"The query failed: {said}.") from None


def _url(place: Place) -> sa.URL:
    if isinstance(place, Path):
        return sa.URL.create("sqlite", database=str(place))
    if not is_database(place):
        raise InputError("It is a file, and a query needs a database. Leave the query out.")
    try:
        url = sa.make_url(place)
    except (sa.exc.ArgumentError, ValueError):
        raise InputError("It is not a URL such as postgresql://user@host:5432/database.") from None
    options = {
        name: [unquote(filled(value)) if "${" in value else value for value in values]
        for name, values in url.normalized_query.items()
    }
    url = url.set(password=url.password and filled(url.password)).update_query_dict(options)
    if url.drivername in ("postgres", "postgresql"):
        url = url.set(drivername="postgresql+psycopg")
    if url.drivername == "postgresql+psycopg":
        url = url.set(query=_CONNECTING | dict(url.query))
    return url


@contextmanager
def _read_only(url: sa.URL, place: Place) -> Iterator[sa.Connection]:
    """Nothing is ever committed; and a database that can refuse to write is told to."""
    backend = url.get_backend_name()
    try:
        engine = (
            _sqlite(url) if backend == "sqlite" else sa.create_engine(url, poolclass=sa.NullPool)
        )
        connection = engine.connect()
    except (ImportError, sa.exc.NoSuchModuleError) as error:
        raise InputError(
            f"Its driver is not installed ({error}). For PostgreSQL, install the `postgres` extra."
        ) from None
    except sa.exc.SQLAlchemyError as error:
        said = _said(error, place)
        if isinstance(error, sa.exc.OperationalError) and not _REFUSED.search(said):
            raise unreachable(place, said) from None
        raise InputError(f"The database refused the connection: {said}.") from None
    with connection:
        if backend == "postgresql":
            connection.execution_options(postgresql_readonly=True)
        elif backend in ("mysql", "mariadb", "oracle"):
            connection.exec_driver_sql("SET TRANSACTION READ ONLY")
        for statement in _time_limits(backend):
            connection.exec_driver_sql(statement)
        # With no parameters, a % or a colon in the query means what it does in SQL.
        yield connection.execution_options(stream_results=True, no_parameters=True)


def _time_limits(backend: str) -> list[str]:
    """Left alone, these servers wait for a lock for ever. A limit that PostgreSQL has is kept."""
    if backend == "postgresql":
        limits = {"lock_timeout": LOCK_SECONDS, "statement_timeout": QUERY_SECONDS}
        return [
            f"SELECT set_config('{name}', '{seconds}s', true) WHERE current_setting('{name}') = '0'"
            for name, seconds in limits.items()
        ]
    if backend in ("mysql", "mariadb"):
        return [f"SET SESSION lock_wait_timeout = {LOCK_SECONDS}"]
    return [f"SET LOCK_TIMEOUT {LOCK_SECONDS * 1000}"] if backend == "mssql" else []


def _sqlite(url: sa.URL) -> sa.Engine:
    path = Path(url.database or "").absolute()
    if not is_database(path):
        raise InputError(
            "It is not an SQLite database, which a query needs."
            if path.is_file()
            else "There is no such file."
        )
    return sa.create_engine(
        "sqlite://",
        creator=lambda: sqlite3.connect(f"{path.as_uri()}?mode=ro", LOCK_SECONDS, uri=True),
        poolclass=sa.NullPool,
    )


def _said(error: Exception, place: Place) -> str:
    """The first line of the driver's own message. The later ones can quote rows."""
    text = str(getattr(error, "orig", None) or error).strip().partition("\n")[0].rstrip(".")
    return scrubbed(text, place) if isinstance(place, str) else text


def _save(names: list[str], chunks: Iterator[Sequence[Any]], target: Path) -> None:
    """A column's type is known only at the end, so the chunks wait on disk until then."""
    kinds: list[set[pa.DataType]] = [set() for _ in names]
    parts, long = [], set()
    for number, rows in enumerate(chunks):
        chunk = pa.record_batch([_array(cells) for cells in zip(*rows, strict=True)], names)
        for seen, kind in zip(kinds, chunk.schema.types, strict=True):
            seen.add(kind)
        long |= {k for k, column in enumerate(chunk.columns) if has_long_numbers(column)}
        parts.append(target.with_name(f"chunk-{number}"))
        with pa.ipc.new_stream(str(parts[-1]), chunk.schema) as writer:
            writer.write_batch(chunk)
    for k in long:
        # As floats, beside a fraction in another chunk, they would lose their last digits.
        kinds[k] = {pa.string() if kind == pa.float64() else kind for kind in kinds[k]}
    schema = pa.schema(zip(names, map(_common_type, kinds), strict=True))
    with pq.ParquetWriter(target, schema) as writer:
        for part in parts:
            columns = pa.ipc.open_stream(part.read_bytes()).read_next_batch().columns
            cast = [c.cast(t, safe=False) for c, t in zip(columns, schema.types, strict=True)]
            writer.write_batch(pa.record_batch(cast, schema))
            part.unlink()


def _array(cells: Sequence[Any]) -> pa.Array:
    kinds = set(map(type, cells))
    if Decimal in kinds:
        cells = [_plain_number(cell) if isinstance(cell, Decimal) else cell for cell in cells]
    if not kinds & {dict, list, bytes}:
        try:
            array = pa.array(cells, from_pandas=True)
            if not isinstance(array.type, pa.BaseExtensionType):
                return array
        # SQLite lets one column hold both numbers and words.
        except (pa.ArrowException, OverflowError):
            pass
    return pa.array([None if cell is None else str(cell) for cell in cells], pa.string())


def _plain_number(value: Decimal) -> int | float:
    """A whole number keeps every digit, since it may be an identifier."""
    return int(value) if value.is_finite() and value == value.to_integral_value() else float(value)


def _common_type(kinds: set[pa.DataType]) -> pa.DataType:
    kinds = kinds - {pa.null()}
    if len(kinds) == 1:
        return kinds.pop()
    if kinds and all(pa.types.is_timestamp(kind) for kind in kinds):
        return pa.timestamp("us", "UTC")
    return pa.float64() if kinds <= {pa.int64(), pa.float64()} else pa.string()
