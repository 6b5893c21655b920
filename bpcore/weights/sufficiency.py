"""Refuse a fit whose rows cannot support the required FCR."""

import math

import numpy as np

from bpcore.conformal.rule import Requirement, effective_rows, shortfall, typical_weight
from bpcore.errors import FCRNotMetError
from bpcore.inputs.cohort import Cohort
from bpcore.inputs.names import quote
from bpcore.settings import Settings
from bpcore.weights.rows import Rows

_FEWEST_PEOPLE = 10


def requirement(settings: Settings) -> Requirement:
    return Requirement(settings.fcr, settings.confidence, settings.hidden_confounding)


def usual_weight(rows: Rows, arm: int, settings: Settings) -> float:
    """The weight of a new row for which a finite bound must exist."""
    if settings.calibration == "split" and len(rows.y):
        return float(1 / max(np.median(rows.propensity[:, arm]), 1e-12))
    own = rows.arm == arm
    return typical_weight(rows.weight[own], rows.person[own])


def check_enough_rows(cohort: Cohort, fit: Rows, judge: Rows, settings: Settings) -> None:
    """`judge` holds the rows that will set the margin."""
    problems, reachable = [], 0.0
    for arm, label in enumerate(cohort.arms):
        own, total = judge.arm == arm, int((cohort.arm == arm).sum())
        weights, person = judge.weight[own], judge.person[own]
        new_weight = usual_weight(judge, arm, settings)
        factor = shortfall(weights, new_weight, requirement(settings), person)
        people = len(np.unique(fit.person[fit.arm == arm]))
        if factor <= 1 and people >= _FEWEST_PEOPLE:
            continue
        if people >= _FEWEST_PEOPLE and own.any():
            reachable = max(reachable, settings.fcr * factor)
        else:
            reachable = math.inf
        factor = max(factor, _FEWEST_PEOPLE / max(people, 0.5))
        needed = total * factor if math.isfinite(factor) else 3 / settings.fcr
        problems.append(
            f"Arm {quote(label)} has {total:,} rows, which count as "
            f"{effective_rows(weights, person):.0f} effective rows for setting the margin; "
            f"it needs about {_round_up(needed):,.0f} rows."
        )
    if problems:
        raise FCRNotMetError(
            f"Too few rows for a required FCR of {settings.fcr:g}. {' '.join(problems)} "
            f"What would help: {'; '.join(_remedies(settings, reachable))}."
        )


def _round_up(value: float) -> float:
    """To two significant figures."""
    step = 10.0 ** (math.floor(math.log10(value)) - 1)
    return math.ceil(value / step) * step


def _remedies(settings: Settings, reachable: float) -> list[str]:
    options = {
        "more rows": True,
        "a higher FCR": reachable >= 0.5,
        "calibration 'cross', which uses every row": settings.calibration == "split",
        "cross-fitted propensities in place of the held-out half": settings.weighting.holdout,
        "a lower confidence": settings.confidence is not None,
        "less hidden confounding": settings.hidden_confounding > 1,
        "leaving out people who could hardly have had that arm": True,
    }
    best = []
    if reachable < 0.5:
        best = [f"an FCR of {_round_up(reachable):.2g}, about the best that these rows support"]
    return best + [remedy for remedy, applies in options.items() if applies]
