"""An operator's two ends, inside one process: the `bp` command, and a server for its messages."""

import json
import logging
import signal
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from typing import Any

from flows.cli import app
from tasks.ops.runtime.services import LOOPBACK


@dataclass(frozen=True)
class Ended:
    code: int
    result: dict[str, Any]
    printed: str


def bp(*arguments: object) -> Ended:
    """The whole command with `--json`, less the seconds that a new process spends on imports."""
    handlers = {stop: signal.getsignal(stop) for stop in (signal.SIGINT, signal.SIGTERM)}
    code = 0
    with tempfile.TemporaryDirectory() as folder:
        out, err = Path(folder, "out"), Path(folder, "err")
        with out.open("w") as o, err.open("w") as e, redirect_stdout(o), redirect_stderr(e):
            try:
                app([*map(str, arguments), "--json"], prog_name="bp")
            except SystemExit as stopped:
                code = int(stopped.code or 0)
            finally:
                logging.disable(logging.NOTSET)
                for stop, handler in handlers.items():
                    signal.signal(stop, handler)
        return Ended(code, json.loads(out.read_text() or "{}"), err.read_text())


@dataclass
class Inbox:
    url: str = ""
    messages: list[dict[str, str]] = field(default_factory=list)
    refuses: bool = False
    seconds_to_answer: float = 0

    def take(self) -> list[str]:
        """The titles that have arrived since this was last called."""
        titles = [message["title"] for message in self.messages if not message.get("taken")]
        for message in self.messages:
            message["taken"] = "yes"
        return titles


@contextmanager
def open_inbox() -> Iterator[Inbox]:
    inbox = Inbox()

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self) -> None:
            message = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            inbox.messages += [] if inbox.refuses else [message]
            time.sleep(inbox.seconds_to_answer)
            self.send_response(503 if inbox.refuses else 200)
            self.end_headers()

        def log_message(self, *_: Any) -> None:
            pass

    with HTTPServer((LOOPBACK, 0), Handler) as server:
        inbox.url = f"json://{LOOPBACK}:{server.server_port}/"
        threading.Thread(target=server.serve_forever, args=[0.05], daemon=True).start()
        try:
            yield inbox
        finally:
            server.shutdown()
