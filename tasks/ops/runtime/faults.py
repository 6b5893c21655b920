"""Tell a fault that may pass, and is worth another try, from one that will not."""

import errno
import re
import time
from collections.abc import Callable, Sequence
from functools import wraps
from typing import ParamSpec, TypeVar

from tasks.ops.runtime.progress import announce

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")

# Long enough in all for a server to be restarted.
PATIENT_DELAYS = (5.0, 25.0)
RETRY_DELAYS = [1.0, 4.0]
_LASTING = {errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.EFBIG}
# By name, since the libraries behind a remote store or database are optional.
_PASSING_CLASSES = {"ConnectionError", "HTTPClientError", "ClientConnectionError", "TransportError"}
_LASTING_IN_A_DATABASE = re.compile("is full|readonly|unable to open|no such|authentication")


class RunError(RuntimeError):
    """A server, cluster or store failed the run. The message says which, and what to do."""


class StuckError(RunError):
    """Another run of the same study has not ended in all the time that this one waited."""


def may_pass(error: BaseException) -> bool:
    kinds = {kind.__name__ for kind in type(error).__mro__}
    if "MlflowException" in kinds:
        # MLflow wraps whatever went wrong between it and its server or its database.
        if getattr(error, "error_code", None) == "TEMPORARILY_UNAVAILABLE":
            return not _LASTING_IN_A_DATABASE.search(str(error))
        cause = error.__cause__ or error.__context__
        # A download that fails gives its cause only in words.
        return may_pass(cause) if cause else "failed with exception" in str(error)
    if isinstance(error, PermissionError | FileNotFoundError | NotADirectoryError):
        return False
    if isinstance(error, OSError):
        return error.errno not in _LASTING
    return bool(kinds & _PASSING_CLASSES)


def patient(
    call: Callable[Parameters, Result], server: str, delays: Sequence[float] | None = None
) -> Callable[Parameters, Result]:
    """The call, tried twice more after a fault that may pass."""

    @wraps(call)
    def retried(*args: Parameters.args, **kwargs: Parameters.kwargs) -> Result:
        for delay in delays or PATIENT_DELAYS:
            try:
                return call(*args, **kwargs)
            except Exception as error:
                if not may_pass(error):
                    raise
            announce(f"{server} does not answer. Trying again in {delay:g} s")
            time.sleep(delay)
        return call(*args, **kwargs)

    return retried


def reading_patiently(call: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
    """For a command that reads the data outside any task, and so outside a task's retries."""
    return patient(call, "The data's source", RETRY_DELAYS)
