"""Keep the model of each person from contradicting the average effect.

The average is doubly robust, and the model is not. Where the people's mean predicted effect lies
outside the average's interval, each arm's predictions are shifted until their mean is the
average's, as in targeted learning (van der Laan and Rubin, 2006).
"""

import numpy as np
import scipy

from bpcore.data.figures import figure
from bpcore.data.names import listing, quote
from bpcore.diagnostics.overlap import Records
from bpcore.effects.aipw import AIPW
from bpcore.learners.location_scale import OutcomePredictions
from bpcore.numerics.arrays import Floats
from bpcore.outcome.model import Distribution, OutcomeModel, means

# Of the outcome's standard deviation: a disagreement too small to matter to anyone.
_NEGLIGIBLE = 0.02
# A limit on the search, in doublings of the offset.
_DOUBLINGS = 12


def targeted(
    aipw: AIPW,
    model: OutcomeModel,
    distribution: Distribution,
    people: OutcomePredictions,
    weights: Floats | None,
    moves_bounds: bool,
) -> tuple[Floats | None, tuple[str, ...]]:
    """An offset for each arm and a warning, or neither where the two agree."""
    arms, found = aipw.rows.data.arms, np.average(means(distribution, people), 0, weights)
    effects = [aipw.effect(arm) for arm in range(1, len(arms))]
    slack = _NEGLIGIBLE * np.nanstd(aipw.values)
    apart = [
        (arm, effect)
        for arm, effect in enumerate(effects, 1)
        if not effect.low - slack <= found[arm] - found[0] <= effect.high + slack
    ]
    if not apart or not np.isfinite([effect.estimate for effect in effects]).all():
        return None, ()

    def offset(arm: int) -> float:
        wanted = aipw.mean((1.0, arm)).estimate

        def excess(by: float) -> float:
            shifted = model.shifted(people, np.full((1, 1), by))
            return float(np.average(distribution.mean(shifted, arm), weights=weights) - wanted)

        # An offset may be in the outcome's units or on the log hazard, so its size is searched for.
        first = abs(found[arm] - wanted) * 1e-3 / (abs(excess(1e-3) - excess(0)) + 1e-300)
        for reach in first * 2.0 ** np.arange(1, _DOUBLINGS):
            if np.isfinite(reach) and excess(-reach) * excess(reach) < 0:
                return float(scipy.optimize.brentq(excess, -reach, reach, xtol=reach * 1e-4))
        return 0.0

    bounds = (
        "The bounds were moved with them."
        if moves_bounds
        else "The bounds were left as they were calibrated, so choose between arms by a risk."
    )
    arm, effect = apart[0]
    warning = (
        f"The model of each person gave arm {quote(arms[arm])} a mean effect of "
        f"{figure(found[arm] - found[0], 3)}, outside the average effect's interval of "
        f"{figure(effect.low, 3)} to {figure(effect.high, 3)}. The average adjusts more fully for "
        f"confounding, so every mean and chance was shifted to agree with it. {bounds}"
    )
    return np.array([offset(arm) for arm in range(len(arms))]), (warning,)


def missed_groups(aipw: AIPW, expected: Floats, effects: Records) -> list[str]:
    """A warning, where a group's effect is clear and the people's model has its sign wrong."""
    data, missed = aipw.rows.data, {}
    for one in (one for one in effects if one["group"] is not None):
        own = expected[data.group == data.group_labels.index(one["group"])]
        predicted = np.mean(own[:, data.arms.index(one["arm"])] - own[:, 0]) if len(own) else 0.0
        # A further third of the interval, since there may be many groups.
        margin = (one["high"] - one["low"]) / 6
        if (one["low"] > margin and predicted < 0) or (one["high"] < -margin and predicted > 0):
            missed[one["group"]] = one["arm"]
    if not missed:
        return []
    mend = "Go by the simple rule for them"
    if data.group_column is None:
        mend = "If the groups are known before treatment, make their column a covariate too"
    return [
        f"The recommendations are in doubt for the group {listing(missed)}: the model of each "
        f"person has the effect of arm {quote(next(iter(missed.values())))} there the wrong way "
        f"round. {mend}."
    ]
