import signal
from pathlib import Path

import psutil
import pytest

from tasks.ops.tracking.connection import connect
from tests.clinic import visits, write_study
from tests.servers import BIN, EMBEDDED, alive, background, until

FLOW_RUN = "prefect.flow_run_id"


def servers_of(home):
    """Found by their folder, so that one which has lost its parent counts too."""
    folder = str(home.work_folder())
    return alive(one for one in psutil.process_iter(["cwd"]) if one.info["cwd"] == folder)


@pytest.mark.slow
def test_a_repeated_run_starts_no_server_and_keeps_its_records(
    bp, home, tmp_path, prefect_database, no_report
):
    write_study(tmp_path, visits())
    first = bp("run", "clinic.yaml", "--json", env=EMBEDDED).json
    assert not servers_of(home)
    home.log("prefect-server").unlink()

    again = bp("run", "clinic.yaml", "--name", "again", "--json", env=EMBEDDED).json
    assert not home.log("prefect-server").exists()
    assert all(again["reused"].values()) and again["model_version"] == 1
    assert again.keys() == first.keys() and again["test"] == first["test"]
    assert "pressure" in Path(again["report"]).read_text(encoding="utf-8")
    client = connect()
    one, other = (client.get_run(result["run_id"]) for result in (first, again))
    assert other.info.status == "FINISHED" and other.data.metrics == one.data.metrics
    assert one.data.tags.keys() - other.data.tags.keys() == {FLOW_RUN}

    on_a_teams_server = bp("run", "clinic.yaml", "--json").json
    assert all(on_a_teams_server["reused"].values())
    assert FLOW_RUN in client.get_run(on_a_teams_server["run_id"]).data.tags

    visits(seed=1).to_csv(tmp_path / "visits.csv", index=False)
    with background([BIN / "bp", "run", "clinic.yaml"], tmp_path, **EMBEDDED) as process:
        until(lambda: servers_of(home) or process.poll() is not None)
        process.send_signal(signal.SIGINT)
        assert process.wait() == 1
    assert "Interrupted" in (tmp_path / "output.log").read_text()
    assert not servers_of(home)


def test_a_fault_in_the_rows_stops_the_server_that_was_starting(bp, home, tmp_path, monkeypatch):
    monkeypatch.delenv("PREFECT_API_URL")
    write_study(tmp_path, visits(100), outcome="presure")
    assert "Did you mean 'pressure'?" in bp("run", "clinic.yaml", code=2).stderr
    assert home.log("prefect-server").exists() and not servers_of(home)


def test_an_interrupt_that_an_import_swallows_still_ends_the_run(bp, tmp_path, monkeypatch):
    (tmp_path / "swallowing.py").write_text(
        "import signal\ntry:\n    signal.raise_signal(signal.SIGINT)\nexcept:\n    pass"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("flows.commands.training._NEEDED", ("swallowing",))
    write_study(tmp_path, visits(100))
    assert "Interrupted" in bp("run", "clinic.yaml", code=1).stderr
