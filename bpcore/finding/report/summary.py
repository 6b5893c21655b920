"""What a report is made from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bpcore.answers import Prediction
from bpcore.data.vectors import as_frame, name_of
from bpcore.evaluation import Appraisal, Evaluation, JudgedModel, Rows, appraise
from bpcore.finding.balance import JointFinding
from bpcore.finding.conclusion import Finding, conclude
from bpcore.finding.fitted import Fitted
from bpcore.finding.labels import Labels
from bpcore.finding.opening import Opening
from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.settings import check_safe_range

# Shares from this many rows are good to a percentage point. The FCR comes from all of them.
SAMPLED_ROWS = 10_000


@dataclass(frozen=True)
class DrawnRows:
    """Test rows in a random order, so that the first few are a fair sample too."""

    X: pd.DataFrame
    judged: JudgedModel

    @property
    def prediction(self) -> Prediction:
        return self.judged.prediction

    @property
    def arm(self) -> Ints:
        return self.judged.rows.arm

    @property
    def outcomes(self) -> Floats:
        return self.judged.outcomes

    def share(self, rows: Bools) -> float:
        """Of the population."""
        return float(self.judged.rows.share(rows))


@dataclass(frozen=True, eq=False)
class RunSummary:
    name: str
    description: str
    model: Fitted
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
    # As they were given to `evaluate` and to `predict_table`.
    ids: Any = None
    sample_weight: Any = None
    event: Any = None
    clusters: Any = None
    risk: float | None = None
    correlation: float | None = None
    # Each is a set of covariates from which the outcome can be worked out.
    leaks: Sequence[Sequence[str]] = ()
    # Where it is not given, it is made from the test rows.
    appraisal: Appraisal | None = None
    dates: Any = None
    labels: Labels = field(default_factory=Labels)
    # As the run's other surfaces have it. Where it is not given, it is made from the appraisal.
    finding: Finding | None = None
    # The date, the run and the data, each under its heading.
    origin: Mapping[str, str] = field(default_factory=dict)
    # The rows that were read, before any was left out.
    rows_read: int | None = None
    # Whether the library made it, on test rows that the user chose.
    in_python: bool = False
    # The most that the served model pays for a unit of gain.
    price_threshold: float | None = None
    # Where this is one of several outcomes.
    joint: JointFinding | None = None

    @cached_property
    def opening(self) -> Opening:
        names = self.outcome_name, self.treatment_name
        estimated = self.evaluation.estimated
        return Opening(
            self.appraised,
            *names,
            self.risk,
            self.leaks,
            estimated,
            labels=self.labels,
            event_column=name_of(self.event, "event"),
            in_python=self.in_python,
        )

    @cached_property
    def concluded(self) -> Finding:
        warnings = [*self.warnings, *self.model.warnings_]
        return self.finding or conclude(self.opening, self.evaluation, self.model.fcr, warnings)

    @property
    def groups_name(self) -> str:
        names = [one.name for one in self.model.model_.groupings if one.name != "group"]
        return names[0] if names else name_of(self.groups, "group")

    @property
    def outcome_title(self) -> str:
        return self.labels.title(self.outcome_name)

    @property
    def safe_ends(self) -> tuple[float, float] | None:
        return None if self.safe_range is None else check_safe_range(self.safe_range)

    @cached_property
    def appraised(self) -> Appraisal:
        if self.appraisal is not None:
            return self.appraisal
        judged = self._judged(np.arange(len(self.y_test)))
        return appraise(judged, self.model.fcr, self.safe_range, self.risk)

    @cached_property
    def sample(self) -> DrawnRows:
        rows = np.random.default_rng(0).permutation(len(self.y_test))[:SAMPLED_ROWS]
        return DrawnRows(as_frame(self.X_test).iloc[rows], self._judged(rows))

    def _judged(self, rows: Ints) -> JudgedModel:
        names = "potential_outcomes", "propensity", "groups", "ids", "sample_weight", "event"
        others = {name: getattr(self, name) for name in (*names, "clusters", "dates")}
        given = Rows(self.X_test, self.treatment_test, self.y_test, **others)
        return given.take(rows, self.model.arms_).judged(self.model)
