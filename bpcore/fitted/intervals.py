"""How sure the model is of one person's mean, effect and chance.

An answer's variance is the sum of three parts, and its interval is normal:

- the jackknife over the models that each left out one fold, for the luck of the rows;
- the scatter of the learners around their blend, for the choice of a form;
- the variance of a mean of n / `_UNSEEN_TERMS` rows, for what every learner shrank away.

docs/decisions.md has the coverage, and where it falls short.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from bpcore.effects.forecast import Forecast
from bpcore.errors import InputError
from bpcore.fitted.at_levels import AtLevels
from bpcore.learners.location_scale import OutcomePredictions
from bpcore.numerics.arrays import Floats, Ints
from bpcore.numerics.cores import for_each
from bpcore.numerics.threads import one_thread
from bpcore.outcome.model import OutcomeModel, chances, means

# As if this many slopes in each arm were too weak for any learner to keep. It was set on ACIC 2016,
# IHDP and twelve simulations, and not on ACIC 2017.
_UNSEEN_TERMS = 3.0
# The same with one learner, as for a hazard, where no scatter shows what its form misses.
_UNSEEN_BY_ONE_LEARNER = 9.0
# Enough quantiles to tell a variance, or the mean of a tail.
_LEVELS = (np.arange(64) + 0.5) / 64
# The usual `clip`, and a limit on memory.
_RAREST, _CHUNK_ROWS = 0.01, 32_768


def worst_case(chance: Floats, like_own: Floats, odds: float) -> Floats:
    """The chance is that of people who took the arm, who are the share `like_own` of those asked
    about. For the others, any outcome may be up to `odds` times more or less likely."""
    others = np.maximum(chance / odds, 1 - odds * (1 - chance))
    return like_own * chance + (1 - like_own) * others


def _chunks(predicted: OutcomePredictions) -> list[Ints]:
    return np.array_split(np.arange(len(predicted.mean)), len(predicted.mean) // _CHUNK_ROWS + 1)


def _spread(forecast: Forecast, predicted: OutcomePredictions) -> Floats:
    """(rows, arms, 3): of each person's outcome, the variance, and how far from the mean is that of
    the lower and of the upper tail that hidden confounding could favour."""
    in_tail = np.clip(len(_LEVELS) / (forecast.odds + 1) - np.arange(len(_LEVELS)), 0, 1)
    tails, arms = np.column_stack([in_tail, in_tail[::-1]]) / in_tail.sum(), predicted.mean.shape[1]

    def of(part: OutcomePredictions, arm: int) -> Floats:
        outcomes = forecast.distribution.quantiles(part, arm, _LEVELS)
        outcomes = outcomes - outcomes.mean(axis=1, keepdims=True)
        return np.column_stack([(outcomes**2).mean(axis=1), outcomes @ tails])

    parts = map(predicted.take, _chunks(predicted))
    return np.vstack([np.stack([of(part, arm) for arm in range(arms)], axis=1) for part in parts])


def _beyond_the_quantiles(forecast: Forecast) -> Floats:
    """For each arm, how many times the quantiles' variance the held-out outcomes have. A few huge
    outcomes move every mean, and no fold's model differs by them."""
    held = forecast.held_out
    own = np.arange(len(held.arm)), held.arm
    variance = _spread(forecast, held.predicted)[*own, 0]
    squares = (held.y - means(forecast.distribution, held.predicted)[own]) ** 2
    # Some people's quantiles are all one value.
    ratios = squares / (
        variance + 0.1 * np.median(variance[variance > 0]) if variance.any() else np.inf
    )
    return np.maximum(np.bincount(held.arm, ratios) / np.bincount(held.arm), 1)


@dataclass(frozen=True)
class Intervals:
    """Each answer is shaped (rows, arms, 2), with the control left out of the effects."""

    people: AtLevels
    level: float

    def __post_init__(self) -> None:
        if not self.people.forecast.gives_intervals:
            raise InputError(
                "This model was fitted before intervals for one person existed. Its other answers "
                "still work; fit it again for these."
            )

    def chance(self, ends: tuple[float, float]) -> Floats:
        """Normal in arcsin(sqrt(chance)), where a share of n rows has the variance 1 / 4n."""
        forecast = self.people.forecast

        def angle(predicted: OutcomePredictions) -> Floats:
            return np.arcsin(np.sqrt(chances(forecast.distribution, predicted, ends).clip(0, 1)))

        variance = self._variance(angle) + self._terms / (4 * self._rows)
        angles = self._around(angle(self.people.predicted), variance).clip(0, np.pi / 2)
        low, high = np.moveaxis(np.sin(angles) ** 2, -1, 0)
        usual, odds = self.people.usual_arms, forecast.odds
        return np.stack([worst_case(low, usual, odds), 1 - worst_case(1 - high, usual, odds)], -1)

    def mean(self) -> Floats:
        profile = self.people.model.profile
        if (values := profile.outcome.two_values) is not None:
            return values[0] + np.ptp(values) * self.chance((values[1], np.inf))
        transform, mean = profile.limits.transform, self.people.mean()
        variance = self._variance(lambda predicted: transform(self._means(predicted)))
        variance += self._unseen / transform.slope(mean) ** 2
        ends = transform.inverse(self._around(transform(mean), variance)) + self._hidden
        return ends.clip(profile.limits.low, profile.limits.high)

    def effect(self) -> Floats:
        def effects(predicted: OutcomePredictions) -> Floats:
            found = self._means(predicted)
            return found[:, 1:] - found[:, :1]

        variance = self._variance(effects) + self._unseen[:, 1:] + self._unseen[:, :1]
        hidden = self._hidden[:, 1:] - self._hidden[:, :1, ::-1]
        limits = self.people.model.profile.limits
        most = limits.high - limits.low
        return (self._around(effects(self.people.predicted), variance) + hidden).clip(-most, most)

    def _means(self, predicted: OutcomePredictions) -> Floats:
        return means(self.people.forecast.distribution, predicted)

    def _around(self, centre: Floats, variance: Floats) -> Floats:
        return centre[..., None] + ndtri((1 + self.level) / 2) * np.sqrt(variance)[..., None] * [
            -1,
            1,
        ]

    def _variance(self, answer: Callable[[OutcomePredictions], Floats]) -> Floats:
        by_fold, by_learner = self.people.remembered("perturbed", self._perturbed)
        jackknife = (len(by_fold) - 1) * np.var([answer(one) for one in by_fold], axis=0)
        blended = answer(self.people.predicted)
        return jackknife + sum((answer(one) - blended) ** 2 for one in by_learner)

    @one_thread()
    def _perturbed(self) -> tuple[list[OutcomePredictions], list[OutcomePredictions]]:
        people, model = self.people, self.people.model

        def predicted(other: OutcomeModel) -> OutcomePredictions:
            # A user's learner may refuse no rows.
            if not len(people.X):
                return people.predicted
            propensity = people.bounds.nuisance.modelled
            first, *rest = (
                other.predict(people.X[rows], propensity[rows])
                for rows in _chunks(people.predicted)
            )
            return model.shifted(first.followed_by(rest), people.bounds.offset)

        assert model.outcome_model is not None
        folds, learners = model.outcome_model.perturbed()
        return for_each(predicted, folds), for_each(predicted, learners)

    @property
    def _terms(self) -> float:
        _, by_learner = self.people.remembered("perturbed", self._perturbed)
        return _UNSEEN_TERMS if len(by_learner) > 1 else _UNSEEN_BY_ONE_LEARNER

    @cached_property
    def _rows(self) -> Floats:
        """(rows, arms): each arm's effective rows, and fewer where it is rare for such a person."""
        held, own = self.people.forecast.held_out, self.people.bounds.nuisance.propensity
        rows = np.array([held.effective_rows(held.arm == arm) for arm in range(own.shape[1])])
        return rows * own.clip(_RAREST) * np.mean(1 / held.propensity.clip(_RAREST), axis=0)

    @cached_property
    def _spread(self) -> Floats:
        return _spread(self.people.forecast, self.people.predicted)

    @cached_property
    def _unseen(self) -> Floats:
        """Where all of a person's quantiles are one value, one row might still have differed."""
        variance = self._spread[..., 0] * _beyond_the_quantiles(self.people.forecast)
        if (values := self.people.model.profile.outcome.two_values) is not None:
            variance = (self.people.mean() - values[0]) * (values[1] - self.people.mean())
        least = np.var(self.people.forecast.held_out.y) / self._rows
        return self._terms * np.where(variance > 1e-12 * least, variance, least) / self._rows

    @cached_property
    def _hidden(self) -> Floats:
        """How far hidden confounding could move each mean down and up (Dorn and Guo, 2023)."""
        others = (1 - 1 / self.people.forecast.odds) * (1 - self.people.usual_arms)
        return others[..., None] * self._spread[..., 1:]
