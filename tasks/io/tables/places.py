"""Where rows live: a local file, an fsspec URI, or a database's SQLAlchemy URL."""

import errno
import os
import re
from pathlib import Path
from urllib.parse import unquote

from bpcore.errors import InputError
from tasks.io.tables.secrets import USER, VARIABLE, concealed

# A URI or URL stays text, since a `Path` would fold its two slashes into one.
Place = Path | str

_SCHEME = re.compile(r"(?:\w+::)*([A-Za-z][\w+.-]+)://")
# A port before a path is no password.
_PASSWORD = re.compile(r"://[^/:\[]*:(?!\d+/)(.+)@")
# In a database's URL, though, that is a password such as "12/ab".
_PASSWORD_LIKE_PORT = re.compile(r"://[^/:\[]*:\d+/[^?]*@")
_SECRET_PARAMETER = re.compile(
    r"(^|[?&;=\s])[\w+-]*(password|passwd|pwd|secret|token|signature|sig"
    r"|(api|access|account)[_-]?key)\s*=(?!\$\{\w+\})",
    re.IGNORECASE,
)
# Beside databases, these put a name before the host. On the web, a token may stand there.
_WITH_USER_NAMES = {"sftp", "ssh", "ftp", "smb", "hdfs", "abfs", "abfss", "az"}
_SQLITE = re.compile(r"(sqlite(?:\+\w+)?:///)([^?]*)(.*)")


def as_place(given: str | Path, folder: Path | None = None) -> Place:
    """A relative path, an SQLite file's too, is taken to start in `folder`.

    What comes back is safe to store and to print.
    """
    if isinstance(given, str) and _SCHEME.match(given.strip()):
        given = given.strip()
    if isinstance(given, Path) or not _SCHEME.match(given):
        path = (folder or Path()) / Path(given).expanduser()
        if isinstance(given, str) and not os.path.exists(path):
            # A JDBC address or a connection string would be repeated as a file that is not there.
            _refuse_secrets(given)
        return path
    _refuse_secrets(given)
    if parts := _SQLITE.fullmatch(given):
        return f"{parts[1]}{folder / Path(parts[2]).expanduser()}{parts[3]}" if folder else given
    users = [scheme.removesuffix("://") for scheme, _ in USER.findall(given)]
    return concealed(given, has_user_name=set(users) <= _WITH_USER_NAMES or is_database(given))


def is_uri(reference: str) -> bool:
    """As `models:/clinic/2` is. One letter before the colon is a drive, as in `C:/clinic.bp`."""
    return bool(re.match(r"[A-Za-z][\w+.-]+:/", reference))


def file_name(place: Place) -> str:
    """The last part of a path or a URI: a file's name, or a database's."""
    if isinstance(place, Path):
        return place.name
    return re.split(r"\?|::(?=\w+://)", USER.sub(r"\1", place))[0].rstrip("/").rpartition("/")[2]


def is_database(place: Place) -> bool:
    if isinstance(place, Path):
        try:
            with place.open("rb") as file:
                return file.read(13) == b"SQLite format"
        except OSError:
            return False
    import fsspec

    scheme = _SCHEME.match(place)
    return scheme is not None and scheme[1] not in {*fsspec.available_protocols(), *fsspec.registry}


def unreachable(place: Place, cause: object) -> ConnectionError:
    """A fault that may pass, so the step that met it is tried again."""
    return ConnectionError(errno.EHOSTUNREACH, f"Cannot reach the data ({cause})", str(place))


def _refuse_secrets(url: str) -> None:
    """An address is logged with every run, so the message must not repeat this one."""
    password = _PASSWORD.search(url)
    if (
        (password and not VARIABLE.fullmatch(password[1]))
        or _SECRET_PARAMETER.search(unquote(url))
        or (_PASSWORD_LIKE_PORT.search(url) and is_database(url))
    ):
        raise InputError(
            "The address of the data holds a password or a token, which would be kept with every "
            "run. Put it in an environment variable. A URL can name that variable, as "
            "in 'postgresql://analyst:${DB_PASSWORD}@host/clinic' (in single quotes, at a shell); "
            "a file store reads its own, such as AWS_SECRET_ACCESS_KEY."
        )
