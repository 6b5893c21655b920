"""Send a message through Apprise. An address may hold a token, so none is printed or stored."""

import hashlib
import logging
import os
from typing import Any

from bpcore.errors import InputError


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
    from apprise import NotifyFormat, NotifyType

    kind = NotifyType.WARNING if is_problem else NotifyType.SUCCESS
    sender = _apprise(url)
    return bool(sender and sender.notify(body, title, kind, body_format=NotifyFormat.TEXT))


def _apprise(url: str) -> Any:
    from apprise import Apprise, AppriseAsset

    # Its log repeats the URLs that it cannot read.
    logging.getLogger("apprise").disabled = True
    # With no images, a message makes its reader fetch nothing.
    asset = AppriseAsset(app_id="bp", image_url_mask="", image_url_logo="")
    return Apprise(url, asset=asset)
