"""Where the servers of a running `bp serve` listen, for the commands and flows beside it."""

import json
import os
import re
from contextlib import suppress

from tasks.ops.runtime.home import Home, is_held, write_whole
from tasks.ops.runtime.services import LOOPBACK

MLFLOW_PORT, PREFECT_PORT = 5000, 4200
SERVING_FORMAT = 1
_SERVER_VARIABLES = ("MLFLOW_TRACKING_URI", "MLFLOW_REGISTRY_URI", "PREFECT_API_URL", "BP_STORE")


def record_addresses(home: Home, prefect: str, mlflow: str) -> None:
    found = {"format": SERVING_FORMAT, "prefect": public(prefect), "mlflow": public(mlflow)}
    write_whole(home.serving, json.dumps(found).encode())


def prefect_api(home: Home) -> str | None:
    return os.environ.get("PREFECT_API_URL") or _served(home).get("prefect")


def mlflow_page(home: Home, experiment_id: str, run_id: str) -> str:
    """With no server known, the address at which `bp ui` would show it."""
    base = os.environ.get("MLFLOW_TRACKING_URI", "")
    if not base.startswith("http"):
        base = _served(home).get("mlflow", f"http://{LOOPBACK}:{MLFLOW_PORT}")
    # Without it, MLflow opens its menu for language models, which has no Models tab.
    menu = "workflowType=machine_learning"
    return f"{public(base).rstrip('/')}/#/experiments/{experiment_id}/runs/{run_id}?{menu}"


def _served(home: Home) -> dict[str, str]:
    with suppress(FileNotFoundError):
        if is_held(home.lock("serve")):
            return json.loads(home.serving.read_bytes())
    return {}


def public(url: str) -> str:
    """Only where it is: a user, a password and options may all be secrets."""
    return re.sub(r"(?<=://)[^?#]*@", "", url, count=1).partition("?")[0]


def without_secrets(text: str) -> str:
    """What a library said, less the secrets of the addresses that the environment gives it."""
    for url in filter(None, map(os.environ.get, _SERVER_VARIABLES)):
        user, options = re.search(r"(?<=://)[^?#]*@", url), re.search(r"\?.+", url)
        for found in filter(None, (user, options)):
            text = text.replace(found[0], "")
    return text
