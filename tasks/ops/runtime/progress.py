"""Say what a flow is doing: in Prefect's log, and to the terminal when a command listens."""

from collections.abc import Callable

from tasks.ops.runtime.flow_context import current_flow_run

listeners: list[Callable[[str], None]] = []


def announce(text: str) -> None:
    for listener in listeners:
        listener(text)
    if current_flow_run():
        from prefect.logging import get_run_logger

        get_run_logger().info("%s", text)
