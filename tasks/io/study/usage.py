"""What a study says about scoring, to be stored beside its model."""

from collections.abc import Sequence

from bpcore.storage.pyfunc import Aim, Usage
from bpcore.storage.threshold import Threshold
from tasks.io.study.roles import Roles
from tasks.io.study.schema import Study


def usage_of(
    study: Study, roles: Roles, threshold: Threshold | None, outcomes: Sequence[str] = ()
) -> Usage:
    """`outcomes` are the columns of all the study's outcomes, where it has several."""
    unread = (roles.treatment, roles.outcome, roles.event, roles.id)
    return Usage(
        safe_range=study.safe_range,
        id=roles.id,
        groups=roles.groups,
        propensity=roles.propensity,
        missing=study.read.missing,
        risk=study.risk,
        correlation=study.correlation,
        interval=study.interval,
        costs=roles.costs or None,
        better=study.better,
        threshold=threshold,
        also={
            name: Aim(keys.safe_range, keys.risk, keys.worth)
            for name, keys in zip(outcomes[1:], study.also.values(), strict=True)
        },
        recode={
            name: codes
            for name, codes in roles.recode.items()
            if name in roles.columns and name not in unread
        },
    )
