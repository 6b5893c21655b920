"""One pass of a model over a user's rows, and the tables that it gives."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bpcore.data.groups import are_names
from bpcore.data.labels import as_labels
from bpcore.data.names import locate, quote
from bpcore.data.propensities import check_propensity
from bpcore.data.timeline import read_dates
from bpcore.data.vectors import as_frame, check_aligned
from bpcore.effects.individual import effect_bounds
from bpcore.errors import InputError
from bpcore.fitted.at_levels import AtLevels
from bpcore.fitted.intervals import Intervals
from bpcore.fitted.model import Model
from bpcore.numerics.arrays import Bools, Floats
from bpcore.policy.by_bounds import ByBounds
from bpcore.policy.by_risk import ByRisk, check_risk
from bpcore.policy.options import Policy
from bpcore.settings import check_share
from bpcore.treatment.between_levels import AtDoses
from bpcore.treatment.kinds import TreatmentKind, treatment_kind


@dataclass(frozen=True)
class Prediction:
    index: pd.Index
    people: AtLevels
    # Each is (rows, arms).
    arm_flags: dict[str, Bools]
    row_flags: dict[str, Bools]

    @property
    def model(self) -> Model:
        return self.people.model

    @property
    def arms(self) -> tuple[str, ...]:
        return self.model.profile.arms

    @property
    def treatment(self) -> TreatmentKind:
        return treatment_kind(self.model.profile.doses)

    def at_doses(self, doses: Any = None) -> AtDoses:
        return self.treatment.between_levels(self.people, doses)

    def along_doses(self, doses: Any = None, safe_range: Any = None) -> pd.DataFrame:
        at = self.at_doses(doses)
        columns = dict(zip(("lower", "upper"), np.moveaxis(at.bounds(), -1, 0), strict=True))
        chance = np.nan * at.dose if safe_range is None else at.chance(self._ends(safe_range))
        found = {
            "dose": at.dose,
            **columns,
            "mean": at.mean(),
            "chance": chance,
            "flagged": at.flagged,
        }
        row = self.index.to_flat_index().repeat(at.dose.shape[1])
        return pd.DataFrame({"row": row} | {name: v.ravel() for name, v in found.items()})

    def _pairs(
        self, arms: tuple[str, ...], bounds: Floats, sides: tuple[str, str] = ("lower", "upper")
    ) -> pd.DataFrame:
        names = [f"{side}_{arm}" for arm in arms for side in sides]
        return pd.DataFrame(bounds.reshape(-1, len(names)), self.index, names)

    def outcomes(self) -> pd.DataFrame:
        return self._pairs(self.arms, self.people.bounds.outcome)

    def effects(self, correlation: float | None = None) -> pd.DataFrame:
        if correlation is None:
            return self._pairs(self.arms[1:], self.people.bounds.effect)
        return self._pairs(
            self.arms[1:], effect_bounds(self.people.forecast, self.people.predicted, correlation)
        )

    def intervals(self, level: Any) -> Intervals:
        return Intervals(self.people, check_share("interval", level, "0.9"))

    def means(self, interval: float | None = None) -> pd.DataFrame:
        table = self.by_arm("mean", mean := self.people.mean())
        if interval is None:
            return table
        intervals, others = self.intervals(interval), self.arms[1:]
        parts = [
            table,
            self._pairs(self.arms, intervals.mean(), ("mean_low", "mean_high")),
            pd.DataFrame(mean[:, 1:] - mean[:, :1], self.index, [f"effect_{a}" for a in others]),
            self._pairs(others, intervals.effect(), ("effect_low", "effect_high")),
        ]
        return pd.concat(parts, axis=1)

    def chances(self, safe_range: Any, interval: float | None = None) -> pd.DataFrame:
        table = self.by_arm("chance", self.people.chance(ends := self._ends(safe_range)))
        if interval is None:
            return table
        around = self.intervals(interval).chance(ends)
        return pd.concat(
            [table, self._pairs(self.arms, around, ("chance_low", "chance_high"))], axis=1
        )

    def causes(self) -> pd.DataFrame:
        outcome, causes = self.model.profile.outcome, self.people.forecast.causes
        if not (labels := outcome.causes):
            raise InputError("This model has no causes, since it was fitted with no event.")
        happens = 1 - self.chances(outcome.natural_range).to_numpy()[..., None]
        values = happens if causes is None else happens * causes.shares(self.people.X)
        parts = [self.by_arm(f"chance_{label}", values[..., k]) for k, label in enumerate(labels)]
        return pd.concat(parts, axis=1)

    def flags(self) -> pd.DataFrame:
        by_arm = {
            f"{name}_{arm}": values[:, index]
            for name, values in self.arm_flags.items()
            for index, arm in enumerate(self.arms)
        }
        return pd.DataFrame(by_arm | self.row_flags, self.index)

    def policy(self, safe_range: Any, risk: Any = None) -> Policy:
        ends = self._ends(safe_range)
        if risk is None:
            return ByBounds(ends, self.model.ties_go_by_chance)
        return ByRisk(self.model, ends, check_risk(risk))

    def decisions(self, safe_range: Any, risk: Any = None) -> pd.DataFrame:
        columns = self.treatment.recommend(self.people, self.policy(safe_range, risk))
        words = {name: values for name, values in columns.items() if values.dtype == object}
        table = as_text(words, self.index)
        return table.assign(**{name: v for name, v in columns.items() if name not in words})

    def table(
        self,
        safe_range: Any,
        risk: float | None,
        correlation: float | None,
        interval: float | None = None,
    ) -> pd.DataFrame:
        """Every answer that this model can give."""
        forecasts = self.model.forecast is not None
        parts = [self.outcomes(), self.effects(correlation).add_prefix("effect_"), self.flags()]
        if safe_range is not None:
            parts.append(self.decisions(safe_range, risk))
        if forecasts or interval is not None:
            parts.append(self.means(interval))
        if forecasts and safe_range is not None:
            parts.append(self.chances(safe_range, interval))
        if forecasts and self.people.forecast.causes:
            parts.append(self.causes())
        return pd.concat(parts, axis=1)

    def by_arm(self, name: str, values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values, self.index, [f"{name}_{arm}" for arm in self.arms])

    def _ends(self, safe_range: Any) -> tuple[float, float]:
        return self.model.profile.outcome.check_range(safe_range)


def as_text(columns: dict[str, np.ndarray], index: pd.Index) -> pd.DataFrame:
    """Stated, so that the type is text even where every row abstains."""
    return pd.DataFrame(columns, index, dtype=object).astype(pd.Series(["text"]).dtype)


def group_values(model: Model, frame: pd.DataFrame, groups: Any) -> pd.Series | None:
    """The groups as given, or from the column that held them in training."""
    return model.group_values(frame, groups)


def _own_dates(model: Model, frame: pd.DataFrame) -> Floats | None:
    """What each row's date adds, where the rows give one under the name that it had in training."""
    timeline, context = model.profile.timeline, model.profile.nuisances.context
    if context is None or timeline is None or model.profile.date_column is None:
        return None
    (position,) = locate([model.profile.date_column], list(frame.columns))
    if position is None or (as_labels(column := frame.iloc[:, position]).codes < 0).all():
        return None
    given, date = read_dates(column)
    if given.calendar != timeline.calendar:
        kind = "dates" if timeline.calendar else "numbers"
        raise InputError(
            f"In training, {quote(timeline.column)} held {kind}, such as "
            f"{timeline.words(context.dates.today if context.dates else 0)}. Give the same, or "
            "leave the column out for today's answers."
        )
    return context.on(date)


def predict(
    model: Model,
    X: Any,
    groups: Any = None,
    propensity: Any = None,
    *,
    with_predictions: bool = True,
    offset: Floats | None = None,
) -> Prediction:
    """Without `with_predictions` it may be quicker, and gives only what is read from the bounds."""
    frame, profile = as_frame(X), model.profile
    encoded = profile.encoder.transform(frame)
    values = group_values(model, frame, groups) if profile.group_labels else None
    if values is None and model.calibrates_groups:
        raise InputError(
            "This model is calibrated within groups. Pass groups= with each row's group."
        )
    check_aligned(
        X=X if isinstance(X, pd.DataFrame) else range(len(frame)),
        groups=None if are_names(groups, frame) else groups,
        propensity=propensity,
    )
    row_flags, group = {"unseen_category": encoded.unseen}, np.full(len(frame), -1)
    if values is not None:
        group = model.groupings[0].codes(values)
        row_flags["unseen_group"] = group < 0
    known = None if propensity is None else check_propensity(propensity, profile.arms, len(frame))
    bounds = model.bounds(
        encoded.matrix,
        group,
        known,
        with_predictions,
        _own_dates(model, frame) if offset is None else offset,
    )
    unheard_of = treatment_kind(profile.doses).unheard_of(model, encoded.matrix)
    arm_flags = {
        "rare": bounds.nuisance.rare,
        "outside_range": profile.support.outside(encoded.matrix) | unheard_of,
        "unbounded": bounds.unbounded,
    }
    if bounds.nuisance.rarely_observed is not None:
        arm_flags["rarely_seen"] = bounds.nuisance.rarely_observed
    if (outside := profile.nuisances.outside_population(bounds.nuisance)) is not None:
        row_flags["outside_population"] = outside
    by_row = np.any(list(row_flags.values()), axis=0)
    flagged = np.any(list(arm_flags.values()), axis=0) | by_row[:, None]
    people = AtLevels(model, encoded.matrix, bounds, flagged, group)
    return Prediction(frame.index, people, arm_flags, row_flags)
