"""What could make an average effect wrong: confounding that is hidden, or that is half seen."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy

from bpcore.codec.packing import stored
from bpcore.conformal.rates import Estimate
from bpcore.conformal.rule import weighted_quantiles
from bpcore.data.cohort import Cohort
from bpcore.data.names import listing
from bpcore.numerics.arrays import Floats
from bpcore.numerics.scaling import Scaler
from bpcore.weights import WeightedRows

# Enough to draw a smooth curve, and a limit on time.
_CURVE_POINTS = 9
_MOST_ROWS = 10_000
# Beyond these odds nothing is looked for, and the tipping point is infinite.
_LARGEST_ODDS = 100.0
# A covariate's odds are those that it reaches for all but this share of people.
_UNUSUAL = 0.05
# By judgement: a share of blanks that can matter, and a z statistic that chance seldom gives twice.
_OFTEN_BLANK, _PREDICTS = 0.05, 2.5


@stored("sensitivity")
@dataclass(frozen=True)
class Sensitivity:
    """Of one arm's average effect, in the odds of `hidden_confounding`."""

    # Where the interval reaches zero: 1 if it already does.
    tipping: float
    # The measured covariate that moves the odds of the arm most, and by how much.
    covariate: str | None
    covariate_odds: float
    # The interval at rising odds, to draw.
    odds: tuple[float, ...]
    intervals: tuple[Estimate, ...]


def sensitivity(
    interval_at: Callable[[float], Estimate], rows: WeightedRows[Cohort], arm: int
) -> Sensitivity:
    def clearance(odds: float) -> float:
        found = interval_at(odds)
        return max(found.low, -found.high)

    tipping = 1.0 if not clearance(1.0) > 0 else np.inf
    if tipping > 1 and clearance(_LARGEST_ODDS) < 0:
        tipping = scipy.optimize.brentq(clearance, 1, _LARGEST_ODDS, rtol=1e-4)
    covariate, strongest = _strongest_covariate(rows.thin(_MOST_ROWS, 0), arm)
    shown = min(1.5 * max(tipping, strongest, 1.5), _LARGEST_ODDS)
    odds = tuple(np.geomspace(1, shown, _CURVE_POINTS).tolist())
    return Sensitivity(tipping, covariate, strongest, odds, tuple(map(interval_at, odds)))


def _strongest_covariate(rows: WeightedRows[Cohort], arm: int) -> tuple[str | None, float]:
    """The propensity's log odds are split into a slope and a bend for each covariate."""
    X, column = rows.data.X, np.tile(rows.data.encoder.feature_column, 2)
    terms = np.hstack([X, np.abs(X - np.median(X, axis=0)) * rows.data.encoder.numeric_features])
    terms = Scaler.fit(terms)(terms)
    log_odds = np.log(np.maximum(rows.nuisance.among_kept[:, [0, arm]], 1e-6)) @ [-1, 1]
    slopes = np.linalg.solve(terms.T @ terms + np.eye(len(column)), terms.T @ log_odds)
    level = np.array([1 - _UNUSUAL])
    reach = {
        name: weighted_quantiles(np.abs(terms[:, own] @ slopes[own]), rows.data.counts, level)[0]
        for index, name in enumerate(rows.data.encoder.columns)
        if (own := column == index).any()
    }
    name = max(reach, key=reach.__getitem__, default=None)
    odds = 1.0 if name is None else round(float(np.exp(reach[name])), 6)
    return (name if odds > 1 else None), odds


def effect_warnings(rows: Cohort, shrunk: bool) -> tuple[str, ...]:
    """`shrunk` says that the rows were too few to adjust for every covariate in full."""
    crowded = (
        f"The average effect may be biased: {rows.X.shape[1]:,} covariates and categories are too "
        f"many to adjust for in full with {int(rows.seen.sum()):,} outcomes, and its interval does "
        "not allow for what is left. More rows would help. If the arms were randomised, give "
        "their chances as `propensity`."
    )
    return (*[crowded] * shrunk, *_blank_confounder_warnings(rows))


def _blank_confounder_warnings(rows: Cohort) -> list[str]:
    """Where a covariate is blank, nothing adjusts for it."""
    encoder, named, largest = rows.encoder, [], 0.0
    for index, covariate in enumerate(encoder.covariates):
        *values, mark = np.flatnonzero(encoder.feature_column == index).tolist() or [0]
        blank = rows.X[:, mark] > 0
        if not (covariate.had_missing and values and blank.mean() > _OFTEN_BLANK):
            continue
        known = rows.take(~blank & rows.seen)
        if len(known) < 20:
            continue
        of_arm = np.eye(rows.arm_count)[known.arm]
        # Within arms, so that the arm's own effect does not count as the covariate's.
        y = known.y - of_arm @ np.linalg.lstsq(of_arm, known.y)[0]
        if min(_largest_z(known.X[:, values], one) for one in (of_arm, y[:, None])) > _PREDICTS:
            named.append(covariate.name)
            largest = max(largest, float(blank.mean()))
    if not named:
        return []
    return [
        f"The average effect may be biased: {listing(named)} predicts both arm and outcome, "
        f"and is blank for up to {largest:.0%} of rows. Where it is blank, nothing adjusts for it, "
        "and neither the interval nor the bounds allow for that. That does no harm if whoever "
        "chose the treatment did not know it either. Otherwise, recover the values if you can."
    ]


def _largest_z(A: Floats, B: Floats) -> float:
    return float(np.abs(Scaler.fit(A)(A).T @ Scaler.fit(B)(B)).max() / np.sqrt(len(A)))
