"""What is each part of a fit worth? python -m benchmarks.parts [--repeats 4]

Each is taken out in turn, on those of `benchmarks.outside`'s sets that are not set aside. The
learners are fitted once for a draw, so a draw of all sets takes about two minutes.
"""

import argparse
import time
import warnings
from contextlib import ExitStack
from unittest.mock import patch

import numpy as np
import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor

from benchmarks.outside import FCR, judge
from benchmarks.outside_sets import SET_ASIDE, SETS, draw
from benchmarks.results import store
from bpcore import BoundsWarning, FCRNotMetError, PotentialOutcomeBounds
from bpcore.bounds import assembly, selection
from bpcore.bounds.programs import evaluate_loss
from bpcore.bounds.search import prepare_search, train_candidate
from bpcore.bounds.validation import validate
from bpcore.data.cohort import build_cohort
from bpcore.learners import location_scale
from bpcore.learners.base import outside_each, with_arm
from bpcore.learners.log_link import long_tail
from bpcore.learners.trees import SharedModel, fit_shared_trees
from bpcore.nuisance.fitting import fit_weighting

LEARNERS = ("ridge", "log link", "trees", "additive", "process")
RIVAL_TREES = "scikit-learn's trees for ours"
CORRECTION = "correction along the propensity"
RULES = {
    "handicap": (selection, "_HANDICAP", 0.0),
    "mean width": (selection, "evaluate_loss", lambda _, *given: evaluate_loss("l2", *given)),
    "allowance for choice": (assembly, "allowing_for_choice", lambda *_: 1.0),
    "allowance for averaging": (assembly, "gain_of_averaging", lambda *_: 1.0),
}


def _rival_trees(rows):
    model = HistGradientBoostingRegressor(
        max_iter=150, max_depth=3, l2_regularization=5, early_stopping=True, random_state=0
    )
    X = with_arm(rows.X, rows.arm, rows.arm_count)
    return SharedModel(model.fit(X, rows.y, rows.weight), rows.arm_count)


def _models(weighting, settings, seconds):
    """The whole model, and one without each part."""
    fit_all, fitted = location_scale._built_in_members, []

    def trained(without):
        def members(rows, fold, seed, quick):
            if quick:
                return fit_all(rows, fold, seed, quick)
            fitted[:] = fitted or fit_all(rows, fold, seed, quick)
            names = [name for name in LEARNERS if name != "log link" or long_tail(rows, seed)]
            kept = [dict(zip(names, own, strict=True)) for own in fitted]
            if without == RIVAL_TREES:
                started = time.process_time()
                fit_shared_trees(rows, outside_each(fold), seed)
                between = time.process_time()
                for k, own in enumerate(kept):
                    own["trees"] = _rival_trees(rows.take(fold != k))
                seconds.append((between - started, time.process_time() - between))
            return [[own[name] for name in own if name != without] for own in kept]

        correct = (
            (lambda rows, fold, mean: ((), mean))
            if without == CORRECTION
            else location_scale.fit_corrections
        )
        with patch.multiple(location_scale, _built_in_members=members, fit_corrections=correct):
            search = prepare_search(weighting, settings)
        return search, [train_candidate(search, one) for one in search.candidates]

    whole = trained(None)
    for part in ("nothing", *LEARNERS, RIVAL_TREES, CORRECTION, *RULES):
        stages = whole if part == "nothing" or part in RULES else trained(part)
        with ExitStack() as stack:
            if part in RULES:
                stack.enter_context(patch.object(*RULES[part]))
            yield part, PotentialOutcomeBounds.from_stages(*stages, validate(*stages))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--repeats", type=int, default=4)
    warnings.simplefilter("ignore", BoundsWarning)
    records, seconds = [], []
    for seed in range(parser.parse_args().repeats):
        for name in (name for name in SETS if name not in SET_ASIDE):
            split, settings = (
                draw(name, seed),
                PotentialOutcomeBounds(FCR, random_state=seed).settings(),
            )
            cohort = build_cohort(split.X, split.treatment, split.y)
            try:
                for part, model in _models(
                    fit_weighting(cohort, settings.weighting), settings, seconds
                ):
                    labels = {"set": name, "repeat": seed, "without": part}
                    records += [
                        one | labels for one in judge(split, model.predict_bounds(split.test_X))
                    ]
            except FCRNotMetError:
                continue
    table = pd.DataFrame(records)
    widths = table.pivot_table("width", ["set", "repeat"], "without", sort=False)
    change = 100 * np.log(widths.div(widths["nothing"], axis=0))
    by_set = table.groupby(["without", "set", "arm"])["fcr"].mean().groupby("without")
    summary = {
        "width, %": change.mean(),
        "se": change.sem(),
        "on the worst set": change.groupby("set").mean().max(),
        "fcr": by_set.mean(),
        "worst fcr": by_set.max(),
        "noisiest tenth": table.groupby("without")["noisiest"].mean(),
    }
    store("worth", pd.DataFrame(summary))
    print(pd.DataFrame(summary).round(3).to_string())
    ours, theirs = np.sum(seconds, axis=0)
    print(f"Our trees take {ours / theirs:.2f} of scikit-learn's time.")


if __name__ == "__main__":
    main()
