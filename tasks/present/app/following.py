"""Keep up with a model file, or with a registry's promotions and rollbacks."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from bpcore.errors import InputError
from bpcore.storage.pyfunc import ServedModel
from tasks.ops.runtime.clock import timestamp
from tasks.present.app.release import Release

# MLflow's client retries for minutes, and someone is waiting with a patient.
_PATIENCE_SECONDS = 5
_UNCHECKED = "The registry cannot be reached, so this version may have been replaced or withdrawn."


class Follower:
    """Asks for the current release at every request, one question at a time."""

    def __init__(self, look: Callable[[], Release]) -> None:
        self._look, self._lock = look, threading.Lock()
        self._last = look()
        self._asked: Future[Release] | None = None

    def current(self) -> Release:
        """An `InputError` says that nothing may be served, as when the champion was deleted."""
        with self._lock:
            if self._asked is None or self._asked.done():
                self._asked = Future()
                threading.Thread(target=self._ask, args=[self._asked], daemon=True).start()
            asked = self._asked
        try:
            return asked.result(_PATIENCE_SECONDS)
        except InputError:
            raise
        except Exception:
            return replace(self._last, doubts=(*self._last.doubts, _UNCHECKED))

    def _ask(self, asked: Future[Release]) -> None:
        try:
            self._last = self._look()
            asked.set_result(self._last)
        except Exception as error:
            asked.set_exception(error)


def in_file(path: Path) -> Callable[[], Release]:
    @lru_cache(maxsize=1)
    def load(changed: float) -> Release:
        served = ServedModel.of_file(path)
        return Release(served, path.name, timestamp(changed)[:10], stamp=str(changed))

    def look() -> Release:
        try:
            return load(path.stat().st_mtime)
        except OSError as error:
            raise InputError(f"Cannot read the model {path}: {error.strerror}.") from error

    return look
