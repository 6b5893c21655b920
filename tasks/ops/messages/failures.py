"""Tell of a job that failed or was killed."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

from bpcore.errors import FCRNotMetError, InputError
from tasks.ops.messages.notices import Notices, Problem
from tasks.ops.runtime.clock import timestamp
from tasks.ops.runtime.faults import RunError, StuckError
from tasks.ops.runtime.home import open_home


class AlarmError(FCRNotMetError):
    """A model misses, and the operator has been told so. `details` is the run's result."""

    def __init__(self, reason: str, details: dict[str, object]) -> None:
        super().__init__(reason)
        self.details = details


@contextmanager
def failure_told(notices: Notices) -> Iterator[None]:
    """An error's own words may quote a cell of the data, so a message gives only its kind."""
    try:
        yield
    except AlarmError:
        raise
    except Exception as error:
        kind = _kind(error)
        text = (
            f"`bp {notices.job}` failed: {kind}. The champion is unchanged. The error is in the "
            "flow run's log in Prefect, and with any cell that it quotes in the command's output."
        )
        with suppress(OSError, InputError):
            notices.report(Problem.FAILED, text, [kind])
        raise


@contextmanager
def kill_told(notices: Notices) -> Iterator[None]:
    """A killed job can say nothing, so it leaves a mark for the next. Run one at a time."""
    mark = open_home().notices(notices.name).with_suffix(f".{notices.job}-started")
    if mark.exists():
        notices.report(
            Problem.KILLED,
            f"The `bp {notices.job}` of {mark.read_text()} was stopped before it ended, by a "
            "signal, a restart or a lack of memory. A new one has started.",
            [notices.job],
        )
    mark.write_text(timestamp())
    try:
        yield
    except Exception:
        mark.unlink(missing_ok=True)
        raise
    mark.unlink(missing_ok=True)


def _kind(error: Exception) -> str:
    if isinstance(error, FCRNotMetError):
        return "the required FCR cannot be met with these rows"
    if isinstance(error, InputError):
        return "its data or settings cannot be used"
    if isinstance(error, StuckError):
        return "an earlier run of the study has not ended, and may be stuck"
    if isinstance(error, RunError | ConnectionError):
        return "a server, cluster or store cannot be used"
    if isinstance(error, OSError):
        return "a file cannot be read or written"
    return f"it met an unexpected {type(error).__name__}"
