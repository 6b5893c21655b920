"""The density ratio of the target: how many of its people each row stands for."""

from dataclasses import dataclass, replace

import numpy as np

from bpcore.codec.packing import stored
from bpcore.data.cohort import Cohort
from bpcore.data.names import listing
from bpcore.data.splits import Splits
from bpcore.data.table import Data
from bpcore.data.target import FEWEST_PEOPLE
from bpcore.errors import FCRNotMetError
from bpcore.nuisance.propensity import PropensityModel, fit_balancing, fit_propensity
from bpcore.nuisance.support import Support
from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.numerics.scaling import Scaler
from bpcore.numerics.splits import at_most, distinct, generator, renumbered

# A limit on time.
_MOST_ROWS = 50_000
# By judgement. The rows cannot speak for people of whom one row would stand for more than this
# share, at odds kept within these limits; and at the last odds a person is no kind of the target's.
_LARGEST_SHARE, _ODDS_LIMITS, _LEAST_ODDS = 0.02, (10, 100), 0.01
# By judgement: the share of a target to which its effect may be extrapolated.
_FEW_UNLIKE = 0.05
# A customary limit on imbalance, in standard deviations, and as many names as a sentence holds.
_DIFFERS, _NAMED = 0.1, 3


@stored("target_odds")
@dataclass(frozen=True)
class DensityRatio:
    """How much more common a kind of person is in the target than in the rows."""

    model: PropensityModel
    # The rows for each person of the target.
    scale: float
    most: float
    # The odds of the whole target, where they showed a part of it to be beyond the rows.
    screen: "DensityRatio | None" = None

    def __call__(self, X: Floats) -> Floats:
        return self.screened(X, self.of(self.model.predict(X)))

    def screened(self, X: Floats, odds: Floats) -> Floats:
        if self.screen is None:
            return odds
        return np.where(self.screen(X) >= self.screen.most, _LEAST_ODDS / 2, odds)

    def of(self, chances: Floats) -> Floats:
        return np.minimum(self.scale * chances[:, 1] / chances[:, 0], self.most)

    def outside(self, odds: Floats) -> Bools:
        return (odds >= self.most) | (odds < _LEAST_ODDS)


def fit_density_ratio(
    cohort: Cohort, splits: Splits, seed: int
) -> tuple[DensityRatio, Floats, Bools]:
    """With each row's own ratio, and which of the target's people the rows can speak for."""
    assert cohort.target is not None
    X, support = cohort.target.X, Support.fit(cohort, cohort, np.zeros(cohort.arm_count))
    reached = cohort.target.familiar & ~support.outside(X).any(axis=1)
    screen = None
    if reached.sum() >= FEWEST_PEOPLE:
        fitted = _classify(cohort, splits, X[reached], seed)
        if (beyond := fitted.odds(X) >= fitted.odds.most)[reached].mean() > _FEW_UNLIKE:
            screen, reached = fitted.odds, reached & ~beyond
    if reached.sum() < FEWEST_PEOPLE:
        raise FCRNotMetError(
            f"The rows can speak for only {reached.sum():,} of the target's {len(X):,} people. "
            f"{differences(cohort)} Check that both use the same units and categories."
        )
    if screen is not None:
        # No weights can balance the rows on people whom they lack.
        fitted = _classify(cohort, splits, X[reached], seed)
    odds, own = fitted.balanced(cohort)
    odds = replace(odds, screen=screen)
    reached |= reached.mean() >= 1 - _FEW_UNLIKE
    return odds, odds.screened(cohort.X, own), reached


@dataclass(frozen=True)
class _Classifier:
    odds: DensityRatio
    # The rows that it learnt from; those and the target's people; and their out-of-fold chances.
    training: Ints
    both: Data
    held_out: Floats

    def balanced(self, cohort: Cohort) -> tuple[DensityRatio, Floats]:
        """With each row's odds, never from a classifier that saw the row."""
        model = replace(self.odds.model, balancing=fit_balancing(self.both, self.held_out, 1))
        chances = model.predict(cohort.X)
        chances[self.training] = model.balanced(self.both.X, self.held_out)[: len(self.training)]
        return replace(self.odds, model=model), self.odds.of(chances)


def _classify(cohort: Cohort, splits: Splits, others: Floats, seed: int) -> _Classifier:
    rng = generator(seed, "target")
    training = at_most(np.flatnonzero(splits.training), _MOST_ROWS, rng)
    rows, side = cohort.take(training), np.repeat([0, 1], [len(training), len(others)])
    both = Data.of(
        X=np.vstack([rows.X, others]),
        arm=side,
        arm_count=2,
        y=np.zeros(len(side)),
        sample_weight=np.r_[rows.counts, np.ones(len(others))],
        unit=np.r_[rows.unit, rows.unit.max() + 1 + np.arange(len(others))],
    )
    own_folds = renumbered(splits.fold[training])
    fold = np.r_[own_folds, rng.permutation(len(others)) % (own_folds.max() + 1)]
    targets = np.eye(2)[side] * both.counts[:, None]
    model, held_out = fit_propensity(both.X, targets, fold, "auto", seed)
    most = float(np.clip(_LARGEST_SHARE * distinct(cohort.unit), *_ODDS_LIMITS))
    return _Classifier(
        DensityRatio(model, len(training) / len(others), most), training, both, held_out
    )


def differences(cohort: Cohort) -> str:
    """The covariates whose means differ most, in words."""
    assert cohort.target is not None
    ours = np.average(cohort.X, axis=0, weights=cohort.design_weight)
    theirs = cohort.target.X.mean(axis=0)
    scale = np.maximum(Scaler.fit(cohort.X).scale, cohort.target.X.std(axis=0))
    gaps, encoder = (theirs - ours) / scale, cohort.encoder
    by_chance = 2 * np.sqrt(1 / len(cohort) + 1 / len(cohort.target.X))
    named: dict[int, str] = {}
    for feature in np.argsort(-np.abs(gaps), kind="stable"):
        if abs(gap := gaps[feature]) > max(_DIFFERS, by_chance):
            by = f"{abs(gap):.1f} standard deviations {'higher' if gap > 0 else 'lower'}"
            if not encoder.numeric_features[feature]:
                by = f"{theirs[feature]:.0%} against {ours[feature]:.0%}"
            words = f"{encoder.feature_names[feature]} ({by})"
            named.setdefault(int(encoder.feature_column[feature]), words)
    said = "No covariate's mean differs much from the rows'."
    if named:
        said = f"They differ most from the rows in {', '.join(list(named.values())[:_NAMED])}."
    unseen = f"Some have a value of {listing(cohort.target.unseen)} that no row has. "
    return unseen * bool(cohort.target.unseen) + said
