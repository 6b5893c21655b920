"""Run independent fits on all of this machine's cores, or on Dask where BP_DASK says so."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any, Protocol

from joblib import cpu_count
from prefect.task_runners import ThreadPoolTaskRunner

from tasks.runtime.cluster import dask_setting
from tasks.runtime.faults import RunError
from tasks.runtime.parallel import run_all
from tasks.runtime.steps import step
from tasks.store import Entry, Output, Store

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
    # The tasks stay in this process, with their history, and each waits on a worker.
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _follow_parent)
    with pool, ThreadPoolTaskRunner[Any](max_workers=workers) as runner:
        futures = [runner.submit(fit_model, call | {"pool": pool}) for call in calls]
        try:
            for future in futures:
                yield future.result()
        except BrokenProcessPool as error:
            raise RunError(
                "A worker process died, perhaps short of memory. "
                "Finished work is kept: run the command again to go on."
            ) from error
        finally:
            # After an interruption, nobody wants to wait for the fits in hand.
            pool.shutdown(wait=False, cancel_futures=True)
            for worker in set(multiprocessing.active_children()) - others:
                worker.terminate()


def _follow_parent() -> None:
    """A worker leaves Ctrl-C to its parent, and ends with it even when that is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()
    assert parent is not None

    def watch() -> None:
        parent.join()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
