"""Open a file store, and put its faults in words."""

from http import HTTPStatus
from pathlib import Path
from typing import Any

from bpcore.errors import InputError
from tasks.io.tables.places import Place, unreachable
from tasks.io.tables.secrets import filled, scrubbed

_PHRASES = {status.value: status.phrase for status in HTTPStatus}
# Beside the server's own faults, from 500 up: too slow, too early, too often.
_PASSING_STATUSES = (408, 425, 429)


def filesystem_of(place: Place) -> tuple[Any, str]:
    """The fsspec filesystem, and the place's path within it."""
    import fsspec

    if isinstance(place, Path):
        return fsspec.filesystem("file"), place.absolute().as_posix()
    filesystem, path = fsspec.url_to_fs(filled(place), use_listings_cache=False)
    return filesystem, path if "http" in filesystem.protocol else path.rstrip("/")


def explained(error: BaseException, uri: str) -> Exception:
    cause = error.__cause__
    if isinstance(error, FileNotFoundError) and cause and _is_of_the_web(cause):
        error = cause
    said = scrubbed(error, uri) or type(error).__name__
    if _is_of_the_web(error) and (status := getattr(error, "status", None)):
        return _answered(status, uri)
    if isinstance(error, ImportError):
        return InputError(f"{said}. For s3://, install the `s3` extra.")
    if isinstance(error, FileNotFoundError):
        return InputError("There is no such file.")
    if isinstance(error, PermissionError):
        return InputError(f"You have no permission to read it ({said}).")
    if isinstance(error, ValueError) or "Credentials" in type(error).__name__:
        return InputError(f"It cannot be opened: {said}.")
    return unreachable(uri, said)


def _is_of_the_web(error: BaseException) -> bool:
    return isinstance(error, TimeoutError) or type(error).__module__.startswith("aiohttp")


def _answered(status: int, uri: str) -> Exception:
    answer = f"HTTP {status} {_PHRASES.get(status, '')}".strip()
    if status >= 500 or status in _PASSING_STATUSES:
        return unreachable(uri, f"the server answered {answer}")
    if status in (401, 403, 407):
        return InputError(
            f"You have no permission to read it ({answer}). Its token may have expired."
        )
    if status in (404, 410):
        return InputError("There is no such file.")
    return InputError(f"The server refused the request ({answer}). Check the address.")
