"""Fit the outcome model on a weighting's splits, and predict any of its rows out of fold."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bpcore.data.splits import FIT
from bpcore.effects.forecast import Everyone
from bpcore.learners.location_scale import OutcomePredictions
from bpcore.nuisance.context import Offsets
from bpcore.nuisance.weighting import UNSEEN, Weighting
from bpcore.numerics.arrays import Floats, Ints
from bpcore.numerics.cores import for_each
from bpcore.numerics.splits import at_most, generator, renumbered
from bpcore.outcome.kinds import OutcomeKind
from bpcore.outcome.model import FittedOutcome, TrainingSet, as_if_new
from bpcore.settings import Settings
from bpcore.treatment.kinds import TreatmentKind
from bpcore.weights import WeightedRows

# Past these, more rows hardly move an average, or say anything of today.
AVERAGED_ROWS, _EARLIER_ROWS = 100_000, 50_000
_CHUNK_ROWS = 30_000

Pair = tuple[OutcomePredictions, OutcomePredictions]


@dataclass(frozen=True)
class Learnt:
    weighting: Weighting
    treatment: TreatmentKind
    # The weighting's rows that it learnt from, in order. They come first in `training`.
    rows: Ints
    training: TrainingSet
    fitted: FittedOutcome

    def fold_of(self, rows: Ints) -> Ints:
        return self.training.fold[self.rows.searchsorted(rows)]

    def predictions_for(self, rows: Ints) -> Pair:
        """At the levels and as received, never from a model that learnt from the row."""
        place = np.minimum(self.rows.searchsorted(rows), len(self.rows) - 1)
        others = np.flatnonzero(self.rows[place] != rows)
        parts = np.array_split(rows[others], len(others) // _CHUNK_ROWS + 1) if len(others) else ()
        new = for_each(self._predict, parts)
        place[others] = len(self.training.fold) + np.arange(len(others))
        at_levels = self.fitted.at_levels.followed_by([part[0] for part in new]).take(place)
        if self.fitted.as_received is self.fitted.at_levels:
            return at_levels, at_levels
        return at_levels, self.fitted.as_received.followed_by([part[1] for part in new]).take(place)

    def moves(self, rows: WeightedRows, predicted: OutcomePredictions) -> Floats:
        """(rows, arms): how far to move these rows' bounds, so that they are missed as a new
        person's are."""
        return as_if_new(self.fitted.model, rows, predicted).mean - predicted.mean

    def _predict(self, rows: Ints) -> Pair:
        data, model = self.weighting.rows.data.take(rows), self.fitted.model
        propensity = self.weighting.rows.nuisance.modelled[rows]
        at_levels = model.predict(data.X, propensity)
        return at_levels, self.treatment.predict_as_received(model, data, propensity, at_levels)

    def everyone(self, seed: int) -> Everyone:
        weighting, target, of_target = self.weighting, self.weighting.rows.data.target, None
        rows = np.flatnonzero(weighting.rows.weights.population)
        rows = at_most(rows, AVERAGED_ROWS, generator(seed, "averaged rows"))
        if target is not None:
            X = target.X[weighting.reached]
            of_target = self.fitted.model.predict(X, weighting.models.propensity.predict(X))
        fold = weighting.splits.fold[rows]
        return Everyone(
            weighting.rows.take(rows),
            fold,
            self.fitted.model,
            *self.predictions_for(rows),
            of_target,
        )


def learn_outcome(
    weighting: Weighting,
    kept: Ints,
    outcome: OutcomeKind,
    treatment: TreatmentKind,
    settings: Settings,
) -> Learnt:
    """`kept` are the rows of the programs. Censored people have no outcome for those, but the
    learners can use them."""
    if settings.learner is not None:
        outcome.check_learner(settings.learner)
    censored = np.flatnonzero((weighting.role == UNSEEN) & weighting.rows.data.recorded)
    count = math.ceil(len(kept) / len(weighting.in_role(FIT)) * len(censored))
    rows = np.union1d(kept, at_most(censored, count, generator(settings.seed, "censored")))
    training = _training_set(weighting, rows, settings.seed)
    fitted = treatment.fit(outcome, training, weighting.models, settings)
    return Learnt(weighting, treatment, rows, training, fitted)


def _training_set(weighting: Weighting, rows: Ints, seed: int) -> TrainingSet:
    own = weighting.rows.take(rows)
    observed = np.ones(len(own)) if own.nuisance.observed is None else own.nuisance.observed
    none = np.zeros(len(own))
    training = TrainingSet(
        own.data,
        weighting.splits.fold[rows],
        own.nuisance.modelled,
        own.weights.importance,
        observed,
        np.ones(len(own), dtype=bool),
        none if own.nuisance.offset is None else own.nuisance.offset,
        none if own.nuisance.redrawn is None else own.nuisance.redrawn,
        own.data.encoder,
    )
    if (earlier := weighting.earlier) is not None:
        used = np.flatnonzero((earlier.splits.role == FIT) & earlier.data.recorded)
        used = at_most(used, _EARLIER_ROWS, generator(seed, "earlier rows"))
        data, none = earlier.data.take(used), np.zeros(len(used))
        propensity = weighting.models.propensity.predict(data.X)
        context = weighting.models.context
        offsets = context.of(data) if context else Offsets(none, none)
        before = data, earlier.splits.fold[used], propensity, none, none + 1, none > 0
        training = training.followed_by(
            [TrainingSet(*before, offsets.own, offsets.redrawn, training.names)]
        )
    return replace(training, fold=renumbered(training.fold))
