"""Which doses people like this one had, more finely than the propensity of a level can tell.

Where the dose is set by a formula, everyone is sure to have their own level, and yet nobody like
them had the dose in its middle.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy

from bpcore.codec.packing import stored
from bpcore.data.cohort import Cohort
from bpcore.learners.base import Predictor, outside_each
from bpcore.learners.ridge import fit_ridge
from bpcore.learners.sample import Sample
from bpcore.learners.stack import Blend, fit_stack
from bpcore.learners.trees import fit_shared_trees
from bpcore.nuisance.positivity import PositivityViolation
from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.numerics.scaling import Scaler
from bpcore.numerics.splits import renumbered
from bpcore.rules.conditions import Condition, Rule, all_hold, state_rule
from bpcore.rules.search import Aim, RuleSearch

_MOST_ROWS = 20_000
# All but this share of the rows on each side, and a little more, so that a trial's outer doses are
# not flagged by the regression's noise.
_TAIL, _SLACK = 0.005, 0.05
# A kind of person gets a regression of its own if its doses stray under this share of the others'.
# It is tried where they stray under half as far from the common regression, which fits them badly.
_NARROW, _PROMISING = 0.2, 0.5
_MOST_KINDS, _FEWEST_OF_A_KIND, _ALPHA = 3, 50, 0.05


@stored("dosing")
@dataclass(frozen=True)
class Dosing:
    """A regression of the dose on the covariates, and how far doses strayed from it."""

    scaler: Scaler
    blend: Blend
    mean: float
    unit: float
    strays: Floats
    # For each positivity violation: the least and the greatest dose that its people had. A ceiling
    # on their dose seldom falls just between two levels.
    limits: tuple[tuple[Rule, float, float], ...] = ()
    # Those who are dosed by a formula where the rest are dosed freely, each kind with its own.
    kinds: tuple[tuple[Rule, "Dosing"], ...] = ()

    def outside(self, X: Floats, dose: Floats) -> Bools:
        """(rows, doses). It says nothing of the untreated, who were left out of it."""
        strays = (dose - self.mean) / self.unit - self.blend.predict(self.scaler(X))[0]
        found = (strays < self.strays[0]) | (strays > self.strays[1])
        for rule, least, most in self.limits:
            found |= rule.holds(X)[:, None] & ((dose < least) | (dose > most))
        for rule, own in self.kinds:
            if (inside := rule.holds(X, near=True)).any():
                found[inside] |= own.outside(X[inside], np.broadcast_to(dose, found.shape)[inside])
        return found

    def warnings(self) -> list[str]:
        return [
            f"People with {rule.words} seem to be dosed by a formula, so they are flagged at every "
            "dose that departs from it. Even at their usual dose the bounds may miss more often "
            "than asked, if they respond unlike the rest."
            for rule, _ in self.kinds
        ]


def _limits(
    X: Floats, dose: Floats, violations: Sequence[PositivityViolation]
) -> tuple[tuple[Rule, float, float], ...]:
    found = []
    for rule in (violation.rule for violation in violations):
        if len(had := dose[rule.holds(X)]):
            least, most = np.quantile(had, [_TAIL, 1 - _TAIL], method="nearest").tolist()
            # So that a dose in single precision still matches its level.
            found.append((rule, least - 1e-6 * abs(least), most + 1e-6 * abs(most)))
    return tuple(found)


def fit_dosing(
    rows: Cohort, fold: Ints, violations: Sequence[PositivityViolation], seed: int
) -> Dosing:
    assert rows.doses is not None and rows.dose is not None
    treated = np.flatnonzero((rows.dose > 0) | (not rows.doses.untreated))
    limits = _limits(rows.X[treated], rows.dose[treated], violations)
    treated = treated[:: len(treated) // _MOST_ROWS + 1]
    # Clipped, so that a slip of the pen cannot bend the regression.
    dose = rows.dose[treated].clip(*rows.doses.centiles[[1, -2]])
    rows, fold = replace(rows.take(treated), y=dose), fold[treated]
    common, strays = _regress(rows, fold, seed)
    return replace(common, limits=limits, kinds=tuple(_kinds(rows, fold, strays, seed)))


def _regress(rows: Cohort, fold: Ints, seed: int) -> tuple[Dosing, Floats]:
    """Of `rows.y`, which is the dose. Also how far each row strayed, out of fold, in doses."""
    fold = renumbered(fold)
    scaler, mean, unit = Scaler.fit(rows.X), float(rows.y.mean()), float(rows.y.std()) or 1.0
    y = ((rows.y - mean) / unit).round(6)
    sample = Sample.of_one_arm(scaler(rows.X), y, rows.design_weight)
    trees, _ = fit_shared_trees(sample, outside_each(fold), seed)
    members: list[list[Predictor]] = [
        [fit_ridge(sample.take(fold != k), seed), one] for k, one in enumerate(trees)
    ]
    stack = fit_stack(sample, fold, members)
    strays = sample.y - stack.mean[:, 0]
    return Dosing(scaler, stack.blends[0], mean, unit, _ends(strays, _TAIL, _SLACK)), strays * unit


def _ends(strays: Floats, tail: float, slack: float) -> Floats:
    ends = np.quantile(strays, [tail, 1 - tail])
    return ends + (slack * np.ptp(ends) + 1e-6) * np.array([-1, 1])


def _kinds(rows: Cohort, fold: Ints, strays: Floats, seed: int) -> Iterator[tuple[Rule, Dosing]]:
    """The kinds of people whose doses vary far less than the others'."""
    for _ in range(_MOST_KINDS):
        size = np.abs(strays)
        aim = Aim.contrast(-scipy.stats.rankdata(size), _FEWEST_OF_A_KIND)
        scored = [
            (max(aim.of(one.inside), 0) ** 2 / 2 - one.cost, one)
            for one in RuleSearch(rows.X).boxes(aim, aim)
        ]
        evidence, found = max(scored, key=lambda pair: pair[0], default=(0.0, None))
        if found is None or evidence < -math.log(_ALPHA):
            return
        inside, usual = found.inside, np.median(size[~found.inside])
        to_learn_from = inside.sum() - np.bincount(fold[inside]).max()
        if np.median(size[inside]) >= _PROMISING * usual or to_learn_from < _FEWEST_OF_A_KIND / 2:
            return
        own, own_strays = _regress(rows.take(inside), fold[inside], seed)
        if np.median(np.abs(own_strays)) >= _NARROW * usual:
            return
        # Not from the far tails, which hold whoever the rule's edges let in by mistake.
        own = replace(own, strays=_ends(own_strays / own.unit, 0.05, 0.5))
        follows = ~own.outside(rows.X, rows.y[:, None])[:, 0]
        rule = state_rule(_placed(found.conditions, rows.X, follows), rows.X, rows.encoder)
        yield rule, own
        left = ~rule.holds(rows.X)
        if left.sum() < 2 * _FEWEST_OF_A_KIND:
            return
        rows, fold, strays = rows.take(left), fold[left], strays[left]


def _placed(conditions: tuple[Condition, ...], X: Floats, follows: Bools) -> tuple[Condition, ...]:
    """Move each edge to where people stop following the formula, or drop it if they never do."""
    placed: tuple[Condition, ...] = ()
    for index, condition in enumerate(conditions):
        rows = all_hold((*placed, *conditions[index + 1 :]), X)
        scores, place = np.unique(condition.score(X[rows]), return_inverse=True)
        first = int(np.bincount(place, follows[rows] - 0.5)[::-1].cumsum()[::-1].argmax())
        if first:
            placed += (replace(condition, threshold=float(scores[first - 1])),)
    return placed or conditions
