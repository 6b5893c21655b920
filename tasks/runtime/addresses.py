"""Where the servers of a running `bp serve` listen, for the commands and flows beside it."""

import json
import os
from contextlib import suppress
from urllib.parse import urlsplit

from tasks.runtime.home import Home, is_held, write_whole
from tasks.runtime.services import LOOPBACK

MLFLOW_PORT, PREFECT_PORT = 5000, 4200
SERVING_FORMAT = 1


def record_addresses(home: Home, prefect: str, mlflow: str) -> None:
    found = {"format": SERVING_FORMAT, "prefect": _public(prefect), "mlflow": _public(mlflow)}
    write_whole(home.serving, json.dumps(found).encode())


def prefect_api(home: Home) -> str | None:
    return os.environ.get("PREFECT_API_URL") or _served(home).get("prefect")


def mlflow_page(home: Home, experiment_id: str, run_id: str) -> str:
    """With no server known, the address at which `bp ui` would show it."""
    base = os.environ.get("MLFLOW_TRACKING_URI", "")
    if not base.startswith("http"):
        base = _served(home).get("mlflow", f"http://{LOOPBACK}:{MLFLOW_PORT}")
    return f"{_public(base).rstrip('/')}/#/experiments/{experiment_id}/runs/{run_id}"


def _served(home: Home) -> dict[str, str]:
    with suppress(FileNotFoundError):
        if is_held(home.lock("serve")):
            return json.loads(home.serving.read_bytes())
    return {}


def _public(url: str) -> str:
    parts = urlsplit(url)
    return parts._replace(netloc=parts.netloc.rpartition("@")[2]).geturl()
