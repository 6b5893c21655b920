"""The `OutcomeModel` of doses: a model of one arm, whose learners see the dose as a covariate."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bpcore.codec.packing import stored
from bpcore.data.doses import Doses
from bpcore.learners.location_scale import OutcomePredictions
from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.outcome.kinds import OutcomeKind
from bpcore.outcome.model import (
    FittedOutcome,
    OutcomeModel,
    Perturbed,
    TrainingSet,
    fit_for_today,
    out_of_fold,
    wrapped,
)
from bpcore.settings import Settings
from bpcore.treatment.dosing import Dosing

_PAIRS_AT_ONCE = 32_768


@stored("dose_model")
@dataclass(frozen=True)
class DoseModel:
    model: OutcomeModel
    doses: Doses
    dosing: Dosing

    def at(self, X: Floats, propensity: Floats, dose: Floats) -> OutcomePredictions:
        """Each row at one dose, as the predictions for a single arm."""
        columns = np.column_stack([X, *_columns(self.doses, dose).values()])
        return self.model.predict(columns, _propensity_at(self.doses, propensity, dose))

    def unheard_of(self, X: Floats, dose: Floats) -> Bools:
        """(rows, doses): where hardly anyone had the dose, or hardly anyone like this row."""
        untreated = (dose == 0) & self.doses.untreated
        return (~self.doses.were_had(dose) | self.dosing.outside(X, dose)) & ~untreated

    def predict(self, X: Floats, propensity: Floats) -> OutcomePredictions:
        levels, parts = self.doses.levels, []
        for rows in np.array_split(np.arange(len(X)), len(X) * len(levels) // _PAIRS_AT_ONCE + 1):
            each = rows.repeat(len(levels))
            parts.append(self.at(X[each], propensity[each], np.tile(levels, len(rows))))
        return each_column(
            lambda *v: np.vstack(v).reshape(-1, len(levels), *v[0].shape[2:]), *parts
        )

    def shifted(self, predicted: OutcomePredictions, offset: Floats) -> OutcomePredictions:
        return self.model.shifted(predicted, offset)

    def averaged_folds(self) -> tuple[()]:
        return ()

    def perturbed(self) -> Perturbed:
        return wrapped(self.model.perturbed(), lambda one: replace(self, model=one))


def each_column(function: Callable[..., Floats], *given: OutcomePredictions) -> OutcomePredictions:
    parts = zip(*(vars(predicted).values() for predicted in given), strict=True)
    return OutcomePredictions(*(None if v[0] is None else function(*v) for v in parts))  # type: ignore[arg-type]


def with_own(at_levels: Floats, own: Floats, arm: Ints) -> Floats:
    """(rows, levels, ...), with each row's own level moved to the dose that the row had."""
    is_own = arm[:, None] == np.arange(at_levels.shape[1])
    return np.where(is_own.reshape(is_own.shape + (1,) * (own.ndim - 2)), own, at_levels)


def as_dosed(
    at_levels: OutcomePredictions, own: OutcomePredictions, arm: Ints
) -> OutcomePredictions:
    return each_column(lambda levels, one: with_own(levels, one, arm), at_levels, own)


def _columns(doses: Doses, dose: Floats) -> dict[str, Floats]:
    """The untreated get a column of their own, since the least dose may differ much from none."""
    return {"dose": dose, "untreated": 1.0 * (dose == 0)} if doses.untreated else {"dose": dose}


def _propensity_at(doses: Doses, propensity: Floats, dose: Floats) -> Floats:
    return (doses.shares(dose) * propensity).sum(axis=1, keepdims=True)


def fit_doses(
    doses: Doses, outcome: OutcomeKind, training: TrainingSet, dosing: Dosing, settings: Settings
) -> FittedOutcome:
    data, dose = training.data, training.data.dose
    assert dose is not None
    one_arm = replace(
        training,
        data=replace(data, arm=np.zeros_like(data.arm), arm_count=1),
        propensity=_propensity_at(doses, training.propensity, dose),
    ).with_covariates(**_columns(doses, dose))
    fitted = fit_for_today(lambda rows: outcome.fit(rows, settings), one_arm)
    by_fold = [DoseModel(without, doses, dosing) for without in fitted.by_fold]
    at_levels = out_of_fold(by_fold, training)
    as_received = as_dosed(at_levels, fitted.as_received, data.arm)
    return FittedOutcome(
        DoseModel(fitted.model, doses, dosing),
        fitted.distribution.by_arm(training, as_received),
        at_levels,
        as_received,
        by_fold,
        tuple(dosing.warnings()),
    )
