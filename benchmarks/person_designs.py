"""Studies in which each new person's true mean is known."""

from functools import partial

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import norm

from benchmarks.outside_sets import draw
from benchmarks.running import fit

LEVEL, ROWS, NEW_PEOPLE = 0.9, 1_000, 1_000


def acic(name, seed):
    split = draw(name, seed)
    new = slice(NEW_PEOPLE)
    return split.X, split.treatment, split.y, split.test_X[new], split.means[new]


def _own(means, log_odds, outcome, seed):
    rng = np.random.default_rng([seed, 36])
    X = pd.DataFrame(rng.normal(size=(ROWS + NEW_PEOPLE, 10))).add_prefix("x")
    both = np.column_stack(means(*X.to_numpy().T[:5]))
    arm = (rng.random(ROWS) < expit(log_odds * X["x0"][:ROWS])).to_numpy(int)
    return X[:ROWS], arm, outcome(rng, both[np.arange(ROWS), arm]), X[ROWS:], both[ROWS:]


def _steps(a, b, c, d, e):
    return a + np.abs(b), a + np.abs(b) + (c > 0) - 0.7 * (d > 0.7)


def _curves(a, b, c, d, e):
    return np.sin(2 * a) + b * c, np.sin(2 * a) + b * c + 2 * expit(3 * d) * expit(3 * e)


def _costs(a, b, c, d, e):
    return np.exp(0.5 * a + 0.4 * b), np.exp(0.5 * a + 0.4 * b - 0.3 + 0.2 * c)


# None of these had a say in how the intervals are made.
OWN = {
    "steps": partial(_own, _steps, 0.8, lambda rng, mean: rng.normal(mean)),
    "curves": partial(_own, _curves, 0.0, lambda rng, mean: rng.normal(mean)),
    "costs": partial(_own, _costs, 0.6, lambda rng, mean: rng.gamma(3, mean / 3)),
}


def covered_of_kind(name, seed):
    """The treatment's effect is linear in one covariate, and a step in another."""
    rng = np.random.default_rng([seed, 37])
    X = rng.normal(size=(ROWS + NEW_PEOPLE, 6))
    index = 0.6 * X[:, :1] + np.outer(0.3 + 0.3 * X[:, 1] + 0.4 * (X[:, 2] > 0), [0, 1])
    arm = (rng.random(ROWS) < expit(0.6 * X[:ROWS, 0])).astype(int)
    own, index, given, params = index[np.arange(ROWS), arm], index[ROWS:], {}, {}
    if name == "yes or no":
        y, ends = 1.0 * (rng.random(ROWS) < expit(own)), (1, 1)
        mean = chance = expit(index)
    elif name == "censored time":
        time, followed = rng.exponential(np.exp(own)), rng.uniform(0.5, 4, ROWS)
        y, given, params = np.minimum(time, followed), {"event": time <= followed}, {"horizon": 2}
        mean = -np.exp(index) * np.expm1(-2 * np.exp(-index))
        chance, ends = np.exp(-np.exp(-index)), (1, None)
    else:
        if name == "clusters":
            given = {"clusters": np.arange(ROWS) % 40}
        shared = 0.5 * rng.normal(size=40)[np.arange(ROWS) % 40] * bool(given)
        y, mean, ends = rng.normal(own + shared), index, (0, None)
        chance = norm.cdf(index / np.sqrt(1 + 0.25 * bool(given)))
    table = fit(X[:ROWS], arm, y, given=given, **params).predict_table(
        X[ROWS:], ends, interval=LEVEL
    )

    def covered(figure, truth):
        low, high = (table.filter(regex=f"^{figure}_{end}_").to_numpy() for end in ("low", "high"))
        return ((low <= truth) & (truth <= high)).mean(axis=1)

    effects = covered("effect", truth := np.diff(mean))
    unusual = np.abs(truth - truth.mean())[:, 0]
    return {
        "outcome": name,
        "mean": covered("mean", mean).mean(),
        "chance": covered("chance", chance).mean(),
        "effect": effects.mean(),
        "unusual": effects[unusual >= np.quantile(unusual, 0.9)].mean(),
    }
