"""Say what a flow is doing: in Prefect's log, and to the terminal when a command listens."""

import sys
from collections.abc import Callable

listeners: list[Callable[[str], None]] = []


def announce(text: str) -> None:
    for listener in listeners:
        listener(text)
    if "prefect" in sys.modules:
        from prefect.context import FlowRunContext
        from prefect.logging import get_run_logger

        if FlowRunContext.get():
            get_run_logger().info("%s", text)
