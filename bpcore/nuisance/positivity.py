"""Find the kinds of people who almost never had an arm, or almost never had an outcome recorded.

A model of the propensity smooths over a contraindication, so this works from the counts. A rule's
evidence is the log likelihood ratio of "almost never" against the share among everyone. Where
nothing but chance decides, evidence above log(rules tried / alpha) arises with probability at most
alpha, by Markov's inequality.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from bpcore.codec.packing import stored
from bpcore.data.encoder import Encoder
from bpcore.learners.logistic import fit_logistic
from bpcore.numerics.arrays import Bools, Floats
from bpcore.numerics.scaling import Scaler
from bpcore.rules.categories import level_sets
from bpcore.rules.conditions import Condition, Rule, all_hold, state_rule
from bpcore.rules.search import Aim, Found, RuleSearch

# The customary chance of a false finding, and as many violations as anyone will read.
_ALPHA = 0.05
_MOST_VIOLATIONS = 6
# "Almost never", as a share of the chance that counts as rare.
_NEVER = 0.1
# The tail of any smooth trend in prescribing holds a few people who by chance all went without.
# So the counts must overrule a logistic trend by this share of the search's cost, and a model that
# saw no violation by this log likelihood ratio.
_BEYOND_TREND, _BEYOND_MODEL = 0.8, 6.0
# A score is harder to read than thresholds, so it must be better by this much.
_SCORE_HANDICAP = 3.0
# A rule of another shape this close in evidence may as well be the true one.
_AS_GOOD = 4.0


@stored("gap")
@dataclass(frozen=True)
class PositivityViolation:
    arm: int
    rule: Rule
    people: int
    had: int
    # Other rules that fit the same counts about as well. Their people are flagged too.
    rivals: tuple[Rule, ...] = ()

    @property
    def chance(self) -> float:
        return (self.had + 0.5) / (self.people + 1)

    def touches(self, X: Floats) -> Bools:
        return np.any([rule.holds(X, near=True) for rule in (self.rule, *self.rivals)], axis=0)

    def sentence(self, predicate: str, who: str = "people") -> str:
        count = f"Only {self.had:,}" if self.had else "None"
        return f"{count} of the {self.people:,} {who} with {self.rule.words} {predicate}."


def touched(violations: tuple[PositivityViolation, ...], X: Floats, arms: int) -> Bools:
    """(rows, arms): whether a row is in a positivity violation of that arm, or near its edge."""
    found = np.zeros((len(X), arms), dtype=bool)
    for violation in violations:
        found[:, violation.arm] |= violation.touches(X)
    return found


@dataclass(frozen=True)
class Counts:
    """One row a person, since a person's visits are not independent draws."""

    X: Floats
    had: Bools
    # A model's out-of-fold chance of `had`.
    modelled: Floats
    # Whether that chance is known, and so has smoothed nothing over.
    known: bool = False

    def take(self, rows: Bools) -> "Counts":
        return Counts(self.X[rows], self.had[rows], self.modelled[rows], self.known)


def find_violations(
    counts: Counts, arm: int, arms: int, rare: float, encoder: Encoder, rng: np.random.Generator
) -> list[PositivityViolation]:
    """`rare` is the chance below which the rows cannot speak for a person."""
    violations: list[PositivityViolation] = []
    left = counts
    while len(violations) < _MOST_VIOLATIONS and 0 < left.had.sum() < len(left.had) - 5:
        ranked = _ranked(left, encoder, rare, math.log(arms / _ALPHA), rng)
        if not ranked:
            break
        (best_evidence, best), *others = ranked
        rule = state_rule(_widened(best.conditions, left), counts.X, encoder)
        rivals = [
            state_rule(_widened(found.conditions, left), counts.X, encoder)
            for evidence, found in others
            if evidence > best_evidence - _AS_GOOD and best.inside[found.inside].mean() > 0.5
        ]
        inside = rule.holds(counts.X)
        had = int(counts.had[inside].sum())
        violations.append(PositivityViolation(arm, rule, int(inside.sum()), had, tuple(rivals[:2])))
        left = left.take(~rule.holds(left.X))
    return violations


def _ranked(
    counts: Counts, encoder: Encoder, rare: float, needed: float, rng: np.random.Generator
) -> list[tuple[float, Found]]:
    """The rules that pass, each with its evidence less its cost, the best first."""
    had, share, never = counts.had, counts.had.mean(), _NEVER * rare
    if share <= rare:
        return []

    def ratios(chance: Floats) -> Floats:
        chance = np.clip(chance, never, 1 - never)
        return np.where(had, np.log(never / chance), np.log((1 - never) / (1 - chance)))

    aim, beyond_model = Aim.total(ratios(np.full(len(had), share))), ratios(counts.modelled)
    search = RuleSearch(counts.X)
    # A strong trend would lead the search astray, so it is also steered by what the model missed.
    expected = [share, counts.modelled] if counts.modelled.std() > 0.2 * share else [share]
    striking = {
        (found.inside.tobytes(), found.cost): found
        for steer in (Aim.contrast(chance - had) for chance in expected)
        for found in (
            *search.boxes(steer, aim),
            *level_sets(counts.X, encoder, steer, aim),
            *search.scores(steer, aim, rng),
        )
        if aim.of(found.inside) - found.cost > needed and had[found.inside].mean() <= rare
    }
    if not striking:
        return []
    scaled = Scaler.fit(counts.X)(counts.X)
    trend = fit_logistic(scaled, 1 * had, np.ones(len(had)), inverse_penalty=0.03)[:, 0]
    beyond_trend = ratios(expit(scaled @ trend[:-1] + trend[-1]))
    passed = []
    for found in striking.values():
        inside = found.inside
        modelled, empty = counts.modelled[inside].mean(), had[inside].mean() <= 0.2 * rare
        sharp = beyond_trend[inside].sum() > _BEYOND_TREND * found.cost
        unforeseen = beyond_model[inside].sum() > _BEYOND_MODEL
        # Where the model knew, the violation is still worth saying if it is all but empty.
        if (sharp and unforeseen) or (
            empty and modelled < rare * (1 + (sharp and not counts.known))
        ):
            handicap = _SCORE_HANDICAP * (
                len(set(encoder.feature_column[list(found.conditions[0].features)])) > 1
            )
            passed.append((aim.of(inside) - found.cost - handicap, found))
    return sorted(passed, key=lambda pair: -pair[0])


def _widened(conditions: tuple[Condition, ...], counts: Counts) -> tuple[Condition, ...]:
    """Move each edge out as far as the next person who had it: nothing speaks for those between."""
    for index, condition in enumerate(conditions):
        before, after = conditions[:index], conditions[index + 1 :]
        scores = condition.score(counts.X)
        beyond = all_hold((*before, *after), counts.X) & (scores <= condition.threshold)
        if (beyond & counts.had).any():
            moved = replace(condition, threshold=float(scores[beyond & counts.had].max()))
            conditions = (*before, moved, *after)
    return conditions
