"""The ratio of two risks, with an interval that holds where events are rare.

Each risk gets Wilson's interval on its effective rows. The two are combined, with their
correlation, by the method of variance estimates recovery (Zou and Donner, 2008): a ratio R is in
the interval if 0 is in that of risk - R x control.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy

from bpcore.conformal.rates import Estimate
from bpcore.effects.aipw import AIPW, Sampled

# No ratio further from 1 than e to this power is told from 0 or infinity.
_REACH = 20.0


@dataclass(frozen=True)
class _Risk:
    value: float
    # How far sampling error reaches on each side, and how far hidden confounding does.
    below: float
    above: float
    hidden_below: float
    hidden_above: float
    sampled: Sampled


def risk_ratio(risks: AIPW, arm: int, odds: float = 1.0) -> Estimate:
    """Of the arm to the control. `risks` averages 1 for an event and 0 for none."""
    own, control = _risk(risks, arm, odds), _risk(risks, 0, odds)
    if own is None or control is None or not (own.value or control.value):
        return Estimate(math.nan, 0.0, math.inf)
    errors = own.sampled.error * control.sampled.error
    alike = float(own.sampled.influence @ control.sampled.influence / errors) if errors else 0.0
    inverse = _lowest(control, own, alike)
    return Estimate(
        own.value / control.value if control.value else math.inf,
        _lowest(own, control, alike),
        1 / inverse if inverse else math.inf,
    )


def _risk(risks: AIPW, arm: int, odds: float) -> _Risk | None:
    found, rows = risks.sampled((1.0, arm)), risks.rows
    if found is None or found.units < 2:
        return None
    counted = (rows.arm == arm) & (rows.weights.importance > 0)
    # With no event at all, whatever the model adds is noise.
    value = float(np.clip(found.estimate, 0, 1)) * bool((risks.values[counted] > 0).any())
    # One event and one non-event are added, or a risk of 0 would seem to rest on no rows.
    smoothed = (value * found.rows + 1) / (found.rows + 2)
    count = smoothed * (1 - smoothed) / found.error**2 if found.error else found.rows
    if not 0 < value < 1:
        count = min(count, found.units)
    added = found.critical**2
    centre = (count * value + added / 2) / (count + added)
    half = math.sqrt(added * (count * value * (1 - value) + added / 4)) / (count + added)
    return _Risk(
        value,
        min(max(value - centre + half, 0.0), value),
        centre + half - value,
        *risks.hidden((1.0, arm), odds=odds),
        found,
    )


def _lowest(top: _Risk, bottom: _Risk, correlation: float) -> float:
    least, most = top.value - top.hidden_below, bottom.value + bottom.hidden_above

    def excess(log_ratio: float) -> float:
        ratio = math.exp(log_ratio)
        own, other = top.below, ratio * bottom.above
        variance = max(own**2 + other**2 - 2 * correlation * own * other, 0.0)
        return least - ratio * most - math.sqrt(variance)

    if excess(-_REACH) <= 0:
        return 0.0
    if excess(_REACH) >= 0:
        return math.exp(_REACH)
    return math.exp(scipy.optimize.brentq(excess, -_REACH, _REACH))
