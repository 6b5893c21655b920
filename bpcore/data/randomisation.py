"""Check the claim that everyone had the same known chances, which is easily typed."""

from statistics import NormalDist

import numpy as np

from bpcore.data.cohort import Cohort
from bpcore.data.names import listing, quote
from bpcore.numerics.arrays import Floats

# The most that a true claim is doubted, over all the arms and covariates (Bonferroni).
_LEVEL = 0.001


def randomisation_warnings(cohort: Cohort) -> list[str]:
    """Score tests that each arm's share is as stated, and that it varies with no covariate.

    They are for rows as they were given: a confounding rule breaks the claim on purpose.
    """
    if cohort.known_propensity is None or np.ptp(cohort.known_propensity, axis=0).any():
        return []
    weight, chances = cohort.sample_weight, cohort.known_propensity[0]
    had = cohort.arm[:, None] == np.arange(len(chances))
    shares = np.average(had, axis=0, weights=weight)
    limit = -NormalDist().inv_cdf(_LEVEL / 2 / len(chances) / (1 + cohort.X.shape[1]))

    def is_off(x: Floats, arm: int, chance: float) -> bool:
        by_unit = np.bincount(cohort.unit, weight * x * (had[:, arm] - chance))
        # Either variance alone is too small where few people have the covariate.
        null = chance * (1 - chance) * np.square(np.bincount(cohort.unit, weight * x)).sum()
        return bool(by_unit.sum() ** 2 > limit**2 * max(null, by_unit @ by_unit))

    # With two arms, the control's test is the other's.
    arms = range(len(chances) == 2, len(chances))
    harm = "The weights take that as given, so the effect may be biased and the bounds may miss."
    found = [
        f"`propensity` gives the arm {quote(cohort.arms[arm])} a chance of {chances[arm]:.0%}, "
        f"and {shares[arm]:.0%} of the rows had it, which chance does not explain. {harm} "
        "Correct it, or leave it out to have it estimated."
        for arm in arms
        if is_off(np.ones(len(weight)), arm, chances[arm])
    ][:1]
    predictive = {
        cohort.encoder.columns[column]: None
        for x, column in zip(cohort.X.T, cohort.encoder.feature_column, strict=True)
        if np.ptp(x)
        and any(is_off(x - np.average(x, weights=weight), arm, shares[arm]) for arm in arms)
    }
    if predictive:
        found.append(
            f"`propensity` gives everyone the same chances, but who had which arm depends on "
            f"{listing(predictive)}. {harm} If the treatment was not randomised, or its chances "
            "differed, leave `propensity` out or give it a column. If such a covariate was "
            "recorded after treatment, exclude it."
        )
    return found
