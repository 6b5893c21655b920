"""Send a message through Apprise. An address may hold a token, so none is printed or stored."""

import hashlib
import logging
import os
import time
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
    started = time.monotonic()
    if sender.notify(body, title, kind, body_format=NotifyFormat.TEXT):
        return True
    waited = time.monotonic() - started
    # The wait for a connection ends at a time of its own, and then nothing has been sent.
    was_never_reached = 0 <= waited - service.socket_connect_timeout < 1
    if is_silent := waited >= service.socket_read_timeout and not was_never_reached:
        announce("BP_NOTIFY was sent a message, and did not say in time that it had arrived.")
    return is_silent


def _apprise(url: str) -> Any:
    from apprise import Apprise, AppriseAsset

    # Its log repeats the URLs that it cannot read.
    logging.getLogger("apprise").disabled = True
    # With no images, a message makes its reader fetch nothing.
    asset = AppriseAsset(app_id="bp", image_url_mask="", image_url_logo="")
    return Apprise(url, asset=asset)
