"""Fixtures for tests of the pipeline: one Prefect server a process, and a new home for each test.

Each of pytest-xdist's workers imports this anew, and so has its own server, port and folders.
"""

import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pytest

from tasks import PRIVATE_BY_DEFAULT
from tasks.runtime.home import Home
from tasks.runtime.services import LOOPBACK, prefect_server
from tasks.runtime.session import configure

BP = str(Path(sys.executable).with_name("bp"))

# Prefect reads its settings on import, which may come as soon as tests are collected.
_SERVER_HOME = Home(Path(tempfile.mkdtemp(prefix="bp-tests-")))
# The port is held until the server starts, which may be minutes away, so that no other takes it.
_RESERVED = socket.socket()
_RESERVED.bind((LOOPBACK, 0))
_PORT = _RESERVED.getsockname()[1]
for _name in list(os.environ):
    if _name.startswith(("PREFECT_", "MLFLOW_", "BP_")) and _name != "BP_DATA_DIR":
        del os.environ[_name]
os.environ.update(PRIVATE_BY_DEFAULT, PREFECT_API_URL=f"http://{LOOPBACK}:{_PORT}/api")
configure(_SERVER_HOME)


def pytest_unconfigure():
    _RESERVED.close()
    shutil.rmtree(_SERVER_HOME.root, ignore_errors=True)


@pytest.fixture(scope="session")
def _starting_prefect():
    _RESERVED.close()
    with prefect_server(_SERVER_HOME, _PORT, full=False) as server:
        yield server
        if "prefect" in sys.modules:
            from tasks.runtime.session import send_what_is_queued

            send_what_is_queued()


@pytest.fixture(scope="session")
def prefect_api(_starting_prefect, make_home):
    _starting_prefect.wait_until_ready()
    return os.environ["PREFECT_API_URL"]


@pytest.fixture(scope="session")
def make_home(tmp_path_factory):
    """Makes homes with a copy of one empty database, since MLflow takes seconds to build one."""
    from tasks.tracking.connection import connect

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BP_HOME", str(empty := tmp_path_factory.mktemp("empty")))
        connect()

    def make():
        root = tmp_path_factory.mktemp("home")
        shutil.copy(Home(empty).mlflow_database, root)
        return Home(root)

    return make


@pytest.fixture
def home(make_home, monkeypatch):
    made = make_home()
    monkeypatch.setenv("BP_HOME", str(made.root))
    return made


@dataclass(frozen=True)
class Finished:
    code: int
    stdout: str
    stderr: str

    @property
    def json(self):
        def refuse(constant):
            raise AssertionError(f"{constant} is not JSON")

        return json.loads(self.stdout, parse_constant=refuse)


@pytest.fixture
def bp(prefect_api, home, tmp_path):
    """Runs the command in `tmp_path` and checks its exit code. None in `env` unsets a variable."""

    def run(*arguments, code=0, env=None, program=(BP,)):
        done = subprocess.run(
            [*program, *map(str, arguments)],
            cwd=tmp_path,
            env={k: str(v) for k, v in (os.environ | (env or {})).items() if v is not None},
            capture_output=True,
            text=True,
            timeout=900,
        )
        assert done.returncode == code, done.stderr
        assert "Traceback" not in done.stderr
        return Finished(done.returncode, done.stdout, done.stderr)

    return run


@pytest.fixture(scope="session")
def data_dir():
    if not (folder := os.environ.get("BP_DATA_DIR")):
        pytest.skip("BP_DATA_DIR does not name the folder of benchmark data")
    return Path(folder).resolve()
