import gc
import sqlite3
from contextlib import closing
from pathlib import Path

import fsspec
import pandas as pd
import pytest

from bpcore.errors import InputError
from tasks.io.study.files import load_study
from tasks.io.study.schema import Study
from tasks.io.tables import database, read_table
from tasks.io.tables.fetching import fetch
from tasks.io.tables.places import as_place

ROLES = {"treatment": "t", "outcome": "y"}


@pytest.fixture
def clinic(tmp_path):
    rows = [(1, None, 7, "a:b"), (2, None, 8, "5%"), (3, 1, "NA", "x"), (4, 2.5, 9, None)]
    with closing(sqlite3.connect(tmp_path / "my clinic.db")) as connection, connection:
        connection.execute("CREATE TABLE visits (id, late, mixed, word)")
        connection.executemany("INSERT INTO visits VALUES (?, ?, ?, ?)", rows)
    return tmp_path / "my clinic.db"


@pytest.mark.parametrize("cells", [4, 8, 1000])
def test_a_query_gives_the_same_table_in_chunks_of_any_size(clinic, cells, monkeypatch):
    monkeypatch.setattr(database, "_CELLS_AT_ONCE", cells)
    frame = read_table(fetch(f"sqlite:///{clinic}", "-- all\nSELECT * FROM visits;")).frame
    expected = {"id": [1, 2, 3, 4], "late": [None, None, 1, 2.5], "mixed": [7, 8, None, 9]}
    assert frame[list(expected)].equals(pd.DataFrame(expected, index=[1, 2, 3, 4]))


def test_a_query_is_sent_as_it_is_written(clinic):
    query = "SELECT id FROM visits WHERE word LIKE '%:b' OR word IN ('5%', '; x'); -- it's all"
    assert read_table(fetch(clinic, query)).frame["id"].tolist() == [1, 2]
    assert read_table(fetch(clinic, "SELECT id FROM visits WHERE 0")).frame.shape == (0, 1)


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("DELETE FROM visits", "must only read"),
        ("WITH one AS (SELECT 1) DELETE FROM visits", "readonly database"),
        ("SELECT 1; COMMIT; DELETE FROM visits", "must be one statement"),
        ("SELECT * FROM vists", "clinic.db: The query failed: no such table: vists"),
        (None, "SQLite database. Say which rows to read with --query"),
    ],
)
def test_a_query_changes_nothing_and_its_faults_are_explained(clinic, query, message):
    before = clinic.read_bytes()
    with pytest.raises(InputError, match=message):
        read_table(fetch(clinic, query))
    assert clinic.read_bytes() == before


@pytest.mark.parametrize(
    ("place", "query", "message"),
    [
        ("sqlite:///absent.db", "SELECT 1", "no such file"),
        ("sqlite:///absent.db", None, "with --query"),
        ("memory://absent.csv", None, "memory://absent.csv: There is no such file"),
        ("memory://absent.csv", "SELECT 1", "a query needs a database"),
        ("nosuch://127.0.0.1/db", "SELECT 1", "driver is not installed"),
        ("postgresql://me:${BP_UNSET}@127.0.0.1/db", "SELECT 1", "Set .* BP_UNSET to the password"),
    ],
)
def test_a_wrong_address_is_explained(place, query, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        fetch(place, query)
    assert not list(tmp_path.iterdir())


def test_a_copy_goes_by_its_address_and_does_not_last():
    fsspec.filesystem("memory").pipe_file("/exports/p.csv", b"a,b\n1,2\n")
    copy = fetch("memory://exports/p.csv")
    with pytest.raises(InputError, match=r"^memory://exports/p.csv: There is no column 'c'"):
        read_table(copy, needed=["c"])
    path = Path(copy)
    assert path.parent.stat().st_mode & 0o77 == 0
    del copy
    gc.collect()
    assert not path.parent.exists()


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://me:hunter2@host/db",
        "postgresql://me@server:a/hunter2@host/db",
        "postgresql://host/db?password=hunter2",
        "postgresql://me:12/hunter2@host/db",
        "jdbc:postgresql://me:hunter2@host/db",
        "host=db user=me password=hunter2",
        "mssql+pyodbc:///?odbc_connect=UID%3Dme%3B+PWD%3Dhunter2",
        "mssql+pyodbc:///?odbc_connect=UID%3Dme%3BPWD%3Dhunter2",
        "https://host/rows.csv?X-Amz-Signature=hunter2",
    ],
)
def test_a_written_password_is_refused_and_not_repeated(url):
    for attempt in (
        lambda: load_study(url, ROLES),
        lambda: load_study("nhefs", {"data": url}),
        lambda: Study(name="s", data=url, **ROLES),
    ):
        with pytest.raises(ValueError, match="environment variable") as refusal:
            attempt()
        assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize("url", ["postgresql://me@[::1]:5432/db", "http://host:8000/a@b.csv"])
def test_a_port_is_no_password(url):
    assert as_place(url) == url


def test_an_sqlite_file_is_found_beside_its_study(tmp_path):
    text = "data: sqlite:///a.db\nquery: SELECT 1\ntreatment: t\noutcome: y"
    (tmp_path / "s.yaml").write_text(text)
    assert load_study(tmp_path / "s.yaml").data == f"sqlite:///{tmp_path}/a.db"
    assert load_study(tmp_path / "s.yaml", {"data": "export.csv"}).query is None
    assert load_study("s3://bucket/visits.csv.gz", ROLES).name == "visits"
