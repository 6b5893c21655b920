"""Designs in which the date, the cluster or repeated events could pass for the treatment.

Each draws a study, and new people with their true outcomes: today, in any season and a new cluster.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

NEW_PEOPLE = 10_000


@dataclass(frozen=True)
class Drawn:
    given: dict[str, Any]
    new: pd.DataFrame
    # The new people's outcomes under an arm's label.
    outcomes: Any
    params: dict[str, Any] = field(default_factory=dict)


def _covariates(rng, count):
    X = pd.DataFrame(rng.normal(size=(count, 4)), columns=["x", "a", "b", "c"])
    return X, X["x"].to_numpy()


def _dated(years):
    return pd.Series(pd.Timestamp("2012-01-01") + pd.to_timedelta(years * 365.25, "D"), name="day")


def staggered_entry(rng, drift=0.0, effect=0.0):
    """A useless drug grows popular, and those who enter late are censored soonest."""
    (X, x), (new, new_x) = _covariates(rng, 3_000), _covariates(rng, NEW_PEOPLE)
    share = rng.random(len(x))
    arm = 1 * (rng.random(len(x)) < expit(3 * (share - 0.5)))
    time = rng.exponential(1 / (0.3 * np.exp(0.5 * x + drift * (share - 1) + effect * arm)))
    followed, draws = 8 * (1 - share) + 0.5, rng.exponential(size=NEW_PEOPLE)
    return Drawn(
        {"X": X, "treatment": arm, "y": np.minimum(time, followed)}
        | {"event": time <= followed, "dates": 2012 + 8 * share},
        new,
        lambda label: np.minimum(draws / (0.3 * np.exp(0.5 * new_x + effect * label)), 3),
        {"horizon": 3},
    )


def better_care(rng):
    """The same, where the hazard also falls by half over the years and the drug helps."""
    return staggered_entry(rng, drift=-0.7, effect=-0.3)


def stepped_wedge(rng):
    """A harmful treatment is rolled out while outcomes improve."""
    cluster, period = np.divmod(np.arange(18 * 7).repeat(10), 7)
    (X, x), (new, new_x) = _covariates(rng, len(period)), _covariates(rng, NEW_PEOPLE)
    arm = 1 * (period > cluster % 6)
    y = (
        x
        + 0.3 * rng.normal(size=18)[cluster]
        + 0.15 * period
        - 0.25 * arm
        + rng.normal(size=len(x))
    )
    today = new_x + 0.9 + np.hypot(0.3, 1) * rng.normal(size=NEW_PEOPLE)
    given = {"X": X, "treatment": arm, "y": y, "clusters": cluster, "dates": period}
    return Drawn(given, new, lambda label: today - 0.25 * label)


def hospitals_doses(rng):
    """Better hospitals give higher doses, which do nothing."""
    (X, x), (new, new_x) = _covariates(rng, 1_000), _covariates(rng, NEW_PEOPLE)
    cluster = rng.integers(40, size=len(x))
    quality = rng.normal(size=40)[cluster]
    dose = 50 + 10 * quality + 3 * x + 8 * rng.normal(size=len(x))
    y = x + 0.7 * quality + rng.normal(size=len(x))
    outcome = new_x + np.hypot(0.7, 1) * rng.normal(size=NEW_PEOPLE)
    return Drawn({"X": X, "treatment": dose, "y": y, "clusters": cluster}, new, lambda _: outcome)


def seasons(rng, cut=lambda y: y):
    """The drug and the outcome both peak in winter."""
    (X, x), (new, new_x) = _covariates(rng, 1_000), _covariates(rng, NEW_PEOPLE)
    years = rng.uniform(0, 6, len(x))
    winter, new_winter = np.cos(2 * np.pi * years), np.cos(2 * np.pi * rng.random(NEW_PEOPLE))
    arm = 1 * (rng.random(len(x)) < expit(winter))
    y = cut(x + 0.5 * winter + rng.normal(size=len(x)))
    outcome = cut(new_x + 0.5 * new_winter + rng.normal(size=NEW_PEOPLE))
    return Drawn({"X": X, "treatment": arm, "y": y, "dates": _dated(years)}, new, lambda _: outcome)


def seasons_yes_or_no(rng):
    return seasons(rng, lambda y: 1.0 * (y > 0.8))


def admissions(rng):
    """A row for each gap between admissions. The frail have many, and the last is censored."""
    (X, x), (new, new_x) = _covariates(rng, 500), _covariates(rng, NEW_PEOPLE)
    arm, followed = rng.integers(2, size=len(x)), rng.uniform(1, 3, len(x))
    rate = rng.gamma(2, 0.5, len(x)) * np.exp(0.4 * x - 0.5 * arm)
    ends = [
        np.sort(rng.uniform(0, end, k))
        for end, k in zip(followed, rng.poisson(rate * followed), strict=True)
    ]
    gaps = [np.diff([0, *own, end]) for own, end in zip(ends, followed, strict=True)]
    person = np.arange(len(x)).repeat([len(own) for own in gaps])
    first = rng.exponential(size=NEW_PEOPLE) / (rng.gamma(2, 0.5, NEW_PEOPLE) * np.exp(0.4 * new_x))
    return Drawn(
        {"X": X.to_numpy()[person], "treatment": arm[person], "y": np.hstack(gaps), "ids": person}
        | {"event": np.append(np.diff(person) == 0, False)},
        new,
        lambda label: np.minimum(first * np.exp(0.5 * label), 1),
        {"horizon": 1},
    )


def bearing_on_nothing(rng):
    (X, x), (new, new_x) = _covariates(rng, 1_000), _covariates(rng, NEW_PEOPLE)
    arm, outcome = 1 * (rng.random(len(x)) < expit(x / 2)), new_x + rng.normal(size=NEW_PEOPLE)
    given = {"X": X, "treatment": arm, "y": x + arm / 2 + rng.normal(size=len(x))}
    given |= {"dates": _dated(rng.uniform(0, 6, len(x))), "clusters": rng.integers(50, size=len(x))}
    return Drawn(given, new, lambda label: outcome + label / 2)


DESIGNS = {
    design.__name__.replace("_", " "): design
    for design in (
        *(staggered_entry, better_care, stepped_wedge, hospitals_doses),
        *(seasons, seasons_yes_or_no, admissions),
    )
}
