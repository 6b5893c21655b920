"""Average effects from training and test rows together.

An average needs no test set, and one that left a fifth of the rows out would depend on which. So
the nuisance models and the outcome model are cross-fitted again, apart from the finished bounds.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bpcore.bounds.learning import learn_outcome
from bpcore.data.cohort import Cohort, grouped_as
from bpcore.data.groups import group_columns
from bpcore.data.splits import FIT
from bpcore.data.vectors import as_frame
from bpcore.effects.aipw import AIPW
from bpcore.effects.forecast import Averages, Everyone, Forecast, fit_averages
from bpcore.fitted.model import Model, forecast_of
from bpcore.nuisance.fitting import fit_weighting
from bpcore.nuisance.retention import ConfoundingRule
from bpcore.nuisance.weighting import Weighting
from bpcore.numerics.arrays import Floats, Ints
from bpcore.numerics.threads import one_thread
from bpcore.outcome.kinds import OutcomeKind, find_outcome
from bpcore.outcome.model import Distribution
from bpcore.settings import Settings
from bpcore.treatment.kinds import treatment_kind
from bpcore.weights import WeightedRows


@dataclass(frozen=True)
class AllRows:
    everyone: Everyone
    outcome: OutcomeKind
    distribution: Distribution
    aipw: AIPW
    averages: Averages | Forecast
    # The rows' covariates and groups as the finished model encodes them, for its rules.
    X: Floats
    group: Ints
    # False where they are the training rows alone.
    with_test: bool = True

    @property
    def rows(self) -> WeightedRows[Cohort]:
        return self.everyone.rows

    @property
    def since(self) -> str | None:
        time = self.rows.data.timeline
        return None if not time or time.since is None else time.words(time.since)

    def in_range(self, ends: tuple[float, float]) -> AIPW:
        return self.everyone.aipw(self.outcome, self.distribution, ends)


@one_thread()
def cross_fit(
    model: Model,
    X: Any,
    cohort: Cohort,
    settings: Settings,
    rule: ConfoundingRule | None = None,
    groups: Any = None,
) -> AllRows | None:
    """`cohort` is made of the rows `X` and their `groups`, which `rule` thinned. None where the
    test rows show that the outcome is not of the kind that the model took it for."""
    cohort = grouped_as(cohort, group_columns(as_frame(X), groups), model.groupings)
    whole = replace(settings.weighting, holdout=False, reserve_calibration_rows=False)
    weighting, profile = fit_weighting(cohort, whole, rule), model.profile
    data, treatment = weighting.rows.data, treatment_kind(cohort.doses)
    outcome, _ = find_outcome(
        data, weighting.splits.training, settings.outcome_range, transform=weighting.transform
    )
    if outcome.two_values != profile.outcome.two_values or data.arms != profile.arms:
        return None
    learnt = learn_outcome(weighting, weighting.in_role(FIT), outcome, treatment, settings)
    everyone, distribution = learnt.everyone(settings.seed), learnt.fitted.distribution
    aipw, data = everyone.aipw(outcome, distribution), everyone.rows.data
    averages = fit_averages(everyone, aipw, outcome, distribution, settings, treatment.curve)
    place = {label: code for code, label in enumerate(profile.group_labels)}
    codes = np.array([place.get(label, -1) for label in data.group_labels])
    group = np.full(len(data), -1) if data.group is None else codes[data.group]
    encoded = profile.encoder.transform(X).matrix[data.position]
    return AllRows(everyone, outcome, distribution, aipw, averages, encoded, group)


@one_thread()
def training_rows(model: Model, weighting: Weighting, settings: Settings) -> AllRows:
    """The fit's own rows, whose out-of-fold predictions the model did not keep."""
    outcome, treatment = model.profile.outcome, treatment_kind(model.profile.doses)
    learnt = learn_outcome(weighting, weighting.in_role(FIT), outcome, treatment, settings)
    everyone, distribution = learnt.everyone(settings.seed), learnt.fitted.distribution
    aipw, data = everyone.aipw(outcome, distribution), everyone.rows.data
    group = np.full(len(data), -1) if data.group is None else data.group
    return AllRows(everyone, outcome, distribution, aipw, forecast_of(model), data.X, group, False)
