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
from bpcore.evaluation.choices import Decision, judge_choices
from bpcore.evaluation.gains import Gain, check_rules, found_harms
from bpcore.evaluation.misses import JudgedModel
from bpcore.evaluation.periods import Period, by_period
from bpcore.evaluation.shares import Shares, judged_lines, reconciled
from bpcore.outcome.number import Curves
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


def appraise(
    judged: JudgedModel,
    fcr: float,
    safe_range: Any = None,
    risk: float | None = None,
    rule: SimpleRule | None = None,
    all_rows: AllRows | None = None,
) -> Appraisal:
    """`rule` must have been found on other rows. Without `all_rows`, the effects are those of the
    training rows and the shares in range those of the test rows."""
    model, rows = judged.prediction.model, judged.rows
    profile, forecast = model.profile, model.forecast
    arms, limits, time = profile.arms, profile.limits, profile.timeline
    flagged = dict(zip(arms, profile.flagged_shares.tolist(), strict=True))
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
        most_missed=checks.most_missed(judged),
        mean_bounds={label: checks.mean_bounds(judged, arm) for arm, label in enumerate(arms)},
        since=None if not time or time.since is None else time.words(time.since),
        periods=by_period(judged, fcr),
        baseline=baseline(all_rows.rows, all_rows.rows.data.encoder)
        if all_rows
        else baseline(rows, profile.encoder),
        averaged_rows=len(all_rows.rows) if all_rows else None,
    )
    found = replace(found, averaged_since=all_rows.since if all_rows else found.since)
    if forecast is None:
        return found

    averages: Averages | Forecast = all_rows.averages if all_rows else forecast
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
    found = replace(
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
        who_gains=check_rules(judged, all_rows),
        curves=checks.survival_curves(judged),
        causes=list(causes.values()),
        drivers=drivers(model, rows.data.X, rows.weights.population * ~rows.flagged.any(axis=1)),
        dose_response=_dose_response(profile, averages.curve),
    )
    kind = profile.outcome
    ends = kind.natural_range if safe_range is None else kind.check_range(safe_range)
    if ends is None:
        return found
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
    )
    return replace(
        found, decision=decision, simple_rule=lines, chances=checks.chance_bins(judged, ends)
    )


def _dose_response(profile: Profile, curve: tuple[Estimate, ...]) -> dict[str, Estimate]:
    limits = profile.limits.low, profile.limits.high
    rising = sorted(zip(profile.arms, curve, strict=False), key=lambda pair: float(pair[0]))
    return {level: Estimate(*np.clip(astuple(mean), *limits).tolist()) for level, mean in rising}
