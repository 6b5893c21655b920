"""All that a reader is told of a model, apart from its FCR and widths, gathered in one place."""

from dataclasses import astuple, dataclass, field, replace
from typing import Any

import numpy as np

from bpcore.answers.explanations import Driver, drivers
from bpcore.conformal.rates import Estimate
from bpcore.diagnostics.profile import Profile
from bpcore.effects.confounding import Sensitivity
from bpcore.effects.forecast import Averages, Forecast
from bpcore.effects.trial import TrialFigures
from bpcore.evaluation import checks
from bpcore.evaluation.all_rows import AllRows
from bpcore.evaluation.baseline import Baseline, baseline
from bpcore.evaluation.budget import Budget, judge_budget
from bpcore.evaluation.choices import Decision, judge_choices, untested_choices
from bpcore.evaluation.gains import Gain, check_rules, found_harms
from bpcore.evaluation.misses import JudgedModel
from bpcore.evaluation.periods import Period, by_period
from bpcore.evaluation.shares import Shares, judged_lines, reconciled
from bpcore.evaluation.spending import Plan
from bpcore.fitted.model import Model
from bpcore.numerics.arrays import Ints
from bpcore.outcome.number import Curves
from bpcore.policy.harms import harms_in_training
from bpcore.policy.simple_rule import Line, SimpleRule


@dataclass(frozen=True)
class Cause:
    """One of several competing events, or with no name the lack of any, before the horizon."""

    name: str | None
    # By arm: its mean chance, and how far that lies above the control's.
    chance: dict[str, Estimate]
    effect: dict[str, Estimate]


@dataclass(frozen=True)
class Appraisal:
    """Dictionaries are by arm, unless a comment says otherwise."""

    control: str
    population: str
    side: str
    horizon: float | None
    # The two values of a yes-or-no outcome.
    binary: tuple[float, float] | None
    gaps: list[dict[str, Any]]
    # Shares of the training rows.
    missing_outcomes: dict[str, float]
    # The arms whose required FCR applies only to the unflagged.
    unflagged_only: list[str]
    # The share of people flagged, for the arms whose averages rest on extrapolation to them.
    extrapolated: dict[str, float]
    most_missed: dict[str, checks.Missed]
    mean_bounds: dict[str, checks.Span]
    scale: str = "linear"
    # With dates. `backtest` is of a model of the rows before it, which a pipeline fits.
    since: str | None = None
    periods: list[Period] = field(default_factory=list)
    backtest: Period | None = None
    # The rest are empty for a model in format 1.
    no_covariates: dict[str, checks.Span] = field(default_factory=dict)
    average_effect: dict[str, Estimate] = field(default_factory=dict)
    sensitivity: dict[str, Sensitivity] = field(default_factory=dict)
    # Whether the fit warned that the average effects may be biased.
    may_be_biased: bool = False
    # By group, then by arm.
    group_effect: dict[str, dict[str, Estimate]] = field(default_factory=dict)
    who_gains: list[Gain] = field(default_factory=list)
    decision: Decision | None = None
    chances: dict[str, list[checks.ChanceBin]] = field(default_factory=dict)
    curves: dict[str, Curves] = field(default_factory=dict)
    causes: list[Cause] = field(default_factory=list)
    simple_rule: list[Line] = field(default_factory=list)
    drivers: list[Driver] = field(default_factory=list)
    # With doses: the mean outcome at each level, from the lowest up.
    dose_response: dict[str, Estimate] = field(default_factory=dict)
    baseline: Baseline | None = None
    # How many rows the averages are from, where training and test rows were joined for them.
    averaged_rows: int | None = None
    # The date of any change that those rows show.
    averaged_since: str | None = None
    trial: TrialFigures | None = None
    chance_scores: dict[str, checks.ChanceScores] = field(default_factory=dict)
    # The odds of hidden confounding that the intervals allow for.
    odds: float = 1.0
    propensity_known: bool = False
    # False where there were no test rows, and all of it is from the training rows.
    is_tested: bool = True
    # Whether the shares in range under one arm for all, and the baseline, are the test rows'.
    shares_of_test: bool = False
    budget: Budget | None = None


def appraise(
    judged: JudgedModel,
    fcr: float,
    safe_range: Any = None,
    risk: float | None = None,
    rule: SimpleRule | None = None,
    all_rows: AllRows | None = None,
    plan: Plan | None = None,
    jointly: Ints | None = None,
) -> Appraisal:
    """`rule` must have been found on other rows. Without `all_rows`, the effects are those of the
    training rows and the shares in range those of the test rows."""
    model, rows = judged.prediction.model, judged.rows
    profile, forecast = model.profile, model.forecast
    averages = all_rows.averages if all_rows else forecast
    joined = all_rows if all_rows and all_rows.with_test else None
    found = _of_the_fit(model, fcr, averages)
    found = replace(
        found,
        most_missed=checks.most_missed(judged),
        mean_bounds={label: checks.mean_bounds(judged, k) for k, label in enumerate(profile.arms)},
        periods=by_period(judged, fcr),
        baseline=baseline(all_rows.rows, all_rows.rows.data.encoder)
        if all_rows
        else baseline(rows, profile.encoder),
        averaged_rows=len(joined.rows) if joined else None,
        averaged_since=joined.since if joined else found.since,
        shares_of_test=all_rows is None,
    )
    if averages is None or forecast is None:
        return found

    found = replace(
        found,
        # On the training rows alone, which suggested it, a difference would look too large.
        who_gains=check_rules(judged, joined),
        curves=checks.survival_curves(judged),
        drivers=drivers(model, rows.data.X, rows.weights.population * ~rows.flagged.any(axis=1)),
        chance_scores=checks.chance_scores(judged),
    )
    kind = profile.outcome
    ends = kind.natural_range if safe_range is None else kind.check_range(safe_range)
    if ends is None:
        budget = judge_budget(judged, plan, averages.effects, found.who_gains) if plan else None
        return replace(found, budget=budget)
    tested = Shares.of_test(judged, ends)
    overall = tested.on(all_rows) if all_rows and judged.true_outcomes is None else tested
    lines, is_amended = [], False
    if rule is not None:
        # True outcomes may judge the rule, and never choose it.
        observed: Shares | None = overall
        if judged.true_outcomes is not None:
            observed = tested.on(all_rows) if all_rows else None
        amended = reconciled(rule, found_harms(rule, found.who_gains, averages.effects), observed)
        is_amended = bool((amended.arms_for(rule.people) != rule.arms_for(rule.people)).any())
        rule, lines = amended, judged_lines(amended, overall)
    decision = judge_choices(
        judged,
        tested,
        overall,
        safe=safe_range is not None,
        risk=risk,
        rule=rule,
        is_amended=is_amended,
        jointly=jointly,
    )
    budget = (
        judge_budget(judged, plan, averages.effects, found.who_gains, rule, lines) if plan else None
    )
    chances = checks.chance_bins(judged, ends)
    return replace(found, decision=decision, simple_rule=lines, chances=chances, budget=budget)


def appraise_untested(
    model: Model,
    fcr: float,
    training: tuple[JudgedModel, SimpleRule, AllRows] | None = None,
    risk: float | None = None,
) -> Appraisal:
    """With no test rows. A safe range needs `training`: some of those rows, the rule that was found
    for them, and all of them out of fold."""
    found = replace(_of_the_fit(model, fcr, model.forecast), is_tested=False)
    if training is None:
        return found
    judged, rule, all_rows = training
    shares = Shares.of_all(all_rows, rule.people, rule.ends)
    harms = harms_in_training(rule.people, model.profile.limits.better(rule.ends), rule.groups)
    lines = judged_lines(reconciled(rule, harms, shares), shares)
    return replace(found, decision=untested_choices(judged, shares, risk), simple_rule=lines)


def _of_the_fit(model: Model, fcr: float, averages: Averages | Forecast | None) -> Appraisal:
    """All that needs no test row."""
    profile, forecast = model.profile, model.forecast
    arms, limits, time = profile.arms, profile.limits, profile.timeline
    flagged = dict(zip(arms, profile.flagged_shares.tolist(), strict=True))
    since = None if not time or time.since is None else time.words(time.since)
    found = Appraisal(
        control=arms[0],
        population=profile.nuisances.population_label(arms),
        side=limits.side,
        scale=limits.transform.name,
        horizon=profile.horizon,
        binary=profile.outcome.two_values,
        gaps=list(profile.violation_records),
        missing_outcomes={one["arm"]: one.get("missing_share", 0.0) for one in profile.overlap},
        unflagged_only=[arm for arm, share in flagged.items() if share > fcr],
        extrapolated=profile.extrapolated(fcr),
        most_missed={},
        mean_bounds={},
        since=since,
        averaged_since=since,
        propensity_known=profile.propensity_known,
    )
    if averages is None or forecast is None:
        return found

    effects: dict[Any, dict[str, Estimate]] = {}
    for one in averages.effects:
        estimate = Estimate(one["estimate"], one["low"], one["high"])
        effects.setdefault(one["group"], {})[one["arm"]] = estimate
    causes: dict[str | None, Cause] = {}
    for one in averages.causes.averages if averages.causes else ():
        cause = causes.setdefault(one["cause"], Cause(one["cause"], {}, {}))
        cause.chance[one["arm"]] = Estimate(**one["chance"])
        if one["effect"]:
            cause.effect[one["arm"]] = Estimate(**one["effect"])
    held = forecast.held_out
    return replace(
        found,
        no_covariates={
            label: checks.plain_bounds(held.y[own], held.weight[own], fcr, limits)
            for arm, label in enumerate(arms)
            if (own := (held.arm == arm) & (held.weight > 0)).any()
        },
        average_effect=effects.pop(None),
        sensitivity=dict(zip(arms[1:], averages.sensitivity, strict=False)),
        may_be_biased=bool(averages.warnings or forecast.warnings),
        group_effect=effects,
        trial=averages.trial,
        odds=forecast.odds,
        causes=list(causes.values()),
        dose_response=_dose_response(profile, averages.curve),
    )


def _dose_response(profile: Profile, curve: tuple[Estimate, ...]) -> dict[str, Estimate]:
    limits = profile.limits.low, profile.limits.high
    rising = sorted(zip(profile.arms, curve, strict=False), key=lambda pair: float(pair[0]))
    return {level: Estimate(*np.clip(astuple(mean), *limits).tolist()) for level, mean in rising}
