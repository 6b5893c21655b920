"""Fixtures for tests of the pipeline: one Prefect server in all, and a new home for each test.

Under pytest-xdist the controller runs the server, and the workers inherit its environment.
"""

import gc
import json
import logging
import os
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import ExitStack, chdir, closing, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import fsspec
import httpx
import pytest
from filelock import FileLock

from tasks import PRIVATE_BY_DEFAULT
from tasks.ops.runtime.home import Home
from tasks.ops.runtime.services import LOOPBACK, free_port, prefect_server
from tasks.ops.runtime.session import configure, send_what_is_queued
from tests.servers import BIN, answers, background, until
from tests.shortcuts import shortened_search

BP = str(Path(sys.executable).with_name("bp"))
_IS_WORKER = "PYTEST_XDIST_WORKER" in os.environ
_UNTIL_THE_END = ExitStack()

# As in the command: Prefect and MLflow make a million lasting objects, which are slow to search.
gc.set_threshold(50_000, 20, 20)

# Prefect reads its settings on import, which may come as soon as tests are collected.
if not _IS_WORKER:
    # The port is held until the server starts, which may be minutes away, so no other takes it.
    _RESERVED = _UNTIL_THE_END.enter_context(socket.socket())
    _RESERVED.bind((LOOPBACK, 0))
    _PORT = _RESERVED.getsockname()[1]
    for _name in list(os.environ):
        if _name.startswith(("PREFECT_", "MLFLOW_", "BP_")) and _name != "BP_DATA_DIR":
            del os.environ[_name]
    os.environ.update(PRIVATE_BY_DEFAULT, PREFECT_API_URL=f"http://{LOOPBACK}:{_PORT}/api")
    configure(Home(Path(tempfile.mkdtemp(prefix="bp-tests-"))))
    _UNTIL_THE_END.callback(shutil.rmtree, os.environ["BP_HOME"], ignore_errors=True)
_SERVER_HOME = Home(Path(os.environ["BP_HOME"]))
_API = os.environ["PREFECT_API_URL"]
# Databases with their tables and no rows, since Prefect and MLflow take seconds to build theirs.
_EMPTY = Home(_SERVER_HOME.root / "empty")
_EMPTY.prefect.mkdir(parents=True, exist_ok=True)


def _start_prefect():
    _RESERVED.close()
    return _UNTIL_THE_END.enter_context(prefect_server(_SERVER_HOME, _PORT, full=False))


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_setupnodes():
    _start_prefect()


def pytest_collection_finish():
    gc.freeze()


def pytest_unconfigure():
    _UNTIL_THE_END.close()


@pytest.fixture(scope="session")
def prefect_api():
    if not _IS_WORKER:
        _start_prefect().wait_until_ready()
    until(lambda: answers(f"{_API}/health"))
    # The first to get here copies the database, before any test has written to it.
    with FileLock(_EMPTY.lock("prefect")):
        if not (empty := _EMPTY.prefect / "prefect.db").exists():
            with (
                closing(sqlite3.connect(_SERVER_HOME.prefect / "prefect.db")) as served,
                closing(sqlite3.connect(empty)) as copy,
            ):
                served.backup(copy)
    yield _API
    if "prefect" in sys.modules:
        send_what_is_queued()


@pytest.fixture(scope="session")
def make_home(tmp_path_factory):
    from tasks.ops.tracking.connection import connect

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("BP_HOME", str(_EMPTY.root))
        connect()

    def make():
        root = tmp_path_factory.mktemp("home")
        shutil.copy(_EMPTY.mlflow_database, root)
        return Home(root)

    return make


@pytest.fixture
def home(make_home, monkeypatch):
    made = make_home()
    monkeypatch.setenv("BP_HOME", str(made.root))
    return made


@pytest.fixture
def prefect_database(prefect_api, home):
    """Spares a Prefect server that starts in `home` its first migration."""
    shutil.copytree(_EMPTY.prefect, home.prefect)


@pytest.fixture
def short_search():
    with shortened_search():
        yield


@pytest.fixture
def no_report(monkeypatch):
    """Drawing takes longer than all six stages, and has tests of its own."""
    monkeypatch.setattr("tasks.ops.publish.render_run", lambda *_: ("<html></html>", b""))


@pytest.fixture
def no_child_runs(monkeypatch):
    """They take half of each run, and retraining never reads them."""
    for module in ("flows.stages", "flows.outcomes"):
        monkeypatch.setattr(f"{module}.log_candidates", lambda *_: None)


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


def _in_this_process(arguments, folder):
    from flows.cli import app

    with ExitStack() as stack:
        stack.enter_context(chdir(folder))
        stack.enter_context(mock.patch.dict(os.environ))
        stack.callback(logging.disable, logging.NOTSET)
        for stop in (signal.SIGINT, signal.SIGTERM):
            stack.callback(signal.signal, stop, signal.getsignal(stop))
        # Real files, since the command copies their descriptors and then points them at its log.
        printed = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        for name, redirect in (("out", redirect_stdout), ("err", redirect_stderr)):
            stack.enter_context(redirect(stack.enter_context((printed / name).open("w"))))
        with pytest.raises(SystemExit) as stopped:
            app(arguments, prog_name="bp")
        return Finished(
            stopped.value.code or 0, *((printed / name).read_text() for name in ("out", "err"))
        )


def _in_a_new_process(command, folder, env):
    done = subprocess.run(
        command,
        cwd=folder,
        env={name: str(value) for name, value in (os.environ | env).items() if value is not None},
        capture_output=True,
        text=True,
        timeout=900,
    )
    return Finished(done.returncode, done.stdout, done.stderr)


@pytest.fixture
def bp(prefect_api, home, tmp_path):
    """Runs the command in `tmp_path` and checks its exit code.

    It runs in this process, which saves ten seconds of imports, unless `env` or `program` is
    given. None in `env` unsets a variable.
    """

    def run(*arguments, code=0, env=None, program=None):
        arguments = [str(argument) for argument in arguments]
        if env is None and program is None:
            done = _in_this_process(arguments, tmp_path)
        else:
            done = _in_a_new_process([*(program or [BP]), *arguments], tmp_path, env or {})
        assert done.code == code, done.stderr
        assert "Traceback" not in done.stderr
        return done

    return run


@pytest.fixture(scope="session")
def data_dir():
    if not (folder := os.environ.get("BP_DATA_DIR")):
        pytest.skip("BP_DATA_DIR does not name the folder of benchmark data")
    return Path(folder).resolve()


@pytest.fixture
def s3(tmp_path, monkeypatch):
    endpoint = f"http://{LOOPBACK}:{(port := free_port())}"
    with background([BIN / "moto_server", "-H", LOOPBACK, "-p", port], tmp_path / "s3"):
        until(lambda: answers(endpoint))
        httpx.put(f"{endpoint}/stages").raise_for_status()
        for name, value in {
            "AWS_ENDPOINT_URL": endpoint,
            "AWS_ACCESS_KEY_ID": "testing",
            "AWS_SECRET_ACCESS_KEY": "testing",
            "AWS_DEFAULT_REGION": "us-east-1",
            "AWS_EC2_METADATA_DISABLED": "true",
            "BP_STORE": "s3://stages/bp",
        }.items():
            monkeypatch.setenv(name, value)
        yield
    # The next test's server has another port.
    fsspec.get_filesystem_class("s3").clear_instance_cache()


@pytest.fixture
def inbox(monkeypatch):
    from benchmarks.in_process import open_inbox

    with open_inbox() as opened:
        monkeypatch.setenv("BP_NOTIFY", opened.url)
        yield opened
