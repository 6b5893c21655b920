import json
import signal
import sys
import tarfile

import httpx
import pandas as pd
import pytest

from bpcore.errors import InputError
from flows.commands import app_cli
from tasks.ops.messages.notices import Notices, Problem
from tasks.ops.runtime.services import free_port
from tasks.ops.tracking.connection import connect
from tasks.ops.tracking.registry import Registry
from tests.paths import ROOT
from tests.servers import EMBEDDED, background, until

OLD = ROOT / "tests/release/home"


@pytest.mark.slow
def test_it_follows_the_champion_of_an_old_home_and_keeps_nothing(tmp_path, monkeypatch):
    with tarfile.open(OLD / "clinic.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.setenv("BP_HOME", str(tmp_path / ".bp"))
    command = [sys.executable, "-c", "from flows.cli import main; main()", "app", "clinic"]
    rows = json.loads(pd.read_csv(OLD / "new.csv").to_json(orient="records"))
    typed = {"x.age": "61.23456789", "x.site": "north"}
    with background(command, tmp_path, **EMBEDDED) as process:
        until(lambda: "JSON" in (tmp_path / "output.log").read_text() or process.poll())
        url = (tmp_path / "output.log").read_text().split("Page")[1].split()[0]

        def serves(version):
            reply = httpx.post(f"{url}/predict", json={"rows": rows}, timeout=60).json()
            recorded = pd.read_csv(OLD / f"served-{version}.csv")["lower_None"].tolist()
            assert [row["lower_None"] for row in reply["rows"]] == pytest.approx(recorded)
            return httpx.post(url, data=typed, timeout=60).text

        assert "Version 2 of" in serves(2) and "Alarm" not in serves(2)
        assert not process.children()
        assert {one.laddr.ip for one in process.net_connections()} == {"127.0.0.1"}
        Notices("clinic", "monitor").report(Problem.MISSES, "Version 2 misses too often.")
        assert "do not rely on this model.</strong> Version 2 misses" in serves(2)
        registry = Registry(connect(), "clinic")
        registry.roll_back(1)
        assert "Version 1 of" in serves(1) and "Alarm" not in serves(1)
        registry.client.delete_model_version("clinic", "1")
        assert httpx.post(f"{url}/predict", json={"rows": rows}, timeout=60).status_code == 503
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 0
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert not [path for path in files if b"61.23456789" in path.read_bytes()]


def test_a_model_that_is_not_there_is_named(bp):
    assert "There is no model 'clinc'" in bp("app", "clinc", code=2).stderr
    assert "Cannot read the model" in bp("app", "models/clinic.bp", code=2).stderr


def test_a_page_that_starts_while_another_loads_gets_another_port(bp, monkeypatch):
    usual, second = free_port(), []

    def slow_load(*_):
        with app_cli._listen(None) as listener:
            second.append(listener.getsockname()[1])
        app_cli._listen(usual).close()
        raise InputError("The port was not held.")

    monkeypatch.setattr(app_cli, "_USUAL_PORT", usual)
    monkeypatch.setattr(app_cli, "_source", slow_load)
    assert f"Cannot listen on port {usual}" in bp("app", "clinic", code=2).stderr
    assert len(second) == 1 and second != [usual]
