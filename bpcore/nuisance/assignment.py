"""Fit what decides a row's arm: the propensity, and where an arm was all but never given."""

from dataclasses import replace

import numpy as np

from bpcore.data.cohort import Cohort
from bpcore.data.splits import Splits
from bpcore.nuisance.models import NuisanceModels, within_clusters
from bpcore.nuisance.positivity import Counts, PositivityViolation, find_violations
from bpcore.nuisance.propensity import (
    PropensityModel,
    constant_propensity,
    fit_balancing,
    fit_propensity,
    is_learnable,
)
from bpcore.nuisance.retention import Retention
from bpcore.numerics.arrays import Floats, Ints
from bpcore.numerics.splits import distinct, generator, one_row_each
from bpcore.settings import WeightingSettings
from bpcore.weights import NuisancePredictions, Population, among_kept

# By judgement: the propensity below which an arm of usual size is rare.
_RARE = 0.05
# Limits on time and memory.
_SEARCHED_PEOPLE = 20_000
_MAX_CELLS = 20_000_000
# The most of an arm's weight that knowing of a violation may put on one row.
_VIOLATION_WEIGHT_SHARE = 0.01


def row_limit(cohort: Cohort, most: int) -> int:
    return min(most, max(10_000, _MAX_CELLS // cohort.X.shape[1]))


def fit_assignment(
    cohort: Cohort,
    splits: Splits,
    rows: Ints,
    population: Population,
    retention: Retention | None,
    settings: WeightingSettings,
) -> tuple[NuisanceModels, NuisancePredictions]:
    """The propensity is learnt from `rows`, as it was before any `confound` rule."""
    kept, known = retention(cohort.X) if retention else None, cohort.known_propensity
    training = cohort.take(rows)
    if kept is not None:
        weight = training.sample_weight / kept[rows][training.own]
        training = replace(training, sample_weight=weight)
    model, held_out, shares = _fit_propensity(training, splits.fold[rows], population, settings)
    modelled, unseen = np.empty((len(cohort), cohort.arm_count)), np.ones(len(cohort), dtype=bool)
    modelled[rows], unseen[rows] = held_out, False
    for chunk in np.array_split(np.flatnonzero(unseen), len(cohort) // 50_000 + 1):
        if len(chunk):
            modelled[chunk] = model.predict(cohort.X[chunk])

    # An arm that few people receive has low propensities throughout, which are no outliers.
    floor, rare_below = settings.clip * np.minimum(1, 5 * shares), np.minimum(_RARE, shares / 5)
    expected = among_kept(modelled if known is None else known, kept)
    models = NuisanceModels(
        floor,
        rare_below,
        population,
        _violations(cohort, splits, expected, rare_below, settings.seed),
        1 / (_VIOLATION_WEIGHT_SHARE * distinct(cohort.unit)),
        propensity=model,
        retention=retention,
    )
    predicted = models.of_treatment(cohort.X, modelled, known, models.violation_floor)
    return models, within_clusters(cohort, predicted)


def _fit_propensity(
    rows: Cohort, fold: Ints, population: Population, settings: WeightingSettings
) -> tuple[PropensityModel, Floats, Floats]:
    """The model, its out-of-fold predictions, and the arms' shares."""
    known = rows.known_propensity
    # Known propensities still need a model that imitates them, to flag and weigh new rows.
    targets = np.eye(rows.arm_count)[rows.arm] if known is None else known
    varies = np.ptp(targets, axis=0).any()
    targets = targets * rows.counts[:, None]
    shares = (targets.sum(axis=0) + 1e-9) / len(rows)
    if not (varies and is_learnable(targets, fold)):
        model = constant_propensity(rows.X.shape[1], shares)
        return model, model.predict(rows.X), shares
    kind = settings.model if known is None else "auto"
    model, held_out = fit_propensity(rows.X, targets, fold, kind, settings.seed, rows.encoder)
    if isinstance(population, int) and known is None:
        model = replace(model, balancing=fit_balancing(rows, held_out, population))
    return model, model.balanced(rows.X, held_out), shares


def _violations(
    cohort: Cohort, splits: Splits, expected: Floats, rare_below: Floats, seed: int
) -> tuple[PositivityViolation, ...]:
    rng, rows = generator(seed, "positivity"), np.flatnonzero(splits.training)
    if (rates := cohort.oversampling) is not None:
        # They are found from counts, which must be in the population's proportions.
        rows = rows[rng.random(len(rows)) * rates[cohort.arm[rows]] < 1]
    people = rows[one_row_each(cohort.unit[rows], row_limit(cohort, _SEARCHED_PEOPLE), rng)]
    X, arms, found = cohort.X[people], cohort.arm_count, []
    for arm in range(arms):
        counts = Counts(X, cohort.arm[people] == arm, expected[people, arm], cohort.randomised)
        found += find_violations(counts, arm, arms, rare_below[arm], cohort.encoder, rng)
    return tuple(found)
