"""Fit once and calibrate many times, and sum up the repeats."""

import numpy as np
import pandas as pd

from bpcore import FCRNotMetError, PotentialOutcomeBounds
from bpcore.bounds.search import prepare_search, train_candidate
from bpcore.data.cohort import build_cohort
from bpcore.evaluation import arm_result
from bpcore.nuisance.fitting import fit_weighting
from tasks.ops.experiments.levels import recalibrate


class Trained:
    """The stages of `fit` up to training. The grid does not depend on the FCR, so `calibrate`
    gives the model that a whole fit with those settings would give."""

    def __init__(self, X, treatment, y, propensity=None, groups=None, **params):
        settings = PotentialOutcomeBounds(fcr=0.5, **params).settings()
        cohort = build_cohort(X, treatment, y, propensity=propensity, groups=groups)
        self.weighting = fit_weighting(cohort, settings.weighting)
        self.search = prepare_search(self.weighting, settings)
        self.trials = [train_candidate(self.search, each) for each in self.search.candidates]

    def calibrate(self, **changes):
        """The model, or None where the fit is refused."""
        try:
            return recalibrate(self.weighting, self.search, self.trials, **changes)
        except FCRNotMetError:
            return None


def judge(bounds, outcomes, **labels):
    """A record for each pair of columns of `bounds`, against that column of `outcomes`."""
    pairs = np.asarray(bounds).reshape(len(outcomes), -1, 2)
    results = [arm_result(pairs[:, arm], outcomes[:, arm]) for arm in range(pairs.shape[1])]
    return [
        labels | {"arm": arm, "fcr": r.fcr, "width": r.mean_width, "infinite": r.infinite_share}
        for arm, r in enumerate(results)
    ]


def summarise(records, keys):
    """Means over the repeats. Widths are over finite bounds."""
    table = pd.DataFrame(records).replace(np.inf, np.nan)
    return table.groupby([*keys, "arm"], sort=False).agg(
        fits=("fcr", "size"),
        fcr=("fcr", "mean"),
        fcr_se=("fcr", "sem"),
        width=("width", "mean"),
        infinite=("infinite", "mean"),
    )
