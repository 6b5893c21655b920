"""A rule: one to three conditions on the encoded covariates, and its wording."""

import math
from dataclasses import dataclass, replace

import numpy as np

from bpcore.codec.packing import stored
from bpcore.data.encoder import Encoder
from bpcore.numerics.arrays import Bools, Floats

# The rows place an edge only to within a few people, so this many beyond it count as near.
_NEAR_PEOPLE = 4


@stored("condition")
@dataclass(frozen=True)
class Condition:
    """Holds where the sum of factor x feature is above the threshold."""

    features: tuple[int, ...]
    factors: tuple[float, ...]
    threshold: float
    # How far below the threshold a row is still near it.
    reach: float = 0.0

    def score(self, X: Floats) -> Floats:
        return X[:, self.features] @ np.array(self.factors)

    def holds(self, X: Floats, near: bool = False) -> Bools:
        return self.score(X) > self.threshold - self.reach * near


def all_hold(conditions: tuple[Condition, ...], X: Floats, near: bool = False) -> Bools:
    inside = np.ones(len(X), dtype=bool)
    for condition in conditions:
        inside &= condition.holds(X, near)
    return inside


@stored("rule")
@dataclass(frozen=True)
class Rule:
    conditions: tuple[Condition, ...]
    # Completes "people with ...".
    words: str

    def holds(self, X: Floats, near: bool = False) -> Bools:
        return all_hold(self.conditions, X, near)


def state_rule(conditions: tuple[Condition, ...], X: Floats, encoder: Encoder) -> Rule:
    """The rule in round numbers and in words. It holds for the same rows of X as before."""
    for index, condition in enumerate(conditions):
        before, after = conditions[:index], conditions[index + 1 :]
        scores = condition.score(X[all_hold((*before, *after), X)])
        conditions = (*before, _rounded(condition, scores), *after)
    parts: list[str] = []
    ordered = sorted(conditions, key=lambda one: (one.features, -one.factors[0]))
    for previous, condition in zip([None, *ordered], ordered, strict=False):
        words = _words(condition, X, encoder)
        if previous and len(condition.features) == 1 and previous.features == condition.features:
            words = words.removeprefix(f"{_name(encoder, condition.features[0])} ")
        parts.append(words)
    return Rule(conditions, " and ".join(parts))


def words_for_the_rest(rule: Rule, X: Floats, encoder: Encoder) -> str:
    """Completes "people with ...", for those of whom the rule does not hold."""
    (condition, *more), inside = rule.conditions, rule.holds(X)
    if more or len(condition.features) > 1 or inside.all() or not inside.any():
        return f"anything but ({rule.words})"
    opposite = Condition(condition.features, (-condition.factors[0],), 0.0)
    opposite = replace(opposite, threshold=float(opposite.score(X[inside]).max()))
    return state_rule((opposite,), X, encoder).words


def _rounded(condition: Condition, scores: Floats) -> Condition:
    left_out = np.sort(scores[scores <= condition.threshold])[::-1]
    if not len(left_out):
        return condition
    threshold = _roundest(left_out[0], scores[scores > condition.threshold].min())
    near = left_out[: _NEAR_PEOPLE + 1]
    # Where many share the next value, as in a category, the edge is known exactly.
    reach = threshold - near[-1] if near[-1] < near[0] else 0.0
    return replace(condition, threshold=threshold, reach=float(reach))


def _roundest(low: float, high: float) -> float:
    """The least number with the fewest digits that is at least `low` and under `high`."""
    largest = math.ceil(math.log10(max(abs(low), abs(high))))
    for digits in range(-largest, 15 - largest):
        value = round(math.ceil(round(low * 10.0**digits, 6)) / 10.0**digits, digits)
        if low <= value < high:
            return value + 0.0
    return float(low)


def _number(value: float) -> str:
    return f"{value + 0.0:,.10g}"


def _words(condition: Condition, X: Floats, encoder: Encoder) -> str:
    names = [_name(encoder, feature) for feature in condition.features]
    sign = math.copysign(1, condition.factors[0])
    threshold, relation = sign * condition.threshold, "over" if sign > 0 else "under"
    (column, *others) = set(encoder.feature_column[list(condition.features)].tolist())
    if len(names) > 1 and not others and set(condition.factors) == {1.0}:
        name = encoder.covariates[column].name
        *first, last = (level.removeprefix(f"{name}=") for level in names)
        return f"{name} = {', '.join(first)} or {last}"
    if len(names) > 1:
        terms = "".join(
            f" {'+' if sign * factor > 0 else '-'} "
            + (name if abs(factor) == 1 else f"{_number(abs(factor))} * {name}")
            for name, factor in zip(names[1:], condition.factors[1:], strict=True)
        )
        return f"{names[0]}{terms} {relation} {_number(threshold)}"
    (feature,), (name,) = condition.features, names
    covariate = encoder.covariates[encoder.feature_column[feature]]
    if not encoder.numeric_features[feature]:
        if name == f"{covariate.name} is missing":
            return f"{covariate.name} {'missing' if sign > 0 else 'recorded'}"
        level = name.removeprefix(f"{covariate.name}=")
        if sign < 0 and len(covariate.levels) == 2 and not covariate.had_missing:
            return f"{covariate.name} = {covariate.levels[0]}"
        return f"{covariate.name} {'=' if sign > 0 else 'other than'} {level}"
    if covariate.kind == "date":
        day = np.datetime64(round(threshold), "D")
        return f"{name} {'after' if sign > 0 else 'before'} {day}"
    values = np.unique(X[condition.holds(X), feature])
    if len(values) == 1:
        return f"{name} = {_number(values[0])}"
    return f"{name} {relation} {_number(threshold)}"


def _name(encoder: Encoder, feature: int) -> str:
    """An array's columns are numbered, and "0 over 1" would not read as a rule."""
    name = encoder.feature_names[feature]
    return f"x{name}" if name.isdigit() else name
