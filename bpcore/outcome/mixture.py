"""The distribution of a person's outcome, from their conditional mean and scale.

It is a mixture. Each point mass, such as the zeros of a cost, has a chance of its own from a
logistic regression on the mean and scale. The rest is mean + scale * residual, where the
residual is drawn from the arm's weighted out-of-fold residuals. On the log scale that gives the
outcome's logarithm, and the mean is then Duan's (1983) smearing estimate.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logit, logsumexp, softmax

from bpcore.codec.packing import stored
from bpcore.conformal.rates import new_person_share
from bpcore.conformal.rule import effective_rows
from bpcore.learners.base import with_arm
from bpcore.learners.location_scale import OutcomePredictions
from bpcore.learners.ridge import LinearModel
from bpcore.moved import renamed_fields
from bpcore.numerics.arrays import Floats, Ints
from bpcore.numerics.scaling import Scaler
from bpcore.outcome.limits import Limits
from bpcore.outcome.model import TrainingSet
from bpcore.outcome.point_masses import is_point_mass

# The powers of the scale that are tried, from none to a little over all; a limit on time.
_POWERS = np.linspace(0, 1.25, 6)
_MOST_ROWS = 50_000
# With this few values, as on a Likert scale, each has a chance of its own.
_FEW_VALUES = 7
# Limits on the model's size.
_MOST_LATTICE, _POINTS = 500, 400
# By judgement: the rows that an arm needs for a shape of its own, and for a slope.
_FEWEST_ROWS, _ROWS_FOR_A_SLOPE = 10, 50
# Enough scales to interpolate between, and the largest, in multiples of any training row's.
_SMEARED_SCALES, _FURTHEST_SCALE = 96, 2.0


@stored("smearing")
@dataclass(frozen=True)
class Smearing:
    """log E exp(scale * residual), at a grid of scales."""

    scales: Floats
    logs: Floats

    @classmethod
    def fit(cls, residuals: Floats, scale: Floats, weights: Floats) -> "Smearing":
        scales = np.linspace(0, _FURTHEST_SCALE * scale.max(), _SMEARED_SCALES)
        # A quiet row's outlier, at a noisy person's scale, would be a factor that nobody ever had.
        largest, shares = (scale * residuals).max(), weights / weights.sum()
        logs = [logsumexp(np.minimum(one * residuals, largest), b=shares) for one in scales]
        return cls(scales, np.array(logs))


@stored("residual_shape")
@dataclass(frozen=True)
class Shape:
    """One arm's outcomes off the masses: intercept + slope * mean + scale^power * residual."""

    intercept: float
    slope: float
    power: float
    residuals: Floats
    # The share below each residual. It stops short of 0 and 1 by what the rows cannot tell.
    levels: Floats
    mean: float
    # On the log scale.
    smearing: Smearing | None = None

    @classmethod
    def fit(
        cls, mean: Floats, scale: Floats, y: Floats, weights: Floats, refit: bool, is_log: bool
    ) -> "Shape":
        """The mean and scale were learnt with the masses in; without them they are `refit`."""
        intercept, slope, power = 0.0, 1.0, 1.0
        if refit:
            intercept, slope, power = _refit(mean, scale, y, weights / weights.sum())
        residuals = (y - intercept - slope * mean) / scale**power
        order, unknown = np.argsort(residuals), new_person_share(effective_rows(weights))
        below = (np.cumsum(weights[order]) - weights[order] / 2) / weights.sum()
        # Closest together in the tails, where decisions are made.
        marks = np.sin(np.linspace(0, np.pi / 2, _POINTS)) ** 2 * (len(y) - 1)
        kept = np.arange(len(y)) if len(y) <= _POINTS else np.unique(marks.round().astype(int))
        levels = below[kept] * (1 - unknown) + unknown / 2
        average = float(np.average(residuals, weights=weights))
        smearing = Smearing.fit(residuals, scale**power, weights) if is_log else None
        return cls(intercept, slope, power, residuals[order][kept], levels, average, smearing)

    def at_mean(self, mean: Floats, scale: Floats) -> Floats:
        """The value that becomes the mean outcome, once it is put in the outcome's units."""
        if self.smearing is None:
            return self.value(mean, scale, self.mean)
        lift = np.interp(scale**self.power, self.smearing.scales, self.smearing.logs)
        return self.value(mean, scale, 0.0) + lift

    def value(self, mean: Floats, scale: Floats, residual: Floats | float) -> Floats:
        return self.intercept + self.slope * mean + scale**self.power * residual

    def below(self, mean: Floats, scale: Floats, value: float) -> Floats:
        residual = (value - self.intercept - self.slope * mean) / scale**self.power
        return np.interp(residual, self.residuals, self.levels)


def _refit(mean: Floats, scale: Floats, y: Floats, weights: Floats) -> tuple[float, ...]:
    if len(y) < _ROWS_FOR_A_SLOPE:
        return float(weights @ y), 0.0, 0.0
    centred = mean - weights @ mean
    slope = max(0.0, float(weights @ (centred * y) / (weights @ centred**2 + 1e-300)))
    errors = np.abs(y - weights @ y - slope * centred) + 1e-300
    # Minus the log likelihood of Laplace noise, at its best scale.
    costs = [np.log(weights @ (errors / scale**p)) + p * weights @ np.log(scale) for p in _POWERS]
    return float(weights @ (y - slope * mean)), float(slope), float(_POWERS[np.argmin(costs)])


@stored("pile_model")
@dataclass(frozen=True)
class MassModel:
    scaler: Scaler
    # A score for each mass, then one for the rest if any row lies off the masses.
    scores: LinearModel


@stored("distribution")
@renamed_fields(piles="masses", pile_model="mass_model", scale="limits")
@dataclass(frozen=True)
class Mixture:
    limits: Limits
    masses: Floats
    mass_model: MassModel | None
    # For each arm; empty where every outcome is on a mass.
    shapes: tuple[Shape, ...]
    # The least and the greatest that an outcome off the masses can be.
    support: tuple[float, float]
    # Every value, where outcomes take few of them.
    lattice: Floats
    # No mass is given less chance than the rows could tell from none. It is 0 before format 4.
    least_chance: float = 0.0
    # As in the model that it goes with.
    offset_unit: float = 1.0
    # Without the spread of a random season or cluster, which on the log scale raises the mean.
    shapes_in_context: tuple[Shape, ...] = ()

    def chance(self, predicted: OutcomePredictions, arm: int, low: float, high: float) -> Floats:
        on_masses, rest = self._mass_chances(predicted, arm)
        chance = on_masses @ ((self.masses >= low) & (self.masses <= high))
        if self.shapes:
            inside = self._rest_below(predicted, arm, high, True)
            chance = chance + rest * (inside - self._rest_below(predicted, arm, low, False))
        return np.clip(chance, 0, 1)

    def mean(self, predicted: OutcomePredictions, arm: int) -> Floats:
        on_masses, rest = self._mass_chances(predicted, arm)
        if not self.shapes:
            return on_masses @ self.masses
        mean = self.shapes[arm].at_mean(predicted.mean[:, arm], predicted.scale[:, arm])
        mean = self.limits.transform.inverse(mean)
        return on_masses @ self.masses + rest * mean.clip(*self.support)

    def quantiles(self, predicted: OutcomePredictions, arm: int, levels: Floats) -> Floats:
        on_masses, rest = self._mass_chances(predicted, arm)
        values, rest_levels, passed = np.full((len(rest), len(levels)), np.nan), levels, 0.0
        for mass, chance in zip(self.masses, on_masses.T[..., None], strict=True):
            start = passed + (rest * self._rest_below(predicted, arm, mass, False))[:, None]
            values[(levels >= start) & (levels <= start + chance)] = mass
            rest_levels = rest_levels - np.clip(levels - start, 0, chance)
            passed = passed + chance
        if not self.shapes:
            return np.nan_to_num(values, nan=self.masses[-1])
        shape = self.shapes[arm]
        if len(self.masses):
            rest_levels = rest_levels / np.maximum(rest, 1e-12)[:, None]
        residuals = np.interp(rest_levels, shape.levels, shape.residuals)
        off_masses = shape.value(predicted.mean[:, [arm]], predicted.scale[:, [arm]], residuals)
        off_masses = self.limits.transform.inverse(off_masses)
        off_masses = off_masses.round() if self.limits.whole else off_masses
        return np.where(np.isnan(values), off_masses.clip(*self.support), values)

    def by_arm(self, training: TrainingSet, predicted: OutcomePredictions) -> "Mixture":
        return fit_distribution(training, predicted, self.limits, self.offset_unit)

    def in_known_context(self) -> "Mixture":
        return replace(self, shapes=self.shapes_in_context or self.shapes)

    def _mass_chances(self, predicted: OutcomePredictions, arm: int) -> tuple[Floats, Floats]:
        rows = len(predicted.mean)
        if self.mass_model is None:
            return np.empty((rows, 0)), np.ones(rows)
        features = self.mass_model.scaler(_mass_features(predicted, arm, self.limits))
        chances = softmax(self.mass_model.scores.predict(features), axis=1)
        chances = np.maximum(chances, self.least_chance)
        chances /= chances.sum(axis=1, keepdims=True)
        return chances[:, : len(self.masses)], chances[:, len(self.masses) :].sum(axis=1)

    def _rest_below(
        self, predicted: OutcomePredictions, arm: int, end: float, including: bool
    ) -> Floats:
        least, most = self.support
        if not self.shapes or (end < least if including else end <= least):
            return np.zeros(len(predicted.mean))
        if end >= most if including else end > most:
            return np.ones(len(predicted.mean))
        # Outcomes that come in steps are cut halfway between two of them.
        place = self.lattice.searchsorted(end, "right" if including else "left")
        if 0 < place < len(self.lattice):
            end = self.lattice[place - 1 : place + 1].mean()
        elif self.limits.whole:
            end = np.floor(end) + 0.5 if including else np.ceil(end) - 0.5
        end = float(self.limits.transform(end))
        return self.shapes[arm].below(predicted.mean[:, arm], predicted.scale[:, arm], end)


def _mass_features(predicted: OutcomePredictions, arm: Ints | int, limits: Limits) -> Floats:
    """The log odds of a mass at an end is about linear in the log of the mean's distance."""
    least, most = limits.transform(limits.observed)
    own = np.arange(len(predicted.mean)), arm
    place = np.clip((predicted.mean[own] - least) / (most - least), 0.002, 0.998)
    features = [logit(place), place, np.log(predicted.scale[own])]
    if predicted.above_zero is not None:
        features.append(logit(predicted.above_zero[own].clip(0.002, 0.998)))
    return with_arm(np.column_stack(features), arm, predicted.mean.shape[1])


def _fit_masses(features: Floats, mass: Ints, weights: Floats) -> MassModel:
    from sklearn.linear_model import LogisticRegression

    scaler = Scaler.fit(features)
    step = len(mass) // _MOST_ROWS + 1
    kept = np.union1d(np.arange(0, len(mass), step), np.unique(mass, return_index=True)[1])
    weights = weights[kept] * effective_rows(weights[kept]) / weights[kept].sum()
    model = LogisticRegression(max_iter=500).fit(scaler(features[kept]), mass[kept], weights)
    implied = len(model.classes_) - len(model.intercept_)
    slopes = np.pad(model.coef_.T, ((0, 0), (implied, 0)))
    return MassModel(scaler, LinearModel(slopes, np.pad(model.intercept_, (implied, 0))))


def fit_distribution(
    training: TrainingSet,
    predicted: OutcomePredictions,
    limits: Limits,
    offset_unit: float = 1.0,
    for_masses: OutcomePredictions | None = None,
) -> Mixture:
    """From the current rows whose outcome was seen. Both predictions are out of fold."""
    used = training.current & training.data.seen
    rows, weights = training.data.take(used), training.importance[used]
    arms, offset = rows.arm_count, offset_unit * training.offset[:, None]
    predicted, for_masses = (
        replace(one, mean=one.mean + offset).take(used)
        for one in (predicted, for_masses or predicted)
    )
    mean = predicted.mean[rows.own]
    scale, redrawn = predicted.scale[rows.own], offset_unit * training.redrawn[used]
    values, index, counts = np.unique(rows.y, return_inverse=True, return_counts=True)
    is_mass = (is_point_mass(counts) | (len(values) <= _FEW_VALUES)) & (len(values) > 1)
    masses, rest = values[is_mass], ~is_mass[index]
    mass_model = None
    if len(masses):
        mass = np.where(rest, len(masses), masses.searchsorted(rows.y))
        features = _mass_features(for_masses, rows.arm, limits)
        mass_model = _fit_masses(features, mass, weights)

    y, is_log, refit = limits.transform(rows.y), limits.transform.is_log, len(masses) > 0

    def shapes_around(centre: Floats) -> tuple[Shape, ...]:
        shapes = []
        for arm in range(arms if rest.any() else 0):
            own = rest & (rows.arm == arm)
            own = own if own.sum() >= _FEWEST_ROWS else rest
            shapes.append(Shape.fit(centre[own], scale[own], y[own], weights[own], refit, is_log))
        return tuple(shapes)

    shapes = shapes_around(mean - redrawn)
    in_context = shapes_around(mean) if is_log and redrawn.any() else ()
    off_masses = values[~is_mass] if rest.any() else values
    support = (
        float(off_masses[0]) if limits.low in masses else limits.low,
        float(off_masses[-1]) if limits.high in masses else limits.high,
    )
    few = len(values) <= min(_MOST_LATTICE, len(rows.y) / 10)
    lattice, least = values[: few * len(values)], new_person_share(effective_rows(weights)) / 2
    return Mixture(
        limits, masses, mass_model, shapes, support, lattice, least, offset_unit, in_context
    )
