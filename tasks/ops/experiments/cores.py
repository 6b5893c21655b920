"""Run independent fits on all of this machine's cores, or on Dask where BP_DASK says so."""

from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any, Protocol

from joblib import cpu_count
from prefect.task_runners import ThreadPoolTaskRunner

from tasks.io.store import Entry, Output, Store
from tasks.ops.experiments.workers import worker_pool
from tasks.ops.runtime.cluster import dask_setting
from tasks.ops.runtime.parallel import run_all
from tasks.ops.runtime.steps import step

# Each worker holds its own copy of the libraries, about half a gigabyte.
_MOST_WORKERS = 8


class Job(Protocol):
    """It must pickle. `key` is JSON, and holds all that `run` depends on."""

    @property
    def key(self) -> Any: ...

    def run(self) -> Output: ...


@step
def fit_model(store: Store, stage: str, job: Job, pool: ProcessPoolExecutor | None) -> Entry:
    return store.cached(
        stage, job.key, lambda: pool.submit(job.run).result() if pool else job.run()
    )


def run_jobs(store: Store, stage: str, jobs: Sequence[Job]) -> Iterator[Entry]:
    """Yield each job's entry in order. One that the store already holds is not run again."""
    calls = [{"store": store, "stage": stage, "job": job, "pool": None} for job in jobs]
    workers = min(cpu_count(), _MOST_WORKERS)
    if dask_setting() or workers == 1:
        yield from run_all(fit_model, calls)
        return
    # The tasks stay in this process, and each waits on a worker. The pool ends first, to free them.
    with ThreadPoolTaskRunner[Any](max_workers=workers) as runner, worker_pool(workers) as pool:
        for future in [runner.submit(fit_model.task, call | {"pool": pool}) for call in calls]:
            yield future.result()
