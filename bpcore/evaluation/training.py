"""What an estimator remembers of its training rows while it is in memory. No file holds it."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import pandas as pd

from bpcore.data.labels import distinct, label_text
from bpcore.data.vectors import as_frame, as_series
from bpcore.evaluation.all_rows import AllRows, training_rows
from bpcore.evaluation.rows import Rows
from bpcore.fitted.model import Model
from bpcore.nuisance.weighting import Weighting
from bpcore.settings import Settings


@dataclass(frozen=True, eq=False)
class Training:
    model: Model
    weighting: Weighting
    settings: Settings
    # A sample, for finding a rule.
    rows: Rows
    # The labels of the weighting's rows in the user's table.
    index: pd.Index
    # The distinct `ids` and `clusters`, where they were given.
    units: dict[str, list[Any]]
    # The arguments that hold for any rows: a column's name, or one propensity for all.
    lasting: dict[str, Any]

    @classmethod
    def of(cls, model: Model, weighting: Weighting, settings: Settings, rows: Rows) -> "Training":
        kinds = {"clusters": str, "dates": str, "propensity": Real}
        lasting = {role: v for role, k in kinds.items() if isinstance(v := getattr(rows, role), k)}
        rows = rows.checked()
        units = {
            name: distinct(as_series(values, name))[1]
            for name in ("ids", "clusters")
            if (values := getattr(rows, name)) is not None
        }
        index = as_frame(rows.X).index[weighting.rows.data.position]
        sample = rows.for_a_rule(model.profile.arms)
        return cls(model, weighting, settings, sample, index, units, lasting)

    @cached_property
    def all_rows(self) -> AllRows:
        return training_rows(self.model, self.weighting, self.settings)

    def shared(self, name: str, values: Any) -> int:
        """How many of these ids or clusters were in training too."""
        if values is None or name not in self.units:
            return 0
        given = distinct(as_series(values, name))[1]
        return len({*map(label_text, given)} & {*map(label_text, self.units[name])})
