"""A fitted model, and its bounds on encoded rows. This is what a model file holds."""

from dataclasses import dataclass

import numpy as np

from bpcore.answers.theory import TheoremTerms
from bpcore.codec.packing import stored
from bpcore.conformal.margins import Margins
from bpcore.conformal.rule import MarginRule
from bpcore.features.bases import Basis, linear_bounds, widen
from bpcore.learners.signals import SignalModel
from bpcore.numerics.arrays import Floats, Ints
from bpcore.numerics.threads import one_thread
from bpcore.weights.overlap import Records
from bpcore.weights.profile import Profile

_CHUNK_ROWS = 32_768


@stored("arm_model")
@dataclass(frozen=True)
class ArmModel:
    basis: Basis
    coefficients: Floats
    # How fast the lower and the upper bound move with the margin.
    sides: Floats
    margins: Margins
    theorem: TheoremTerms


@dataclass(frozen=True)
class Bounds:
    """`outcome` and `halved` are (rows, arms, 2); `halved` holds at half the required FCR."""

    outcome: Floats
    halved: Floats
    propensity: Floats

    @property
    def effect(self) -> Floats:
        """Y(arm) - Y(control) for each other arm, shaped (rows, arms - 1, 2)."""
        return self.halved[:, 1:] - self.halved[:, :1, ::-1]


@stored("model")
@dataclass(frozen=True)
class Model:
    profile: Profile
    signal_model: SignalModel | None
    arms: tuple[ArmModel, ...]
    candidates: Records
    group_fcr: Records
    warnings: tuple[str, ...]

    @property
    def calibrates_groups(self) -> bool:
        return len(self.arms[0].margins.outcome) > 1

    @one_thread()
    def bounds(self, X: Floats, group: Ints, known_propensity: Floats | None) -> Bounds:
        """`group` is -1 for a row of no known group, which gets the margin for everyone."""
        outcome, halved = np.empty((2, len(X), len(self.arms), 2))
        propensity = np.empty((len(X), len(self.arms)))
        for start in range(0, len(X), _CHUNK_ROWS):
            rows = slice(start, start + _CHUNK_ROWS)
            modelled = self.profile.propensity_model.predict(X[rows])
            propensity[rows] = modelled if known_propensity is None else known_propensity[rows]
            signals = self.signal_model.predict(X[rows], modelled) if self.signal_model else None
            for index, arm in enumerate(self.arms):
                design = arm.basis.design(X[rows], signals, index)
                raw = linear_bounds(design.features, arm.coefficients)
                weight = 1 / np.maximum(propensity[rows, index], 1e-300)
                for target, rules in ((outcome, arm.margins.outcome), (halved, arm.margins.effect)):
                    margin = row_margins(rules, group[rows], weight)
                    widened = widen(raw, margin[:, None] * arm.sides)
                    target[rows, index] = design.in_outcome_units(widened)
        return Bounds(outcome, halved, propensity)


def row_margins(rules: tuple[MarginRule, ...], group: Ints | None, weight: Floats) -> Floats:
    margin = rules[0](weight)
    for index, rule in enumerate(rules[1:]):
        margin[group == index] = rule(weight[group == index])
    return margin
