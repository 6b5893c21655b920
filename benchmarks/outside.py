"""Are the bounds narrow on other people's data? Default settings beside four rivals.

    python -m benchmarks.outside [SET ...] [--repeats 5] [--rivals [NAME ...]] [--cache FOLDER]

BP_DATA_DIR holds `outside/`, and the rivals need the `benchmarks` extra. With no SET, the sets that
are set aside are left out; `all` takes them too. `--rivals` with no name runs BP alone. One repeat
of all takes about a minute for BP and ten for the rivals, whose bounds are kept in the
cache under a hash of the rows and of their code.
"""

import argparse
import hashlib
import inspect
import os
import time
import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import norm

from benchmarks.catboost_rival import CatBoostConformal
from benchmarks.outside_sets import SET_ASIDE, SETS, draw
from benchmarks.results import show
from benchmarks.running import fit
from bpcore import BoundsWarning, PotentialOutcomeBounds, baselines
from bpcore.answers.prediction import predict
from bpcore.baselines.bart import BartCCI
from bpcore.baselines.cqr import WeightedCQR
from bpcore.baselines.cv_plus import MapieCVPlus
from bpcore.data.cohort import build_cohort
from bpcore.nuisance.fitting import fit_weighting
from bpcore.outcome.limits import find_limits

FCR = 0.05
FIGURES = ["width", "noise", "fcr", "unflagged", "noisiest", "judged", "rows", "seconds"]
RIVALS = {"MAPIE": MapieCVPlus, "CQR": WeightedCQR, "BART": BartCCI, "CatBoost": CatBoostConformal}


def judge(split, bounds, flagged=None):
    """A record for each arm that has outcomes to judge."""
    records = []
    for arm, pair in enumerate(np.asarray(bounds).reshape(len(bounds), -1, 2).swapaxes(0, 1)):
        y = split.outcomes[:, arm]
        if (known := ~np.isnan(y)).any():
            missed, widths = (y < pair[:, 0]) | (y > pair[:, 1]), pair[:, 1] - pair[:, 0]
            weights = None if split.weights is None else split.weights[known, arm]
            record = {"arm": arm, "fcr": np.average(missed[known], weights=weights)}
            record |= {"judged": int(known.sum()), "width": widths.mean()}
            if flagged is not None:
                counts = ~flagged[known, arm] * (1.0 if weights is None else weights)
                record["unflagged"] = counts @ missed[known] / counts.sum()
            if split.noise is not None:
                record["noise"] = 2 * norm.isf(FCR / 2) * split.noise[:, arm].mean()
            if split.noise is not None and np.ptp(noise := split.noise[:, arm]):
                record["noisiest"] = missed[noise >= np.quantile(noise, 0.9)].mean()
            records.append(record)
    return records


def measure(split, seed):
    """No records where the fit is refused."""
    started = time.process_time()
    if not (model := fit(split.X, split.treatment, split.y, fcr=FCR, random_state=seed)):
        return []
    bounds, seconds = model.predict_bounds(split.test_X), time.process_time() - started
    flagged = predict(model.model_, split.test_X, with_predictions=False).people.flagged
    return [each | {"seconds": seconds} for each in judge(split, bounds, flagged)]


def fingerprint(split, rival):
    parts = (pd.util.hash_pandas_object(X).to_numpy() for X in (split.X, split.test_X))
    arrays = (*parts, split.treatment, split.y)
    code = {Path(inspect.getfile(rival)), *Path(baselines.__path__[0]).glob("*.py")}
    content = [*(array.tobytes() for array in arrays), *sorted(map(Path.read_bytes, code))]
    return hashlib.sha256(b"".join(content)).hexdigest()[:20]


def rivals(split, seed, names, folder):
    @cache
    def stages():
        cohort = build_cohort(split.X, split.treatment, split.y)
        settings = PotentialOutcomeBounds(random_state=seed).settings()
        return fit_weighting(cohort, settings.weighting)

    # Cut as ours are: to the outcome's limits, and to whole numbers where every outcome is one.
    limits, _ = find_limits(split.y, "auto", "both", None)
    for name in names:
        path = folder and folder / f"{name}-{seed}-{fingerprint(split, RIVALS[name])}.npz"
        if path and path.exists():
            found = dict(np.load(path))
        else:
            weighting, started = stages(), time.process_time()
            rival = RIVALS[name](FCR, random_state=seed).fit_stages(weighting)
            found = {"bounds": rival.predict_bounds(split.test_X).to_numpy()}
            found["seconds"] = time.process_time() - started
            if path:
                np.savez(path, **found)
        bounds = limits.cut(found["bounds"].reshape(len(split.test_X), -1, 2))
        labels = {"method": name, "seconds": float(found["seconds"])}
        yield from (each | labels for each in judge(split, bounds))


def run(name, options):
    for seed in range(options.repeats):
        split, labels = draw(name, seed), {"set": name, "repeat": seed}
        labels["rows"] = len(split.y) / split.outcomes.shape[1]
        yield from (each | labels | {"method": "BP"} for each in measure(split, seed))
        yield from (each | labels for each in rivals(split, seed, options.rivals, options.cache))


def summarise(records):
    """A row for each set and method. `fcr` is the worst arm's, and `width` the arms' mean.
    `noise` is the width that bounds around the true mean would need, where that is known.

    A method holds if every arm's FCR is within two standard errors of the required one, counting
    the luck of both the rows that set the margin and those that judge it.
    """
    arms = records.groupby(["set", "method", "arm"], sort=False).agg(
        fits=("fcr", "size"), **{name: (name, "mean") for name in FIGURES}
    )
    error = np.sqrt(FCR * (1 - FCR) * (1 / arms["judged"] + 1 / arms["rows"]) / arms["fits"])
    arms["holds"] = arms["fcr"] <= FCR + 2 * error
    worst = dict.fromkeys(["fcr", "unflagged", "noisiest"], "max")
    by_arm = {"fits": "min", "width": "mean", "noise": "mean", **worst, "holds": "all"}
    return arms.groupby(["set", "method"], sort=False).agg(by_arm | {"seconds": "mean"})


def against_rivals(records):
    """BP's width over each rival's: the geometric mean over the repeats, and its standard error.

    Last come the means over sets. Our own designs are kept out of those of other people's data.
    """
    widths = records.pivot_table("width", ["set", "repeat"], "method", sort=False)
    logs = -np.log(widths.drop(columns="BP").div(widths["BP"], axis=0))
    logs = logs.rename_axis(columns="rival").stack()
    by_set = logs.groupby(["set", "rival"], sort=False).agg(["mean", "sem"])
    # A rival with an infinite bound in any repeat has no ratio.
    by_set = by_set[np.isfinite(by_set["mean"])].assign(sets=1).reset_index()
    own = by_set["set"].str.startswith("own-")
    kinds = {
        "other people's": ~own,
        "set aside": ~own & by_set["set"].isin(SET_ASIDE),
        "our designs": own,
    }
    means = [
        by_set[chosen]
        .groupby("rival", sort=False, as_index=False)
        .agg(
            mean=("mean", "mean"),
            sem=("sem", lambda errors: np.linalg.norm(errors) / len(errors)),
            sets=("sets", "sum"),
        )
        .assign(set=kind)
        for kind, chosen in kinds.items()
    ]
    table = pd.concat([by_set, *means]).set_index(["set", "rival"])
    ratio = np.exp(table["mean"])
    return pd.DataFrame({"ratio": ratio, "se": ratio * table["sem"], "sets": table["sets"]})


def report(records):
    records = pd.DataFrame(records).reindex(columns=["set", "repeat", "method", "arm", *FIGURES])
    methods = set(records["method"])
    show("widths", summarise(records))
    if methods > {"BP"}:
        show("ratios", against_rivals(records))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sets", nargs="*", metavar="SET", help=", ".join(["all", *SETS]))
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--rivals", nargs="*", choices=list(RIVALS), default=list(RIVALS))
    parser.add_argument("--cache", type=Path, help="a folder outside the repository")
    options = parser.parse_args()
    if "BP_DATA_DIR" not in os.environ or set(options.sets) - {"all", *SETS}:
        parser.error(f"set BP_DATA_DIR, and name sets from all, {', '.join(SETS)}")
    if options.cache:
        options.cache.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", BoundsWarning)
    usual = [name for name in SETS if name not in SET_ASIDE]
    names = SETS if "all" in options.sets else options.sets or usual
    report([record for name in names for record in run(name, options)])


if __name__ == "__main__":
    main()
