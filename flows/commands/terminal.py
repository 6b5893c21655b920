"""Everything that a command prints, and how its errors become messages and exit codes."""

import gc
import logging
import os
import re
import signal
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from importlib import import_module
from pathlib import Path
from typing import Any, TextIO

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from bpcore.errors import FCRNotMetError, InputError, SolverError
from tasks.io.strict_json import to_json
from tasks.ops.runtime import progress
from tasks.ops.runtime.addresses import without_secrets
from tasks.ops.runtime.faults import RunError
from tasks.ops.runtime.home import Home, open_home
from tasks.ops.runtime.session import configure, prefect_session
from tasks.ops.runtime.withholding import restore, withhold

BAD_INPUT, FCR_NOT_MET, FAILED = 2, 3, 1
WIDTH = 100
_LARGEST_LOG = 2**24
# Control characters, and the marks that reorder text: a terminal would obey them.
_OBEYED = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


class Terminal:
    """It holds its own copies of the streams, so that the usual ones can go to the log."""

    def __init__(self, as_json: bool) -> None:
        self.as_json = as_json
        self.log: Path | None = None
        self.was_interrupted = False
        self._stdout = _copy(sys.stdout)
        self._messages = _console(_copy(sys.stderr))
        self._results = self._messages if as_json else _console(self._stdout)

    def open_home(self) -> Home:
        """Make the home, and from here on send what libraries print to its log."""
        home = open_home()
        configure(home)
        self.log = home.log("bp")
        with suppress(FileNotFoundError):
            if self.log.stat().st_size > _LARGEST_LOG:
                self.log.replace(home.log("bp-older"))
        with self.log.open("ab") as log:
            for stream in (sys.stdout, sys.stderr):
                stream.flush()
                os.dup2(log.fileno(), stream.fileno())
        return home

    def interrupt(self, *_: Any) -> None:
        self.was_interrupted = True
        raise KeyboardInterrupt

    def progress(self, text: str) -> None:
        self._messages.print(_plain(text, "dim"), soft_wrap=True)

    def warn(self, text: str) -> None:
        self.caution(f"Warning: {text}")

    def caution(self, text: str) -> None:
        self._messages.print(_plain(text, "yellow"), soft_wrap=True)

    def say(self, text: str = "", style: str = "") -> None:
        self._results.print(_plain(text, style), soft_wrap=True)

    def table(
        self, headings: Sequence[str], rows: Iterable[Sequence[str]], *, tight: bool = False
    ) -> None:
        table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=not tight)
        for position, heading in enumerate(headings):
            table.add_column(
                _plain(heading), justify="right" if position else "left", overflow="fold"
            )
        for row in rows:
            table.add_row(*(_plain(cell) for cell in row))
        self._results.print(table)

    def document(self, content: dict[str, Any]) -> None:
        if self.as_json:
            print(to_json(content), file=self._stdout, flush=True)

    def fail(self, message: str, code: int, details: dict[str, Any]) -> SystemExit:
        message = without_secrets(message)
        self._messages.print(_plain(f"Error: {message}", "red"), soft_wrap=True)
        self.document(details | {"error": message, "exit_code": code})
        return SystemExit(code)


@contextmanager
def command(as_json: bool = False) -> Iterator[Terminal]:
    terminal = Terminal(as_json)
    progress.listeners.append(terminal.progress)
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, terminal.interrupt)
    gc.freeze()
    gc.set_threshold(50_000, 20, 20)
    gc.enable()
    try:
        yield terminal
    except KeyboardInterrupt:
        raise terminal.fail("Interrupted. Run the command again to go on.", FAILED, {}) from None
    except Exception as error:
        details = getattr(error, "details", {})
        raise terminal.fail(*_explain(error, terminal.log), details) from None
    finally:
        progress.listeners.remove(terminal.progress)
        logging.disable()
        gc.freeze()


@contextmanager
def flow_servers(
    terminal: Terminal, home: Home, *meanwhile: str, begun: Callable[[], None] | None = None
) -> Iterator[None]:
    """Have Prefect and MLflow ready for a flow. Check the user's input before this.

    The modules named in `meanwhile` are imported while the server starts. `begun` is what
    `prefect_session` gave, where the caller has entered one already.
    """
    terminal.progress("Starting Prefect and MLflow")
    with nullcontext(begun) if begun else prefect_session(home) as wait_for_prefect:
        open_tracking(terminal, "tasks.ops.tracking.flow_run", *meanwhile)
        wait_for_prefect()
        yield


def open_tracking(terminal: Terminal, *modules: str) -> None:
    """Open MLflow, and import these modules."""
    # They make a million lasting objects, and searching those for garbage costs seconds.
    gc.disable()
    try:
        from tasks.ops.tracking.connection import connect

        connect()
        for module in modules:
            import_module(module)
    finally:
        gc.freeze()
        gc.enable()
    # Some libraries swallow whatever is raised while they are imported.
    if terminal.was_interrupted:
        raise KeyboardInterrupt


def _explain(error: Exception, log: Path | None) -> tuple[str, int]:
    if isinstance(error, FCRNotMetError):
        return str(error), FCR_NOT_MET
    if isinstance(error, InputError):
        return str(error), BAD_INPUT
    if isinstance(error, RunError | SolverError):
        return str(error), FAILED
    where = ""
    if log:
        withhold(error)
        with suppress(OSError):
            print(without_secrets("".join(traceback.format_exception(error))), file=sys.stderr)
        restore(error)
        where = f" The details are in {log}."
    if isinstance(error, OSError) and error.strerror:
        file = f": {error.filename}" if error.filename else ""
        return f"{error.strerror}{file}. Mend that and run the command again.{where}", FAILED
    first_line = str(error).strip().partition("\n")[0].rstrip(".")
    return f"{type(error).__name__}: {first_line}.{where}", FAILED


def _plain(text: str, style: str = "") -> Text:
    """Text that is shown as it is: neither Rich's markup nor a terminal's escapes act in it."""
    return Text(_OBEYED.sub(lambda found: ascii(found[0])[1:-1], text), style)


def _console(stream: TextIO) -> Console:
    return Console(file=stream, width=None if stream.isatty() else WIDTH)


def _copy(stream: TextIO) -> TextIO:
    return open(os.dup(stream.fileno()), "w", encoding=stream.encoding, errors="backslashreplace")
