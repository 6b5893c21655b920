"""A pool of processes that never outlives its run. They import no Prefect, and so start soon."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager

from tasks.ops.runtime.faults import RunError


@contextmanager
def worker_pool(workers: int) -> Iterator[ProcessPoolExecutor]:
    others = set(multiprocessing.active_children())
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), _follow_parent)
    try:
        yield pool
    except BrokenProcessPool as error:
        raise RunError(
            "A worker process died, perhaps short of memory. "
            "Finished work is kept: run the command again to go on."
        ) from error
    finally:
        # After an interruption, nobody wants to wait for the fits in hand.
        pool.shutdown(wait=False)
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
