"""`bp app`."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Typer

from flows.commands.flags import Json, Port

if TYPE_CHECKING:
    from socket import socket

    from flows.commands.terminal import Terminal
    from tasks.present.app.release import Release

app = Typer()
_USUAL_PORT = 8050


@app.command("app")
def serve_page(
    name: Annotated[str, Argument(help="A model's name, an MLflow URI or a saved file.")],
    port: Port = None,
    as_json: Json = False,
) -> None:
    """Serve a page that answers for one person at a time."""
    from flows.commands.terminal import command

    # It listens first, so that no other page takes its port while the model loads, and a script
    # may use the address as soon as it is printed.
    with command(as_json) as terminal, suppress(KeyboardInterrupt), _listen(port) as listener:
        import uvicorn

        from tasks.present.app.following import Follower
        from tasks.present.app.server import build_app

        follower = Follower(_source(terminal, name))
        release, url = follower.current(), "http://{}:{}".format(*listener.getsockname())
        config = uvicorn.Config(
            build_app(follower), log_config=None, access_log=False, timeout_graceful_shutdown=5
        )
        version = f", version {release.version}" if release.version else ""
        terminal.say(f"Serving {release.name}{version}. Ctrl-C stops it.")
        terminal.say(f"Page     {url}")
        terminal.say(f"JSON     POST {url}/predict, as {url}/openapi.json describes")
        terminal.document(
            {"format": 1, "name": release.name, "version": release.version, "url": url}
        )
        uvicorn.Server(config).run([listener])


def _listen(wanted: int | None) -> "socket":
    """On `wanted` or an error; with no wish, on the usual port, or any where that one is taken."""
    import os
    import socket

    from bpcore.errors import InputError
    from tasks.ops.runtime.services import LOOPBACK

    try:
        listener = socket.create_server((LOOPBACK, wanted or _USUAL_PORT))
    except OSError as error:
        if wanted:
            why = os.strerror(error.errno or 0)
            raise InputError(f"Cannot listen on port {wanted}: {why}. Choose another.") from error
        listener = socket.create_server((LOOPBACK, 0))
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _source(terminal: "Terminal", name: str) -> Callable[[], "Release"]:
    from bpcore.errors import InputError
    from tasks.io.tables.places import is_uri
    from tasks.ops.runtime.home import Home, home_path
    from tasks.ops.tracking.database import has_registry
    from tasks.ops.tracking.names import is_study_file
    from tasks.present.app.following import in_file

    path, registered = Path(name).expanduser(), has_registry(Home(home_path()))
    # A bare word is a model's name even where a file is called the same, as in `bp predict`.
    is_path = not is_uri(name) and not is_study_file(name) and path.name != name
    if is_path or (path.is_file() and not is_study_file(name) and not (registered and _has(name))):
        return in_file(path.absolute())
    if not registered:
        raise InputError(
            f"There is no model {name!r}: nothing has been run in {home_path()}. "
            "Use `bp run` first, or set BP_HOME to where you did."
        )
    terminal.open_home()
    from tasks.present.app.registered import in_mlflow

    return in_mlflow(name)


def _has(name: str) -> bool:
    from tasks.ops.tracking.connection import connect
    from tasks.ops.tracking.registry import Registry

    return bool(Registry(connect(), name).versions())
