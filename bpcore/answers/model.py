"""A fitted model, and its bounds on encoded rows. This is what a model file holds."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bpcore.answers.theory import TheoremTerms
from bpcore.codec.packing import stored
from bpcore.conformal.margins import Margins
from bpcore.conformal.rule import MarginRule
from bpcore.features.bases import Basis, Design, LearnedBasis, linear_bounds, widen
from bpcore.forecast.fitting import Forecast
from bpcore.forecast.outcome import OutcomeModel
from bpcore.inputs.scale import Scale
from bpcore.learners.signals import Signals
from bpcore.moved import renamed_fields
from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.numerics.cores import for_each
from bpcore.numerics.threads import one_thread
from bpcore.rules.conditions import Rule
from bpcore.weights.overlap import Records
from bpcore.weights.profile import Profile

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
        self, design: Design, scale: Scale, group: Ints, weight: Floats, promise: str
    ) -> tuple[Floats, Bools]:
        """The bounds for the "outcome" or the "effect", and where no margin is enough."""
        margin = row_margins(getattr(self.margins, promise), group, weight)
        raw, margins = (
            linear_bounds(design.features, self.coefficients),
            margin[:, None] * self.sides,
        )
        one_sided = promise == "outcome" and scale.side != "both"
        moved = raw + margins * [-1, 1] if one_sided else widen(raw, margins)
        bounds = scale.cut(design.in_outcome_units(moved), ordered=not one_sided)
        if (mass := self.point_mass) is not None:
            bounds[mass.holds(getattr(mass.margins, promise), group, weight)] = mass.value
        return scale.opened(bounds) if one_sided else bounds, np.isinf(margin)


@dataclass(frozen=True)
class Bounds:
    """`outcome` and `halved` are (rows, arms, 2); `halved` holds at half the required FCR."""

    outcome: Floats
    halved: Floats
    # The rest are (rows, arms).
    propensity: Floats
    rare: Bools
    unbounded: Bools
    # The same as `propensity`, before any gap is put in.
    modelled: Floats
    # What a row's margin depends on: its weight, and its group, of which it has only one.
    weights: Floats
    group: Ints
    rarely_seen: Bools | None = None
    signals: Signals | None = None
    # With a target: how much more common such a person is there than in the rows.
    target_odds: Floats | None = None

    @property
    def effect(self) -> Floats:
        """Y(arm) - Y(control) for each other arm, shaped (rows, arms - 1, 2)."""
        return self.halved[:, 1:] - self.halved[:, :1, ::-1]


@stored("model")
@dataclass(frozen=True)
class Model:
    profile: Profile
    signal_model: OutcomeModel | None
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

    @one_thread()
    def bounds(
        self, X: Floats, group: Ints, known_propensity: Floats | None, with_signals: bool = False
    ) -> Bounds:
        """`group` is -1 for a row of no known group, which gets the margin for everyone."""
        with_signals |= any(isinstance(arm.basis, LearnedBasis) for arm in self.arms)

        def part(start: int) -> Bounds:
            rows = slice(start, start + _CHUNK_ROWS)
            known = None if known_propensity is None else known_propensity[rows]
            # A user's learner may refuse no rows, so one is made up and then dropped.
            chunk = X[rows] if len(X) else np.zeros((1, X.shape[1]))
            groups = group[rows] if len(X) else np.full(1, -1)
            return self._bounds(chunk, groups, known if len(X) else None, with_signals)

        return _joined(for_each(part, range(0, max(len(X), 1), _CHUNK_ROWS)), len(X))

    def _bounds(self, X: Floats, group: Ints, known: Floats | None, with_signals: bool) -> Bounds:
        profile, weigher = self.profile, self.profile.weigher
        modelled = profile.propensity_model.predict(X)
        propensity = weigher.with_gaps(X, modelled) if known is None else known
        rare, rarely_seen, signals = weigher.rare(X, propensity), None, None
        weights = weigher.per_arm(propensity, rare, 1e-300)
        if weigher.follow_up is not None:
            seen = weigher.follow_up.seen(X).to_the_end
            weights, rarely_seen = weights / seen, weigher.follow_up.rarely_seen(X, seen)
        if (odds := weigher.target(X) if weigher.target else None) is not None:
            weights = weights * odds[:, None]
        if with_signals and self.signal_model is not None:
            signals = self.signal_model.predict(X, modelled)
        outcome, halved = np.empty((2, len(X), len(self.arms), 2))
        unbounded = np.empty_like(rare)
        for index, arm in enumerate(self.arms):
            given = arm.basis.design(X, signals, index), profile.scale, group, weights[:, index]
            outcome[:, index], unbounded[:, index] = arm.moved(*given, "outcome")
            halved[:, index], _ = arm.moved(*given, "effect")
        return Bounds(
            outcome,
            halved,
            propensity,
            rare,
            unbounded,
            modelled,
            weights,
            group,
            rarely_seen,
            signals,
            odds,
        )


def _joined(parts: list[Any], rows: int) -> Any:
    """The first `rows` rows of arrays, or of dataclasses of them, laid end to end."""
    first = parts[0]
    if first is None or isinstance(first, np.ndarray):
        return first if first is None else np.concatenate(parts)[:rows]
    return type(first)(*(_joined([vars(p)[name] for p in parts], rows) for name in vars(first)))


def row_margins(rules: tuple[MarginRule, ...], group: Ints | None, weight: Floats) -> Floats:
    margin = rules[0](weight)
    for index, rule in enumerate(rules[1:]):
        margin[group == index] = rule(weight[group == index])
    return margin
