"""A fitted model, and its bounds on encoded rows. This is what a model file holds."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bpcore.codec.packing import stored
from bpcore.conformal.margins import Margins
from bpcore.conformal.rule import MarginRule
from bpcore.data.groups import Grouping, group_columns
from bpcore.data.names import locate
from bpcore.diagnostics.overlap import Records
from bpcore.diagnostics.profile import Profile
from bpcore.effects.forecast import Forecast
from bpcore.errors import InputError
from bpcore.features.bases import Basis, Design, LearnedBasis, linear_bounds, widen
from bpcore.fitted.theory import TheoremTerms
from bpcore.learners.location_scale import OutcomePredictions
from bpcore.moved import renamed_fields
from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.numerics.columns import Columns
from bpcore.numerics.cores import for_each
from bpcore.numerics.threads import one_thread
from bpcore.outcome.limits import Limits
from bpcore.outcome.model import OutcomeModel
from bpcore.rules.conditions import Rule
from bpcore.weights import NuisancePredictions, potential_weights

# A limit on memory.
_CHUNK_ROWS = 32_768


@stored("pile")
@dataclass(frozen=True)
class PointMass:
    """A value so common that it may be both bounds. A row scores 1 if it lies elsewhere."""

    value: float
    margins: Margins

    @staticmethod
    def holds(rules: tuple[MarginRule, ...], group: Ints | None, weight: Floats) -> Bools:
        return row_margins(rules, group, weight) < 0.5


@stored("missed_kind")
@dataclass(frozen=True)
class MissedKind:
    """People whom one arm's bounds missed on held-out rows far more often than required."""

    rule: Rule
    people: int
    fcr: float


@stored("arm_model")
@renamed_fields(pile="point_mass")
@dataclass(frozen=True)
class ArmModel:
    basis: Basis
    coefficients: Floats
    # How fast the lower and the upper bound move with the margin.
    sides: Floats
    margins: Margins
    theorem: TheoremTerms
    point_mass: PointMass | None = None
    most_missed: MissedKind | None = None

    def moved(
        self, design: Design, limits: Limits, group: Ints, weight: Floats, guarantee: str
    ) -> tuple[Floats, Bools]:
        """The bounds for the "outcome" or the "effect", and where no margin is enough."""
        margin = row_margins(getattr(self.margins, guarantee), group, weight)
        raw, margins = (
            linear_bounds(design.features, self.coefficients),
            margin[:, None] * self.sides,
        )
        one_sided = guarantee == "outcome" and limits.side != "both"
        moved = raw + margins * [-1, 1] if one_sided else widen(raw, margins)
        in_units = limits.transform.inverse(design.as_modelled(moved))
        bounds = limits.cut(in_units, ordered=not one_sided)
        if (mass := self.point_mass) is not None:
            bounds[mass.holds(getattr(mass.margins, guarantee), group, weight)] = mass.value
        return limits.opened(bounds) if one_sided else bounds, np.isinf(margin)


@dataclass(frozen=True)
class Bounds(Columns):
    """`outcome` and `halved` are (rows, arms, 2); `halved` holds at half the required FCR."""

    outcome: Floats
    halved: Floats
    # (rows, arms).
    unbounded: Bools
    # What a row's margin depends on: its weight in each arm, and its group.
    weights: Floats
    group: Ints
    nuisance: NuisancePredictions
    predicted: OutcomePredictions | None = None
    # (rows, arms): what `predicted` was shifted by, and the bounds.
    offset: Floats | None = None
    bounds_offset: Floats | None = None

    @property
    def effect(self) -> Floats:
        """Y(arm) - Y(control) for each other arm, shaped (rows, arms - 1, 2)."""
        return self.halved[:, 1:] - self.halved[:, :1, ::-1]


@stored("model")
@renamed_fields(signal_model="outcome_model")
@dataclass(frozen=True)
class Model:
    profile: Profile
    outcome_model: OutcomeModel | None
    arms: tuple[ArmModel, ...]
    candidates: Records
    group_fcr: Records
    warnings: tuple[str, ...]
    # None in format 1.
    forecast: Forecast | None = None
    # Before format 4, the first of the safe arms that tie is recommended.
    ties_go_by_chance: bool = False

    @property
    def calibrates_groups(self) -> bool:
        return len(self.arms[0].margins.outcome) > 1

    @property
    def groupings(self) -> tuple[Grouping, ...]:
        """The first is the one that bounds and rules go by. Before format 5, it had no bands."""
        if self.forecast is not None and self.forecast.groupings:
            return self.forecast.groupings
        name, labels = self.profile.group_column or "group", self.profile.group_labels
        return (Grouping(name, labels),) if labels else ()

    @property
    def group_name(self) -> str:
        return self.groupings[0].name if self.groupings else "group"

    def group_values(self, frame: pd.DataFrame, groups: Any) -> pd.Series | None:
        """Each row's label: as given, or from the column that held the groups in training."""
        column = self.profile.group_column
        if groups is None and column is not None and locate([column], list(frame)) != [None]:
            groups = column
        if not (columns := group_columns(frame, groups)):
            return None
        if not self.groupings:
            return Grouping.fit(columns[0]).labelled(columns[0])
        first = self.groupings[0]
        return first.labelled(next((one for one in columns if one.name == first.name), columns[0]))

    def groups_in_order(self, labels: Iterable[str]) -> list[str]:
        return self.groupings[0].in_order(labels) if self.groupings else list(labels)

    @property
    def gives_intervals(self) -> bool:
        return self.forecast is not None and self.forecast.gives_intervals

    @one_thread()
    def bounds(
        self,
        X: Floats,
        group: Ints,
        known_propensity: Floats | None,
        with_predictions: bool = False,
        offset: Floats | None = None,
    ) -> Bounds:
        """`group` is -1 for a row of no known group, which gets the margin for everyone.

        `offset` is what each row's own date or cluster adds, in one column or one for each arm.
        """
        with_predictions |= any(isinstance(arm.basis, LearnedBasis) for arm in self.arms)

        def part(start: int) -> Bounds:
            rows = slice(start, start + _CHUNK_ROWS)
            known = None if known_propensity is None else known_propensity[rows]
            # A user's learner may refuse no rows, so one is made up and then dropped.
            chunk = X[rows] if len(X) else np.zeros((1, X.shape[1]))
            groups = group[rows] if len(X) else np.full(1, -1)
            return self._bounds(
                chunk,
                groups,
                known if len(X) else None,
                with_predictions,
                offset[rows] if len(X) and offset is not None else None,
            )

        first, *rest = for_each(part, range(0, max(len(X), 1), _CHUNK_ROWS))
        return first.followed_by(rest).take(slice(len(X)))

    def _bounds(
        self,
        X: Floats,
        group: Ints,
        known: Floats | None,
        with_predictions: bool,
        own: Floats | None,
    ) -> Bounds:
        profile, predicted = self.profile, None
        nuisance = profile.nuisances.predict(X, known)
        weights = potential_weights(nuisance, profile.nuisances.population)
        offset, bounds_offset = self._offsets(len(X), own)
        if (with_predictions or bounds_offset is not None) and self.outcome_model is not None:
            predicted = self.outcome_model.predict(X, nuisance.modelled)
        moves = np.broadcast_to(self.moves(predicted, bounds_offset), weights.shape)
        outcome, halved = np.empty((2, len(X), len(self.arms), 2))
        unbounded = np.empty_like(nuisance.rare)
        for index, arm in enumerate(self.arms):
            given = (
                arm.basis.design(X, predicted, index).moved(moves[:, index]),
                profile.limits,
                group,
                weights[:, index],
            )
            outcome[:, index], unbounded[:, index] = arm.moved(*given, "outcome")
            halved[:, index], _ = arm.moved(*given, "effect")
        predicted = predicted and self.shifted(predicted, offset)
        return Bounds(
            outcome, halved, unbounded, weights, group, nuisance, predicted, offset, bounds_offset
        )

    def _offsets(self, rows: int, own: Floats | None) -> tuple[Floats | None, Floats | None]:
        """For the predictions, and for the bounds."""
        none = np.zeros((rows, len(self.arms)))
        context = None if own is None else none + own
        if self.forecast is None or self.forecast.targeting is None:
            return context, context
        both = (none if context is None else context) + self.forecast.targeting
        return both, both if self.forecast.targets_bounds else context

    def shifted(self, predicted: OutcomePredictions, offset: Floats | None) -> OutcomePredictions:
        if offset is None or self.outcome_model is None:
            return predicted
        return self.outcome_model.shifted(predicted, offset)

    def moves(self, predicted: OutcomePredictions | None, offset: Floats | None) -> Floats:
        """How far an offset moves the bounds, on the modelled scale."""
        if predicted is None or offset is None:
            return np.zeros((1, 1))
        return self.shifted(predicted, offset).mean - predicted.mean


def params_as_fitted(stored: dict[str, Any], model: Model) -> dict[str, Any]:
    """Before format 5, a file held whatever had been set since the fit."""
    if model.forecast is None:
        return stored
    return stored | {"fcr": model.forecast.fcr, "hidden_confounding": model.forecast.odds}


def forecast_of(model: Model) -> Forecast:
    if model.forecast is None:
        raise InputError(
            "This model was fitted before chances, means and average effects existed. Its bounds "
            "still work; fit it again for these answers."
        )
    return model.forecast


def row_margins(rules: tuple[MarginRule, ...], group: Ints | None, weight: Floats) -> Floats:
    margin = rules[0](weight)
    for index, rule in enumerate(rules[1:]):
        margin[group == index] = rule(weight[group == index])
    return margin
