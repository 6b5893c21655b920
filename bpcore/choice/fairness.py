"""Look for the kind of person whom the bounds miss most, allowing for the search."""

import math

import numpy as np

from bpcore.answers.model import ArmModel, MissedKind
from bpcore.inputs.encoder import Encoder
from bpcore.inputs.names import quote
from bpcore.numerics.arrays import Bools
from bpcore.numerics.splits import generator, one_row_each
from bpcore.rules.conditions import state_rule
from bpcore.rules.search import Aim, RuleSearch
from bpcore.settings import Settings
from bpcore.weights.rows import Rows

_ALPHA = 0.05
_PEOPLE = 20_000
_FEWEST_PEOPLE = 20
# The odds of a miss that the search looks for, as multiples of the required ones. The higher
# finds a small kind sooner, and only the lower can find one that is missed twice as often.
_ODDS = (2.0, 4.0)


def most_missed(
    rows: Rows, arm: int, missed: Bools, encoder: Encoder, settings: Settings
) -> MissedKind | None:
    """`missed` is for the arm's own rows, held out. The evidence is judged as for a gap."""
    own, fcr = np.flatnonzero(rows.arm == arm), settings.fcr
    people = one_row_each(rows.person[own], _PEOPLE, generator(settings.seed, "most missed"))
    X, missed = rows.X[own[people]], missed[people]
    by_odds = [missed * math.log(odds) - math.log(1 + (odds - 1) * fcr) for odds in _ODDS]
    needed = math.log(len(_ODDS) * rows.propensity.shape[1] / _ALPHA)
    aims = [Aim.total(ratios) for ratios in by_odds if ratios[missed].sum() > needed]
    if not aims:
        return None
    steer, search = Aim.contrast(missed.astype(float), _FEWEST_PEOPLE), RuleSearch(X)
    found = [
        (aim.of(one.inside) - one.cost, one) for aim in aims for one in search.boxes(steer, aim, 2)
    ]
    evidence, best = max(found, key=lambda pair: pair[0], default=(0.0, None))
    if best is None or evidence <= needed:
        return None
    rule = state_rule(best.conditions, X, encoder)
    return MissedKind(rule, int(best.inside.sum()), float(missed[best.inside].mean()))


def missed_warnings(labels: tuple[str, ...], arms: tuple[ArmModel, ...], fcr: float) -> list[str]:
    return [
        f"In arm {quote(label)} the bounds miss {kind.fcr:.1%} of the people with "
        f"{kind.rule.words}, where {fcr:.1%} is required overall. To have it hold for them too, "
        "make them a group and calibrate within groups."
        for label, arm in zip(labels, arms, strict=True)
        if (kind := arm.most_missed) is not None
    ]
