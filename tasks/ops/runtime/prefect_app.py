"""The process that serves a home's Prefect database: `PORT embedded` or `PORT full`."""

import asyncio
import gc
import sys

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
    gc.freeze()
    gc.enable()
    uvicorn.run(app, host=LOOPBACK, port=port, log_level="warning", timeout_graceful_shutdown=2)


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
        asyncio.run(provide_database_interface().create_db())
        unfinished.unlink(missing_ok=True)


if __name__ == "__main__":
    main(int(sys.argv[1]), embedded=sys.argv[2] == "embedded")
