"""What the date and the cluster add to the outcome, beyond the covariates and the treatment.

It is an offset: in the outcome's units, or for a time on the log of the hazard. Its terms are
fitted with no shrinkage, beside the treatment's, on the residuals of a model that was not told
them. Shrunk, they would leave a part of their effect to the treatment.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtrc, fdtrc

from bpcore.codec.packing import stored
from bpcore.data.context import (
    BENDS,
    HABITS,
    HALF_YEAR,
    SEASON,
    TREND,
    DateTerms,
    context_blocks,
    explained,
    habits,
    waves,
)
from bpcore.data.table import Data
from bpcore.numerics.arrays import Floats, Ints
from bpcore.numerics.scaling import Scaler
from bpcore.numerics.splits import distinct
from bpcore.outcome.model import Pilot

# The p-values below which a block of terms is kept. To miss one that also predicts the treatment
# is to be confounded by it, so less will do for that.
_ALPHA, _ALPHA_IF_CONFOUNDING, _PREDICTS_TREATMENT = 0.005, 0.2, 0.001
# The same, for a season or a cluster to count for more in one arm than in another.
_ALPHA_BY_ARM = 0.05
# Limits on time and on the model's size.
_MOST_COVARIATES, _NEWTON_STEPS, _DRAWS = 50, 6, 64


@dataclass(frozen=True)
class Offsets:
    # What the row's own context adds, where a new person's today adds nothing on average.
    own: Floats
    # What a season and a cluster drawn at random would add, as a new person's will.
    redrawn: Floats


@stored("context_effect")
@dataclass(frozen=True)
class ContextEffect:
    dates: DateTerms | None
    slope: float
    season: Floats
    habits: Floats
    # Quantiles of what the clusters' habits add, their mean, and the rows that show a habit.
    by_habit: Floats
    usual_habit: float
    least_rows: int
    # For each arm, the factor on what the season adds, and on what the habits do.
    season_by_arm: Floats
    habits_by_arm: Floats
    # Whether the treatment follows the season. If not, a row's own is as good a draw as any, and
    # keeps whatever the season does to its kind of person alone.
    season_confounds: bool

    def on(self, date: Floats) -> Floats:
        """(rows, arms), for a new person. With no date, it is today's mean over the year."""
        if self.dates is None:
            return np.zeros((len(date), 1))
        trend, season = np.nan_to_num(self.dates.trend(date)), self.dates.season(date) @ self.season
        return self.slope * trend[:, None] + np.outer(season, self.season_by_arm)

    def drift(self, data: Data) -> Floats:
        if self.dates is None or data.date is None:
            return np.zeros(len(data))
        return self.slope * np.nan_to_num(self.dates.trend(data.date), nan=-0.5)

    def of(self, data: Data, least_rows: int | None = None) -> Offsets:
        own, redrawn = np.zeros((2, len(data)))
        if self.dates is not None and data.date is not None:
            factor = self.season_by_arm[data.arm] * ~np.isnan(data.date)
            own += factor * (self.dates.season(data.date) @ self.season)
            drawn = factor * (waves(_evenly(len(data), 2)) @ self.season)
            redrawn += drawn if self.season_confounds else own
        if data.clustered and self.habits.any():
            told = np.bincount(data.unit)[data.unit] >= (least_rows or self.least_rows)
            factor = told * self.habits_by_arm[data.arm]
            own += factor * (habits(data) @ self.habits - self.usual_habit)
            redrawn += factor * self.by_habit[(_evenly(len(data), 3) * _DRAWS).astype(int)]
        # In a trial the context cannot confound, and each row's own is as good a draw as any.
        return Offsets(own + self.drift(data), own if data.randomised else redrawn)


def _evenly(count: int, root: int) -> Floats:
    """From 0 to 1, in no order, and more evenly than a random draw."""
    return np.arange(1, count + 1) * np.sqrt(root) % 1


@dataclass(frozen=True)
class FittedContext:
    effect: ContextEffect
    # For every row of the data.
    offsets: Offsets
    # (rows, terms): those of the date that bear on the outcome.
    date_terms: Floats


def fit_context(data: Data, rows: Ints, pilot: Pilot) -> FittedContext | None:
    """None where the context bears on nothing. Only the outcomes of `rows` are read."""
    if not (blocks := context_blocks(data)):
        return None
    regression = ContextRegression(data.take(rows), pilot)
    learnt = {name: block[rows] for name, block in blocks.items()}
    if not (slopes := regression.selected(learnt)):
        return None
    none = {TREND: np.zeros(1), SEASON: np.zeros(2), HALF_YEAR: np.zeros(2), HABITS: np.zeros(0)}
    found = none | slopes
    by_habit = learnt[HABITS] @ found[HABITS] if HABITS in slopes else np.zeros(1)
    seasons = [name for name in (SEASON, HALF_YEAR) if name in slopes]
    kept = {name: learnt[name] for name in slopes}
    effect = ContextEffect(
        DateTerms.fit(data),
        float(found[TREND][0]),
        np.r_[found[SEASON], found[HALF_YEAR]],
        found[HABITS],
        np.quantile(by_habit, (np.arange(_DRAWS) + 0.5) / _DRAWS) - by_habit.mean(),
        float(by_habit.mean()),
        max(int(np.median(np.bincount(data.unit)[data.unit])) // 2, 2),
        regression.by_arm(kept, {name: slopes[name] for name in seasons}),
        regression.by_arm(kept, {name: slopes[name] for name in slopes if name == HABITS}),
        any(
            regression.confounds(name, learnt[name])
            for name in (SEASON, HALF_YEAR)
            if name in learnt
        ),
    )
    offsets = effect.of(data, least_rows=1)
    if BENDS in slopes:
        # What came and went may come again, so a new person meets it as they do a season.
        past = blocks[BENDS] @ slopes[BENDS]
        again = past if data.randomised else np.quantile(past, _evenly(len(past), 5))
        offsets = Offsets(offsets.own + past, offsets.redrawn + again)
    of_date = [blocks[name] for name in slopes if name != HABITS]
    return FittedContext(effect, offsets, np.hstack([np.empty((len(data), 0)), *of_date]))


class ContextRegression:
    """Of a pilot's residuals on blocks of terms, beside the treatment and the covariates."""

    def __init__(self, data: Data, pilot: Pilot) -> None:
        self.data, self.pilot, self.weights = data, pilot, data.counts
        self.unit = np.unique(data.unit, return_inverse=True)[1]
        X = Scaler.fit(data.X)(data.X)
        treatment = data.treatment_terms - data.treatment_terms.mean(axis=0)
        # Those that go most with the treatment, as only they can lend it their effect.
        order = np.argsort(-np.abs(X.T @ treatment).max(axis=1), kind="stable")
        X = X[:, order[: min(_MOST_COVARIATES, len(X) // 10)]]
        self.base = np.hstack(
            [np.eye(data.arm_count)[data.arm], Scaler.fit(treatment)(treatment), X]
        )

    def selected(self, blocks: dict[str, Floats]) -> dict[str, Floats]:
        """The slopes of the blocks that are left, once the weakest have gone one by one."""
        needed = {
            name: _ALPHA_IF_CONFOUNDING if self.confounds(name, blocks[name]) else _ALPHA
            for name in blocks
        }
        while blocks:
            slopes, chances, _ = self.fit(blocks)
            weakest = max(blocks, key=lambda name: chances[name] / needed[name])
            if chances[weakest] <= needed[weakest]:
                return slopes
            blocks = {name: block for name, block in blocks.items() if name != weakest}
        return {}

    def fit(self, blocks: dict[str, Floats]) -> tuple[dict[str, Floats], dict[str, float], Floats]:
        """Each block's slopes and p-value, and what the fit leaves of each residual."""
        added = np.hstack([*blocks.values()])
        scaler = Scaler.fit(added)
        design = np.hstack([self.base, scaler(added)])
        slopes = np.zeros(design.shape[1])
        for _ in range(_NEWTON_STEPS):
            score, information = self.pilot.left_by(design @ slopes)
            # A slight ridge, since the terms may repeat one another.
            inverse = np.linalg.inv(
                (design.T * self.weights * information) @ design + 0.1 * np.eye(len(slopes))
            )
            slopes += inverse @ (design.T @ (self.weights * score) - 0.1 * slopes)
        score = self.pilot.left_by(design @ slopes)[0]
        first = self.base.shape[1]
        influence = (design * (self.weights * score)[:, None]) @ inverse[:, first:]
        by_unit = np.column_stack([np.bincount(self.unit, one) for one in influence.T]).astype(
            float
        )
        ends = np.cumsum([block.shape[1] for block in blocks.values()])
        found, chances = {}, {}
        for name, end in zip(blocks, ends, strict=True):
            own = slice(end - blocks[name].shape[1], end)
            found[name] = slopes[first:][own] / scaler.scale[own]
            chances[name] = _wald(slopes[first:][own], influence[:, own], by_unit[:, own])
        return found, chances, score

    def by_arm(self, blocks: dict[str, Floats], slopes: dict[str, Floats]) -> Floats:
        """Each arm's factor on what the blocks of `slopes` add: 1, unless the arms differ."""
        alike = np.ones(self.data.arm_count)
        if not slopes:
            return alike
        added = np.sum([blocks[name] @ slopes[name] for name in slopes], axis=0)[:, None]
        added -= added.mean()
        others = {name: block for name, block in blocks.items() if name not in slopes}
        of_arm = np.eye(self.data.arm_count)[self.data.arm]
        found, chances, _ = self.fit(others | {"control": added, "rest": added * of_arm[:, 1:]})
        if chances["rest"] > _ALPHA_BY_ARM:
            return alike
        return found["control"] + np.r_[0, found["rest"]]

    def confounds(self, name: str, terms: Floats) -> bool:
        """Whether a block predicts the treatment."""
        if self.data.randomised:
            return False
        if name == HABITS:
            return True
        share = explained(terms, self.data.treatment_terms).max()
        people = distinct(self.data.person)
        return bool(chdtrc(terms.shape[1], people * share) < _PREDICTS_TREATMENT)


def _wald(slopes: Floats, *influences: Floats) -> float:
    """The larger p-value, by rows and by units: a few clusters' own variance can be far too low."""
    chances = []
    for influence in influences:
        variance, count = influence.T @ influence, len(influence)
        rank = np.linalg.matrix_rank(variance)
        if not 0 < rank < count:
            return 1.0
        statistic = slopes @ np.linalg.pinv(variance, hermitian=True) @ slopes
        chances.append(float(fdtrc(rank, count - rank, statistic / rank * (count - rank) / count)))
    return max(chances)
