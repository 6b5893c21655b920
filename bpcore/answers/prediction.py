"""One pass of a model over a user's rows, and the tables that it gives."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bpcore.answers.caution import Check, check_risk_on, shrink_arms
from bpcore.answers.chances import effect_bounds, worst_case
from bpcore.answers.decisions import check_risk, decide, decide_by_chance
from bpcore.answers.doses import ROWS_AT_ONCE, AtDoses, by_bounds, by_chance, choose_dose
from bpcore.answers.model import Bounds, Model
from bpcore.errors import InputError
from bpcore.forecast.doses import DoseModel
from bpcore.forecast.fitting import Forecast
from bpcore.forecast.outcome import chances, means
from bpcore.inputs.cohort import MISSING_GROUP
from bpcore.inputs.doses import Doses, asked_doses
from bpcore.inputs.events import EventCoding
from bpcore.inputs.labels import as_labels, match_labels
from bpcore.inputs.names import find_column, locate
from bpcore.inputs.propensities import check_propensity
from bpcore.inputs.vectors import as_frame, as_series, check_aligned
from bpcore.learners.signals import Signals
from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.settings import check_safe_range
from bpcore.weights.weigher import EVERYONE


@dataclass(frozen=True)
class Prediction:
    index: pd.Index
    model: Model
    # The encoded covariates.
    X: Floats
    bounds: Bounds
    # Each is (rows, arms).
    arm_flags: dict[str, Bools]
    row_flags: dict[str, Bools]

    @property
    def arms(self) -> tuple[str, ...]:
        return self.model.profile.arms

    @property
    def forecast(self) -> Forecast:
        return forecast_of(self.model)

    @property
    def signals(self) -> Signals:
        forecast_of(self.model)  # a model that is too old for these says so
        assert self.bounds.signals is not None
        return self.bounds.signals

    @property
    def flagged(self) -> Bools:
        """(rows, arms): whether any flag touches this row's bounds for this arm."""
        by_row = np.any(list(self.row_flags.values()), axis=0)
        return np.any(list(self.arm_flags.values()), axis=0) | by_row[:, None]

    @property
    def doses(self) -> Doses:
        if self.model.profile.doses is None:
            raise InputError(
                "This model is of arms, not doses. If the treatment is an amount, name its levels "
                "with doses, and fit again."
            )
        return self.model.profile.doses

    def at(self, dose: Floats) -> AtDoses:
        """`dose` is a row of doses for everyone, or a column with one for each."""
        dose = np.broadcast_to(dose, (len(self.X), dose.shape[-1]))
        return AtDoses(self.model, self.X, self.bounds, self.flagged, dose)

    def along_doses(self, doses: Any = None, safe_range: Any = None) -> pd.DataFrame:
        at = self.at(asked_doses(self.doses, doses))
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

    def _pairs(self, arms: tuple[str, ...], bounds: Floats) -> pd.DataFrame:
        names = [f"{side}_{arm}" for arm in arms for side in ("lower", "upper")]
        return pd.DataFrame(bounds.reshape(-1, len(names)), self.index, names)

    def outcomes(self) -> pd.DataFrame:
        return self._pairs(self.arms, self.bounds.outcome)

    def effects(self, correlation: float | None = None) -> pd.DataFrame:
        if correlation is None:
            return self._pairs(self.arms[1:], self.bounds.effect)
        return self._pairs(self.arms[1:], effect_bounds(self.forecast, self.signals, correlation))

    def means(self) -> pd.DataFrame:
        return self._by_arm("mean", means(self.forecast.distribution, self.signals))

    def chances(self, safe_range: Any) -> pd.DataFrame:
        ends = self._ends(safe_range)
        return self._by_arm("chance", chances(self.forecast.distribution, self.signals, ends))

    def causes(self) -> pd.DataFrame:
        profile, causes = self.model.profile, self.forecast.causes
        if profile.event_label is None:
            raise InputError("This model has no causes, since it was fitted with no event.")
        happens = 1 - self.chances((profile.horizon, None)).to_numpy()[..., None]
        values = happens if causes is None else happens * causes.shares(self.X)
        labels = EventCoding.of(profile.event_label).causes
        parts = [self._by_arm(f"chance_{label}", values[..., k]) for k, label in enumerate(labels)]
        return pd.concat(parts, axis=1)

    def flags(self) -> pd.DataFrame:
        by_arm = {
            f"{name}_{arm}": values[:, index]
            for name, values in self.arm_flags.items()
            for index, arm in enumerate(self.arms)
        }
        return pd.DataFrame(by_arm | self.row_flags, self.index)

    def decisions(self, safe_range: Any, risk: Any = None) -> pd.DataFrame:
        ends = self._ends(safe_range)
        if risk is None:
            chance = self.chances(ends).to_numpy() if self.model.ties_go_by_chance else 0.0
            columns = decide(self.arms, self.bounds.outcome, self.flagged, ends, chance)
        else:
            columns = self._by_chance(ends, check_risk(risk))
        doses = self._chosen_doses(ends, risk) if self.model.profile.doses else {}
        columns |= {name: doses.pop(name) for name in list(doses) if name in columns}
        # Stated, so that the type is text even where every row abstains.
        table = pd.DataFrame(columns, self.index, dtype=object)
        return table.astype(pd.Series(["text"]).dtype).assign(**doses)

    def table(self, safe_range: Any, risk: float | None, correlation: float | None) -> pd.DataFrame:
        """Every answer that this model can give."""
        forecasts = self.model.forecast is not None
        parts = [self.outcomes(), self.effects(correlation).add_prefix("effect_"), self.flags()]
        if safe_range is not None:
            parts.append(self.decisions(safe_range, risk))
        if forecasts:
            parts.append(self.means())
        if forecasts and safe_range is not None:
            parts.append(self.chances(safe_range))
        if forecasts and self.forecast.causes:
            parts.append(self.causes())
        return pd.concat(parts, axis=1)

    def check(self, ends: tuple[float, float], risk: float) -> Check:
        held = self.forecast.held_out
        least = self._least_chances(held.signals, held.propensity, held.flagged, ends)
        return check_risk_on(held, least, ends, risk)

    def _chosen_doses(self, ends: tuple[float, float], risk: float | None) -> dict[str, np.ndarray]:
        check = None if risk is None else self.check(ends, risk)
        # The whole grid is kept for the next question only where it takes little memory.
        parts = (
            [self._on_grid]
            if len(self.X) <= ROWS_AT_ONCE
            else self.at(self.doses.grid()).in_parts()
        )
        found = [
            choose_dose(
                self.doses, at, by_chance(at, ends, check) if check else by_bounds(at, ends)
            )
            for at in parts
        ]
        return {name: np.concatenate([part[name] for part in found]) for name in found[0]}

    @cached_property
    def _on_grid(self) -> AtDoses:
        return self.at(self.doses.grid()).unflagged()

    def _by_chance(self, ends: tuple[float, float], risk: float) -> dict[str, np.ndarray]:
        propensity, flagged = self.bounds.propensity, self.flagged
        least = self._least_chances(self.signals, propensity, flagged, ends)
        unsafe = 1 - chances(self.forecast.distribution, self.signals, ends)
        most = 1 - self._worst_case(unsafe, propensity)
        return decide_by_chance(self.arms, least, most, flagged, self.check(ends, risk))

    def _least_chances(
        self, signals: Signals, propensity: Floats, flagged: Bools, ends: tuple[float, float]
    ) -> Floats:
        """The chances, less what luck and hidden confounding may have added."""
        held, distribution = self.forecast.held_out, self.forecast.distribution
        chance, held_chance = (chances(distribution, one, ends) for one in (signals, held.signals))
        return self._worst_case(shrink_arms(chance, flagged, held, held_chance), propensity)

    def _worst_case(self, chance: Floats, propensity: Floats) -> Floats:
        usual = self.model.profile.weigher.usual_arms(propensity)
        return worst_case(chance, usual, self.forecast.odds)

    def _by_arm(self, name: str, values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values, self.index, [f"{name}_{arm}" for arm in self.arms])

    def _ends(self, safe_range: Any) -> tuple[float, float]:
        profile = self.model.profile
        return check_safe_range(safe_range, profile.horizon, profile.scale.binary)


def forecast_of(model: Model) -> Forecast:
    if model.forecast is None:
        raise InputError(
            "This model was fitted before chances, means and average effects existed. Its bounds "
            "still work; fit it again for these answers."
        )
    return model.forecast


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


def predict(
    model: Model, X: Any, groups: Any = None, propensity: Any = None, *, with_signals: bool = True
) -> Prediction:
    """Without `with_signals` it may be quicker, and gives only what is read from the bounds."""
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
    bounds = model.bounds(encoded.matrix, group, known, with_signals)
    arm_flags = {
        "rare": bounds.rare,
        "outside_range": profile.support.outside(encoded.matrix),
        "unbounded": bounds.unbounded,
    }
    if isinstance(model.signal_model, DoseModel):
        levels = model.signal_model.doses.levels
        arm_flags["outside_range"] |= model.signal_model.unheard_of(encoded.matrix, levels)
    if bounds.rarely_seen is not None:
        arm_flags["rarely_seen"] = bounds.rarely_seen
    if profile.weigher.population != EVERYONE:
        row_flags["outside_population"] = profile.weigher.outside(bounds.rare)
    if profile.weigher.target is not None and bounds.target_odds is not None:
        row_flags["outside_population"] = profile.weigher.target.outside(bounds.target_odds)
    return Prediction(frame.index, model, encoded.matrix, bounds, arm_flags, row_flags)
