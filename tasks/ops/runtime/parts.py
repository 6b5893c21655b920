"""Do one piece of work for each part of a large table, a few at a time."""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from bpcore.numerics.cores import core_count
from tasks.ops.runtime.flow_context import current_flow_run
from tasks.ops.runtime.progress import announce

Result = TypeVar("Result")

_QUIET_SECONDS = 15
# Each thread holds a piece's rows, and they share one interpreter.
_MOST_THREADS = 8


def each_part(
    name: str, works: Iterable[Callable[[], Result]], count: int, *, shared: bool
) -> Iterator[Result]:
    """Each result, in order. In a flow each is a task, which goes to Dask if the data is `shared`.

    Only a few are begun ahead of the one that is awaited, so results never pile up.
    """
    threads = min(core_count(), _MOST_THREADS)
    if current_flow_run():
        from tasks.ops.runtime.parallel import as_tasks

        results = as_tasks(name, works, count, threads, may_move=shared and count > 1)
    else:
        results = _on_threads(works, threads)
    said = time.monotonic()
    for done, result in enumerate(results, 1):
        if time.monotonic() - said > _QUIET_SECONDS:
            announce(f"    {name}: {done:,} of {count:,} parts")
            said = time.monotonic()
        yield result


def _on_threads(works: Iterable[Callable[[], Result]], threads: int) -> Iterator[Result]:
    pool = ThreadPoolExecutor(threads)
    begun: deque[Future[Result]] = deque()
    try:
        for work in works:
            begun.append(pool.submit(work))
            if len(begun) > threads:
                yield begun.popleft().result()
        while begun:
            yield begun.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
