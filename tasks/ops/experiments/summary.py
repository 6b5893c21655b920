"""Means and standard errors over the repeats."""

from typing import Any

import numpy as np
import pandas as pd

from tasks.ops.experiments.catalogue import Experiment

OK, PARTIAL, REFUSED, INFINITE, NOT_RUN = "ok", "partial", "refused", "infinite", "not run"
_MEANS = ("fcr", "mean_width", "max_width")
_CELL = ["model", "n", "required_fcr", "arm"]


def summarise(experiment: Experiment, results: pd.DataFrame) -> pd.DataFrame:
    """A row for each size, model, level and arm, whether or not the model has results.

    The FCR is over the repeats that were not refused, where an infinite bound counts as covering.
    Widths are over finite bounds. `finite_share` is the share of all repeats' test rows that got
    finite bounds, and the status is "ok" only where it is 1.
    """
    cells = dict(iter(results.groupby(_CELL)))
    return pd.DataFrame(
        dict(zip(_CELL, (model, size, level, arm), strict=True))
        | _over_repeats(cells.get((model, size, level, arm), results.iloc[:0]))
        | {"paper_mean_width": experiment.published.get((model, arm), np.nan)}
        for size in experiment.sizes
        for model in experiment.models
        for level in experiment.levels
        for arm in experiment.arms
    )


def _over_repeats(repeats: pd.DataFrame) -> dict[str, Any]:
    figures = repeats[list(_MEANS)].replace(np.inf, np.nan)
    refused = int((repeats["refusal"] != "").sum())
    finite_share = (1 - repeats["infinite_share"]).fillna(0).mean()
    if repeats.empty:
        status = NOT_RUN
    elif finite_share == 0:
        status = REFUSED if refused == len(repeats) else INFINITE
    else:
        status = OK if finite_share == 1 else PARTIAL
    return {
        **{name: figures[name].mean() for name in _MEANS},
        **{f"{name}_se": figures[name].sem() for name in _MEANS},
        "status": status,
        "refused": refused,
        "finite_share": finite_share,
    }
