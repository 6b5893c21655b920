"""Doses, at 1,500 rows and an FCR of 0.1: python -m benchmarks.doses [PART ...]

`width` needs MAPIE. Rates are worked out from the true distribution of each new person's outcome.
"""

import time
from functools import cache

import numpy as np
import pandas as pd
from scipy.stats import norm

from benchmarks.dose_designs import DESIGNS, NO_EFFECT, OWN, PUBLISHED
from benchmarks.running import data_folder, fit, main
from bpcore.baselines.boosting import boosted_trees
from bpcore.evaluation import judge_rows

ROWS, NEW_PEOPLE, FCR, RISK = 1_500, 300, 0.1, 0.1


def drawn(name, seed):
    """The training rows, and new people's covariates."""
    rng = np.random.default_rng(seed)
    return DESIGNS[name].draw(rng, ROWS), DESIGNS[name].people(rng, NEW_PEOPLE)[0]


@cache
def fitted(name, seed):
    return fit(*drawn(name, seed)[0], fcr=FCR, random_state=seed)


def _levels(model):
    return np.sort(model.model_.profile.doses.levels)


def fcr(repeats):
    """among the unflagged, at each level and midway, and at the 3rd and 97th centile of doses."""
    for name in PUBLISHED | OWN:
        for seed in range(repeats):
            model, new = fitted(name, seed), drawn(name, seed)[1]
            levels = _levels(model)
            places = np.arange(1, len(levels) + 0.5, 0.5)
            doses = np.interp(places, places[::2], levels)
            low, high = model.model_.profile.doses.centiles[[3, 97]]
            asked = {"3rd": low} | dict(zip(map(str, places), doses, strict=True)) | {"97th": high}
            table = model.predict_doses(new, list(asked.values()))
            held = DESIGNS[name].chance(
                new[table["row"]], table["dose"], table["lower"], table["upper"]
            )
            for k, place in enumerate(asked):
                missed, flagged = 1 - held[k :: len(asked)], table["flagged"][k :: len(asked)]
                found = {"fcr": np.nan if flagged.all() else missed[~flagged].mean()}
                yield {"design": name, "level": place, **found, "flagged": flagged.mean()}


def width(repeats):
    """at the levels, flagged or not, beside the noise's and MAPIE's with the dose a covariate."""
    from mapie.regression import CrossConformalRegressor

    for name in ("Chen", "VCNet"):
        for seed in range(repeats):
            model, ((X, dose, y), new) = fitted(name, seed), drawn(name, seed)
            ours = model.predict_doses(new, _levels(model))
            people, doses = new[ours["row"]], ours["dose"].to_numpy()
            rival = CrossConformalRegressor(boosted_trees(seed), 1 - FCR, cv=5, random_state=seed)
            rival.fit_conformalize(np.column_stack([X, dose]), y)
            theirs = rival.predict_interval(np.column_stack([people, doses]))[1][..., 0]
            noise = 2 * norm.isf(FCR / 2) * np.mean(DESIGNS[name].spread(people.T, doses))
            for method, bounds in {
                "BP": ours[["lower", "upper"]].to_numpy(),
                "MAPIE": theirs,
            }.items():
                mean = np.diff(bounds).mean()
                missed = 1 - DESIGNS[name].chance(people, doses, *bounds.T).mean()
                yield {
                    "design": name,
                    "method": method,
                    "width": mean,
                    "ratio": mean / noise,
                    "fcr": missed,
                }


def recommended(repeats):
    """at a risk of 0.1. `allowed` have a true chance of 0.9 at some dose that anyone had."""
    for name, design in DESIGNS.items():
        for seed in range(repeats):
            model, new = fitted(name, seed), drawn(name, seed)[1]
            doses, table = model.model_.profile.doses, model.recommend(new, design.safe_range, RISK)
            grid, given = doses.grid(), table["dose"].notna().to_numpy()
            best = np.max(
                [design.chance(new, d, *design.safe_range) for d in grid[doses.were_had(grid)]], 0
            )
            record = {
                "design": name,
                "recommended": given.mean(),
                "allowed": (best >= 1 - RISK).mean(),
            }
            for column in ("dose", "dose_low", "dose_high") if given.any() else ():
                chance = design.chance(new[given], table[column][given], *design.safe_range)
                record[f"unsafe at {column}"] = 1 - chance.mean()
            yield record


def curve(repeats):
    """how often the intervals cover a flat truth, one at a time and all at once."""
    for name, design in NO_EFFECT.items():
        truth = design.mean(design.people(np.random.default_rng(0), 2_000_000)[0].T, 20).mean()
        for seed in range(repeats):
            points = fitted(name, seed).model_.forecast.curve
            covers = [point.low <= truth <= point.high for point in points]
            yield {"design": name, "each level": np.mean(covers), "all levels": all(covers)}


def seconds(repeats):
    """of CPU for a fit, beside that of the same rows cut into two arms."""
    for name in PUBLISHED | OWN:
        for seed in range(min(repeats, 3)):
            (X, dose, y), taken = drawn(name, seed)[0], []
            for treatment in (dose, dose > np.median(dose)):
                start = time.process_time()
                fit(X, treatment, y, fcr=FCR)
                taken.append(time.process_time() - start)
            yield {
                "design": name,
                "doses": taken[0],
                "two arms": taken[1],
                "ratio": np.divide(*taken),
            }


def nmes(repeats):
    """Pack-years and medical spending, on a held-out fifth: a split for every four repeats."""
    everyone = pd.read_csv(data_folder() / "outside" / "nmes.csv.gz")
    labels = ["RACE3", "beltuse", "educate", "marital", "SREGION", "POVSTALB"]
    X = everyone.drop(columns=["t", "y", "weight"]).astype(dict.fromkeys(labels, "category"))
    for seed in range(-(-repeats // 4)):
        held = np.random.default_rng(seed).permutation(len(X)) < len(X) / 5
        old, new = everyone[~held], everyone[held]
        given = {"sample_weight": old["weight"]}
        model = fit(X[~held], old["t"], old["y"], given=given, fcr=FCR, doses=[2, 10, 18, 30, 50])
        judged = judge_rows(model, X[held], new["t"], new["y"], sample_weight=new["weight"])
        for arm, dose in enumerate(model.arms_):
            unflagged = ~judged.rows.flagged[:, arm]
            found = judged.result(arm, unflagged)
            record = {"fcr": found.fcr, "width": found.mean_width}
            yield {"dose": str(dose), **record, "flagged": 1 - unflagged.mean()}


if __name__ == "__main__":
    main(__doc__, {part.__name__: part for part in (fcr, width, recommended, curve, seconds, nmes)})
