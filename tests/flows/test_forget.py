"""`bp forget`, and a search of all that the home then holds."""

import io
import sqlite3
import uuid
import zipfile
from contextlib import closing
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from bpcore.data.labels import label_text
from flows.monitor import monitor_champion
from flows.retrain import retrain_study
from flows.study import run_study
from tasks.io.study.row_keys import person_keys
from tasks.ops.erasure.people import People
from tasks.ops.erasure.traces import erase_traces
from tasks.ops.tracking.connection import connect
from tasks.ops.tracking.registry import Registry
from tests.clinic import bounds_of, visits, write_study
from tests.servers import EMBEDDED

WHO, OUTCOME = "WQ-48151", 11.62342117
training = pytest.mark.usefixtures("prefect_api", "short_search", "no_report", "no_child_runs")


def with_them(rows):
    rows = rows.copy()
    rows.loc[5, ["patient", "pressure"]] = WHO, OUTCOME
    return rows


def traces(home, who=WHO):
    """The files whose bytes, tables or arrays have their identifier, its key or their outcome."""
    needles = [who.encode(), person_keys(pd.Series([who])).tobytes(), np.array(OUTCOME).tobytes()]
    found = []
    for path in (path for path in home.root.rglob("*") if path.is_file()):
        parts = [content := path.read_bytes()]
        if path.suffix == ".parquet":
            columns = pq.read_table(path).columns
            buffers = (b for column in columns for part in column.chunks for b in part.buffers())
            parts += [buffer.to_pybytes() for buffer in buffers if buffer]
        elif path.suffix in (".bp", ".npz"):
            archive = zipfile.ZipFile(io.BytesIO(content))
            parts += map(archive.read, archive.namelist())
        if any(needle in part for needle in needles for part in parts):
            found.append(path.name)
    return found


def versions():
    return [version.number for version in Registry(connect(), "clinic").versions()]


@pytest.mark.slow
@training
@pytest.mark.usefixtures("prefect_database")
def test_nothing_of_the_person_remains(bp, home, tmp_path):
    rows = visits()
    retrain_study(write_study(tmp_path, rows[10:], covariates=["site"]))
    write_study(tmp_path, with_them(rows), covariates=["site"])
    assert monitor_champion(str(tmp_path / "clinic.yaml"))["new_rows"] == 10
    second = retrain_study(write_study(tmp_path, confidence=0.6))
    monitor_champion("clinic")
    connect().delete_run(run_study(write_study(tmp_path))["run_id"])
    # An error that quotes them, under the home's own Prefect.
    with_them(rows).assign(drug=WHO).to_csv(tmp_path / "wrong.csv", index=False)
    assert WHO in bp("monitor", "clinic", "wrong.csv", code=2, env=EMBEDDED).stderr
    assert {"train.parquet", "model.bp", "ledger.npz"} <= set(traces(home))
    assert not [name for name in traces(home) if name.startswith("prefect.db") or ".log" in name]

    forget = ("forget", "clinic", "--id", WHO, "--json")
    assert "still has" in bp(*forget, "--yes", code=2).stderr
    write_study(tmp_path, rows.drop(5))
    bp("pin", "clinic")
    assert "is pinned" in bp(*forget, "--yes", code=2).stderr
    bp("unpin", "clinic")
    listed = bp(*forget).json
    assert [run["versions"] for run in listed["runs"]] == [[2], [], [3]]
    assert (listed["replaced_version"], len(listed["ledgers"]), versions()) == (2, 1, [3, 2, 1])

    done = bp(*forget, "--yes").json
    assert (done["model_version"], versions(), traces(home)) == (4, [4, 1], [])
    assert not any("still stands" in sentence for sentence in done["unreached"])
    assert not list(home.root.rglob(f"*{second['run_id'][:8]}*"))
    assert len(bounds_of("clinic", rows)) == len(rows)
    assert not bp(*forget, "--yes").json["found"]

    # The first champion's monitor goes on from where it was.
    bp("rollback", "clinic", "--to", 1)
    checked = monitor_champion(str(tmp_path / "clinic.yaml"))
    assert (checked["new_rows"], checked["checks"], checked["warnings"]) == (0, 1, [])


@pytest.mark.slow
@training
def test_a_study_is_never_left_without_a_model(bp, home, tmp_path):
    rows = visits()
    hidden = run_study(write_study(tmp_path, with_them(rows)))
    connect().delete_experiment(connect().get_run(hidden["run_id"]).info.experiment_id)
    run_study(write_study(tmp_path))
    run_study(write_study(tmp_path, name="other"))
    assert "is a column" in bp("forget", "clinic", "--id", "patient", code=2).stderr
    forget = ("forget", "clinic", "--id", WHO, "--yes", "--json")
    write_study(tmp_path, rows[10:22])
    assert "Nothing was removed" in bp(*forget, code=3).stderr
    assert versions() == [2, 1]

    write_study(tmp_path, rows.drop(5))
    done = bp(*forget, code=1).json
    assert (done["model_version"], versions(), done["deleted"]) == (3, [3], False)
    assert not (home.artifacts / hidden["run_id"]).exists()
    assert len(list(home.artifacts.glob("models/*"))) == 2
    assert Registry(connect(), "clinic").champion() is None
    assert any("The study 'other'" in sentence for sentence in done["remaining"])


@pytest.mark.slow
@training
def test_a_first_try_with_no_id_and_a_deleted_pilot_are_named_until_erased(bp, home, tmp_path):
    rows = with_them(visits(400))
    pilot = run_study(write_study(tmp_path, rows, name="pilot"))
    connect().delete_experiment(connect().get_run(pilot["run_id"]).info.experiment_id)
    run_study(write_study(tmp_path, rows.drop(columns="patient"), name="first", id=None))
    run_study(write_study(tmp_path, rows.drop(5)))
    forget = ("--id", WHO.lower(), "--yes", "--json")
    first, pilot = bp("forget", "clinic", *forget, code=1).json["remaining"][-2:]
    assert "'first' may have read the same rows" in first and "'pilot' has the same" in pilot

    bp("forget", "pilot", *forget, code=1)
    write_study(tmp_path, name="first")
    assert bp("forget", "clinic.yaml", *forget).json["deleted"] and traces(home) == []


@pytest.mark.parametrize(
    ("who", "column", "is_there"),
    [
        ("000110", [9, 110], True),
        ("110", ["000009", "000110"], True),
        ("110", ["9", "0110"], False),
        ("110.0", ["9", "110"], True),
        ("110", ["1100", "11"], False),
        ("p12", ["P12", "P13"], True),
        ("aB", ["Ab", "cd"], False),
    ],
)
def test_padding_and_case_count_only_where_they_tell_people_apart(who, column, is_there):
    assert People("id", (who,)).among(pd.Series(column)) == ({who} if is_there else set())


def test_a_ledger_is_searched_for_each_way_that_a_file_saves_a_number():
    saved = person_keys(pd.Series(["310.0", "000310", "310", "3100"]))
    assert np.isin(saved, People("id", ("0310",)).keys).tolist() == [True, True, True, False]


def test_a_name_that_an_earlier_release_logged_beside_a_row_is_erased(home):
    home.log("bp").write_text("'patient' Ms Abbot has the treatment on row 4.")
    erase_traces(home, People("patient", ("Ms Abbot",)))
    assert "Abbot" not in home.log("bp").read_text()


@pytest.mark.parametrize(
    ("who", "text", "erased"),
    [
        ("P0012", "P0012, P00123, P0012-3, XP0012.", "[erased], P00123, P0012-3, XP0012."),
        ("P_012", r"Row 3 has P\_012.", "Row 3 has [erased]."),
        ("p_1@x.org", r"p_1&#64;x.org, p\_1\@x.org", "[erased], [erased]"),
        ("12", "12 rows; id 12, '12', '123'", "12 rows; id [erased], '[erased]', '123'"),
        ("12", "id 0012, id 1012", "id [erased], id 1012"),
        ("123456", '{"rows": 123456}', '{"rows": 123456}'),
        ("é123", r'{"said": "a\n\u00e9123"}', r'{"said": "a\n[erased]"}'),
    ],
)
def test_only_their_own_identifier_is_taken_from_a_sentence(who, text, erased):
    assert People("id", (who,)).erased_from(text) == erased


def test_free_pages_and_the_write_ahead_log_are_cleared_beside_an_open_connection(home):
    home.prefect.mkdir()
    with closing(sqlite3.connect(home.prefect / "prefect.db", isolation_level=None)) as database:
        database.executescript(f"""
            PRAGMA journal_mode = WAL; PRAGMA secure_delete = OFF;
            CREATE TABLE log (message); CREATE TABLE gone (message);
            INSERT INTO log VALUES ('Row 7 of {WHO} is 9.4.'); INSERT INTO gone VALUES ('{WHO}');
            PRAGMA wal_checkpoint; DROP TABLE gone; INSERT INTO log VALUES ('{WHO} again');
        """)
        home.log("bp").write_text(f"Row 7 is {WHO}.\n")
        assert set(traces(home)) == {"prefect.db", "prefect.db-wal", "bp.log"}
        assert erase_traces(home, People("patient", (WHO,))) == traces(home) == []
        (left,) = database.execute("SELECT * FROM log").fetchone()
        assert left == "Row [withheld] of [erased] is [withheld]."
    (home.root / "notes.txt").write_text(f"<> '{WHO}'")
    assert "notes.txt" in erase_traces(home, People("patient", (WHO,)))[0]


LONG = 123456789012345677
IDS = {
    "decimal": (lambda k: Decimal(LONG + k), pa.decimal128(38, 4)),
    "integer": (lambda k: LONG + k, pa.int64()),
    "float": (lambda k: 90_481_516.0 + k, pa.float64()),
    "uuid": (lambda k: uuid.UUID(int=7**45 + k).bytes, pa.uuid()),
}


@pytest.mark.slow
@training
@pytest.mark.parametrize("kind", IDS)
def test_an_identifier_of_any_type_is_scored_as_it_is_and_erased(kind, bp, home, tmp_path):
    numbered, stored = IDS[kind]
    ids = pa.array([*map(numbered, range(399)), None], stored)
    rows = pa.Table.from_pandas(
        visits(400).assign(pressure=lambda t: t["pressure"].mask(t.index == 0, OUTCOME))
    )
    rows, who = rows.set_column(0, "patient", ids), label_text(ids[0].as_py())
    pq.write_table(rows, tmp_path / "visits.parquet")
    run_study(write_study(tmp_path, data="visits.parquet"))
    bp("predict", "visits.parquet", "--model", "clinic", "--output", "scores.csv")
    assert pd.read_csv(tmp_path / "scores.csv", dtype=str)["patient"][0] == who
    # As someone might in MLflow's pages, which only hides it.
    (model,) = connect().search_logged_models(
        [connect().get_experiment_by_name("clinic").experiment_id]
    )
    connect().delete_logged_model(model.model_id)
    assert {"train.parquet", "model.bp"} <= set(traces(home, who))

    forget = ("forget", "clinic", "--id", who, "--yes", "--json")
    assert "still has" in bp(*forget, code=2).stderr
    pq.write_table(rows[1:], tmp_path / "visits.parquet")
    run_study(write_study(tmp_path, data="visits.parquet"))
    done = bp(*forget).json
    assert (done["found"], done["deleted"], versions(), traces(home, who)) == (True, True, [2], [])
