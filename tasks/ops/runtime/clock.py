"""Times as they are stored and shown: in UTC, to the second."""

from datetime import UTC, datetime


def timestamp(seconds: float | None = None) -> str:
    """Of this moment, or of one given in seconds since 1970."""
    moment = datetime.now(UTC) if seconds is None else datetime.fromtimestamp(seconds, UTC)
    return moment.strftime("%Y-%m-%dT%H:%M:%SZ")


def readable(stamp: str) -> str:
    return stamp.replace("T", " ").replace("Z", " UTC")
