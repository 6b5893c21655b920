"""Send a message through Apprise. An address may hold a token, so none is printed or stored."""

import hashlib
import logging
import os
import sys
import traceback
from typing import Any

from bpcore.errors import InputError
from tasks.ops.runtime.progress import announce

# Apprise's own 4 s is less than a webhook may take to wake.
ANSWER_SECONDS = 30.0


def addresses() -> dict[str, str]:
    """The URLs in BP_NOTIFY, each under a digest by which a queued message can name it."""
    urls = os.environ.get("BP_NOTIFY", "").split()
    return {hashlib.sha256(url.encode()).hexdigest()[:8]: url for url in urls}


def check_addresses() -> None:
    for number, url in enumerate(addresses().values(), 1):
        if not _apprise(url):
            raise InputError(
                f"Address {number} in BP_NOTIFY is not an Apprise URL. Give URLs such as "
                "mailtos://user:password@example.org or json://host/path, with spaces between them."
            )


def deliver(url: str, title: str, body: str, *, is_problem: bool) -> bool:
    """False where it did not arrive. One that met only silence may have, and is not sent again."""
    from apprise import NotifyFormat, NotifyType

    kind = NotifyType.WARNING if is_problem else NotifyType.SUCCESS
    if not (sender := _apprise(url)):
        return False
    service = sender[0]
    if "rto=" not in url:
        service.socket_read_timeout = max(service.socket_read_timeout, ANSWER_SECONDS)
    # Email has one wait for everything, which Apprise takes from that for the connection.
    if service.service_name == "E-Mail" and "cto=" not in url:
        service.socket_connect_timeout = service.socket_read_timeout
    _LOG.met_silence = False
    if sender.notify(body, title, kind, body_format=NotifyFormat.TEXT):
        return True
    if _LOG.met_silence:
        announce("BP_NOTIFY was sent a message, and did not say in time that it had arrived.")
    return _LOG.met_silence


class _Log:
    """Apprise's log repeats addresses, so none of it is let through. But Apprise returns only yes
    or no, and logs while it handles the error, which says more. The time that has passed cannot
    tell: a host with several addresses waits for each in turn."""

    met_silence = False

    def filter(self, record: logging.LogRecord) -> bool:
        self.met_silence |= _awaited_the_answer(sys.exception())
        return False


_LOG = _Log()


def _awaited_the_answer(error: BaseException | None) -> bool:
    """Whether time ran out once the whole message had gone, by HTTP or by SMTP."""
    timed_out = has_gone = False
    while error is not None:
        timed_out |= isinstance(error, TimeoutError)
        for frame, _ in traceback.walk_tb(error.__traceback__):
            place = frame.f_globals.get("__name__"), frame.f_code.co_name
            has_gone |= place == ("http.client", "getresponse")
            # 354 is the server's leave to send the text.
            has_gone |= place == ("smtplib", "data") and frame.f_locals.get("code") == 354
        error = error.__context__
    return timed_out and has_gone


def _apprise(url: str) -> Any:
    from apprise import Apprise, AppriseAsset

    log = logging.getLogger("apprise")
    log.addFilter(_LOG)
    log.disabled = False
    log.setLevel(logging.DEBUG)
    # With no images, a message makes its reader fetch nothing.
    asset = AppriseAsset(app_id="bp", image_url_mask="", image_url_logo="")
    return Apprise(url, asset=asset)
