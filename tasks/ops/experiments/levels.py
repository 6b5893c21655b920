"""BP at several required FCRs from one training, since its grid does not depend on them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from bpcore import FCRNotMetError, PotentialOutcomeBounds, SolverError
from bpcore.settings import Settings
from bpcore.stages import (
    Search,
    Trial,
    Weighting,
    check_enough_rows,
    prepare_search,
    train_candidate,
    validate,
)


def recalibrate(
    weighting: Weighting, search: Search, trials: Sequence[Trial], **changes: Any
) -> PotentialOutcomeBounds:
    """What `fit` would give, or raise, with other values of settings that training never reads."""
    settings = replace(search.settings, **changes)
    unflagged_only = weighting.unflagged_only(settings.fcr)
    rows, reserved = search.rows.covering(unflagged_only), search.reserved
    reserved = reserved and (reserved[0].covering(unflagged_only), *reserved[1:])
    check_enough_rows(weighting, reserved[0] if reserved else rows, settings)
    search = replace(search, settings=settings, rows=rows, reserved=reserved)
    return PotentialOutcomeBounds.from_stages(search, trials, validate(search, trials))


def fit_levels(
    weighting: Weighting, settings: Settings, levels: Sequence[float]
) -> dict[float, PotentialOutcomeBounds | str]:
    """For each level, the model that `fit` would give, or the reason it would refuse."""
    try:
        search = prepare_search(weighting, replace(settings, fcr=max(levels)))
    except FCRNotMetError as error:
        return dict.fromkeys(levels, str(error))
    trials = [train_candidate(search, candidate) for candidate in search.candidates]
    fitted: dict[float, PotentialOutcomeBounds | str] = {}
    for level in levels:
        try:
            fitted[level] = recalibrate(weighting, search, trials, fcr=level)
        except (FCRNotMetError, SolverError) as error:
            fitted[level] = str(error)
    return fitted
