"""Folders that hold more than their table's rows."""

import datetime
import json
import os
import shutil
import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from deltalake import DeltaTable, write_deltalake
from pyiceberg.catalog.sql import SqlCatalog

from bpcore import InputError
from tasks.io.tables import read_table
from tasks.io.tables.fetching import fetch


def people(first, last):
    ids = list(range(first, last))
    return pa.table({"id": ids, "site": [("north", "a b")[one % 2] for one in ids]})


def ids_in(place, **options):
    return sorted(read_table(fetch(place), **options).frame["id"])


def save(folder, name, table, **options):
    (folder / name).parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(table, folder / name, **options)


@pytest.fixture
def delta(tmp_path):
    write_deltalake(folder := tmp_path / "table", people(0, 6), partition_by="site")
    DeltaTable(folder).delete("id = 2")
    write_deltalake(folder, people(6, 8), mode="append")
    return folder


def test_a_delta_table_is_its_live_files(delta):
    assert ids_in(delta) == [0, 1, 3, 4, 5, 6, 7]
    assert fetch(delta).shared and "version 2" in fetch(delta).notes[-1]
    assert ids_in(delta, where=["site=a b"]) == [1, 3, 5, 7]


def test_text_that_a_delete_rewrote_can_be_chosen_from(tmp_path):
    write_deltalake(tmp_path, people(0, 6))
    DeltaTable(tmp_path).delete("id = 2")
    assert ids_in(tmp_path, where=["site=north"]) == [0, 4]
    (part,) = fetch(tmp_path).parts
    (taken,) = part.take(np.array([0, 2]), [1])
    assert taken.columns[0].to_pylist() == ["north", "a b"]


def test_a_file_of_text_views_can_be_chosen_from(tmp_path):
    viewed = pa.schema({"id": pa.int64(), "site": pa.string_view()})
    save(tmp_path, "0.parquet", people(0, 4).cast(viewed))
    assert ids_in(tmp_path / "0.parquet", where=["site=north"]) == [0, 2]


def test_a_delta_table_that_gained_a_column_is_read_by_its_library(delta):
    wider = people(8, 9).append_column("age", [[61]])
    write_deltalake(delta, wider, mode="append", schema_mode="merge")
    frame = read_table(fetch(delta)).frame.set_index("id").sort_index()
    assert list(frame.index) == [0, 1, 3, 4, 5, 6, 7, 8]
    assert frame["age"].dropna().to_dict() == {8: 61}
    assert frame["site"][:2].tolist() == ["north", "a b"]


def test_one_partition_is_refused_with_the_flag_that_gives_it(delta):
    with pytest.raises(InputError, match=f"Delta table {delta}, .* --where site=north"):
        fetch(delta / "site=north")
    assert ids_in(delta, where=["site=north"]) == [0, 4, 6]
    with pytest.raises(InputError, match=r"tables that keep a log.*'table/'"):
        fetch(delta.parent)


def test_without_its_library_the_extra_is_named(delta, monkeypatch):
    monkeypatch.setitem(sys.modules, "deltalake", None)
    with pytest.raises(InputError, match="install the `delta` extra"):
        fetch(delta)


@pytest.fixture
def iceberg(tmp_path):
    catalog = SqlCatalog("c", uri=f"sqlite:///{tmp_path}/c.db", warehouse=tmp_path.as_uri())
    catalog.create_namespace("clinic")
    table = catalog.create_table("clinic.visits", people(0, 1).schema)
    table.append(people(0, 6))
    table.delete("id = 2")
    catalog.close()
    return tmp_path / "clinic" / "visits"


def test_an_iceberg_table_is_its_current_snapshot(iceberg, tmp_path):
    assert ids_in(iceberg) == [0, 1, 3, 4, 5]
    assert ids_in(next(iceberg.glob("metadata/00001-*.json"))) == [0, 1, 2, 3, 4, 5]
    with pytest.raises(InputError, match="part of the Iceberg table"):
        fetch(iceberg / "data")
    with pytest.raises(InputError, match="a copy of the Iceberg table at"):
        fetch(shutil.copytree(iceberg, tmp_path / "copy"))
    newest = next(iceberg.glob("metadata/00002-*.json"))
    shutil.copy(newest, newest.with_name("00002-abc.metadata.json"))
    with pytest.raises(InputError, match="2 files for its version 2"):
        fetch(iceberg)


def test_an_iceberg_table_that_was_dropped_does_not_pass_for_its_successor(iceberg, tmp_path):
    catalog = SqlCatalog("c", uri=f"sqlite:///{tmp_path}/c.db", warehouse=tmp_path.as_uri())
    catalog.drop_table("clinic.visits")
    (table := catalog.create_table("clinic.visits", people(0, 1).schema)).append(people(7, 9))
    catalog.close()
    with pytest.raises(InputError, match=r"more than one Iceberg table.*metadata_location"):
        fetch(iceberg)
    assert ids_in(table.metadata_location.removeprefix("file://")) == [7, 8]


def test_a_streams_folder_is_what_its_log_lists(tmp_path):
    names = [f"site={site}/part-{k}.parquet" for k, site in enumerate(["a b", "n", "n", "n"])]
    for k, name in enumerate(names):
        save(tmp_path, name, pa.table({"id": [k]}))
    (log := tmp_path / "_spark_metadata").mkdir()
    for batch, listed in {"8": [1], "9.compact": [0, 1], "10": [3]}.items():
        paths = (f"file:///first/place/{names[k].replace(' ', '%20')}" for k in listed)
        lines = (json.dumps({"path": path, "action": "add"}) for path in paths)
        (log / batch).write_text("\n".join(["v1", *lines]))
    assert (ids_in(tmp_path), ids_in(tmp_path / "site=n")) == ([0, 1, 3], [1, 3])
    (tmp_path / names[3]).unlink()
    with pytest.raises(InputError, match="lists parts that are not there"):
        fetch(tmp_path)


def test_databricks_markers_tell_the_replaced_and_the_uncommitted(tmp_path):
    # Replaced; committed; a second attempt at that task; never committed; older than the markers.
    names = [f"part-{k}-tid-{write}-x.parquet" for k, write in enumerate([11, 22, 22, 33, 44])]
    for k, name in enumerate(names):
        save(tmp_path, f"site=n/{name}", pa.table({"id": [k]}))
    for name, content in {
        "_committed_11": json.dumps({"added": names[:1], "removed": []}),
        "_committed_22": json.dumps({"added": names[1:2], "removed": names[:1]}),
        "_started_22": "",
        "_started_33": "",
    }.items():
        (tmp_path / "site=n" / name).write_text(content)
    assert ids_in(tmp_path) == [1, 4]
    (tmp_path / "site=n/_committed_33").write_text('{"added": [')
    with pytest.raises(InputError, match=r"_committed_33, .* still being written"):
        fetch(tmp_path)


@pytest.mark.parametrize("name", [".hoodie_partition_metadata", "delta_0000001_0000001_0000/0"])
def test_other_tables_with_dead_rows_are_refused(name, tmp_path):
    for file in ("0.parquet", name):
        save(tmp_path, file, people(0, 2))
    with pytest.raises(InputError, match="rows that were replaced"):
        fetch(tmp_path)


def test_an_open_ended_int96_date_stays_in_9999(tmp_path):
    end = datetime.datetime(9999, 12, 31)
    save(tmp_path, "0.parquet", pa.table({"to": [end]}), use_deprecated_int96_timestamps=True)
    save(tmp_path, "1.parquet", pa.table({"to": pa.array([1], pa.timestamp("ns"))}))
    for place in (tmp_path, tmp_path / "0.parquet"):
        assert read_table(fetch(place)).frame["to"].iloc[0] == end


def test_whole_numbers_and_decimals_are_one_column(tmp_path):
    save(tmp_path, "0.parquet", pa.table({"id": [3, 2**40]}))
    save(tmp_path, "1.parquet", pa.table({"id": [Decimal("2.25")]}))
    assert ids_in(tmp_path) == [2.25, 3, 2**40]


@pytest.mark.parametrize(
    ("second", "order"),
    [
        (["low", "mid", "high"], ["low", "mid", "high"]),
        (["high", "low"], None),
        (["low", "mid"], None),
    ],
)
def test_categories_are_ordered_only_as_all_the_parts_agree(second, order, tmp_path):
    for k, levels in enumerate([["low", "high"], second]):
        grades = pd.Categorical(levels, levels, ordered=True)
        pd.DataFrame({"grade": grades}).to_parquet(tmp_path / f"{k}.parquet")
    grade = read_table(fetch(tmp_path)).frame["grade"]
    assert grade.tolist() == ["low", "high", *second]
    assert (list(grade.cat.categories) if grade.cat.ordered else None) == order


def test_a_part_rewritten_with_the_same_size_and_time_is_new(tmp_path):
    plain = {"compression": None, "use_dictionary": False}
    save(tmp_path, "0.parquet", pa.table({"id": [1, 2, 9]}), **plain)
    before, status = fetch(tmp_path).digest, (path := tmp_path / "0.parquet").stat()
    save(tmp_path, "0.parquet", pa.table({"id": [1, 3, 9]}), **plain)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert path.stat().st_size == status.st_size and fetch(tmp_path).digest != before
