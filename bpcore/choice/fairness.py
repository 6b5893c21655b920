"""Look for the kind of person whom the bounds miss most, allowing for the search."""

import math

import numpy as np

from bpcore.answers.model import MissedKind
from bpcore.inputs.encoder import Encoder
from bpcore.numerics.arrays import Bools
from bpcore.numerics.splits import generator, one_row_each
from bpcore.rules.conditions import state_rule
from bpcore.rules.search import Aim, RuleSearch
from bpcore.settings import Settings
from bpcore.weights.rows import Rows

_ALPHA = 0.05
_PEOPLE = 20_000
_FEWEST_PEOPLE = 20
# The odds of a miss that the search looks for, as a multiple of the required ones.
_ODDS = 4.0


def most_missed(
    rows: Rows, arm: int, missed: Bools, encoder: Encoder, settings: Settings
) -> MissedKind | None:
    """`missed` is for the arm's own rows, held out. The evidence is judged as for a gap."""
    own, fcr = np.flatnonzero(rows.arm == arm), settings.fcr
    people = one_row_each(rows.person[own], _PEOPLE, generator(settings.seed, "most missed"))
    X, missed = rows.X[own[people]], missed[people]
    ratios = missed * math.log(_ODDS) - math.log(1 + (_ODDS - 1) * fcr)
    needed = math.log(rows.propensity.shape[1] / _ALPHA)
    if ratios[missed].sum() <= needed:
        return None
    steer, aim = Aim.contrast(missed.astype(float), _FEWEST_PEOPLE), Aim.total(ratios)
    found = [(aim.of(one.inside) - one.cost, one) for one in RuleSearch(X).boxes(steer, aim, 2)]
    evidence, best = max(found, key=lambda pair: pair[0], default=(0.0, None))
    if best is None or evidence <= needed:
        return None
    rule = state_rule(best.conditions, X, encoder)
    return MissedKind(rule, int(best.inside.sum()), float(missed[best.inside].mean()))
