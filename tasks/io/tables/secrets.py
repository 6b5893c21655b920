"""Keep out of an address, which is logged and printed, all that is not known to be harmless.

Such a part is set aside in this process's memory, and a variable takes its place until the moment
of reading.
"""

import os
import re
from urllib.parse import unquote

from bpcore.errors import InputError

# How an address names an environment variable.
VARIABLE = re.compile(r"\$\{([A-Za-z_]\w*)\}")
USER = re.compile(r"(\w+://)([^/?#]*)@")
_QUERY = re.compile(r"(?<=\?).*", re.DOTALL)
_QUERY_OR_FRAGMENT = re.compile(r"(?<=[?#]).*", re.DOTALL)
# Options that say how to connect or what to send, and never who may.
_HARMLESS = {
    *("host", "port", "dbname", "database", "user", "service", "service_name", "schema", "role"),
    *("sslmode", "sslrootcert", "sslcert", "sslkey", "ssl_ca", "encrypt", "trustservercertificate"),
    *("connect_timeout", "application_name", "target_session_attrs", "options", "warehouse"),
    *("driver", "charset", "trusted_connection", "mode", "uri"),
    *("format", "output", "raw", "download", "dl", "versionid", "sheet", "gid"),
}
_ASIDE = "BP_NOT_STORED_"
# Each part that has been set aside, and its variable. That is random, so it tells nothing of the
# part, and an address that another process logged can never be given this one's secrets.
_aside: dict[str, str] = {}


def concealed(url: str, *, has_user_name: bool) -> str:
    """`has_user_name` says that what stands before the host is a name, and cannot be a token."""

    def option(text: str) -> str:
        name, equals, value = text.partition("=")
        if not value.strip("="):
            return _set_aside(text)
        return text if name.lower() in _HARMLESS else f"{name}{equals}{_set_aside(value)}"

    def user(found: re.Match[str]) -> str:
        return f"{found[1]}{':'.join(map(_set_aside, found[2].split(':')))}@"

    url = url if has_user_name else USER.sub(user, url)
    # Off the web, # is a letter of a file's name.
    options = _QUERY_OR_FRAGMENT if url.lower().startswith("http") else _QUERY
    return options.sub(lambda found: "&".join(map(option, found[0].split("&"))), url)


def filled(text: str) -> str:
    """With each variable's value in its place."""
    return VARIABLE.sub(lambda found: _value(found[1]), text)


def as_given(url: str) -> str:
    """With what was set aside back in its place, for a file that is the user's own."""
    for part, variable in _aside.items():
        url = url.replace(f"${{{variable}}}", part)
    return url


def scrubbed(said: object, url: str) -> str:
    """What a library said of the filled address, without what was filled in."""
    text = USER.sub(r"\1", re.sub(r"(://[^\s?]*)\?[^\s'\")]*", r"\1", str(said)))
    for value in map(_value, VARIABLE.findall(url)):
        for spelling in filter(None, (value, unquote(value))):
            text = re.sub(rf"(?<!\w){re.escape(spelling)}(?!\w)", "***", text)
    return text


def _set_aside(part: str) -> str:
    if not part or VARIABLE.fullmatch(part):
        return part
    return f"${{{_aside.setdefault(part, _ASIDE + os.urandom(4).hex())}}}"


def _value(name: str) -> str:
    for part, variable in _aside.items():
        if variable == name:
            return filled(part)
    if name in os.environ:
        return os.environ[name]
    if name.startswith(_ASIDE):
        raise InputError(
            "A part of this address was not stored, since it may be a secret. Give the study file "
            "or the whole address, or write ${NAME} for that part and set that variable."
        )
    raise InputError(f"Set the environment variable {name} to the password or token.")
