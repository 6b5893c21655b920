"""Which versions of a model have been its champion, since when, and why."""

import json
from typing import Any

from mlflow.exceptions import MlflowException

from tasks.ops.tracking.layout import PROMOTED, VERDICT
from tasks.ops.tracking.registry import CROWNED, REPLACED, ROLLED_BACK, Registry, Version


def champions(registry: Registry) -> list[Version]:
    """Every version that is or has been the champion."""
    versions, champion = registry.versions(), registry.champion()
    # Release 5419554 recorded no crownings, but these tags give its champions away.
    implied = {version.tags.get(REPLACED) for version in versions}
    return [
        version
        for version in versions
        if CROWNED in version.tags
        or str(version.number) in implied
        or version.tags.get(VERDICT) == ROLLED_BACK
        or (champion and champion.number == version.number)
    ]


def reigns(registry: Registry) -> list[dict[str, Any]]:
    """`version`, `since` and `reason` for each time that a version was made the champion."""
    found = [
        {"version": version.number} | crowning
        for version in reversed(champions(registry))
        for crowning in json.loads(version.tags.get(CROWNED, "[]"))
        or [{"since": version.created, "reason": _reason_on_run(registry, version)}]
    ]
    return sorted(found, key=lambda reign: reign["since"])


def _reason_on_run(registry: Registry, version: Version) -> str:
    try:
        tags = registry.client.get_run(version.run_id).data.tags
    except MlflowException:
        tags = {}
    return tags["bp.reason"] if tags.get(PROMOTED) == "true" else "It was chosen by hand."
