"""Rows behind a real HTTP server: its faults, and the tokens that it wants."""

import base64
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import pytest

from bpcore.errors import InputError
from tasks.io.tables import read_table, secrets
from tasks.io.tables.fetching import fetch
from tasks.io.tables.places import as_place
from tasks.ops.runtime.faults import may_pass
from tasks.ops.runtime.services import LOOPBACK, free_port, mlflow_server
from tasks.ops.tracking.connection import tracking_uri
from tasks.ops.tracking.names import study_name
from tests.clinic import visits, write_study
from tests.servers import EMBEDDED

TOKEN = "t0ken-Xy7"


@pytest.fixture
def web():
    """It answers with `statuses` first, and then with the rows."""
    site = SimpleNamespace(statuses=[], asked=[])
    rows = visits(600).to_csv(index=False).encode()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            user = base64.b64decode(self.headers.get("Authorization", "").removeprefix("Basic "))
            site.asked.append(f"{user.decode()} {self.path}")
            self.send_response(site.statuses.pop(0) if site.statuses else 200)
            self.send_header("Content-Length", str(len(rows)))
            self.end_headers()
            self.wfile.write(rows)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer((LOOPBACK, 0), Handler) as server:
        site.host = f"{LOOPBACK}:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield site
        server.shutdown()


@pytest.mark.parametrize(
    ("status", "words", "passes"),
    [
        (400, "refused the request .HTTP 400", False),
        (401, "no permission .* .HTTP 401", False),
        (403, "no permission .* .HTTP 403", False),
        (404, "There is no such file", False),
        (429, "HTTP 429 Too Many Requests", True),
        (500, "HTTP 500", True),
        (503, "HTTP 503", True),
    ],
)
def test_each_answer_is_told_for_what_it_is(web, status, words, passes):
    web.statuses = [status]
    with pytest.raises((InputError, ConnectionError), match=words) as failure:
        fetch(as_place(f"http://{web.host}/visits.csv?key={TOKEN}"))
    assert may_pass(failure.value) == passes
    assert TOKEN not in str(failure.value)


@pytest.mark.parametrize(
    "form",
    [
        *(f"http://HOST/visits.csv?format=csv&{name}={TOKEN}" for name in ("key", "auth", "zq")),
        f"http://HOST/visits.csv?{TOKEN}",
        f"http://HOST/visits.csv?{TOKEN}==",
        f"http://{TOKEN}@HOST/visits.csv",
        "http://HOST/${WEB_TOKEN}/visits.csv",
        "http://HOST/visits.csv?token=${WEB_TOKEN}",
    ],
)
def test_a_token_reaches_the_server_and_is_no_part_of_the_address(web, form, monkeypatch):
    monkeypatch.setenv("WEB_TOKEN", TOKEN)
    place = as_place(url := form.replace("HOST", web.host))
    assert TOKEN not in place + study_name(url)
    assert as_place(place) == place and ("format=csv" in place) == ("format=csv" in url)
    assert len(read_table(fetch(place)).frame) == 600
    assert TOKEN in web.asked[0]


def test_two_addresses_that_differ_in_a_hidden_part_stay_apart(web, monkeypatch):
    first, second = (as_place(f"http://{web.host}/export?report={number}") for number in (1, 2))
    fetch(first), fetch(second)
    assert [asked[-1] for asked in web.asked] == ["1", "2"]
    monkeypatch.setattr(secrets, "_aside", {})
    with pytest.raises(InputError, match=r"was not stored.*Give the study file"):
        fetch(first)


def test_a_server_that_is_down_is_not_told_with_its_token():
    with pytest.raises(ConnectionError) as failure:
        fetch(as_place(f"http://{TOKEN}@{LOOPBACK}:{free_port()}/visits.csv?code={TOKEN}"))
    assert TOKEN not in str(failure.value)


@pytest.mark.slow
@pytest.mark.usefixtures("prefect_database")
def test_a_retraining_outlasts_a_503_and_stores_no_token(web, bp, home, tmp_path):
    web.statuses = [503]
    write_study(tmp_path, data=f"http://{TOKEN}@{web.host}/visits.csv?code={TOKEN}")
    done = bp("retrain", "clinic.yaml", "--json", env=EMBEDDED)
    assert done.json["promoted"] and web.asked == [f"{TOKEN}: /visits.csv?code={TOKEN}"] * 2
    kept = b"".join(path.read_bytes() for path in home.root.rglob("*") if path.is_file())
    assert TOKEN.encode() not in kept and TOKEN not in done.stdout + done.stderr


@pytest.mark.slow
def test_the_password_of_a_teams_mlflow_is_never_printed(bp, home, monkeypatch):
    port, database = free_port(), tracking_uri(home)
    monkeypatch.setattr("tasks.ops.runtime.faults.PATIENT_DELAYS", (0,))
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    with mlflow_server(home, database, port) as server:
        server.wait_until_ready()
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://me:{TOKEN}@{LOOPBACK}:{port}")
        assert bp("ui").stdout == f"MLflow   {server.url}\n"
    assert TOKEN not in bp("ui", code=1).stderr


def test_a_draft_study_file_has_the_address_as_it_was_given(web, bp, tmp_path):
    url = f"http://{web.host}/visits.csv?report=7"
    bp("check", url, "--treatment", "drug", "--outcome", "pressure", "--write", "draft.yaml")
    assert f"data: {url}\n" in (tmp_path / "draft.yaml").read_text()
