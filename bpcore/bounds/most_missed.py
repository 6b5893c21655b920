"""Look for the kind of person whom the bounds miss most, allowing for the search."""

import math

import numpy as np

from bpcore.conformal.rates import log_bets
from bpcore.conformal.rule import typical_weight
from bpcore.data.cohort import Cohort
from bpcore.data.names import quote
from bpcore.fitted.model import ArmModel, MissedKind
from bpcore.numerics.arrays import Bools
from bpcore.numerics.splits import generator, one_row_each
from bpcore.rules.conditions import state_rule
from bpcore.rules.search import Aim, RuleSearch
from bpcore.settings import Settings
from bpcore.weights import WeightedRows

# The customary chance of a false warning; a limit on time; and by judgement, the smallest kind.
_ALPHA = 0.05
_PEOPLE = 20_000
_FEWEST_PEOPLE = 20
# The odds of a miss that the search looks for, as multiples of the required ones. The higher
# finds a small kind sooner, and only the lower can find one that is missed twice as often.
_ODDS = np.array([2.0, 4.0])


def most_missed(rows: WeightedRows[Cohort], missed: Bools, settings: Settings) -> MissedKind | None:
    """Among one arm's held-out rows that the FCR applies to. Evidence is as in `positivity`."""
    people = one_row_each(rows.data.unit, _PEOPLE, generator(settings.seed, "most missed"))
    # One row speaks for its unit, and so carries the weight of all its rows.
    weights = (rows.weights.importance * np.bincount(rows.data.unit)[rows.data.unit])[people]
    X, missed, weights = rows.data.X[people], missed[people], weights / typical_weight(weights)
    needed = math.log(len(_ODDS) * rows.arm_count / _ALPHA)
    bets = log_bets(missed.astype(float), weights, settings.fcr, _ODDS).T
    aims = [Aim.total(ratios) for ratios in bets if ratios[missed].sum() > needed]
    if not aims:
        return None
    excess = weights * (missed - np.average(missed, weights=weights))
    steer, search = Aim.contrast(excess, _FEWEST_PEOPLE), RuleSearch(X)
    found = [
        (aim.of(one.inside) - one.cost, one) for aim in aims for one in search.boxes(steer, aim, 2)
    ]
    evidence, best = max(found, key=lambda pair: pair[0], default=(0.0, None))
    if best is None or evidence <= needed:
        return None
    fcr = float(np.average(missed[best.inside], weights=weights[best.inside]))
    return MissedKind(
        state_rule(best.conditions, X, rows.data.encoder), int(best.inside.sum()), fcr
    )


def missed_warnings(labels: tuple[str, ...], arms: tuple[ArmModel, ...], fcr: float) -> list[str]:
    return [
        f"In arm {quote(label)} the bounds miss {kind.fcr:.1%} of the people with "
        f"{kind.rule.words}, where {fcr:.1%} is required overall. To have it hold for them too, "
        "make them a group and calibrate within groups."
        for label, arm in zip(labels, arms, strict=True)
        if (kind := arm.most_missed) is not None
    ]
