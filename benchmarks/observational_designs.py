"""Generated studies with what real records have: withheld drugs, dropout, visits and surveys."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.special import expit


@dataclass(frozen=True)
class Study:
    X: pd.DataFrame
    treatment: np.ndarray
    # (rows, arms), and the same with NaN where a row's outcome went unrecorded.
    outcomes: np.ndarray
    recorded: np.ndarray | bool = True
    propensity: np.ndarray | None = None
    # The people that the design is about.
    marked: np.ndarray | None = None
    # Further arguments of `fit`.
    given: dict = field(default_factory=dict)

    @property
    def y(self):
        own = self.outcomes[np.arange(len(self.X)), self.treatment]
        return np.where(self.recorded, own, np.nan)


def covariates(rng, rows, columns=10):
    return pd.DataFrame(rng.normal(size=(rows, columns))).add_prefix("x")


def _treat(rng, chance):
    return (rng.random(len(chance)) < np.asarray(chance)).astype(int)


# Each is between 5% and 10% of people.
VIOLATIONS = {
    "one threshold": lambda X: X.x2 < -1.55,
    "two thresholds": lambda X: (X.x0 > 0.6) & (X.x1 > 0.6),
    "three thresholds": lambda X: (X.x0 > 0.2) & (X.x1 < -0.2) & (X.x2 > 0.2),
    "a category and a threshold": lambda X: (X.site == "c") & (X.x1 > 0.5),
    "a score of two": lambda X: X.x0 + 0.6 * X.x1 > 1.7,
    "a score of three": lambda X: X.x0 - X.x1 + X.x2 > 2.4,
    "two thresholds, confounded": lambda X: (X.x0 > 0.6) & (X.x1 > 0.6),
}
VIOLATION_SAFE_RANGE = (None, 0.5)


def withheld(rng, rows, kind):
    """The drug lowers the outcome by 4, but raises by 2 that of the people it is kept from."""
    X = covariates(rng, rows).assign(site=rng.choice(list("abcd"), rows))
    marked = VIOLATIONS[kind](X).to_numpy()
    usual = expit(0.7 * X.x3 - 0.4 * X.x0) if "confounded" in kind else 0.5
    base = 1.5 + 0.5 * X.x3.to_numpy()
    means = np.column_stack([base, base + np.where(marked, 2, -4)])
    treatment = _treat(rng, np.where(marked, 0.002, usual))
    return Study(X, treatment, means + rng.normal(size=(rows, 2)), marked=marked)


def randomised(rng, rows, columns):
    """Normal, skewed, counted and rare yes-or-no covariates, in turn."""
    draws = (
        rng.normal,
        rng.lognormal,
        lambda size: rng.poisson(1.5, size),
        lambda size: rng.binomial(1, 0.02, size),
    )
    X = pd.DataFrame({f"x{k}": draws[k % 4](size=rows) for k in range(columns)})
    outcomes = X[["x0"]].to_numpy() + np.arange(2) + rng.normal(size=(rows, 2))
    return Study(X, rng.integers(2, size=rows), outcomes)


def _frail(rng, rows, columns=5):
    """The frail, with a high x0, have up to three times the noise."""
    X = covariates(rng, rows, columns)
    means = np.column_stack([X.x1 - X.x0, X.x1 - X.x0 + 1 + 0.5 * X.x2])
    spread = 0.6 + 2 * expit(2.5 * (X.x0.to_numpy() - 0.5))
    return X, means + spread[:, None] * rng.normal(size=(rows, 2))


def dropout(rng, rows, kind):
    X, outcomes = _frail(rng, rows)
    treatment = _treat(rng, expit(0.6 * X.x1) if kind == "confounded" else np.full(rows, 0.5))
    leaving = {
        "the frail": 0.85 * expit(2 * X.x0 - 0.8),
        "one arm": np.where(treatment == 1, 0.85 * expit(2 * X.x0), 0.05),
        "confounded": np.where((X.x0 > 0.3) & (X.x2 > -0.8), 0.75, 0.15),
    }[kind]
    return Study(X, treatment, outcomes, recorded=rng.random(rows) > np.asarray(leaving))


def visits(rng, people, kind):
    """Whether someone is stable is not recorded, so only the weights can allow for it."""
    X, stable = covariates(rng, people, 4), rng.random(people) < 0.2
    first_arm = _treat(rng, expit(X.x1))
    if kind == "the treated come five times":
        stable = X.x1.to_numpy() > -0.5
    counts = {
        "the stable fifth come ten times": np.where(stable, 10, 1),
        "arms change between visits": np.where(stable, 10, 1),
        "the treated come five times": 1 + 4 * first_arm,
    }[kind]
    person = np.repeat(np.arange(people), counts)
    treatment = first_arm[person]
    if kind == "arms change between visits":
        treatment = _treat(rng, expit(0.4 * X.x1.to_numpy()[person]))
    noise = 0.6 * rng.normal(size=(people, 1))[person] + rng.normal(size=(len(person), 2))
    outcomes = (
        X[["x0"]].to_numpy()[person] + [0, 1] + np.where(stable, 0.3, 1.5)[person, None] * noise
    )
    first = np.r_[True, np.diff(person) > 0]
    return Study(
        X.iloc[person].reset_index(drop=True),
        treatment,
        outcomes,
        marked=first,
        given={"ids": person},
    )


def survey(rng, rows, kind, whole=False):
    """Some are sampled less. With `whole`, it is the population that was sampled from."""
    X, outcomes = _frail(rng, rows if whole else 8 * rows)
    hidden, treatment = rng.random(len(X)) < 0.3, _treat(rng, expit(-0.8 * X.x0))
    outcomes = outcomes + 2 * hidden[:, None] * rng.normal(size=outcomes.shape)
    chance = np.where(hidden if kind == "by an unrecorded stratum" else treatment == 0, 0.2, 1.0)
    kept = np.flatnonzero(whole | (rng.random(len(X)) < chance))[:rows]
    given = {"sample_weight": 1 / chance[kept]}
    return Study(X.iloc[kept].reset_index(drop=True), treatment[kept], outcomes[kept], given=given)


def poor_overlap(rng, rows):
    """The frail are the ones who are treated, and some of the others hardly ever are."""
    X, outcomes = _frail(rng, rows)
    chance = np.clip(expit(1.8 * X.x0.to_numpy() - 1), 0, 0.9)
    return Study(X, _treat(rng, chance), outcomes, propensity=chance)


def rare_and_noisy(rng, rows, share, propensity, noise):
    """A `share` of people seldom get the drug, and are `noise` times as noisy under it."""
    X = covariates(rng, rows, 3)
    marked = (X.x0 > np.quantile(rng.normal(size=100_000), 1 - share)).to_numpy()
    chance = np.where(marked, propensity, 0.5)
    spread = np.column_stack([np.ones(rows), np.where(marked, noise, 1)])
    outcomes = X[["x1"]].to_numpy() + spread * rng.normal(size=(rows, 2))
    return Study(X, _treat(rng, chance), outcomes, propensity=chance, marked=marked)
