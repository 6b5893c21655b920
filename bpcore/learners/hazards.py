"""A model of when something happens, from rows that were not all followed until it did.

Time is read on a clock that runs with everyone's Kaplan-Meier hazard, so the usual rate is 1
throughout. A person's log rate, in each of a few periods, is a ridge-penalised sum of smooth terms
(a Cox model whose slopes may differ a little by arm and drift with time), plus boosted trees on
what that leaves.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from bpcore.codec.packing import stored
from bpcore.learners.base import outside_each, with_arm
from bpcore.learners.boosting import Plan, boost
from bpcore.learners.forest import Forest
from bpcore.learners.losses import Loss
from bpcore.learners.sample import Sample
from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.numerics.scaling import Scaler
from bpcore.numerics.survival import kaplan_meier

# Limits on time and size, and one that keeps a rate finite.
_KNOTS = 128
_REWEIGHTINGS = 3
_CURVED_COLUMNS = 40
_LEVELS = np.linspace(0.01, 0.99, 15)
_LARGEST_LOG_RATE = 12.0
# By judgement. Held-out rows choose among the penalties, and stop the trees.
_MOST_PERIODS, _EVENTS_A_PERIOD = 5, 40
_PENALTIES = (1e5, 1e3, 200, 40, 8)
_PLAN = Plan(trees=200, depth=3, rate=0.1, penalty=10.0)
# How freely a slope may differ by arm, drift with time or bend, beside the slope itself.
_BY_ARM, _DRIFT, _BEND = 0.4, 0.4, 0.5
# As from a normal prior with an SD of 0.4, on how an arm's log rate departs in one period.
_SHAPE_PENALTY = 6.0
# How many coefficients' worth of say the common penalty keeps in each column's own.
_COMMON = 0.3
# Steps at the quartiles, as ranks about the middle.
_STEPS = (-0.25, 0.0, 0.25)


@stored("clock")
@dataclass(frozen=True)
class Clock:
    knots: Floats
    # (knots + 1, periods): the pooled hazard that has run in each period, after each knot.
    elapsed: Floats

    @classmethod
    def fit(cls, times: Floats, ended: Bools, weights: Floats) -> "Clock":
        knots = np.unique(np.quantile(times[ended], np.linspace(0, 1, _KNOTS), method="higher"))
        distinct, surviving = kaplan_meier(times, ended, weights)
        at_knots = np.maximum(surviving[distinct.searchsorted(knots)], 0.5 / len(times))
        steps = np.maximum(np.diff(-np.log(at_knots), prepend=0), 1e-9)
        periods = int(np.clip(ended.sum() // _EVENTS_A_PERIOD, 1, _MOST_PERIODS))
        earlier = np.sort(times[ended]).searchsorted(knots) / ended.sum()
        period = np.unique((earlier * periods).astype(int), return_inverse=True)[1]
        by_period = steps[:, None] * np.eye(period.max() + 1)[period]
        return cls(knots, np.vstack([0 * by_period[0], by_period.cumsum(axis=0)]))

    def surviving(self, log_rates: Floats, times: Floats | float, including: bool) -> Floats:
        """The chance that it has not happened before these times, or not by them."""
        passed = self.knots.searchsorted(times, "right" if including else "left")
        return np.exp(-(np.exp(log_rates) * self.elapsed[passed]).sum(axis=-1))

    def curves(self, log_rates: Floats) -> Floats:
        """The same chance just after each knot, on a new last axis."""
        return np.exp(-np.exp(log_rates) @ self.elapsed[1:].T)

    def exposure(self, times: Floats, ended: Bools) -> tuple[Floats, Floats]:
        """Each row's time at risk on this clock, and its event, both (rows, periods)."""
        at_risk = self.elapsed[self.knots.searchsorted(times, "right")]
        knot = self.knots.searchsorted(times[ended])
        step = self.elapsed[knot + 1] - self.elapsed[knot]
        jump = step.sum(axis=1, keepdims=True)
        # The mean part of a step that passes before an event within it: about a half.
        at_risk[ended] = self.elapsed[knot] + step * np.clip(1 / jump - 1 / np.expm1(jump), 0, 0.5)
        events = np.zeros_like(at_risk)
        events[ended] = step > 0
        return at_risk, events


@stored("smooth_terms")
@dataclass(frozen=True)
class Terms:
    """Each column with its extremes pulled in; its rank; and to bend, a square and steps."""

    quantiles: Floats
    curved: Ints
    scaler: Scaler

    @classmethod
    def fit(cls, X: Floats) -> "Terms":
        quantiles = np.quantile(X, _LEVELS, axis=0)
        few = np.array([len(np.unique(column)) < 4 for column in quantiles.T])
        quantiles[0, few], quantiles[-1, few] = X[:, few].min(axis=0), X[:, few].max(axis=0)
        curved = np.flatnonzero(~few)[:_CURVED_COLUMNS]
        scaler = Scaler.fit(cls(quantiles, curved, Scaler(np.zeros(1), np.ones(1)))(X))
        bends = np.arange(len(scaler.scale)) >= X.shape[1] + len(curved)
        return cls(quantiles, curved, Scaler(scaler.mean, scaler.scale / np.where(bends, _BEND, 1)))

    @property
    def kind(self) -> Ints:
        """For each term, a number that it shares with those that say the same of one column."""
        columns = self.quantiles.shape[1]
        return np.r_[
            np.arange(columns),
            self.curved,
            columns + np.arange((1 + len(_STEPS)) * len(self.curved)),
        ]

    def __call__(self, X: Floats) -> Floats:
        ranks = np.empty((len(X), len(self.curved)))
        for place, column in enumerate(self.curved):
            ranks[:, place] = np.interp(X[:, column], self.quantiles[:, column], _LEVELS) - 0.5
        steps = [ranks > step for step in _STEPS]
        return self.scaler(np.hstack([X.clip(*self.quantiles[[0, -1]]), ranks, ranks**2, *steps]))


@stored("hazard_fit")
@dataclass(frozen=True)
class HazardFit:
    # (arms, periods); (terms, arms); and (terms,), by which a slope changes from first to last.
    baseline: Floats
    slopes: Floats
    drift: Floats
    forest: Forest | None = None

    def smooth(self, terms: Floats) -> Floats:
        """Shaped (rows, arms, periods)."""
        trend = (terms @ self.drift)[:, None, None] * _trend(self.baseline.shape[1])
        return self.baseline + (terms @ self.slopes)[..., None] + trend


@stored("hazard_model")
@dataclass(frozen=True)
class HazardModel:
    clock: Clock
    terms: Terms
    fits: tuple[HazardFit, ...]

    def log_rates(self, X: Floats) -> Floats:
        """Shaped (rows, arms, periods)."""
        terms = self.terms(X)
        return np.mean([_log_rates(fit, X, terms) for fit in self.fits], axis=0)


def _trend(periods: int) -> Floats:
    return (np.arange(periods) - (periods - 1) / 2) / max(1, (periods - 1) / 2)


def _tree_inputs(X: Floats, arm: Ints | int, arms: int, period: Ints | int) -> Floats:
    return np.column_stack([with_arm(X, arm, arms), np.broadcast_to(period, len(X))])


def _log_rates(fit: HazardFit, X: Floats, terms: Floats) -> Floats:
    rates = fit.smooth(terms)
    if fit.forest is not None:
        for arm, period in np.ndindex(*fit.baseline.shape):
            inputs = _tree_inputs(X, arm, len(fit.baseline), period)
            rates[:, arm, period] += fit.forest.predict(inputs)
    return rates.clip(-_LARGEST_LOG_RATE, _LARGEST_LOG_RATE)


@dataclass(frozen=True)
class _SmoothProblem:
    """Minimise sum(at_risk * rate - events * log rate) + penalty * |coefficients|^2 / 2."""

    terms: Floats
    of_arm: Floats
    at_risk: Floats
    events: Floats

    @property
    def size(self) -> int:
        arms = self.of_arm.shape[1]
        return arms * self.events.shape[1] + (arms + 2) * self.terms.shape[1]

    def unpacked(self, point: Floats) -> HazardFit:
        arms, periods = self.of_arm.shape[1], self.events.shape[1]
        baseline, rest = point[: arms * periods], point[arms * periods :].reshape(-1, arms + 2)
        slopes = rest[:, :1] + _BY_ARM * rest[:, 2:]
        return HazardFit(baseline.reshape(arms, periods), slopes, _DRIFT * rest[:, 1])

    @cached_property
    def information(self) -> Floats:
        """About how much the rows tell of each slope, were it the only one."""
        events = self.events.sum(axis=1, keepdims=True)
        drift = _DRIFT**2 * self.events @ _trend(self.events.shape[1])[:, None] ** 2
        return (
            self.terms.T**2 @ np.hstack([events, drift, _BY_ARM**2 * events * self.of_arm])
        ).ravel()

    def reweighted(self, point: Floats, penalty: Floats, common: float, kind: Ints) -> Floats:
        """A penalty for each column, lighter where its slopes came out large (MacKay, 1992)."""
        arms = self.of_arm.shape[1]
        group = (3 * kind[:, None] + np.minimum(np.arange(arms + 2), 2)).ravel()
        determined = np.bincount(group, self.information / (self.information + penalty))
        size = np.bincount(group, point[-len(group) :] ** 2)
        return ((determined + _COMMON) / (size + _COMMON / (4 * common)))[group]

    def solve(self, penalty: Floats, start: Floats) -> Floats:
        arms, periods = self.of_arm.shape[1], self.events.shape[1]
        trend, first = _trend(periods), arms * periods
        # Each variable in units of about its standard error, which the solver needs to be quick.
        by_period = np.full(first, self.events.sum() / first + _SHAPE_PENALTY)
        unit = np.r_[by_period, self.information + penalty] ** -0.5

        def cost(scaled: Floats) -> tuple[float, Floats]:
            point = scaled * unit
            fit, rest = self.unpacked(point), point[first:]
            level = ((self.terms @ fit.slopes) * self.of_arm).sum(axis=1, keepdims=True)
            logs = self.of_arm @ fit.baseline + level + np.outer(self.terms @ fit.drift, trend)
            expected = self.at_risk * np.exp(np.minimum(logs, _LARGEST_LOG_RATE))
            excess = expected - self.events
            by_row = excess.sum(axis=1, keepdims=True)
            parts = [by_row, _DRIFT * excess @ trend[:, None], _BY_ARM * by_row * self.of_arm]
            # An arm's rate is free, but keeps near the others' shape over time.
            shape = fit.baseline - fit.baseline.mean(axis=1, keepdims=True)
            pull = _SHAPE_PENALTY * (shape - shape.mean(axis=0)) + 0.1 * fit.baseline
            value = expected.sum() - np.vdot(self.events, logs)
            value += ((penalty * rest) @ rest + np.vdot(pull, fit.baseline)) / 2
            gradient = np.r_[
                (self.of_arm.T @ excess + pull).ravel(),
                (self.terms.T @ np.hstack(parts)).ravel() + penalty * rest,
            ]
            return value, gradient * unit

        options = {"maxiter": 60, "gtol": 0.02}
        return (
            scipy.optimize.minimize(
                cost, start / unit, jac=True, method="L-BFGS-B", options=options
            ).x
            * unit
        )


class _Poisson(Loss):
    """A target is the number of events expected so far, made negative where there was one."""

    def link(self, means: Floats) -> Floats:
        return np.zeros_like(means)

    def values(self, scores: Floats, targets: Floats) -> Floats:
        return (np.abs(targets) * np.exp(scores) - (targets < 0) * scores).sum(axis=1)

    def slopes(self, scores: Floats, targets: Floats) -> tuple[Floats, Floats]:
        expected = np.abs(targets) * np.exp(scores)
        return (targets < 0) - expected, expected


def fit_hazards(
    sample: Sample, ended: Bools, fold: Ints, seed: int, offset: Floats | None = None
) -> tuple[HazardModel, Floats]:
    """`sample.y` is how long each row was at risk. Gives the model and out-of-fold log rates,
    which leave out each row's `offset`."""
    weights = sample.counts
    clock, to_terms = Clock.fit(sample.y, ended, weights), Terms.fit(sample.X)
    terms, (at_risk, events) = to_terms(sample.X), clock.exposure(sample.y, ended)
    at_risk, events = at_risk * weights[:, None], events * weights[:, None]
    if offset is not None and offset.any():
        # The clock runs at the rows' usual rate, so their mean offset is taken out afterwards.
        at_risk = at_risk * np.exp(offset - offset.mean())[:, None]
    trained, of_arm = outside_each(fold), np.eye(sample.arm_count)[sample.arm]
    problems = [_SmoothProblem(terms[k], of_arm[k], at_risk[k], events[k]) for k in trained]

    def held_out(fits: list[HazardFit]) -> Floats:
        rates = np.empty((len(fold), sample.arm_count, events.shape[1]))
        for fit, kept in zip(fits, trained, strict=True):
            rates[~kept] = _log_rates(fit, sample.X[~kept], terms[~kept])
        return rates

    def own(rates: Floats) -> Floats:
        return rates[sample.own]

    def judged(fits: list[HazardFit]) -> tuple[float, list[HazardFit], Floats]:
        """The held-out loss, the fits, and the events that they expected."""
        logs = own(held_out(fits))
        return float((at_risk * np.exp(logs) - events * logs).sum()), fits, at_risk * np.exp(logs)

    def solved(penalties: list[Floats], starts: list[Floats]) -> list[Floats]:
        return [p.solve(*given) for p, *given in zip(problems, penalties, starts, strict=True)]

    points, path = [np.zeros(problem.size) for problem in problems], []
    for common in _PENALTIES:
        points = solved([np.full(len(p.information), common) for p in problems], points)
        path.append((judged(list(map(problems[0].unpacked, points))), common, points))
        if len(path) > 2 and path[-1][0][0] > path[-2][0][0]:
            break
    best, common, points = min(path, key=lambda step: step[0][0])
    # A few strong columns among many weak ones are served badly by any one penalty.
    common = min(common, _PENALTIES[1])
    penalties = [np.full(len(p.information), common) for p in problems]
    for _ in range(_REWEIGHTINGS):
        penalties = [
            p.reweighted(point, penalty, common, to_terms.kind)
            for p, point, penalty in zip(problems, points, penalties, strict=True)
        ]
        points = solved(penalties, points)
        best = min(
            best, judged(list(map(problems[0].unpacked, points))), key=lambda tried: tried[0]
        )
    least, fits, expected = best

    row, period = np.nonzero(expected > 0)
    signed = np.where(events > 0, -expected, expected)[row, period] / weights[row]
    inputs = _tree_inputs(sample.X[row], sample.arm[row], sample.arm_count, period)
    grown = boost(inputs, _Poisson(signed[None]), trained[:, row], _PLAN, seed, weights[row])
    with_trees = [
        replace(fit, forest=forest) for fit, (forest,) in zip(fits, grown.forests, strict=True)
    ]
    # The trees' number was chosen on these same rows, so they must gain more than luck would.
    if judged(with_trees)[0] < least - 2:
        fits = with_trees
    if offset is not None:
        fits = [replace(fit, baseline=fit.baseline - offset.mean()) for fit in fits]
    return HazardModel(clock, to_terms, tuple(fits)), held_out(fits)
