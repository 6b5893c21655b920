"""The invented rows, and the fits, behind the files that release 537ff83 wrote."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression
from sklearn.tree import DecisionTreeRegressor

from bpcore import BoundRegressor, PotentialOutcomeBounds


def people(count, seed):
    rng = np.random.default_rng(seed)
    age, weight = rng.uniform(30, 90, count).round(), rng.normal(75, 12, count).round()
    site = rng.choice(["north", "south", "east"], count)
    chance = 1 / (1 + np.exp((60 - age) / 25))
    treated, ward = rng.random(count) < chance, rng.integers(60, size=count)
    risk = (age - 60) / 15 + (site == "north")
    signal = risk + treated * (60 - age) / 12
    noise = rng.normal(size=count) * (0.3 + (age - 30) / 100)
    day = rng.integers(0, 700, count)
    # The young are dosed by a formula, the old have a ceiling, and some have none.
    mg = np.where(age < 45, weight / 15, rng.uniform(1, np.where(age > 75, 4, 9))).round(1)
    mg[rng.random(count) < 0.15] = 0
    hours = rng.uniform(1, 9, count).round(1)
    band = age // 15 % 2
    relapse = rng.exponential(np.exp(3.5 - signal / 3 - 3 * (band == (site == "north"))))
    death = rng.exponential(np.exp(2 + hours / 6 - risk / 2))
    followed = rng.exponential(np.where(site == "east", 20, 50))
    time = np.minimum.reduce([relapse, death, followed])
    arm = rng.choice(["placebo", "low", "high"], count, p=[0.4, 0.3, 0.3])
    tail = (rng.gamma(0.6, size=count) - 0.6) * np.where(site == "north", 1, -1)
    return pd.DataFrame(
        {
            "age": age,
            "weight": np.where((age >= 45) & (rng.random(count) < 0.05), np.nan, weight),
            "site": site,
            "born": pd.Timestamp("2024-01-01") - pd.to_timedelta(age * 365, "D"),
            "person": np.arange(count) // 2,
            "ward": ward,
            "started": pd.Timestamp("2024-01-01") + pd.to_timedelta(day, "D"),
            "stands_for": rng.uniform(1, 3, count // 2).repeat(2),
            "placebo": np.where(site == "east", 0.5, 0.35),
            "drug": np.where(treated, "new", "usual"),
            "gapped": np.where(treated & (site != "east"), "new", "usual"),
            "banded": np.where(rng.random(count) < 0.2 + 0.6 * band, "new", "usual"),
            "arm": arm,
            "mg": mg,
            "hours": hours,
            "level": 10 + signal + noise,
            "lost": np.where(treated & (site == "east"), np.nan, (10 + signal + noise).round()),
            "inr": 1.5 + mg / 4 + risk / 4 + noise / 3,
            "score": 10 + risk + (arm == "low") - (arm == "high") * risk + 2 * noise,
            "shifted": 10 + signal + noise + 3 * (day > 400),
            "skewed": 10 + signal + tail,
            "patchy": np.where(rng.random(count) < (age - 20) / 200, np.nan, 10 + signal + noise),
            "erratic": signal + noise * np.where(abs(age - 60) < 5, 8, 1),
            "died": (2 * signal + ward % 3 / 2 + rng.logistic(size=count) > 1).astype(int),
            "cost": np.exp(1 + noise) * (signal + noise > np.where(treated, 2.6, 0)),
            "time": time,
            "ended": np.select([time == relapse, time == death], ["relapse", "death"], "censored"),
        }
    )


def chances_of_arms(rows):
    others = (1 - rows["placebo"]) / 2
    return pd.DataFrame({"placebo": rows["placebo"], "low": others, "high": others})


def next_clinic(_):
    """Older people, many of whom are of a kind that the rows seldom have."""
    rows = people(400, 5)[["age", "site"]].eval("age = age + 6")
    rows.loc[:150, ["age", "site"]] = 88, "east"
    return rows


@dataclass(frozen=True)
class Fit:
    treatment: str
    outcome: str
    safe_range: tuple
    params: dict = field(default_factory=dict)
    # Further arguments of `fit`: a column's name, or a function of the rows.
    given: dict = field(default_factory=dict)
    covariates: tuple = ("age", "site")
    rows: int = 400


CAUSES = ["relapse", "death"]
# With calibration="split", a new person's weight sets their margin.
FITS = {
    "doses": Fit(
        *("mg", "inr", (2, 3.2), {"hidden_confounding": 1.1}),
        covariates=("age", "weight"),
        rows=600,
    ),
    "dosed_times": Fit(
        *("hours", "time", (1, None)),
        {"doses": [3, 7], "horizon": 10, "event_value": CAUSES, "calibration": "split"},
        {"event": lambda rows: rows["ended"].mask(rows["ended"] == "censored")},
        rows=600,
    ),
    "causes": Fit(
        *("drug", "time", (1, None)),
        {"event_value": CAUSES, "side": "both", "kernel": "poly"},
        {"event": "ended", "dates": lambda rows: rows["started"].dt.day_of_year},
        rows=500,
    ),
    "yes_or_no": Fit("drug", "died", (None, 0), {"confidence": 0.8}, {"clusters": "ward"}),
    "changed": Fit("drug", "shifted", (11, 15), {"kernel": "rbf"}, {"dates": "started"}),
    "target": Fit(
        *("drug", "patchy", (8, 12), {"calibration": "split"}),
        {
            "ids": "person",
            "sample_weight": "stands_for",
            "target": next_clinic,
        },
        rows=800,
    ),
    "trial": Fit(
        *("arm", "score", (8, 13)),
        {"calibration": "split", "calibrate_groups": True, "kernel": "spline"},
        {"propensity": chances_of_arms, "groups": lambda _: "site"},
        rows=900,
    ),
    "like_treated": Fit(
        *("drug", "cost", (None, 3)),
        {"population": "new", "hidden_confounding": 1.3, "side": "upper", "calibration": "split"},
        covariates=("born", "site"),
        rows=600,
    ),
    "overlap": Fit(
        "gapped", "level", (8, 12), {"population": "overlap", "calibration": "split"}, rows=600
    ),
    "skewed": Fit("drug", "skewed", (8, 12), {"kernel": "boosted"}, rows=600),
    "missed": Fit(
        *("banded", "erratic", (-2, 2)),
        {"kernel": "linear", "calibration": "paper", "single_learner": True},
        covariates=("age",),
        rows=900,
    ),
    "own_learner": Fit(
        *("drug", "lost", (8, 12)),
        {
            "learner": DecisionTreeRegressor(max_depth=3, random_state=0),
            "propensity_model": LogisticRegression(),
            "kernel": "boosted",
            "loss": "linf",
        },
    ),
}


def fitted(name):
    fit = FITS[name]
    rows = people(fit.rows, 0)
    given = {key: how(rows) if callable(how) else rows[how] for key, how in fit.given.items()}
    model = PotentialOutcomeBounds(0.2, **fit.params)
    return model.fit(rows[list(fit.covariates)], rows[fit.treatment], rows[fit.outcome], **given)


def fitted_regressor():
    rows = people(60, 0)
    model = BoundRegressor(kernel="boosted", margin=0.1)
    return model.fit(rows[["age", "site"]], rows["level"], rows["stands_for"])
