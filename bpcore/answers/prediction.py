"""One pass of a model over a user's rows, and the tables that it gives."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bpcore.answers.decisions import decide
from bpcore.answers.model import Bounds, Model
from bpcore.errors import InputError
from bpcore.inputs.cohort import MISSING_GROUP
from bpcore.inputs.labels import as_labels, match_labels
from bpcore.inputs.names import find_column, locate
from bpcore.inputs.propensities import check_propensity
from bpcore.inputs.vectors import as_frame, as_series, check_aligned
from bpcore.numerics.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Prediction:
    index: pd.Index
    arms: tuple[str, ...]
    bounds: Bounds
    # Each is (rows, arms).
    arm_flags: dict[str, Bools]
    row_flags: dict[str, Bools]

    @property
    def flagged(self) -> Bools:
        """(rows, arms): whether any flag touches this row's bounds for this arm."""
        by_row = np.any(list(self.row_flags.values()), axis=0)
        return np.any(list(self.arm_flags.values()), axis=0) | by_row[:, None]

    def _pairs(self, arms: tuple[str, ...], bounds: Floats) -> pd.DataFrame:
        names = [f"{side}_{arm}" for arm in arms for side in ("lower", "upper")]
        return pd.DataFrame(bounds.reshape(-1, len(names)), self.index, names)

    def outcomes(self) -> pd.DataFrame:
        return self._pairs(self.arms, self.bounds.outcome)

    def effects(self) -> pd.DataFrame:
        return self._pairs(self.arms[1:], self.bounds.effect)

    def flags(self) -> pd.DataFrame:
        by_arm = {
            f"{name}_{arm}": values[:, index]
            for name, values in self.arm_flags.items()
            for index, arm in enumerate(self.arms)
        }
        return pd.DataFrame(by_arm | self.row_flags, self.index)

    def decisions(self, safe_range: Any) -> pd.DataFrame:
        columns = decide(self.arms, self.bounds.outcome, self.flagged, safe_range)
        # Stated, so that the type is text even where every row abstains.
        table = pd.DataFrame(columns, self.index, dtype=object)
        return table.astype(pd.Series(["text"]).dtype)


def group_values(model: Model, frame: pd.DataFrame, groups: Any) -> pd.Series | None:
    """The groups as given, or from the column that held them in training."""
    names, column = list(frame.columns), model.profile.group_column
    if groups is None and column is not None and locate([column], names) != [None]:
        groups = column
    if isinstance(groups, str):
        return frame.iloc[:, find_column(groups, names, "groups")]
    return None if groups is None else as_series(groups, "groups")


def _group_codes(model: Model, values: pd.Series) -> Ints:
    labels = model.profile.group_labels
    codes = match_labels(values, labels)
    if MISSING_GROUP in labels:
        codes[as_labels(values).codes < 0] = labels.index(MISSING_GROUP)
    return codes


def predict(model: Model, X: Any, groups: Any = None, propensity: Any = None) -> Prediction:
    frame, profile = as_frame(X), model.profile
    encoded = profile.encoder.transform(frame)
    values = group_values(model, frame, groups) if profile.group_labels else None
    if values is None and model.calibrates_groups:
        raise InputError(
            "This model is calibrated within groups. Pass groups= with each row's group."
        )
    check_aligned(
        X=X if isinstance(X, pd.DataFrame) else range(len(frame)),
        groups=groups,
        propensity=propensity,
    )
    row_flags, group = {"unseen_category": encoded.unseen}, np.full(len(frame), -1)
    if values is not None:
        group = _group_codes(model, values)
        row_flags["unseen_group"] = group < 0
    known = None if propensity is None else check_propensity(propensity, profile.arms, len(frame))
    bounds = model.bounds(encoded.matrix, group, known)
    arm_flags = {
        "rare": profile.support.rare(bounds.propensity),
        "outside_range": profile.support.outside(encoded.matrix),
        "unbounded": np.isinf(bounds.outcome[..., 1]),
    }
    return Prediction(frame.index, profile.arms, bounds, arm_flags, row_flags)
