"""Refuse a fit whose rows cannot support the required FCR."""

import math

import numpy as np

from bpcore.conformal.rule import Requirement, effective_rows, shortfall, typical_weight
from bpcore.errors import FCRNotMetError
from bpcore.inputs.cohort import Cohort
from bpcore.inputs.names import quote
from bpcore.numerics.arrays import Floats
from bpcore.settings import Settings
from bpcore.weights.overlap import flagged_shares
from bpcore.weights.rows import Rows
from bpcore.weights.weigher import OVERLAP
from bpcore.weights.weighting import CALIBRATION, FIT, Weighting

_FEWEST_PEOPLE = 10


def requirement(settings: Settings) -> Requirement:
    return Requirement(settings.fcr, settings.confidence, settings.hidden_confounding)


def usual_weight(rows: Rows, arm: int, settings: Settings) -> float:
    """The weight of a new row for which a finite bound must exist."""
    if settings.calibration == "split" and len(rows.y):
        return float(np.median(rows.potential[:, arm]))
    own = rows.arm == arm
    return typical_weight(rows.weight[own], rows.person[own])


def _shortfalls(judge: Rows, arms: int, settings: Settings) -> Floats:
    """For each arm, how many times as many rows as set its margin now it would need."""
    factors = []
    for arm in range(arms):
        evidence = judge.evidence(arm, judge.y[judge.arm == arm], settings.fcr)
        factors.append(
            shortfall(evidence, usual_weight(judge, arm, settings), requirement(settings))
        )
    return np.array(factors)


def _judging_rows(cohort: Cohort, weighting: Weighting, settings: Settings) -> Rows:
    role = CALIBRATION if settings.calibration == "split" else FIT
    return Rows.select(cohort, weighting, weighting.rows(role))


def lowest_fcr(cohort: Cohort, weighting: Weighting, settings: Settings) -> float:
    """About the lowest FCR that these rows support; infinite where there is none."""
    fit = weighting.rows(FIT)
    by_arm = (cohort.person[fit[cohort.arm[fit] == arm]] for arm in range(len(cohort.arms)))
    if min(len(np.unique(people)) for people in by_arm) < _FEWEST_PEOPLE:
        return math.inf
    factors = _shortfalls(_judging_rows(cohort, weighting, settings), len(cohort.arms), settings)
    lowest = settings.fcr * factors.max()
    if settings.confidence is None and math.isfinite(lowest):
        lowest /= 1 - settings.fcr + lowest  # the rows needed go with (1 - fcr) / fcr
    return _round_up(lowest) if lowest <= 0.99 else math.inf


def better_populations(cohort: Cohort, weighting: Weighting, settings: Settings) -> list[str]:
    """The other populations, in words, for which the rows suffice and overlap is good."""
    named: dict[str | int, str] = {OVERLAP: "'overlap' (people for whom no arm is rare)"}
    for arm, label in enumerate(cohort.arms):
        named[arm] = f"{quote(label)} (people like those who had it)"
    enough, also_overlapping = [], []
    for population, words in named.items():
        other = weighting.for_population(population)
        standing = other.weigh(cohort).standing
        if population == weighting.weigher.population or not standing.any():
            continue
        judge = _judging_rows(cohort, other, settings)
        if _shortfalls(judge, len(cohort.arms), settings).max() <= 1:
            enough.append(f"population {words}")
            if flagged_shares(other, standing).max() <= settings.fcr:
                also_overlapping.append(enough[-1])
    return also_overlapping or enough


def check_enough_rows(
    cohort: Cohort, fit: Rows, judge: Rows, settings: Settings, weighting: Weighting | None = None
) -> None:
    """`judge` holds the rows that will set the margin. With `weighting`, a refusal names any
    population that would do."""
    problems, reachable = [], 0.0
    factors = _shortfalls(judge, len(cohort.arms), settings)
    for arm, (label, factor) in enumerate(zip(cohort.arms, factors, strict=True)):
        own, total = judge.arm == arm, int((cohort.arm == arm).sum())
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
            f"{effective_rows(judge.weight[own], judge.person[own]):.0f} effective rows for "
            f"setting the margin; it needs about {_round_up(needed):,.0f} rows."
        )
    if problems:
        remedies = _remedies(settings, reachable)
        if weighting is not None and math.isfinite(reachable):
            remedies = better_populations(cohort, weighting, settings) + remedies
        raise FCRNotMetError(
            f"Too few rows for a required FCR of {settings.fcr:g}. {' '.join(problems)} "
            f"What would help: {'; '.join(remedies)}."
        )


def _round_up(value: float) -> float:
    """To two significant figures."""
    step = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / step - 1e-9) * step:.2g}")


def _remedies(settings: Settings, reachable: float) -> list[str]:
    options = {
        "more rows": True,
        "a higher FCR": reachable >= 0.5,
        "calibration 'cross', which uses every row": settings.calibration == "split",
        "cross-fitted propensities in place of the held-out half": settings.weighting.holdout,
        "a lower confidence": settings.confidence is not None,
        "less hidden confounding": settings.hidden_confounding > 1,
    }
    best = []
    if reachable < 0.5:
        best = [f"an FCR of {_round_up(reachable):.2g}, about the best that these rows support"]
    return best + [remedy for remedy, applies in options.items() if applies]
