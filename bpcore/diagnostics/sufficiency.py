"""Refuse a fit whose rows cannot support the required FCR."""

import math
from dataclasses import replace

import numpy as np

from bpcore.conformal.clustering import design_effect
from bpcore.conformal.rule import (
    Evidence,
    Requirement,
    shortfall,
    typical_weight,
    weighted_quantiles,
)
from bpcore.data.cohort import Cohort
from bpcore.data.figures import round_up
from bpcore.data.names import quote
from bpcore.data.splits import CALIBRATION, FIT
from bpcore.errors import FCRNotMetError
from bpcore.nuisance.density_ratio import differences
from bpcore.nuisance.present import telling_of
from bpcore.nuisance.weighting import Weighting
from bpcore.numerics.arrays import Floats
from bpcore.settings import Settings
from bpcore.weights import OVERLAP, WeightedRows

# By judgement, the fewest that an arm's learners can be cross-fitted on.
_FEWEST_PEOPLE, _FEWEST_CLUSTERS = 10, 4
# The heaviest people, up to this part of the FCR in all, cannot by themselves make it fail.
_NEGLIGIBLE = 0.2
# To choose people by something that the treatment changed can turn its effect round.
ONLY_IF_EARLIER = "but only if every covariate was known before treatment"


def requirement(settings: Settings) -> Requirement:
    return Requirement(settings.fcr, settings.confidence, settings.hidden_confounding)


def evidence_of(rows: WeightedRows, arm: int, scores: Floats, fcr: float) -> Evidence:
    """The scores of one arm's rows, with all that the margin needs to know of their weights."""
    own, heaviest = rows.arm == arm, None
    # People who might have been in the arm count too: a sample can lack its heaviest kind.
    if (guaranteed := rows.weights.pooled * rows.covered[:, arm]).any():
        level = np.array([1 - _NEGLIGIBLE * fcr])
        heaviest = float(weighted_quantiles(rows.weights.potential[:, arm], guaranteed, level)[0])
    return Evidence(
        scores,
        rows.weights.importance[own],
        rows.data.unit[own],
        rows.weights.own_arm[own],
        heaviest,
    )


def counts_members(rows: WeightedRows, settings: Settings) -> bool:
    """Whether a cluster counts for as many people as its members' likeness allows. A guarantee
    must count it as one."""
    return rows.data.clustered and settings.calibration != "split" and settings.confidence is None


def _fewest_units(rows: WeightedRows) -> int:
    return _FEWEST_CLUSTERS if rows.data.clustered else _FEWEST_PEOPLE


def _design_effect(rows: WeightedRows, arm: int, settings: Settings) -> float | None:
    """The least that clusters can multiply a new person's weight by, before any row is scored."""
    if not rows.data.clustered:
        return None
    own, correlation = rows.arm == arm, 0.0 if counts_members(rows, settings) else 1.0
    return design_effect(rows.weights.importance[own], rows.data.unit[own], correlation)


def usual_weight(rows: WeightedRows, arm: int, settings: Settings) -> float:
    """The weight of a new row for which a finite bound must exist."""
    own = rows.arm == arm
    if settings.calibration == "split" and len(rows):
        median = float(np.median(rows.weights.potential[:, arm]))
        return median * (_design_effect(rows, arm, settings) or 1.0)
    return typical_weight(
        rows.weights.importance[own],
        None if counts_members(rows, settings) else rows.data.unit[own],
    )


def _shortfalls(calibration: WeightedRows, settings: Settings) -> Floats:
    """For each arm, how many times as many rows as set its margin now it would need."""
    factors = []
    for arm in range(calibration.arm_count):
        evidence = evidence_of(
            calibration, arm, calibration.data.y[calibration.arm == arm], settings.fcr
        )
        evidence = replace(evidence, design_effect=_design_effect(calibration, arm, settings))
        factors.append(
            shortfall(evidence, usual_weight(calibration, arm, settings), requirement(settings))
        )
    return np.array(factors)


def calibration_rows(weighting: Weighting, settings: Settings) -> WeightedRows[Cohort]:
    """The rows that may set the margin."""
    role = CALIBRATION if settings.calibration == "split" else FIT
    return weighting.select(weighting.in_role(role), settings.fcr)


def _people_to_fit(weighting: Weighting) -> list[int]:
    rows, fit = weighting.rows, weighting.role == FIT
    return [
        len(np.unique(rows.data.unit[fit & (rows.arm == arm)])) for arm in range(rows.arm_count)
    ]


def lowest_fcr(weighting: Weighting, settings: Settings) -> float:
    """About the lowest FCR that these rows support; infinite where there is none."""
    if min(_people_to_fit(weighting)) < _fewest_units(weighting.rows):
        return math.inf
    factors = _shortfalls(calibration_rows(weighting, settings), settings)
    lowest = settings.fcr * factors.max()
    if settings.confidence is None and math.isfinite(lowest):
        lowest /= 1 - settings.fcr + lowest  # the rows needed go with (1 - fcr) / fcr
    return round_up(lowest) if lowest <= 0.99 else math.inf


def better_populations(weighting: Weighting, settings: Settings) -> list[str]:
    """The other populations, in words, for which the rows suffice and overlap is good."""
    if weighting.models.target is not None:
        return []
    named: dict[str | int, str] = {OVERLAP: "'overlap' (people for whom no arm is rare)"}
    for arm, label in enumerate(weighting.rows.data.arms):
        named[arm] = f"{quote(label)} (people like those who had it)"
    better = []
    for population, words in named.items():
        other = weighting.for_population(population)
        if population == weighting.models.population or not other.rows.weights.population.any():
            continue
        overlaps = not other.unflagged_only(settings.fcr).any()
        if overlaps and _shortfalls(calibration_rows(other, settings), settings).max() <= 1:
            better.append(f"population {words}")
    return better


def check_enough_rows(
    weighting: Weighting, calibration: WeightedRows[Cohort], settings: Settings
) -> None:
    """`calibration` holds the rows that will set the margin."""
    problems, reachable, fewest = [], 0.0, _fewest_units(calibration)
    by_arm = zip(
        calibration.data.arms,
        _shortfalls(calibration, settings),
        _people_to_fit(weighting),
        strict=True,
    )
    for arm, (label, factor, people) in enumerate(by_arm):
        own, total = calibration.arm == arm, int((weighting.rows.arm == arm).sum())
        if factor <= 1 and people >= fewest:
            continue
        if people >= fewest and own.any():
            reachable = max(reachable, settings.fcr * factor)
        else:
            reachable = math.inf
        factor = max(factor, fewest / max(people, 0.5))
        clusters = f" in {people:,} clusters" * calibration.data.clustered
        needed = total * factor if math.isfinite(factor) else 3 / settings.fcr
        problems.append(
            f"Arm {quote(label)} has {total:,} rows{clusters}, which count as "
            f"{calibration.take(own).effective_rows:.0f} effective rows for "
            f"setting the margin; it needs about {round_up(needed):,.0f} rows."
        )
    if problems:
        remedies = _remedies(settings, reachable, calibration.data.clustered)
        if math.isfinite(reachable):
            better = better_populations(weighting, settings)
            remedies = [f"{' or '.join(better)}, {ONLY_IF_EARLIER}"] * bool(better) + remedies
        if calibration.data.target is not None:
            problems.append(
                f"The rows are weighted for the target. {differences(calibration.data)}"
            )
        with telling_of(weighting.earlier.told if weighting.earlier else ""):
            raise FCRNotMetError(
                f"Too few rows for a required FCR of {settings.fcr:g}. {' '.join(problems)} "
                f"What would help: {'; '.join(remedies)}."
            )


def _remedies(settings: Settings, reachable: float, clustered: bool) -> list[str]:
    options = {
        "more clusters" if clustered else "more rows": True,
        "a higher FCR": reachable >= 0.5,
        "calibration 'cross', which uses every row": settings.calibration == "split",
        "cross-fitted propensities in place of the held-out half": settings.weighting.holdout,
        "a lower confidence, which is a weaker requirement": settings.confidence is not None,
        "less hidden confounding, if that is believable": settings.hidden_confounding > 1,
    }
    best = []
    if reachable < 0.5:
        best = [f"an FCR of {round_up(reachable):.2g}, about the best that these rows support"]
    return best + [remedy for remedy, applies in options.items() if applies]
