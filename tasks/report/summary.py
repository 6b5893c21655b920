"""What a report is made from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bpcore.answers.decisions import check_safe_range
from bpcore.answers.prediction import Prediction, predict
from bpcore.estimator import PotentialOutcomeBounds
from bpcore.evaluation import Evaluation
from bpcore.inputs.labels import match_labels
from bpcore.inputs.numbers import as_numbers
from bpcore.inputs.propensities import check_propensity
from bpcore.inputs.vectors import as_frame, as_series
from bpcore.numerics.arrays import Floats, Ints

# Shares from this many rows are good to a percentage point. The FCR comes from all of them.
SAMPLED_ROWS = 10_000


@dataclass(frozen=True)
class Sample:
    """Test rows in a random order, so that the first few are a fair sample too."""

    X: pd.DataFrame
    prediction: Prediction
    # -1 where the row has none.
    arm: Ints
    # (rows, arms), NaN where that arm's outcome is not known.
    outcomes: Floats


@dataclass(frozen=True, eq=False)
class RunSummary:
    name: str
    description: str
    model: PotentialOutcomeBounds
    evaluation: Evaluation
    X_test: Any
    treatment_test: Any
    y_test: Any
    potential_outcomes: Mapping[Any, Any] | None = None
    outcome_name: str = "the outcome"
    treatment_name: str = "treatment"
    safe_range: Any = None
    # Rows by the reason they were dropped, and by the part they played.
    dropped: Mapping[str, int] = field(default_factory=dict)
    split_counts: Mapping[str, int] = field(default_factory=dict)
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
    # Other methods on the same rows; shown as it is.
    comparison: pd.DataFrame | None = None
    # As they were given to `evaluate`.
    groups: Any = None
    propensity: Any = None
    # Of a retraining: `judged`, `promoted`, `reason` and `drift`, as its result has them.
    contest: Mapping[str, Any] | None = None

    @property
    def safe_ends(self) -> tuple[float, float] | None:
        return None if self.safe_range is None else check_safe_range(self.safe_range)

    @cached_property
    def sample(self) -> Sample:
        frame, arms = as_frame(self.X_test), self.model.arms_
        rows = np.random.default_rng(0).permutation(len(frame))[:SAMPLED_ROWS]
        X, groups, propensity = frame.iloc[rows], self.groups, None
        if groups is not None and not isinstance(groups, str):
            groups = as_series(groups, "groups").to_numpy()[rows]
        if self.propensity is not None:
            known = check_propensity(self.propensity, arms, len(frame), rows)
            propensity = dict(zip(arms, known.T, strict=True))
        arm = match_labels(self.treatment_test, arms)[rows]
        y = as_numbers(self.y_test, "the outcome")[rows]
        outcomes = np.where(arm[:, None] == np.arange(len(arms)), y[:, None], np.nan)
        for label, values in (self.potential_outcomes or {}).items():
            if (position := match_labels([label], arms)[0]) >= 0:
                outcomes[:, position] = as_numbers(values, "a potential outcome")[rows]
        return Sample(X, predict(self.model.model_, X, groups, propensity), arm, outcomes)
