"""Look for the people again, once all has been removed. Each sentence is a place where something
remains, or that could not be checked."""

import os
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any
from urllib.parse import urlsplit

from bpcore.data.names import listing
from tasks.io.store import open_store, pruning
from tasks.ops.erasure.people import People
from tasks.ops.erasure.plan import make_plan
from tasks.ops.runtime.addresses import public, without_secrets
from tasks.ops.runtime.home import Home, is_held
from tasks.ops.tracking import retention
from tasks.ops.tracking.files import repository_at
from tasks.ops.tracking.registry import Registry

_PAGE = 200
_NO_VERSIONS = ("", "file", "ftp", "sftp", "memory", "mlflow-artifacts", "http", "https")


def look_again(home: Home, registry: Registry, people: People) -> list[str]:
    searches = {
        "The study's runs": lambda: _in_runs(registry, people),
        "Earlier versions of the runs' files": lambda: _in_artifact_stores(registry),
        "The cache": _in_the_cache,
    }
    if os.environ.get("PREFECT_API_URL") and not is_held(home.lock("serve")):
        searches["The Prefect server in PREFECT_API_URL"] = lambda: _in_prefect(people)
    found: list[str] = []
    for place, search in searches.items():
        try:
            found += search()
        # Whatever stops one search, the others go on.
        except Exception as error:
            why = without_secrets(str(error) or type(error).__name__).partition("\n")[0][:200]
            found.append(f"{place} could not be checked ({why}). Mend that, and run this again.")
    return found


def _in_runs(registry: Registry, people: People) -> Iterator[str]:
    plan = make_plan(registry, people)
    if holding := [*(run.run_id for run in plan.runs), *plan.ledgers]:
        yield f"These runs hold them still, or may: {listing(run[:8] for run in holding)}."
    if hidden := retention.hidden_runs(registry):
        yield (
            f"The MLflow server only hides the {len(hidden):,} runs that were removed, and does "
            "not show whether its store keeps earlier versions of their files. Ask its owner to "
            "run `mlflow gc`, and to delete any such versions."
        )
    if naming := [
        run.info.run_id[:8]
        for run in retention.parent_runs(registry)
        if any(map(people.are_named_in, run.data.tags.values()))
    ]:
        yield f"A tag of the runs {listing(naming)} has the identifier. Delete that tag in MLflow."


def _in_artifact_stores(registry: Registry) -> Iterator[str]:
    for uri in sorted({one.artifact_location for one in retention.experiments(registry)}):
        yield from _earlier_versions(uri, partial(_list_as_mlflow, registry, uri))


def _list_as_mlflow(registry: Registry, uri: str, **asked: str) -> Any:
    """MLflow's own client, since it has settings of its own for the endpoint."""
    repository: Any = repository_at(registry.client, uri)
    return repository._get_s3_client().list_object_versions(**asked)


def _in_the_cache() -> Iterator[str]:
    store = open_store()
    if kept := pruning.entries(store):
        yield (
            f"The cache in {public(store.uri)} still has {len(kept):,} stages, which may hold "
            "them. Get the right to delete there, or wait for the run that writes them, and run "
            "this again."
        )
    filesystem, _ = store.open()
    yield from _earlier_versions(
        store.uri, lambda **asked: filesystem.call_s3("list_object_versions", **asked)
    )


def _earlier_versions(uri: str, list_versions: Callable[..., Any]) -> Iterator[str]:
    """They are their owner's safeguard, and may be of other things too, so none is deleted."""
    place = urlsplit(uri if "://" in uri else "")
    if place.scheme in _NO_VERSIONS:
        return
    if place.scheme not in ("s3", "s3a"):
        yield (
            f"{public(uri)} may keep earlier versions of deleted files, which cannot be checked "
            "from here. Ask its owner."
        )
        return
    prefix = f"{place.path.strip('/')}/".lstrip("/")
    start: dict[str, str] = {}
    while True:
        page = list_versions(Bucket=place.hostname, Prefix=prefix, **start)
        if any(not one["IsLatest"] for one in page.get("Versions", ())):
            yield (
                f"{public(uri)} keeps earlier versions of deleted files, which may hold them. Have "
                "its owner delete the noncurrent versions there, and run this again."
            )
            return
        if not page.get("IsTruncated"):
            return
        start = {key: page[f"Next{key}"] for key in ("KeyMarker", "VersionIdMarker")}


def _in_prefect(people: People) -> Iterator[str]:
    """A flow run's log repeats its error and its warnings."""
    from prefect import get_client
    from prefect.client.schemas.filters import LogFilter, LogFilterTextSearch

    runs = set()
    with get_client(sync_client=True) as client:
        for one in people.ids:
            wanted, offset = LogFilter(text=LogFilterTextSearch(query=f'"{one}"')), 0
            while logs := client.read_logs(wanted, _PAGE, offset):
                runs |= {str(log.flow_run_id) for log in logs if people.are_named_in(log.message)}
                offset += len(logs)
    if runs:
        yield (
            "On the Prefect server in PREFECT_API_URL, the logs of these flow runs have the "
            f"identifier: {listing(sorted(runs))}. Delete those flow runs."
        )
