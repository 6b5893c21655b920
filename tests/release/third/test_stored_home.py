"""A home that release 537ff83 left at /srv/clinic/.bp, unpacked somewhere else."""

import json
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import httpx
import mlflow
import pandas as pd
import pyarrow.parquet as pq
import pytest

from tasks.ops.tracking.connection import connect
from tests.release.recorded import read
from tests.release.third.questions import assert_same, key_paths

FOLDER = Path(__file__).with_name("home")
# The first trained version 2 of `clinic`, and the second is only in its monitor's ledger.
TRAINED, MONITORED = "P00600", "P01100"


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    with tarfile.open(FOLDER / "clinic.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.setenv("BP_HOME", str(tmp_path / ".bp"))


def recorded(name):
    return json.loads((FOLDER / f"{name}.json").read_text())


def assert_holds(now, then, path=""):
    """Keys may be added at any depth."""
    if isinstance(then, dict):
        for key in then:
            assert_holds(now[key], then[key], f"{path}/{key}")
    elif isinstance(then, list):
        assert len(now) == len(then), path
        for pair in zip(now, then, strict=True):
            assert_holds(*pair, f"{path}/*")
    else:
        assert now == (pytest.approx(then) if isinstance(then, float) else then), path


def without(document, *keys):
    return {key: value for key, value in document.items() if key not in keys}


def versions(name):
    found = connect().search_model_versions(f"name = '{name}'")
    return {int(version.version): version.run_id for version in found}


def files_of(run_id, tmp_path):
    return tmp_path / ".bp/artifacts" / run_id / "artifacts"


def holds_person(tmp_path, person):
    tables = map(pd.read_parquet, (tmp_path / ".bp").rglob("*.parquet"))
    return any("patient" in table and (table["patient"] == person).any() for table in tables)


def test_every_version_predicts_what_it_did(bp, tmp_path):
    connect()
    for name, version in (("clinic", 1), ("clinic", 2), ("wards", 1)):
        model = mlflow.pyfunc.load_model(f"models:/{name}/{version}")
        table = model.predict(read(tmp_path / "new.csv"), params={"explain": True})
        assert_same(table, (FOLDER / f"served-{name}-{version}.csv").read_text())
    bp("predict", "new.csv", "--model", "clinic", "--explain", "--output", "scored.csv")
    assert_same(read(tmp_path / "scored.csv"), (FOLDER / "scored.csv").read_text())


def test_status_says_what_it_did(bp, monkeypatch):
    # Other tests schedule studies of their own on the shared server.
    monkeypatch.delenv("PREFECT_API_URL")
    assert_holds(bp("status", "--json").json, recorded("status"))


def test_the_monitor_goes_on_from_its_ledger(bp):
    then = recorded("monitored")
    again = bp("monitor", "clinic", "later.csv", "--json").json
    assert (again["new_rows"], again["run_id"], again["checks"]) == (0, then["run_id"], 1)
    assert_holds(again["total"], then["total"])
    more = bp("monitor", "clinic", "latest.csv", "--json").json
    assert_holds(more, without(recorded("monitored-next"), "reason"))


@pytest.mark.slow
def test_the_monitor_knows_the_rows_that_were_drawn_from_parts(bp):
    assert bp("monitor", "wards.yaml", "--json").json["new_rows"] == 0
    more = bp("monitor", "wards", "wards-later.csv", "--json").json
    assert_holds(more, without(recorded("monitored-wards"), "reason", "run_id", "warnings"))


@pytest.mark.slow
@pytest.mark.parametrize(("name", "champion"), [("clinic", 2), ("wards", 1)])
def test_retraining_remembers_its_data(name, champion, bp):
    same = bp("retrain", f"{name}.yaml", "--json").json
    assert (same["trained"], same["champion_version"]) == (False, champion)
    assert same["run_id"] == versions(name)[champion]


@pytest.mark.slow
def test_scoring_takes_up_a_folder_that_the_release_wrote(bp, tmp_path):
    command, output = ("predict", "waiting", "--model", "wards"), tmp_path / "waiting-bounds"
    assert "/srv/clinic/waiting" in bp(*command, code=2).stderr
    # As if the folders had stayed where they were.
    manifest = json.loads((output / "_bp.json").read_text()) | {"input": str(tmp_path / "waiting")}
    (output / "_bp.json").write_text(json.dumps(manifest))
    before = shutil.copytree(output, tmp_path / "before")

    # Whether a part is reused depends on the version of the code.
    result = bp(*command, "--json").json
    assert_holds(result, without(recorded("scored-parts"), "output", "reused_parts"))
    assert {"output", "reused_parts"} <= set(result)
    assert_holds(json.loads((output / "_bp.json").read_text()), manifest)
    for part in manifest["parts"]:
        now, then = (pq.ParquetFile(folder / part) for folder in (output, before))
        assert_same(now.read().to_pandas(), then.read().to_pandas().to_csv(index=False))
        new, old = (json.loads(file.metadata.metadata[b"bp.scores"]) for file in (now, then))
        assert set(old) <= set(new)
        assert_holds(new, without(old, "recipe", "notes"))
    assert (output / "_SUCCESS").exists()


def test_forget_lists_what_it_did(bp):
    then, now = recorded("forget"), bp("forget", "clinic.yaml", "--id", TRAINED, "--json").json
    assert_holds(now, without(then, "refusal", "unreached"))
    assert TRAINED in now["refusal"] and now["unreached"]


@pytest.mark.slow
def test_forget_takes_a_person_out_of_the_ledger(bp):
    forget = ("forget", "clinic.yaml", "--id", MONITORED, "--json")
    done = bp(*forget, "--yes").json
    assert (done["ledgers"], done["runs"]) == ([recorded("monitored")["run_id"]], [])
    assert not bp(*forget).json["found"]
    assert set(versions("clinic")) == {1, 2}
    more = bp("monitor", "clinic", "latest.csv", "--json").json
    assert_holds(more["new"], recorded("monitored-next")["new"])
    assert more["checks"] == 2


@pytest.mark.slow
def test_forget_replaces_a_champion_that_a_person_trained(bp, tmp_path):
    rows = read(tmp_path / "visits.csv")
    rows[rows["patient"] != TRAINED].to_csv(tmp_path / "visits.csv", index=False)
    assert holds_person(tmp_path, TRAINED)
    done = bp("forget", "clinic.yaml", "--id", TRAINED, "--yes", "--json").json
    assert (done["deleted"], done["replaced_version"], done["model_version"]) == (True, 2, 3)
    assert (set(versions("clinic")), set(versions("wards"))) == ({1, 3}, {1})
    assert not holds_person(tmp_path, TRAINED)
    assert bp("predict", "new.csv", "--model", "clinic", "--json").json["rows"] == 12


@pytest.mark.slow
def test_a_rollback_serves_the_first_version(bp, tmp_path):
    assert bp("rollback", "clinic", "--json").json["champion_version"] == 1
    bp("predict", "new.csv", "--model", "clinic", "--explain")
    assert_same(read(tmp_path / "new-bounds.csv"), (FOLDER / "served-clinic-1.csv").read_text())


@pytest.mark.slow
@pytest.mark.parametrize(("name", "champion"), [("clinic", 2), ("wards", 1)])
def test_a_challenger_meets_the_old_champion_and_writes_all_that_it_did(
    name, champion, bp, tmp_path
):
    rows = [read(tmp_path / file) for file in ("visits.csv", "later.csv", "latest.csv")]
    pd.concat(rows).to_csv(tmp_path / "visits.csv", index=False)
    for site, part in read(tmp_path / "wards-later.csv").groupby("site"):
        part = part.drop(columns="site")
        part.to_parquet(tmp_path / f"wards/site={site}/part-1.parquet", index=False)
    result = bp("retrain", f"{name}.yaml", "--json").json
    assert (result["trained"], result["model_version"]) == (True, champion + 1)

    runs = versions(name)[champion], result["run_id"]
    old, new = (files_of(run, tmp_path) for run in runs)
    trained = pd.read_parquet(old / "confound/train.parquet")["patient"]
    judged = pd.read_parquet(new / "judge/rows.parquet")["patient"]
    assert len(judged) and not set(judged) & set(trained)
    # Each row keeps its key, and so its side of the split, and the night on which it came.
    before, after = (pd.read_parquet(run / "ingest/test.parquet") for run in (old, new))
    kept = ["patient", *before.columns.intersection(["bp_key", "bp_arrived", "bp_chance"])]
    assert len(before[kept].merge(after[kept])) == len(before)

    for file in (path.relative_to(old) for path in old.glob("*/*.parquet")):
        assert set(pq.read_schema(old / file).names) <= set(pq.read_schema(new / file).names), file
    for file in (
        path.relative_to(old) for path in (old / "result.json", *old.glob("ingest/*.json"))
    ):
        then, now = (key_paths(json.loads((run / file).read_text())) for run in (old, new))
        assert then - now == set(), file
    then, now = (connect().get_run(run).data for run in runs)
    assert set(then.params) - set(now.params) == set(then.metrics) - set(now.metrics) == set()


@pytest.mark.slow
def test_the_page_answers_from_the_old_champion(tmp_path):
    command = [Path(sys.executable).with_name("bp"), "app", "wards", "--json"]
    rows = json.loads(read(tmp_path / "new.csv").to_json(orient="records"))
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, text=True) as server:
        try:
            printed = ""
            for line in server.stdout:
                if (printed := printed + line).rstrip().endswith("}"):
                    break
            started = json.loads(printed)
            assert_holds(started, {"format": 1, "name": "wards", "version": 1})
            with httpx.Client(base_url=started["url"], timeout=60, trust_env=False) as client:
                reply = client.post("/predict", json={"rows": rows, "explain": True}).json()
                asked = {"safe_range": [2, None], "risk": 0.2, "correlation": 0.5}
                assert client.post("/predict", json={"rows": rows} | asked).is_success
                refused = client.post("/predict", json={"rows": [{"site": "east"}]})
                assert client.get("/").is_success and client.get("/openapi.json").is_success
        finally:
            server.terminate()
    assert_holds(reply["model"], {"name": "wards", "version": 1, "alarms": []})
    assert_same(pd.DataFrame(reply["rows"]), (FOLDER / "served-wards-1.csv").read_text())
    assert (refused.status_code, refused.json()["field"]) == (422, "rows[0].age")
    assert refused.json()["error"]
