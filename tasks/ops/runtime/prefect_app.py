"""The process that serves a home's Prefect database: `PORT embedded` or `PORT full`."""

import asyncio
import gc
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

from filelock import FileLock

from tasks.ops.runtime.home import Home, open_home
from tasks.ops.runtime.services import LOOPBACK


def main(port: int, *, embedded: bool) -> None:
    # Start-up builds a great many lasting objects, and collecting among them only costs time.
    gc.disable()
    import uvicorn
    from prefect.server.api.server import create_app

    _migrate(open_home())
    app = create_app(ephemeral=embedded)
    asyncio.run(_build_routes(app))
    gc.freeze()
    gc.enable()
    uvicorn.run(app, host=LOOPBACK, port=port, log_level="warning", timeout_graceful_shutdown=2)


async def _build_routes(app: Any) -> None:
    """FastAPI leaves that to the first request, when a flow would be waiting."""
    import httpx

    async with httpx.AsyncClient(transport=httpx.ASGITransport(app)) as within_this_process:
        await within_this_process.get(f"http://{LOOPBACK}/api/no-such-route")


def _migrate(home: Home) -> None:
    from prefect.server.database import provide_database_interface

    home.prefect.mkdir(exist_ok=True)
    unfinished = home.prefect / "first-migration"
    with FileLock(home.lock("prefect")):
        # A first migration that was cut short cannot be taken up again, and holds no history.
        if unfinished.exists():
            for part in home.prefect.glob("prefect.db*"):
                part.unlink()
        if not (home.prefect / "prefect.db").exists():
            unfinished.touch()
        # A later one is let finish, though the command has found a fault in its input meanwhile.
        with nullcontext() if unfinished.exists() else _stop_put_off():
            asyncio.run(provide_database_interface().create_db())
        unfinished.unlink(missing_ok=True)


@contextmanager
def _stop_put_off() -> Iterator[None]:
    stops: list[int] = []
    usual = signal.signal(signal.SIGTERM, lambda number, _: stops.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, usual)
    if stops:
        sys.exit()


if __name__ == "__main__":
    main(int(sys.argv[1]), embedded=sys.argv[2] == "embedded")
