import fsspec
import httpx
import pytest

from benchmarks.in_process import open_inbox
from tasks.runtime.services import LOOPBACK, free_port
from tests.pipeline.servers import BIN, answers, background, until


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
    with open_inbox() as opened:
        monkeypatch.setenv("BP_NOTIFY", opened.url)
        yield opened
