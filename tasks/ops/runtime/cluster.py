"""Read BP_DASK, the one setting that moves work to a cluster."""

import os
import re
import socket
from collections.abc import Iterable
from importlib.util import find_spec
from typing import Any
from urllib.parse import urlsplit

from bpcore.errors import InputError
from tasks.ops.runtime.home import open_home
from tasks.ops.runtime.services import LOOPBACK


def dask_setting() -> dict[str, Any] | None:
    """The arguments of Prefect's `DaskTaskRunner`, or None where work stays in this process."""
    if not (where := os.environ.get("BP_DASK")):
        return None
    if find_spec("prefect_dask") is None:
        raise InputError("BP_DASK needs the `dask` extra: pip install '.[dask]'.")
    if local := re.fullmatch(r"local(?::([1-9]\d*))?", where):
        import joblib

        cluster = {
            "n_workers": int(local[1]) if local[1] else joblib.cpu_count(),
            "threads_per_worker": 1,
            "host": LOOPBACK,
            # Left alone, the dashboard listens on every interface.
            "dashboard_address": f"{LOOPBACK}:0",
            "local_directory": str(open_home().work_folder()),
        }
        return {"cluster_kwargs": cluster}
    if where.startswith("local:") or not re.fullmatch(r"(\w+://)?[^\s/]+:\d+", where):
        raise InputError(
            f"BP_DASK is {where!r}. Give `local`, `local:WORKERS` or a scheduler's tcp://HOST:PORT."
        )
    return {"address": where}


def loopback_warning(workers: Iterable[str], prefect_api: str) -> str | None:
    """Workers are handed this process's address for Prefect, which on another host is that host."""
    if not re.fullmatch(r"localhost|127\.[\d.]+|::1", urlsplit(prefect_api).hostname or ""):
        return None
    hosts = {urlsplit(worker).hostname or "" for worker in workers}
    if not (others := sorted(host for host in hosts if not _is_this_host(host))):
        return None
    return (
        f"Warning: The Dask workers on {', '.join(others[:3])} cannot reach Prefect, whose address "
        "is this machine's loopback. Their tasks may fail, or be missing from its history. Set "
        "PREFECT_API_URL to a server that all of them reach."
    )


def _is_this_host(host: str) -> bool:
    """Only an address of its own can be bound."""
    try:
        with socket.socket(socket.AF_INET6 if ":" in host else socket.AF_INET) as probe:
            probe.bind((host, 0))
    except OSError:
        return False
    return True
