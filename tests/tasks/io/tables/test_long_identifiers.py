"""No source's identifiers pass through a float."""

import sqlite3
import uuid
from contextlib import closing
from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from bpcore import InputError
from bpcore.data.labels import label_text
from tasks.io.study.drawing.hashes import label_hashes
from tasks.io.tables import iter_table, read_table
from tasks.io.tables.fetching import fetch
from tasks.ops.erasure.people import People

LONG = [123456789012345677 + k for k in range(4)]
STORED = {
    "decimal": (pa.array(map(Decimal, LONG), pa.decimal128(18)), LONG),
    "scaled decimal": (pa.array(map(Decimal, LONG), pa.decimal128(38, 10)), LONG),
    "short decimal": (
        pa.array(map(Decimal, [0, 70, 100, 9]), pa.decimal128(38, 10)),
        [0, 70, 100, 9],
    ),
    "integer": (pa.array(LONG), LONG),
    "negative text": (pa.array([str(-one) for one in LONG]), [-one for one in LONG]),
    "unsigned": (pa.array([2**64 - k for k in (1, 2)], pa.uint64()), [2**64 - 1, 2**64 - 2]),
    "bytes": (
        pa.array([uuid.UUID(int=one).bytes for one in LONG], pa.binary(16)),
        [uuid.UUID(int=one) for one in LONG],
    ),
}


def texts(column):
    return [label_text(one) for one in column.dropna()]


@pytest.mark.parametrize("kind", STORED)
def test_every_digit_is_kept_named_or_not(kind, tmp_path):
    stored, ids = STORED[kind]
    with_a_blank = pa.concat_arrays([stored, pa.nulls(1, stored.type)])
    pq.write_table(pa.table({"id": with_a_blank}), path := tmp_path / "a.parquet")
    expected = list(map(str, ids))
    assert texts(read_table(path, text_columns=["id"]).frame["id"]) == expected
    assert texts(read_table(path).frame["id"]) == expected
    assert texts(pd.concat(iter_table(path, chunk_rows=2))["id"]) == expected
    assert texts(read_table(path, where=[f"id={ids[1]}"]).frame["id"]) == expected[1:2]
    assert (label_hashes(stored) == label_hashes(pa.array(expected))).all()


def test_a_query_keeps_them_beside_a_fraction_in_another_chunk(tmp_path, monkeypatch):
    monkeypatch.setattr("tasks.io.tables.database._CELLS_AT_ONCE", 4)
    with closing(sqlite3.connect(path := tmp_path / "a.db")) as database, database:
        database.execute("CREATE TABLE t (id)")
        database.executemany("INSERT INTO t VALUES (?)", [[one] for one in [*LONG, 1.5]])
    table = read_table(fetch(path, "SELECT * FROM t"), text_columns=["id"])
    assert texts(table.frame["id"]) == [*map(str, LONG), "1.5"]


def test_a_part_of_floats_does_not_round_the_others(tmp_path):
    pq.write_table(pa.table({"id": STORED["decimal"][0]}), tmp_path / "0.parquet")
    pq.write_table(pa.table({"id": [1.0]}), tmp_path / "1.parquet")
    with pytest.raises(InputError, match="lose their last digits"):
        read_table(fetch(tmp_path))


@pytest.mark.parametrize(
    ("column", "is_found"),
    [
        # As earlier releases stored a decimal, and as a spreadsheet saves a long number.
        ([str(int(float(one))) for one in LONG], True),
        ([float(one) for one in LONG], True),
        (["1.23457E+17"], True),
        (["1.23458E+17"], False),
        # Their neighbour's is the very number to which theirs would be rounded.
        ([str(one) for one in LONG[1:]], False),
    ],
)
def test_a_person_is_found_where_digits_were_lost(column, is_found):
    assert float(LONG[0]) == LONG[3]
    assert bool(People("id", (str(LONG[0]),)).among(pd.Series(column))) == is_found
