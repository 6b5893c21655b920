"""Studies with costs, in which each new person's true gain is known."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, softmax
from scipy.stats import norm

from benchmarks.running import fit
from bpcore.answers import offers, predict, read_costs, within_budget

HORIZON, ROWS_A_CLUSTER = 2.0, 20


@dataclass(frozen=True)
class Design:
    """Four normal covariates, of which x0 raises the outcome and drives any confounding."""

    confounded: bool = False
    # Whether the effect differs between people. If not, each arm's cost is the same for all too.
    varied: bool = True
    arms: int = 2
    # One of "number", "chance", "yes or no" and "censored time".
    kind: str = "number"
    # Any of "weights", "clusters", "ids" and "missing".
    rows: tuple[str, ...] = ()

    @property
    def goal(self):
        if self.kind == "chance":
            return {"safe_range": (0.5, None), "risk": 1}
        return {"better": "higher"}

    def people(self, rng, count):
        return pd.DataFrame(rng.normal(size=(count, 4))).add_prefix("x")

    def costs(self, X):
        each = np.exp(0.4 * X["x3"].to_numpy()) if self.varied else np.ones(len(X))
        return {arm: arm * each for arm in range(1, self.arms)}

    def index(self, X):
        """(people, arms): the mean, on the scale on which effects add."""
        x0, x1, x2, _ = X.to_numpy().T
        effects = [0 * x0, 0.5 + self.varied * (0.5 * x1 + 0.3 * x0), 0.7 + self.varied * 0.6 * x2]
        level = 0.7 * x0 + 0.4 * np.abs(x2)
        # In a chance or a time, an equal shift is an equal gain only from an equal start.
        level = level if self.varied or self.kind == "number" else 0 * x0
        return level[:, None] + np.column_stack(effects[: self.arms])

    def gains(self, X):
        index = self.index(X)
        if self.kind == "censored time":
            value = np.exp(index) * -np.expm1(-HORIZON / np.exp(index))
        else:
            value = {"chance": norm.cdf(index - 0.5), "yes or no": expit(index - 1)}.get(
                self.kind, index
            )
        return value - value[:, :1]

    def draw(self, rng, count):
        """The arguments of `fit`, and of `gain_curve`."""
        X, given = self.people(rng, count), {}
        if "weights" in self.rows:
            # Those who gain most are a third as likely to be sampled.
            X = self.people(rng, 3 * count)
            X = X[rng.random(len(X)) < np.where(X["x1"] > 0, 1 / 3, 1)][:count]
            given["sample_weight"] = np.where(X["x1"] > 0, 3.0, 1.0)
        steps = np.linspace(0, 1, self.arms)
        chances = softmax(np.outer(0.8 * self.confounded * X["x0"], steps), axis=1)
        arm = (rng.random((count, 1)) > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)
        if "ids" in self.rows:
            given["ids"] = person = np.arange(count) // 3 * 3
            X, arm, chances = X.iloc[person], arm[person], chances[person]
        X = X.reset_index(drop=True)
        index, noise = self.index(X)[np.arange(count), arm], rng.normal(size=count)
        if "ids" in self.rows:
            noise = 0.8 * noise[person] + 0.6 * rng.normal(size=count)
        if "clusters" in self.rows:
            given["clusters"] = cluster = np.arange(count) // ROWS_A_CLUSTER
            # Each cluster has its own level, and its own effect.
            noise = 0.8 * noise + 0.6 * rng.normal(size=(count, self.arms))[cluster, arm]
        y = index + noise
        if self.kind == "yes or no":
            y = 1.0 * (rng.random(count) < expit(index - 1))
        if self.kind == "censored time":
            time, followed = rng.exponential(np.exp(index)), rng.exponential(4 + 4 * (X["x1"] < 0))
            y, given["event"] = np.minimum(time, followed), time <= followed
        if "missing" in self.rows:
            y = np.where(rng.random(count) < 0.5 * expit(2 * X["x1"]), np.nan, y)
        if not self.confounded:
            given["propensity"] = dict(enumerate(chances.T))
        return {"X": X, "treatment": arm, "y": y} | given

    def fit(self, rng, count, **params):
        given = self.draw(rng, count)
        rows = [given.pop(name, None) for name in ("X", "treatment", "y", "propensity")]
        params |= {"horizon": HORIZON} if self.kind == "censored time" else {}
        return fit(*rows, given=given, **{"fcr": 0.2, "kernel": "linear"} | params)

    def true_gain(self, model, spends, rng, count=10_000):
        """Of the model's allocation of each mean spend among very many new people."""
        X = self.people(rng, count)
        even = None if self.confounded else dict.fromkeys(range(self.arms), [1 / self.arms] * count)
        prediction = predict(model.model_, X, propensity=even)
        offered = offers(prediction, read_costs(self.costs(X), model.arms_, X), **self.goal)
        chosen = (within_budget(offered, spend * count).arm for spend in spends)
        return np.array([self.gains(X)[np.arange(count), arm].mean() for arm in chosen])
