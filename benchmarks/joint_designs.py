"""Designs with several outcomes, whose true joint distribution is known."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit, ndtr, ndtri

from benchmarks import pair_designs
from bpcore import BoundsWarning, JointBounds, PotentialOutcomeBounds

FCR, HORIZON = 0.1, 3.0
SAFE = {"score": (-1, 2), "load": (None, 1.5), "bleed": (0, 0), "days": (1.5, None)}
OWN = {"days": {"horizon": HORIZON}}


def quietly(model, *given, **named):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BoundsWarning)
        return model.fit(*given, **named)


@dataclass(frozen=True)
class Correlated:
    """Each outcome rises with a normal of its own. Those of the first and any other are correlated
    at `correlation`. The treatment is confounded, and a third of the times are censored."""

    names: tuple[str, ...]
    correlation: float

    @property
    def matrix(self):
        loading = np.array([1, *[self.correlation] * (len(self.names) - 1)])
        return np.where(np.eye(len(loading)), 1, np.outer(loading, loading))

    def _means(self, X, arm):
        return {
            "score": X[:, 0] + 0.5 * X[:, 1] + 0.5 * arm,
            "load": 0.7 * X[:, 1] - 0.5 * X[:, 2] + 0.4 * arm,
            "bleed": -1.3 + 0.4 * X[:, 2] + 0.4 * arm,
            "days": 0.25 * np.exp(0.5 * X[:, 0] - 0.4 * arm),
        }

    def outcomes(self, rng, X, arm):
        noise = rng.multivariate_normal(np.zeros(len(self.names)), self.matrix, len(X))
        means, found = self._means(X, arm), {}
        for name, normal in zip(self.names, noise.T, strict=True):
            found[name] = means[name] + normal
            if name == "bleed":
                found[name] = 1.0 * (found[name] > 0)
            if name == "days":
                found[name] = np.minimum(-np.log(ndtr(-normal)) / means[name], HORIZON)
        return pd.DataFrame(found)

    def draw(self, rng, rows):
        """The arguments of a fit."""
        X = rng.normal(size=(rows, 4))
        arm = 1 * (rng.random(rows) < expit(0.5 * X[:, 0]))
        Y, event = self.outcomes(rng, X, arm), {}
        if "days" in Y:
            followed = rng.exponential(5 * np.exp(0.3 * X[:, 1]))
            event["days"] = Y["days"] < np.minimum(followed, HORIZON)
            Y["days"] = np.minimum(Y["days"], followed)
        return {"X": X, "treatment": arm, "Y": Y, "event": event}

    def estimators(self, **params):
        return {name: PotentialOutcomeBounds(**OWN.get(name, {}), **params) for name in self.names}

    @property
    def safe(self):
        return {name: SAFE[name] for name in self.names}

    def all_safe(self, X, arm):
        means, far = self._means(X, arm), np.full(len(X), 8.0)
        limits = {
            "score": (-1 - means["score"], 2 - means["score"]),
            "load": (-far, 1.5 - means["load"]),
            "bleed": (-far, -means["bleed"]),
            "days": (ndtri(-np.expm1(-1.5 * means["days"])), far),
        }
        # Given the first normal, the others are independent.
        first, *others = (np.array(limits[name])[..., None] for name in self.names)
        low, high = ndtr(first)
        normal = ndtri(low + (high - low) * (np.arange(400) + 0.5) / 400)
        scale = np.sqrt(1 - self.correlation**2)
        given = [
            np.diff(ndtr((ends - self.correlation * normal) / scale), axis=0) for ends in others
        ]
        return ((high - low) * np.prod(given, axis=0)[0]).mean(axis=1)


def any_missed(bounds, outcomes, arm):
    """`bounds` has the columns of `JointBounds.predict_bounds`."""
    return np.any(
        [
            (y < bounds[f"{name}_lower_{arm}"].to_numpy())
            | (y > bounds[f"{name}_upper_{arm}"].to_numpy())
            for name, y in outcomes.items()
        ],
        axis=0,
    )


def harmed_third(rng, rows, sharp=True):
    """A trial whose drug raises everyone's score. It raises the chance of a bleed from 2% to 30% in
    a third of people: at a threshold if `sharp`, and otherwise around it. With that chance."""
    X, arm = rng.normal(size=(rows, 5)), rng.integers(2, size=rows)
    prone = X[:, 1] > ndtri(2 / 3) if sharp else expit(4 * (X[:, 1] - ndtri(2 / 3)))
    chance = 0.02 + 0.28 * np.outer(prone, [0, 1])
    Y = {
        "score": 1 + 0.3 * X[:, 0] + arm + 0.6 * rng.normal(size=rows),
        "bleed": 1 * (rng.random(rows) < chance[np.arange(rows), arm]),
    }
    return X, arm, pd.DataFrame(Y), chance


class WithFurther(pair_designs.Design):
    """Any of the designs for pairs of options, with a second outcome that follows the first. It is
    missing for most of those in whom it is noisy."""

    def _outcome(self, latent):
        self._latent = latent
        return super()._outcome(latent)

    def _further(self, rng, X):
        noisy = X["x"].to_numpy() > 0.3
        noise = (0.4 + 0.8 * noisy) * rng.normal(size=len(X))
        return (0.6 * self._latent.T + noise).T, noisy

    def joint_fcr(self, seed, rows, new_people=20_000):
        rng, study = np.random.default_rng([seed, 2]), self.study(seed, rows)
        given = dict(study.given)
        further, noisy = self._further(rng, given["X"])
        further[rng.random(len(further)) < 0.05 + 0.4 * noisy] = np.nan
        given["Y"] = {"first": given.pop("y"), "further": further}
        given["event"] = {"first": given.get("event")}
        own = {"horizon", "event_value", "learner", "side", "scale"}
        shared = {key: value for key, value in study.params.items() if key not in own}
        each = [PotentialOutcomeBounds(**params) for params in (study.params, shared)]
        model = JointBounds(dict(zip(given["Y"], each, strict=True)), pair_designs.FCR)
        quietly(model, **given)
        truth = self.truth(seed, new_people)
        outcomes = {"first": truth.outcomes, "further": self._further(rng, truth.X)[0]}
        bounds = model.predict_bounds(truth.X, **truth.known)
        missed = [
            any_missed(bounds, {name: y[:, k] for name, y in outcomes.items()}, arm)
            for k, arm in enumerate(model.arms_)
        ]
        return np.average(missed, axis=1, weights=truth.weights)
