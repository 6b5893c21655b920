"""BP at several required FCRs from one training, since its grid does not depend on them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from bpcore import FCRNotMetError, PotentialOutcomeBounds, SolverError
from bpcore.choice.validation import validate
from bpcore.inputs.cohort import Cohort
from bpcore.settings import Settings
from bpcore.training.search import Search, Trial, prepare_search, train_candidate
from bpcore.weights.sufficiency import check_enough_rows
from bpcore.weights.weighting import Weighting


def recalibrate(
    cohort: Cohort, search: Search, trials: Sequence[Trial], **changes: Any
) -> PotentialOutcomeBounds:
    """What `fit` would give, or raise, with other values of settings that training never reads."""
    search = replace(search, settings=replace(search.settings, **changes))
    check_enough_rows(cohort, search.rows, search.reserved or search.rows, search.settings)
    return PotentialOutcomeBounds.from_stages(search, trials, validate(search, trials))


def fit_levels(
    cohort: Cohort, weighting: Weighting, settings: Settings, levels: Sequence[float]
) -> dict[float, PotentialOutcomeBounds | str]:
    """For each level, the model that `fit` would give, or the reason it would refuse."""
    try:
        search = prepare_search(cohort, weighting, replace(settings, fcr=max(levels)))
    except FCRNotMetError as error:
        return dict.fromkeys(levels, str(error))
    trials = [train_candidate(search, candidate) for candidate in search.candidates]
    fitted: dict[float, PotentialOutcomeBounds | str] = {}
    for level in levels:
        try:
            fitted[level] = recalibrate(cohort, search, trials, fcr=level)
        except (FCRNotMetError, SolverError) as error:
            fitted[level] = str(error)
    return fitted
