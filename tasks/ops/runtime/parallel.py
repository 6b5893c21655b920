"""Run many calls of one task: here, or on Dask where BP_DASK says so."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache, partial
from typing import Any, TypeVar

from prefect import Task
from prefect.settings import PREFECT_API_URL
from prefect.task_runners import ThreadPoolTaskRunner

from bpcore.numerics.cores import using_cores
from tasks.ops.runtime.cluster import dask_setting, loopback_warning
from tasks.ops.runtime.code_version import check_code, code_version
from tasks.ops.runtime.faults import RunError
from tasks.ops.runtime.history import expect, settle
from tasks.ops.runtime.progress import announce
from tasks.ops.runtime.steps import Step, step

Result = TypeVar("Result")

# How long a cluster may stand without any worker before the run gives up.
NO_WORKER_SECONDS = 60
_POLL_SECONDS = 2
_RESUME = "Finished work is kept: run the command again to go on."

_cluster: ContextVar[Callable[[], Any]] = ContextVar("cluster")


@contextmanager
def one_cluster() -> Iterator[None]:
    """Within this, Dask is reached when work first goes to it, and only once."""
    with ExitStack() as stack:
        token = _cluster.set(cache(partial(_connect, stack)))
        try:
            yield
        finally:
            _cluster.reset(token)


def run_all(work: Step[..., Result], calls: Sequence[dict[str, Any]]) -> Iterator[Result]:
    """Yield the result of each call, in the order of the calls."""
    if dask_setting() and calls:
        yield from _on_dask(work.task, calls, ahead=len(calls))
        return
    for parameters in calls:
        yield work(**parameters)


def as_tasks(
    name: str, works: Iterable[Callable[[], Result]], count: int, threads: int, *, may_move: bool
) -> Iterator[Result]:
    # Prefect keeps what each task returns until the flow ends, so it is left an empty box.
    return (box.pop() for box in _boxed(name, works, count, threads, may_move))


def _boxed(
    name: str, works: Iterable[Callable[[], Result]], count: int, threads: int, may_move: bool
) -> Iterator[deque[Result]]:
    task = part.task.with_options(name=name)
    moves = may_move and dask_setting()
    # The parts are what is shared out, unless there are too few.
    shared = {"code": code_version(), "cores": 1 if moves else max(1, threads // max(count, 1))}
    # Prefect searches a task's arguments for futures, but does not look into a function.
    calls = (shared | {"work": work} for work in works)
    if moves:
        yield from _on_dask(task, calls, ahead=2)
        return
    with ThreadPoolTaskRunner[Any](max_workers=threads) as runner:
        begun: deque[Any] = deque()
        for parameters in calls:
            begun.append(runner.submit(task, parameters))
            if len(begun) > threads:
                yield begun.popleft().result()
        while begun:
            yield begun.popleft().result()


@step
def part(work: Callable[[], Any], code: str, cores: int) -> deque[Any]:
    check_code(code)
    with using_cores(cores):
        return deque([work()])


def _connect(stack: ExitStack) -> Any:
    from prefect_dask import DaskTaskRunner

    runner = stack.enter_context(DaskTaskRunner(**dask_setting() or {}))
    try:
        address = runner.client.scheduler.address
    except OSError as error:
        raise RunError(f"Cannot reach the Dask scheduler in BP_DASK: {error}") from error
    announce(f"Tasks go to Dask at {address}")
    if warning := loopback_warning(runner.client.nthreads(), str(PREFECT_API_URL.value())):
        announce(warning)
    # The workers send their own events, so they must outlive the wait for those.
    stack.push(lambda failure, *_: None if failure else settle())
    return runner


def _on_dask(task: Task[..., Any], calls: Iterable[dict[str, Any]], ahead: int) -> Iterator[Any]:
    """Each of the cluster's threads is given `ahead` calls before the first is awaited."""
    runner = _cluster.get()()
    begun: deque[Any] = deque()

    def first() -> Any:
        future = begun.popleft()
        state = _wait(future.wrapped_future, runner.client)
        expect(future.task_run_id)
        return state.result()

    for parameters in calls:
        begun.append(runner.submit(task, parameters))
        if len(begun) > ahead * max(2, sum(runner.client.nthreads().values())):
            yield first()
    while begun:
        yield first()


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
