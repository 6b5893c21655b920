"""Default settings beside MAPIE CV+ and weighted CQR: widths on IST, and the time of a fit.

    python -m benchmarks.width [SECTION ...] [--repeats 20]

BP_DATA_DIR holds `ist.csv` and `acic7/`.
"""

import argparse
import os
import statistics
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.fitting import judge, summarise
from benchmarks.results import show
from bpcore import BoundsWarning, FCRNotMetError, PotentialOutcomeBounds
from bpcore.baselines.cqr import WeightedCQR
from bpcore.baselines.cv_plus import MapieCVPlus
from bpcore.data.cohort import build_cohort
from bpcore.nuisance.fitting import fit_weighting
from bpcore.outcome.limits import find_limits
from tasks.io.study.samples import acic_sample, ist_sample


def _columns(sample):
    train = sample.train
    return train[sample.covariates], train[sample.treatment], train[sample.outcome]


def _compare(sample, model, **labels):
    """The rivals get the rows and weights that the model's own settings give."""
    fitted = {}
    try:
        fitted["BP"] = model.fit(*_columns(sample))
    except FCRNotMetError as refusal:
        print(f"{labels}, seed {model.random_state}: {refusal}")
    weighting = fit_weighting(build_cohort(*_columns(sample)), model.settings().weighting)
    for name, kind in (("MAPIE CV+", MapieCVPlus), ("weighted CQR", WeightedCQR)):
        fitted[name] = kind(model.fcr, random_state=model.random_state).fit_stages(weighting)
    X = sample.test[sample.covariates]
    outcomes = sample.test[list(sample.potential_outcomes.values())].to_numpy()
    limits, _ = find_limits(sample.train[sample.outcome].to_numpy(), "auto", "both", None)
    records = []
    for name, method in fitted.items():
        bounds = method.predict_bounds(X).to_numpy().reshape(len(X), -1, 2)
        # An infinite bound stays so, to be counted.
        bounds = np.where(np.isinf(bounds), bounds, limits.cut(bounds))
        records += judge(bounds, outcomes, **labels, method=name)
    return records


def ist(folder, repeats):
    records = []
    for design in ("ist", "heteroskedastic"):
        for seed in range(repeats):
            sample = ist_sample(folder / "ist.csv", seed, heteroskedastic=design != "ist")
            model = PotentialOutcomeBounds(fcr=0.01, random_state=seed)
            records += _compare(sample, model, design=design)
    show("ist", summarise(records, ["design", "method"]))


def fit_time(folder, repeats):
    """A fit and 1,000 predictions. MAPIE is not charged for the encoding or the propensities."""

    def seconds(fit, X, *arguments):
        start = time.process_time()
        fit(*arguments).predict_bounds(X)
        return time.process_time() - start

    ours, theirs = [], []
    for seed in range(min(repeats, 5)):
        sample = acic_sample(folder / "acic7", seed, train=1_000)
        columns, X = _columns(sample), sample.test[sample.covariates][:1_000]
        model, cohort = PotentialOutcomeBounds(), build_cohort(*columns)
        weighting = fit_weighting(cohort, model.settings().weighting)
        ours.append(seconds(model.fit, X, *columns))
        theirs.append(seconds(MapieCVPlus().fit_stages, X, weighting))
    ours, theirs = statistics.median(ours), statistics.median(theirs)
    record = {"size": "1,000 x 58", "ours": ours, "MAPIE": theirs, "ratio": ours / theirs}
    show("time", pd.DataFrame([record]).set_index("size"))


SECTIONS = {"ist": ist, "time": fit_time}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--repeats", type=int, default=20)
    options = parser.parse_args()
    if "BP_DATA_DIR" not in os.environ or set(options.sections) - set(SECTIONS):
        parser.error(f"set BP_DATA_DIR, and name sections from {', '.join(SECTIONS)}")
    warnings.simplefilter("ignore", BoundsWarning)
    for name in options.sections or SECTIONS:
        SECTIONS[name](Path(os.environ["BP_DATA_DIR"]), options.repeats)


if __name__ == "__main__":
    main()
