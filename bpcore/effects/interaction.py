"""Whether an arm's effect differs between groups: a Wald test of their differences.

The covariance comes from each unit's influence, so a cluster may span groups. It is itself an
estimate, and the statistic is therefore referred to Hotelling's T squared, with degrees of freedom
from the units' leverage (Pustejovsky and Tipton, 2018).
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import fdtrc

from bpcore.effects.aipw import Sampled

# By judgement: with fewer effective units than this in an arm, a group's variance is a guess.
_FEWEST_UNITS = 4


def can_be_compared(effect: Sampled) -> bool:
    return effect.units >= _FEWEST_UNITS - 1e-9 and effect.error > 0


def interaction_p_value(effects: Sequence[Sampled]) -> float:
    """NaN where there are not two groups, or too few units for so many."""
    if (count := len(effects) - 1) < 1:
        return math.nan
    influence = np.column_stack([one.influence for one in effects])
    covariance = influence.T @ influence + np.diag([one.more_variance for one in effects])
    contrasts = np.eye(count + 1)[1:] - np.eye(count + 1)[0]

    def precision(of: np.ndarray) -> np.ndarray:
        return contrasts.T @ np.linalg.pinv(contrasts @ of @ contrasts.T) @ contrasts

    estimates = np.array([one.estimate for one in effects])
    wald = estimates @ precision(covariance) @ estimates
    # Each unit's part of each group's variance, if all outcomes varied alike.
    parts = np.column_stack([one.leverage for one in effects])
    working = precision(np.diag(parts.sum(axis=0)))
    unsteady = ((parts @ working**2) * parts).sum() + ((parts @ working.diagonal()) ** 2).sum()
    # Each of the two arms' means takes one.
    freedom = count * (count + 1) / unsteady - 2
    if (left := freedom - count + 1) < 1:
        return math.nan
    return float(fdtrc(count, left, max(wald, 0.0) * left / (freedom * count)))
