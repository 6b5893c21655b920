"""Run independent pieces of work side by side, on threads.

No piece sees another's result or shares its random numbers, and each keeps BLAS to one thread. So
the answer has the same digits however many cores there are.
"""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from typing import Any, TypeVar

from joblib import cpu_count

from bpcore.numerics.threads import one_thread

Result = TypeVar("Result")

# A new thread starts from the default, so work that is already shared out is not shared again.
_cores = ContextVar("cores", default=1)


@contextmanager
def using_cores(n_jobs: int | None) -> Iterator[None]:
    """As in scikit-learn: -1 is all cores, and None is one unless a caller has asked for more."""
    wanted = n_jobs or _cores.get()
    token = _cores.set(wanted if wanted > 0 else max(1, cpu_count() + 1 + wanted))
    try:
        yield
    finally:
        _cores.reset(token)


def load_before_threads(*, scikit_learn: bool = False) -> None:
    """Threads would race to import these, and BLAS can be limited only once it is loaded."""
    import_module("sklearn.linear_model" if scikit_learn else "scipy.optimize")


def core_count() -> int:
    return _cores.get()


def side_by_side(pieces: Iterable[Callable[[], Any]]) -> list[Any]:
    """Each piece's result, in order."""
    return for_each(lambda piece: piece(), pieces)


def for_each(work: Callable[[Any], Result], items: Iterable[Any]) -> list[Result]:
    items = list(items)
    if min(_cores.get(), len(items)) <= 1:
        return [work(item) for item in items]
    with one_thread():
        pool = ThreadPoolExecutor(_cores.get())
        try:
            return list(pool.map(one_thread()(work), items))
        finally:
            # After an error or an interrupt, the pieces that have not begun never do.
            pool.shutdown(cancel_futures=True)
