"""Outcomes that multiply: python -m benchmarks.multiplying [designs] [real] [--repeats 20]"""

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks.multiplying_designs import DESIGNS
from benchmarks.outside_sets import draw
from benchmarks.running import data_folder, fit, main
from bpcore.evaluation import judge_rows

FCR, ROWS, NEW_PEOPLE = 0.1, 1_000, 2_000
SCALES = "auto", "linear"


def measure(name, scale, seed, rows=ROWS):
    """Every figure is against the true distribution of new people's outcomes."""
    design, rng = DESIGNS[name], np.random.default_rng(seed)
    model = fit(*design.draw(rng, rows), fcr=FCR, scale=scale, random_state=seed)
    outcomes = design.at_levels(new := rng.normal(size=(NEW_PEOPLE, 8)))
    bounds, mean = model.predict_bounds(new).to_numpy(), outcomes.mean(axis=0)
    missed = ((outcomes < bounds[:, ::2]) | (outcomes > bounds[:, 1::2])).mean(axis=(0, 2))
    tenths = [missed[tenth].mean() for tenth in np.array_split(np.argsort(mean[:, 0]), 10)]
    equal_tails = np.ptp(design.at_levels(new, [FCR / 2, 1 - FCR / 2]), axis=0)
    chance = model.predict_chance(new, (None, cut := np.median(outcomes))).to_numpy()
    effect = model.average_effect_.iloc[0]
    return {
        "design": name,
        "scale": scale,
        "logs": model.scale_ == "log",
        "fcr": missed.mean(),
        **{f"tenth_{k}": share for k, share in enumerate(tenths, 1)},
        "width": (bounds[:, 1::2] - bounds[:, ::2]).mean() / equal_tails.mean(),
        "chance_error": np.abs(chance - (outcomes <= cut).mean(axis=0)).mean(),
        "mean_ratio": (model.predict_mean(new).to_numpy() / mean).mean(),
        "covered": effect["low"] <= design.effect <= effect["high"],
    }


def designs(repeats):
    """`width` is over that of the true equal-tailed bounds."""
    return Parallel(2)(
        delayed(measure)(name, scale, seed)
        for name in DESIGNS
        for scale in SCALES
        for seed in range(repeats if name.startswith("noise") and scale == "auto" else repeats // 8)
    )


def interval_score(bounds, y):
    """Gneiting and Raftery (2007): the width, and 2 / FCR times the distance of any miss."""
    lower, upper = bounds.T
    return upper - lower + 2 / FCR * (np.maximum(lower - y, 0) + np.maximum(y - upper, 0))


def _nmes(seed):
    everyone = pd.read_csv(data_folder() / "outside" / "nmes.csv.gz")
    labels = ["RACE3", "beltuse", "educate", "marital", "SREGION", "POVSTALB"]
    X = everyone.drop(columns=["t", "y", "weight"]).astype(dict.fromkeys(labels, "category"))
    held = np.random.default_rng(seed).permutation(len(X)) < len(X) / 5
    old, new = ((X[rows], everyone["t"][rows], everyone["y"][rows]) for rows in (~held, held))
    weights = ({"sample_weight": everyone["weight"][rows]} for rows in (~held, held))
    return old, new, *weights, {"doses": [2, 10, 18, 30, 50]}


def _lalonde(seed):
    """For people like the treated, since the rows cannot speak for everyone."""
    split = draw("lalonde", seed)
    arm = split.test_treatment
    new = split.test_X, arm, split.outcomes[np.arange(len(arm)), arm]
    return (split.X, split.treatment, split.y), new, {}, {}, {"population": 1}


def _scored(name, source, seed):
    old, new, given, known, params = source(seed)
    models = [
        fit(*old, given=given, fcr=FCR, scale=one, random_state=seed, **params) for one in SCALES
    ]
    found = []
    for scale, model in zip(SCALES, models if all(models) else (), strict=False):
        judged = judge_rows(model, *new, **known)
        rows = judged.rows
        bounds, y = judged.bounds[rows.own], rows.data.y
        counted = ~rows.flagged[rows.own] & (rows.weights.importance > 0)
        figures = {
            "score": interval_score(bounds, y),
            "width": np.diff(bounds)[:, 0],
            "fcr": (y < bounds[:, 0]) | (y > bounds[:, 1]),
        }
        weights = rows.weights.importance[counted]
        means = {key: np.average(one[counted], weights=weights) for key, one in figures.items()}
        found.append({"data": name, "scale": scale, "logs": model.scale_ == "log", **means})
    return found


def real(repeats):
    """The weighted interval score of unflagged held-out people, at the treatment that they had."""
    sources = {"nmes": _nmes, "LaLonde": _lalonde}
    found = Parallel(2)(
        delayed(_scored)(*pair, seed) for pair in sources.items() for seed in range(repeats // 8)
    )
    return [record for records in found for record in records]


if __name__ == "__main__":
    main(__doc__, {"designs": designs, "real": real})
