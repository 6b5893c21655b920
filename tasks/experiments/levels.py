"""BP at several required FCRs from one training, since its grid does not depend on them."""

from collections.abc import Sequence
from dataclasses import replace

from bpcore import FCRNotMetError, PotentialOutcomeBounds, SolverError
from bpcore.inputs.cohort import Cohort
from bpcore.search import prepare_search, train_candidate
from bpcore.settings import Settings
from bpcore.sufficiency import check_enough_rows
from bpcore.validation import validate
from bpcore.weighting import Weighting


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
        at = replace(search, settings=replace(settings, fcr=level))
        try:
            check_enough_rows(cohort, at.rows, at.reserved or at.rows, at.settings)
            fitted[level] = PotentialOutcomeBounds.from_stages(at, trials, validate(at, trials))
        except (FCRNotMetError, SolverError) as error:
            fitted[level] = str(error)
    return fitted
