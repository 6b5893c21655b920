"""Trials of four kinds of outcome, in which a drug moves each person by a chosen amount."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bpcore import PotentialOutcomeBounds
from bpcore.answers import find_rule, predict
from bpcore.data.cohort import build_cohort
from bpcore.evaluation import appraise, cross_fit, judge_rows
from bpcore.finding.conclusion import Finding, conclude
from bpcore.finding.opening import Opening

KINDS = ("number", "yes or no", "time", "dose")
FCR, HORIZON = 0.1, 730
SAFE = {"number": (0, None), "yes or no": (1, 1), "time": (365, None), "dose": (0, None)}


def trial(kind, rng, rows=1_800, with_marker=1.0, without=-0.3, marked=0.4):
    """The drug, or the highest dose, adds `with_marker` or `without` to the outcome's scale."""
    X = pd.DataFrame(rng.normal(size=(rows, 3)), columns=["age", "mass", "noise"])
    X["marker"] = 1 * (rng.random(rows) < marked)
    given = rng.uniform(0, 1, rows) if kind == "dose" else rng.integers(2, size=rows)
    shift = 0.3 * X["age"] + given * np.where(X["marker"], with_marker, without)
    data = {"X": X, "treatment": pd.Series(given * (100 if kind == "dose" else 1))}
    if kind == "time":
        time, left = rng.exponential(800 * np.exp(shift)), rng.uniform(200, 2_000, rows)
        return data | {"y": pd.Series(np.minimum(time, left)), "event": pd.Series(time <= left)}
    y = shift + rng.normal(size=rows)
    return data | {"y": 1 * (y > 0) if kind == "yes or no" else y}


@dataclass
class Run:
    model: PotentialOutcomeBounds
    opening: Opening
    finding: Finding


def run(kind, data, seed, groups=None):
    """What a pipeline's run concludes, with the last fifth of the rows for its test."""
    cut = len(data["y"]) * 4 // 5
    train, test = (
        {name: values[rows] for name, values in data.items()}
        for rows in (slice(cut), slice(cut, None))
    )
    settled = {"horizon": HORIZON if kind == "time" else None}
    settled["doses"] = [10, 50, 90] if kind == "dose" else None
    model = PotentialOutcomeBounds(FCR, random_state=seed, n_jobs=1, horizon=settled["horizon"])
    model.set_params(doses=settled["doses"] or "auto").fit(**train, groups=groups)
    judged, safe = judge_rows(model, **test, groups=groups), SAFE[kind]
    rule = find_rule(predict(model.model_, train["X"]).people, safe, np.ones(cut))
    cohort = build_cohort(**data, groups=groups, control=model.arms_[0], **settled)
    everyone = cross_fit(model.model_, data["X"], cohort, model.settings())
    opening = Opening(appraise(judged, FCR, safe, None, rule, everyone), "outcome", "drug")
    return Run(model, opening, conclude(opening, judged.evaluation(), FCR, model.warnings_))
