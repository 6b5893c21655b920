"""Studies whose rows are in SQLite, behind an S3 server or in PostgreSQL. All are real."""

import os
import shutil
import sqlite3
import subprocess
import tempfile
from contextlib import closing, suppress
from pathlib import Path

import fsspec
import pandas as pd
import pytest
import sqlalchemy as sa

from bpcore.errors import InputError
from flows.predict import predict_file
from flows.study import run_study
from tasks.runtime.faults import may_pass
from tasks.runtime.services import LOOPBACK, free_port
from tasks.study.row_keys import rows_digest
from tasks.tables import read_table
from tasks.tables.fetching import fetch
from tests.pipeline.clinic import bounds_of, visits, write_study
from tests.pipeline.servers import EMBEDDED

ROWS = visits(300)
QUERY = "SELECT * FROM visits WHERE drug LIKE '%' ORDER BY patient"
PASSWORD = "s3cret/p@ss:w0rd"


def check_scores(path, result):
    scores = pd.read_csv(path)
    assert scores["patient"].equals(ROWS["patient"])
    expected = bounds_of(result["model_uri"], ROWS)
    pd.testing.assert_frame_equal(scores[expected.columns], expected)


@pytest.mark.slow
@pytest.mark.usefixtures("short_search", "no_report", "no_child_runs")
def test_a_study_and_a_prediction_from_sqlite(bp, home, tmp_path, monkeypatch):
    with closing(sqlite3.connect(tmp_path / "clinic.db")) as connection:
        ROWS.to_sql("visits", connection, index=False)
    result = run_study(write_study(tmp_path, data="sqlite:///clinic.db", query=QUERY))
    assert result["data_digest"] == rows_digest(ROWS)
    monkeypatch.delenv("PREFECT_API_URL")
    bp("predict", "sqlite:///clinic.db", "--query", QUERY, "--model", "clinic")
    check_scores(tmp_path / "clinic-bounds.csv", result)
    assert not home.log("prefect-server").exists()


@pytest.mark.slow
@pytest.mark.usefixtures("short_search", "no_report", "no_child_runs")
def test_a_study_and_a_prediction_from_s3(s3, prefect_api, home, tmp_path):
    uri = "s3://stages/exports/visits.csv.gz"
    with fsspec.open(uri, "wt", compression="gzip") as file:
        ROWS.to_csv(file, index=False)
    result = run_study(write_study(tmp_path, data=uri))
    assert result["data_digest"] == rows_digest(ROWS)
    predict_file(uri, "clinic", tmp_path / "out.csv")
    check_scores(tmp_path / "out.csv", result)
    for wrong, message in (
        ("s3://stagse/a.csv", "no such file"),
        ("s3://stages/exports", "folder"),
    ):
        with pytest.raises(InputError, match=f"{wrong}: .*{message}"):
            fetch(wrong)


def postgres_programs():
    folders = sorted(Path("/usr/lib/postgresql").glob("*/bin"))
    with suppress(OSError, subprocess.CalledProcessError):
        folders.append(Path(subprocess.check_output(["pg_config", "--bindir"], text=True).strip()))
    if not (found := [folder for folder in folders if (folder / "initdb").exists()]):
        pytest.skip("PostgreSQL's server is not installed")
    return found[-1]


@pytest.fixture(scope="module")
def postgres():
    """The address of a database that holds the visits, with its password left to a variable."""
    programs, port = postgres_programs(), free_port()
    # PostgreSQL refuses to run as root, and another user cannot enter pytest's folders.
    user = "nobody" if os.geteuid() == 0 else None
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "password").write_text(PASSWORD)
        if user:
            for path in (folder, Path(folder, "password")):
                shutil.chown(path, user)

        def call(program, *arguments):
            command = [programs / program, "-D", "data", *arguments]
            subprocess.run(command, cwd=folder, user=user, check=True, stdout=subprocess.DEVNULL)

        call("initdb", "-U", "analyst", "--pwfile=password", "--auth=scram-sha-256", "--no-sync")
        options = f"-h {LOOPBACK} -p {port} -c unix_socket_directories= -c fsync=off"
        call("pg_ctl", "start", "--wait", "-l", "log", "-o", options)
        try:
            url = sa.URL.create(
                "postgresql+psycopg", "analyst", PASSWORD, LOOPBACK, port, "postgres"
            )
            ROWS.to_sql("visits", sa.create_engine(url, poolclass=sa.NullPool), index=False)
            yield f"postgresql://analyst:${{CLINIC_PASSWORD}}@{LOOPBACK}:{port}/postgres"
        finally:
            call("pg_ctl", "stop", "-m", "immediate")


@pytest.fixture
def url(postgres, monkeypatch):
    monkeypatch.setenv("CLINIC_PASSWORD", PASSWORD)
    return postgres


@pytest.mark.slow
@pytest.mark.usefixtures("prefect_database")
def test_a_study_from_postgresql_keeps_the_password_nowhere(url, bp, home, tmp_path):
    write_study(tmp_path, data=url, query=QUERY)
    # With a Prefect server of its own, whose database and logs are then in the home too.
    done = bp("run", "clinic.yaml", "--json", env=EMBEDDED)
    assert done.json["data_digest"] == rows_digest(ROWS)
    # A process of its own too, so that all that the libraries print is searched.
    flags = ("--query", QUERY, "--model", "clinic", "--output", "out.csv")
    scored = bp("predict", url, *flags, env={})
    check_scores(tmp_path / "out.csv", done.json)
    refused = bp("run", "clinic.yaml", code=2, env={"CLINIC_PASSWORD": "s3cret, but wrong"})
    assert "password authentication failed" in refused.stderr
    kept = b"".join(path.read_bytes() for path in home.root.rglob("*") if path.is_file())
    printed = "".join(one.stdout + one.stderr for one in (done, scored, refused))
    assert b"CLINIC_PASSWORD" in kept
    assert b"s3cret" not in kept and "s3cret" not in printed


@pytest.mark.slow
@pytest.mark.parametrize(
    "query",
    [
        "WITH gone AS (DELETE FROM visits RETURNING *) SELECT * FROM gone",
        "SELECT 1; COMMIT; DELETE FROM visits",
        "SELECT * FROM visits FOR UPDATE",
    ],
)
def test_postgresql_is_only_read(url, query):
    with pytest.raises(InputError, match="one statement" if ";" in query else "The query failed"):
        fetch(url, query)
    count = "SELECT count(*) AS n, current_setting('transaction_read_only') AS reading FROM visits"
    assert read_table(fetch(url, count)).frame.to_numpy().tolist() == [[len(ROWS), "on"]]


@pytest.mark.slow
def test_postgresql_streams_its_rows_and_keeps_their_types(url):
    query = """SELECT 1.5::numeric AS n, 12345678901234567::numeric AS id, DATE '2024-01-31' AS day,
        true AS yes, gen_random_uuid() AS key, '{"a": 1}'::jsonb AS extra, now() AS moment,
        INTERVAL '2 days' AS stay, (SELECT count(*) FROM pg_cursors WHERE name <> '') AS cursors"""
    row = read_table(fetch(url, query)).frame.iloc[0]
    assert (row["n"], row["id"], row["yes"], row["cursors"]) == (1.5, 12345678901234567, True, 1)
    assert (row["day"], row["stay"].days, len(row["key"])) == (pd.Timestamp("2024-01-31"), 2, 36)


def test_a_database_that_is_down_is_worth_another_try():
    with pytest.raises(ConnectionError, match="Cannot reach the data") as failure:
        fetch(f"postgresql://analyst@{LOOPBACK}:{free_port()}/clinic", "SELECT 1")
    assert may_pass(failure.value)
