"""One simulator with a switch for each option of a fit. A new option joins `OPTIONS`.

An option that exists to remove a bias plants it. It marks the 38% of people whose own covariate is
above 0.3 and makes them too rare, or too common, among the outcomes that a fit sees. Marked people
have more noise and a larger effect, so a forgotten weight shows in both the FCR and the effect.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax
from sklearn.linear_model import LogisticRegression, Ridge

from bpcore import BoundsWarning, PotentialOutcomeBounds, stages
from bpcore.data.cohort import build_cohort

FCR, HORIZON, CHANGE = 0.1, 4.0, 0.45
# The parameters that each option sets.
OPTIONS: dict[str, dict[str, Any]] = {
    "propensity": {},
    "confound": {},
    "missing": {},
    "event": {"horizon": HORIZON},
    "causes": {"horizon": HORIZON, "event_value": ["relapse", "death"]},
    "doses": {"kernel": "auto"},
    "three_arms": {},
    "yes_or_no": {},
    "ids": {},
    "clusters": {},
    "sample_weight": {},
    "dates": {},
    "target": {},
    "population": {},
    "calibrate_groups": {"calibrate_groups": True},
    "confidence": {"confidence": 0.8},
    "hidden_confounding": {"hidden_confounding": 1.5},
    "side": {"side": "upper"},
    "split": {"calibration": "split"},
    "holdout": {"propensity_fit": "holdout"},
    "coupled": {"coupled": True},
    "single_learner": {"single_learner": True},
    "learner": {"kernel": "auto"},
    "log": {"scale": "log"},
}
SET_A_WEIGHT_OR_A_SPLIT = (
    *("propensity", "confound", "missing", "event", "ids", "clusters", "sample_weight"),
    *("dates", "target", "population", "split", "holdout"),
)
MARKING = (
    *("propensity", "confound", "missing", "event", "ids", "sample_weight", "target"),
    *("population", "calibrate_groups"),
)
# The words by which each pair that cannot combine is refused.
REFUSED = {
    frozenset({"target", "population"}): "target does not combine with population",
    frozenset({"coupled", "single_learner"}): "single_learner .* coupled",
    frozenset({"yes_or_no", "log"}): "'log' does not combine with a yes-or-no outcome",
    frozenset({"yes_or_no", "event"}): "yes-or-no outcome does not combine with event",
    frozenset({"yes_or_no", "causes"}): "yes-or-no outcome does not combine with event",
}
_MARKED_ABOVE, _DROP, _CLUSTERS = 0.3, 0.75, 120


@dataclass(frozen=True)
class People:
    X: pd.DataFrame
    marks: dict[str, np.ndarray]
    # (people, arms): as a known propensity would state it, and as it really is.
    stated: np.ndarray
    propensity: np.ndarray
    cluster: np.ndarray
    date: np.ndarray
    # On the latent scale: the outcome under the control less its noise, and the size of that noise.
    mean: np.ndarray
    scale: np.ndarray
    effect: np.ndarray
    noise: np.ndarray


@dataclass(frozen=True)
class Study:
    """The arguments of a fit, and each row's marks."""

    params: dict[str, Any]
    given: dict[str, Any]
    rule: stages.ConfoundingRule | None
    marks: dict[str, np.ndarray]

    def weighting(self):
        estimator = PotentialOutcomeBounds(**self.params)
        settings = estimator.settings()
        read = {name: getattr(settings, name) for name in ("horizon", "event_value", "doses")}
        return stages.fit_weighting(
            build_cohort(**self.given, **read), settings.weighting, self.rule
        )

    def fit(self):
        """Only a study has a `confound` rule, so that takes the pipeline's way."""
        estimator = PotentialOutcomeBounds(**self.params)
        if self.rule is None:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", BoundsWarning)
                return estimator.fit(**self.given)
        search = stages.prepare_search(self.weighting(), estimator.settings())
        trials = [stages.train_candidate(search, one) for one in search.candidates]
        return PotentialOutcomeBounds.from_stages(search, trials, stages.validate(search, trials))


@dataclass(frozen=True)
class Truth:
    """New people of the population that the fit is for: today's, and each in a new cluster."""

    X: pd.DataFrame
    # The further arguments of `predict_bounds`.
    known: dict[str, Any]
    marks: dict[str, np.ndarray]
    # (people, arms), and how much each person counts.
    outcomes: np.ndarray
    weights: np.ndarray

    def fcr(self, model):
        bounds = model.predict_bounds(self.X, **self.known).to_numpy()
        missed = (self.outcomes < bounds[:, ::2]) | (self.outcomes > bounds[:, 1::2])
        return np.average(missed, axis=0, weights=self.weights)

    @property
    def effect(self):
        return np.average(self.outcomes[:, -1] - self.outcomes[:, 0], weights=self.weights)


class Design:
    def __init__(self, *options):
        assert set(options) <= set(OPTIONS)
        self.on = {*options, *["event"] * ("causes" in options)}
        self.marking = [name for name in MARKING if name in self.on]
        # From no treatment to the whole of it.
        self.steps = np.linspace(0, 1, 3 if "three_arms" in self.on else 2)
        self.labels = 10 + 20 * self.steps if "doses" in self.on else np.arange(len(self.steps))

    def study(self, seed, count):
        rng, on = np.random.default_rng([seed, 0]), self.on
        people = self._people(rng, count, new=False)
        marks = people.marks
        arm = (rng.random((count, 1)) > people.propensity.cumsum(axis=1)[:, :-1]).sum(axis=1)
        kept = np.ones(count)
        if "sample_weight" in on:
            kept = kept * np.where(marks["sample_weight"], 0.3, 1)
        if "confound" in on:
            kept = kept * (1 - _DROP * (marks["confound"] & (arm == len(self.steps) - 1)))
        person = np.flatnonzero(rng.random(count) < kept)
        if "ids" in on:
            person = person.repeat(np.where(marks["ids"][person], 1, 3))
        marks = {name: marked[person] for name, marked in marks.items()}

        step, treatment = self.steps[arm[person]], self.labels[arm[person]]
        if "doses" in on:
            step = step + rng.uniform(-0.49, 0.49, count)[person] * self.steps[1]
            treatment = (10 + 20 * step).round(2)
        noise = people.noise[person]
        if "ids" in on:
            noise = 0.8 * noise + 0.6 * rng.normal(size=len(person))
        latent = people.mean[person] + step * people.effect[person] + people.scale[person] * noise
        given = {"X": people.X.iloc[person].reset_index(drop=True), "treatment": treatment}
        given |= self._observe(rng, latent, marks, people.date[person])
        given |= self._known(people, person)
        offered = {"ids": person, "clusters": people.cluster[person], "dates": people.date[person]}
        given |= {name: values for name, values in offered.items() if name in on}
        if "sample_weight" in on:
            given["sample_weight"] = np.where(marks["sample_weight"], 1 / 0.3, 1)
        if "target" in on:
            given["target"] = self._people(rng, count // 2, new=True).X
        rule = stages.ConfoundingRule(_DROP, f"{self.labels[-1]:g}", "confound", _MARKED_ABOVE)
        return Study(self._params(seed), given, rule if "confound" in on else None, marks)

    def truth(self, seed, count):
        people = self._people(np.random.default_rng([seed, 1]), count, new=True)
        latent = (people.mean + people.scale * people.noise)[:, None]
        outcomes = self._outcome(latent + np.outer(people.effect, self.steps))
        if "event" in self.on:
            outcomes = np.minimum(outcomes, HORIZON)
        weights = people.propensity[:, -1] if "population" in self.on else np.ones(count)
        known = self._known(people, np.arange(count))
        return Truth(people.X, known, people.marks, outcomes, weights)

    def _params(self, seed):
        params = {"fcr": FCR, "kernel": "linear", "random_state": seed}
        for name in self.on:
            params |= OPTIONS[name]
        if "doses" in self.on:
            params["doses"] = self.labels.tolist()
        if "population" in self.on:
            params["population"] = f"{self.labels[-1]:g}"
        if "learner" in self.on:
            params["learner"] = LogisticRegression() if "yes_or_no" in self.on else Ridge()
        return params

    def _people(self, rng, count, new):
        on, names = self.on, ["x", *self.marking]
        X = pd.DataFrame(rng.normal(size=(count, len(names))), columns=names)
        if new and "target" in on:
            X["target"] += 0.7
        marks = {name: X[name].to_numpy() > _MARKED_ABOVE for name in self.marking}
        marked = np.mean([*marks.values()] or [X["x"] > _MARKED_ABOVE], axis=0)
        cluster = np.arange(count) if new else rng.integers(_CLUSTERS, size=count)
        habit = rng.normal(size=cluster.max() + 1)[cluster] * ("clusters" in on)
        date = np.ones(count) if new else rng.random(count).round(4)
        before = (date < CHANGE) & ("dates" in on)
        noise = rng.normal(size=count)
        # What a known propensity knows is no covariate, as with a trial's strata.
        log_odds = 0.5 * X["x"].to_numpy() + 0.3 * habit * ("propensity" not in on)
        log_odds += 0.6 - 1.6 * marks.get("propensity", 0.375)
        log_odds += 1.6 * marks.get("population", 0.375) - 0.6
        hidden = np.log(1.4) * np.sign(noise) * ("hidden_confounding" in on)
        return People(
            X=X.drop(columns="propensity", errors="ignore"),
            marks=marks,
            stated=softmax(np.outer(log_odds, self.steps), axis=1),
            propensity=softmax(np.outer(log_odds + hidden, self.steps), axis=1),
            cluster=cluster,
            date=date,
            mean=0.7 * X["x"].to_numpy() + 0.4 * habit - 2 * before,
            scale=0.5 + 1.5 * marked,
            effect=(0.2 + 1.2 * marked) * ~before,
            noise=noise,
        )

    def _outcome(self, latent):
        if "yes_or_no" in self.on:
            return 1.0 * (latent > 1)
        return 2 * np.exp(latent / 2) if {"event", "log"} & self.on else latent

    def _observe(self, rng, latent, marks, date):
        given = {"y": self._outcome(latent)}
        if "event" in self.on:
            followed = rng.exponential(np.where(marks["event"], 4, 30))
            ended = given["y"] <= followed
            cause = np.where(rng.random(len(date)) < 0.3 + 0.4 * marks["event"], "death", "relapse")
            given["event"] = np.where(ended, cause, "none") if "causes" in self.on else ended
            if "yes_or_no" not in self.on:
                given["y"] = np.minimum(given["y"], followed)
        if "missing" in self.on:
            # Before a change, it was the others who went missing.
            lost = marks["missing"] != ((date < CHANGE) & ("dates" in self.on))
            given["y"] = np.where(rng.random(len(date)) < 0.05 + 0.6 * lost, np.nan, given["y"])
        return given

    def _known(self, people, rows):
        known = {}
        if "propensity" in self.on:
            known["propensity"] = dict(zip(self.labels, people.stated[rows].T, strict=True))
        if "calibrate_groups" in self.on:
            known["groups"] = np.where(people.marks["calibrate_groups"][rows], "noisy", "quiet")
        return known
