"""A column of groups that is no covariate, and yet drives both the treatment and the outcome.

The effect in everyone then lies apart from the effects in all of its groups (Simpson's paradox).
"""

import numpy as np

from bpcore.data.cohort import Cohort
from bpcore.data.names import quote
from bpcore.effects.aipw import AIPW
from bpcore.effects.trial import Subgroups, TrialFigures
from bpcore.numerics.arrays import Ints
from bpcore.weights import WeightedRows

# The z statistic at which weighted arms differ in a group's share. Chance gives one in 2,000.
_IMBALANCE = 3.5


def confounding_groups(aipw: AIPW, trial: TrialFigures) -> list[str]:
    """A warning for each column on which the weighted arms differ, where that moves an effect by
    more than its standard error."""
    rows, data = aipw.rows, aipw.rows.data
    columns = () if data.subgroup is None else data.subgroup.T
    return [
        f"The average effect may be biased: the arms differ in {quote(found.column)} even after "
        "weighting, and the effects within its groups do not add up to the whole. If it was known "
        "before treatment, make it a covariate too."
        for found, codes in zip(trial.subgroups, columns, strict=True)
        if found.groups and found.column not in data.encoder.columns
        if any(
            _is_unbalanced(rows, codes, arm) and _parts_disagree(rows, codes, trial, found, label)
            for arm, label in enumerate(data.arms[1:], 1)
        )
    ]


def _is_unbalanced(rows: WeightedRows[Cohort], codes: Ints, arm: int) -> bool:
    own, control = (rows.weights.importance * (rows.arm == one) for one in (arm, 0))
    if not (own.any() and control.any()):
        return False
    pulls = own / own.sum() - control / control.sum()
    for code in np.unique(codes):
        centred = (codes == code) - np.average(codes == code, weights=own + control)
        by_unit = np.bincount(rows.data.unit, pulls * centred)
        if abs(by_unit.sum()) > _IMBALANCE * np.linalg.norm(by_unit) + 1e-9:
            return True
    return False


def _parts_disagree(
    rows: WeightedRows[Cohort], codes: Ints, trial: TrialFigures, found: Subgroups, arm: str
) -> bool:
    """A group that lacks an arm has no effect to add, and is left out."""
    effects = np.array([group.effect[arm].estimate for group in found.groups])
    sizes = np.bincount(codes, rows.weights.member, len(effects)) * np.isfinite(effects)
    if not sizes.any():
        return False
    whole = trial.contrasts[arm].mean
    gap = np.average(np.nan_to_num(effects), weights=sizes) - whole.effect.estimate
    return bool(abs(gap) > whole.standard_error)
