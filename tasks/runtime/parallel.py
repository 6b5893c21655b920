"""Run many calls of one task: here, one after another, or on Dask where BP_DASK says so."""

from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

from prefect import Task

from tasks.runtime.cluster import dask_setting
from tasks.runtime.faults import RunError
from tasks.runtime.history import expect, settle
from tasks.runtime.progress import announce

Result = TypeVar("Result")

# How long a cluster may stand without any worker before the run gives up.
NO_WORKER_SECONDS = 60
_POLL_SECONDS = 2
_RESUME = "Finished work is kept: run the command again to go on."


def run_all(task: Task[..., Result], calls: Sequence[dict[str, Any]]) -> Iterator[Result]:
    """Yield the result of each call, in the order of the calls."""
    if not (setting := dask_setting()) or not calls:
        for parameters in calls:
            yield task(**parameters)  # type: ignore[misc]
        return
    from prefect_dask import DaskTaskRunner

    with DaskTaskRunner(**setting) as runner:
        try:
            client = runner.client
        except OSError as error:
            raise RunError(f"Cannot reach the Dask scheduler in BP_DASK: {error}") from error
        announce(f"{len(calls)} tasks go to Dask at {client.scheduler.address}")
        futures = [runner.submit(task, parameters) for parameters in calls]
        for future in futures:
            state = _wait(future.wrapped_future, client)
            expect(future.task_run_id)
            yield state.result()
        # The workers send their own events, so they must outlive the wait.
        settle()


def _wait(future: Any, client: Any) -> Any:
    """Dask hands a lost worker's tasks to the others, and with none left would wait for ever."""
    from concurrent.futures import CancelledError

    from distributed import KilledWorker

    deserted = 0
    while True:
        try:
            return future.result(timeout=_POLL_SECONDS)
        except TimeoutError:
            if future.status == "error":
                raise
            deserted = 0 if client.nthreads() else deserted + _POLL_SECONDS
        except KilledWorker as error:
            raise RunError(
                f"Each Dask worker that took one task died, perhaps short of memory. {_RESUME}"
            ) from error
        except CancelledError as error:
            raise RunError(f"The Dask scheduler was lost. {_RESUME}") from error
        if deserted >= NO_WORKER_SECONDS:
            raise RunError(f"The Dask cluster has had no worker for {deserted} s. {_RESUME}")
