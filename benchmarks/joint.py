"""Several outcomes: python -m benchmarks.joint [designs] [harmed] [pairs] [seconds]"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

from benchmarks.joint_designs import (
    FCR,
    HORIZON,
    SAFE,
    Correlated,
    WithFurther,
    any_missed,
    harmed_third,
    quietly,
)
from benchmarks.pair_designs import OPTIONS
from benchmarks.running import main
from bpcore import JointBounds, PotentialOutcomeBounds

ROWS, NEW_PEOPLE, ASKED = 1_500, 10_000, 200
KINDS = {"two numbers": ("score", "load"), "number, yes or no, time": ("score", "bleed", "days")}
RISK = 0.1


def _alone(design, given, name, **params):
    estimator, event = design.estimators(**params)[name], given["event"].get(name)
    return quietly(estimator, given["X"], given["treatment"], given["Y"][name], event=event)


def _width(model, X):
    """A time has only a lower bound, so its width runs to the horizon."""
    return np.diff(model.predict_bounds(X).to_numpy().reshape(-1, 2)).mean()


def measure(kind, correlation, seed, rows=ROWS):
    design, rng = Correlated(KINDS[kind], correlation), np.random.default_rng(seed)
    given, X = design.draw(rng, rows), rng.normal(size=(NEW_PEOPLE, 4))
    model = quietly(JointBounds(design.estimators(random_state=seed), FCR), **given)
    part = FCR / len(design.names)
    apart = {k: _alone(design, given, k, fcr=part, random_state=seed) for k in design.names}
    divided = pd.concat([m.predict_bounds(X).add_prefix(f"{k}_") for k, m in apart.items()], axis=1)
    truth = [dict(design.outcomes(rng, X, arm).items()) for arm in (0, 1)]
    chance = model.predict_chance(X[:ASKED], design.safe)
    true_chance = np.column_stack([design.all_safe(X[:ASKED], arm) for arm in (0, 1)])
    product = np.prod([chance.filter(like=f"{name}_chance") for name in design.names], axis=0)
    widths = [_width(model.outcomes_[name], X) / _width(apart[name], X) for name in design.names]

    def fcr(bounds):
        return np.mean([any_missed(bounds, truth[arm], arm) for arm in (0, 1)])

    return {
        "outcomes": kind,
        "correlation": f"{correlation:g}",
        "fcr": fcr(model.predict_bounds(X)),
        "fcr_divided": fcr(divided),
        "width": np.mean(widths),
        "widest": max(widths),
        "chance_error": np.abs(chance[["chance_0", "chance_1"]] - true_chance).mean(axis=None),
        "product_error": np.abs(product - true_chance).mean(),
    }


def designs(repeats):
    """`width` is over that of separate fits at an equal part of the FCR."""
    return [
        measure(kind, correlation, seed)
        for kind in KINDS
        for correlation in (-0.6, 0, 0.6)
        for seed in range(repeats)
    ]


def recommended(sharp, rows, seed):
    rng = np.random.default_rng(seed)
    each = dict.fromkeys(["score", "bleed"], PotentialOutcomeBounds(random_state=seed))
    model = quietly(JointBounds(each, FCR), *harmed_third(rng, rows, sharp)[:3])
    X, _, _, chance = harmed_third(rng, NEW_PEOPLE, sharp)
    safe, risk = {"score": (1, None), "bleed": (0, 0)}, {"score": 1, "bleed": RISK}
    drug = (model.recommend(X, safe, risk)["recommendation"] == "1").to_numpy()
    alone = model.outcomes_["score"].recommend(X, safe["score"], 1)["recommendation"] == "1"
    return {
        "harm": "at a threshold" if sharp else "gradually",
        "rows": f"{rows:,}",
        "given": drug.mean(),
        "bleed": chance[drug, 1].mean() if drug.any() else np.nan,
        "over_risk": drug.any() and chance[drug, 1].mean() > RISK,
        "prone": (chance[drug, 1] > 0.16).mean() if drug.any() else np.nan,
        "bleed_alone": chance[alone, 1].mean(),
    }


def harmed(repeats):
    """Of those to whom the drug is recommended: who `bleed`, and who are of the `prone` third."""
    return [
        recommended(sharp, rows, seed)
        for sharp in (True, False)
        for rows in (500, 2_000)
        for seed in range(repeats)
    ]


def pairs(repeats):
    """Beside each other option. Only a study has a `confound` rule, and doses are refused."""
    return [
        {"option": option, "fcr": WithFurther(option).joint_fcr(seed, 2_500).mean()}
        for option in OPTIONS
        if option not in ("confound", "doses")
        for seed in range(repeats // 5)
    ]


def _cpu_seconds(work, *given, **named):
    before = sum(os.times()[:4])
    work(*given, **named)
    return sum(os.times()[:4]) - before


def _run(given, names):
    """A first `bp run`, in a new home."""
    keys = {name: {"safe_range": list(SAFE[name]), "risk": 0.5} for name in given["Y"]}
    keys["days"] |= {"event": "died", "horizon": HORIZON}
    rows = pd.DataFrame(given["X"], columns=[*"abcd"]).join(given["Y"])
    study = {"data": "rows.csv", "treatment": "drug", "covariates": [*"abcd"], "fcr": FCR}
    study |= {"outcome": names[0], **keys[names[0]], "also": {k: keys[k] for k in names[1:]}}
    with tempfile.TemporaryDirectory() as folder:
        rows = rows.assign(drug=given["treatment"], died=1 * given["event"]["days"])
        rows.to_csv(f"{folder}/rows.csv", index=False)
        Path(folder, "study.yaml").write_text(yaml.safe_dump(study))
        command = [sys.executable, "-c", "from flows.cli import main; main()", "run", "study.yaml"]
        subprocess.run(command, cwd=folder, check=True, capture_output=True)


def seconds(repeats):
    """The CPU time of three outcomes, over that of each alone."""
    design, found = Correlated(KINDS["number, yes or no, time"], 0.6), []
    called = dict(zip(design.names, ("a number", "a yes or no", "a time"), strict=True))
    first, *drawn = (design.draw(np.random.default_rng(k), ROWS) for k in range(repeats // 5 + 1))
    # This loads the libraries, before any fit is timed.
    quietly(JointBounds(design.estimators(), FCR), **first)

    def record(timed, three, alone):
        found.extend({"timed": timed, "alone": called[k], "ratio": three / alone[k]} for k in alone)

    for given in drawn:
        three = _cpu_seconds(_run, given, design.names)
        record("`bp run`", three, {k: _cpu_seconds(_run, given, [k]) for k in design.names})
        three = _cpu_seconds(quietly, JointBounds(design.estimators(), FCR), **given)
        alone = {k: _cpu_seconds(_alone, design, given, k, fcr=FCR) for k in design.names}
        record("`fit`", three, alone)
    return found


if __name__ == "__main__":
    main(__doc__, {"designs": designs, "harmed": harmed, "pairs": pairs, "seconds": seconds})
