"""The propensity stage: draw the splits, fit each nuisance model on them, and weigh the rows."""

from dataclasses import replace

import numpy as np

from bpcore.data.cohort import Cohort
from bpcore.data.context import context_blocks
from bpcore.data.labels import match_labels
from bpcore.data.names import listing, quote
from bpcore.data.settling import settle_outcomes
from bpcore.data.splits import CALIBRATION, FIT, PROPENSITY, Splits, draw_splits
from bpcore.errors import FCRNotMetError, InputError
from bpcore.nuisance.assignment import fit_assignment, row_limit
from bpcore.nuisance.context import FittedContext, fit_context
from bpcore.nuisance.density_ratio import fit_density_ratio
from bpcore.nuisance.observation import fit_observation
from bpcore.nuisance.present import change_in_words, fit_change, since_change, telling_of
from bpcore.nuisance.propensity import is_learnable
from bpcore.nuisance.retention import ConfoundingRule, Retention
from bpcore.nuisance.tilting import observed_in_context, with_context
from bpcore.nuisance.weighting import SPARE, UNSEEN, Earlier, SharedFit, Weighting
from bpcore.numerics.arrays import Bools, Ints
from bpcore.numerics.splits import at_most, generator, renumbered
from bpcore.numerics.threads import one_thread
from bpcore.outcome.kinds import OutcomeKind, find_outcome
from bpcore.outcome.model import Pilot
from bpcore.outcome.scale_choice import choose_scale
from bpcore.settings import WeightingSettings
from bpcore.weights import EVERYONE, OVERLAP, Population, left_out

# Limits on time and memory.
_MAX_FIT_ROWS = 200_000
_MAX_PROPENSITY_ROWS = 100_000


@one_thread()
def fit_weighting(
    cohort: Cohort,
    settings: WeightingSettings,
    rule: ConfoundingRule | None = None,
    shared: SharedFit | None = None,
) -> Weighting:
    """`rule` is what thinned these rows, if anything did. `shared` is from another outcome of
    these rows, or of more."""
    population = _population(settings.population, cohort.arms)
    if cohort.target is not None and population != EVERYONE:
        raise InputError("target does not combine with population. Leave one of them out.")
    if shared is None:
        splits = draw_splits(
            cohort,
            settings.seed,
            holdout=settings.holdout,
            calibration_rows=settings.reserve_calibration_rows,
            few_folds=settings.few_folds,
        )
    else:
        splits = shared.splits.take(shared.position.searchsorted(cohort.position))
    cohort = settle_outcomes(cohort, splits.training)
    retention = Retention.of(rule, cohort) if rule else None
    transform, said = choose_scale(cohort, splits, settings.scale, settings.seed)
    outcome, _ = find_outcome(cohort, splits.training, transform=transform)
    piloted, pilot = _fit_pilot(cohort, splits, outcome, settings.seed)
    if pilot is None or (change := fit_change(cohort.take(piloted), pilot, settings.seed)) is None:
        context = fit_context(cohort, np.flatnonzero(piloted), pilot) if pilot else None
        known = shared if shared and len(shared.position) == len(cohort) else None
        weighting = _fit_on(cohort, splits, population, retention, context, settings, known)
        return replace(weighting, transform=transform, scale_notes=said)
    assert cohort.date is not None
    current, told = cohort.date >= change.since, change_in_words(cohort, change)
    with telling_of(told):
        since = since_change(cohort, outcome, change)
        context = fit_context(since, np.flatnonzero(piloted[current]), pilot.take(current[piloted]))
        weighting = _fit_on(since, splits.take(current), population, retention, context, settings)
    earlier = Earlier(cohort.take(~current), splits.take(~current), told)
    whole = SharedFit(cohort.position, splits, None)
    return replace(weighting, earlier=earlier, transform=transform, scale_notes=said, shared=whole)


def _fit_pilot(
    cohort: Cohort, splits: Splits, outcome: OutcomeKind, seed: int
) -> tuple[Bools, Pilot | None]:
    """Only where there are dates or clusters to look into. It sees no calibration row."""
    rows = np.flatnonzero(splits.training & cohort.recorded)
    rows = at_most(rows, row_limit(cohort, _MAX_PROPENSITY_ROWS), generator(seed, "pilot rows"))
    piloted, fold = np.isin(np.arange(len(cohort)), rows), renumbered(splits.fold[rows])
    if not (len(rows) and context_blocks(cohort)):
        return piloted, None
    # Too few rows to cross-fit are refused later, with the reason.
    if not is_learnable(np.eye(cohort.arm_count)[cohort.arm[rows]], fold):
        return piloted, None
    return piloted, outcome.pilot(cohort.take(rows).with_dose(), fold, seed)


def _fit_on(
    cohort: Cohort,
    splits: Splits,
    population: Population,
    retention: Retention | None,
    context: FittedContext | None,
    settings: WeightingSettings,
    shared: SharedFit | None = None,
) -> Weighting:
    seed, rng = settings.seed, generator(settings.seed, "propensity")
    rows = np.flatnonzero(splits.for_propensity)
    if not len(rows := at_most(rows, row_limit(cohort, _MAX_PROPENSITY_ROWS), rng)):
        raise FCRNotMetError("No row is left to train on. What would help: more rows.")
    assignment = shared.assignment if shared else None
    models, predicted = assignment = assignment or fit_assignment(
        cohort, splits, rows, population, retention, settings
    )
    reached, followed = None, cohort
    if context is not None:
        models, blind = replace(models, context=context.effect), predicted.propensity
        predicted = with_context(cohort, rows, predicted, context)
        # Who is observed is learnt from rows in which the arms' dates are alike, as when weighted.
        balancing = (blind / predicted.propensity.clip(1e-300))[cohort.own]
        followed = replace(cohort, sample_weight=cohort.sample_weight * balancing)
    if cohort.target is not None:
        # The rows as they stand for everyone, which undoes any `confound` rule.
        people = models.weigh(cohort, predicted).weights.population * cohort.rows_a_person
        ratio, own, reached = fit_density_ratio(replace(cohort, sample_weight=people), splits, seed)
        models, predicted = replace(models, target=ratio), replace(predicted, density_ratio=own)
    if not cohort.seen.all():
        observation, observed = fit_observation(followed, rows, splits.fold[rows], seed, rng)
        models = replace(models, observation=observation)
        predicted = replace(
            predicted,
            recorded=observed.recorded,
            observed=observed.own,
            observed_to_end=observed.to_the_end,
            rarely_observed=observation.rarely_observed(cohort.X, observed.to_the_end),
        )
        predicted = observed_in_context(cohort, rows, predicted, context)
    outside = left_out(population, predicted.rare) & (population == OVERLAP)
    if outside.all():
        raise FCRNotMetError(
            "The population 'overlap' is empty: for everyone, some arm is rare. Leave out any "
            "covariate that gives away the treatment, or compare fewer arms."
        )
    weighting = Weighting.of(
        cohort, splits, _uses(cohort, splits, outside, seed), models, predicted, reached
    )
    return replace(weighting, shared=SharedFit(cohort.position, splits, assignment))


def _uses(cohort: Cohort, splits: Splits, outside: Bools, seed: int) -> Ints:
    """The rows' roles, less those that are too many, have no outcome or lie `outside`."""
    role, rng = splits.role.copy(), generator(seed, "spare rows")
    limit = row_limit(cohort, _MAX_FIT_ROWS) // cohort.arm_count
    for arm in range(cohort.arm_count):
        rows = np.flatnonzero((role == FIT) & (cohort.arm == arm))
        role[np.setdiff1d(rows, at_most(rows, limit, rng), assume_unique=True)] = SPARE
    role[~cohort.seen & (role == CALIBRATION)] = SPARE
    role[~cohort.seen & (role == FIT)] = UNSEEN
    role[outside & (role != PROPENSITY)] = SPARE
    return role


def _population(named: str, arms: tuple[str, ...]) -> Population:
    if named in (EVERYONE, OVERLAP):
        return named
    if (arm := int(match_labels([named], arms)[0])) < 0:
        raise InputError(
            f"population is {quote(named)}. Use 'everyone', 'overlap' or one of the arms: "
            f"{listing(arms)}."
        )
    return arm
