"""All that a reader is told of a model, apart from its FCR and widths, gathered in one place."""

from dataclasses import astuple, dataclass, field, replace
from typing import Any

import numpy as np

from bpcore.answers.explanations import Driver, drivers
from bpcore.conformal.rates import Estimate
from bpcore.diagnostics.profile import Profile
from bpcore.effects.confounding import Sensitivity
from bpcore.evaluation import checks
from bpcore.evaluation.choices import Decision, Gain, check_rules, judge_choices
from bpcore.evaluation.misses import JudgedModel
from bpcore.evaluation.periods import Period, by_period
from bpcore.outcome.number import Curves
from bpcore.policy.simple_rule import Line, SimpleRule
from bpcore.settings import check_safe_range

# However high the required FCR, an average over more flagged people than this is extrapolated.
_EXTRAPOLATED_SHARE = 0.05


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


def appraise(
    judged: JudgedModel,
    fcr: float,
    safe_range: Any = None,
    risk: float | None = None,
    rule: SimpleRule | None = None,
) -> Appraisal:
    """`rule` must have been found on other rows."""
    model, rows = judged.prediction.model, judged.rows
    profile, forecast = model.profile, model.forecast
    arms, limits, time = profile.arms, profile.limits, profile.timeline
    flagged = dict(zip(arms, profile.flagged_shares.tolist(), strict=True))
    with_violations = {record["arm"] for record in profile.violation_records}
    found = Appraisal(
        control=arms[0],
        population=profile.nuisances.population_label(arms),
        side=limits.side,
        horizon=profile.horizon,
        binary=profile.outcome.two_values,
        gaps=list(profile.violation_records),
        missing_outcomes={one["arm"]: one.get("missing_share", 0.0) for one in profile.overlap},
        unflagged_only=[arm for arm, share in flagged.items() if share > fcr],
        extrapolated={
            arm: share
            for arm, share in flagged.items()
            if share > (0 if arm in with_violations else min(fcr, _EXTRAPOLATED_SHARE))
        },
        most_missed=checks.most_missed(judged),
        mean_bounds={label: checks.mean_bounds(judged, arm) for arm, label in enumerate(arms)},
        since=None if not time or time.since is None else time.words(time.since),
        periods=by_period(judged, fcr),
    )
    if forecast is None:
        return found

    effects: dict[Any, dict[str, Estimate]] = {}
    for one in forecast.effects:
        estimate = Estimate(one["estimate"], one["low"], one["high"])
        effects.setdefault(one["group"], {})[one["arm"]] = estimate
    causes: dict[str | None, Cause] = {}
    for one in forecast.causes.averages if forecast.causes else ():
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
        sensitivity=dict(zip(arms[1:], forecast.sensitivity, strict=False)),
        may_be_biased=bool(forecast.warnings),
        group_effect=effects,
        who_gains=check_rules(judged),
        curves=checks.survival_curves(judged),
        causes=list(causes.values()),
        simple_rule=rule.lines if rule else [],
        drivers=drivers(model, rows.data.X, rows.weights.population * ~rows.flagged.any(axis=1)),
        dose_response=_dose_response(profile, forecast.curve),
    )
    ends = profile.outcome.natural_range if safe_range is None else check_safe_range(safe_range)
    if ends is None:
        return found
    decision = judge_choices(judged, ends, safe=safe_range is not None, risk=risk, rule=rule)
    return replace(found, decision=decision, chances=checks.chance_bins(judged, ends))


def _dose_response(profile: Profile, curve: tuple[Estimate, ...]) -> dict[str, Estimate]:
    limits = profile.limits.low, profile.limits.high
    rising = sorted(zip(profile.arms, curve, strict=False), key=lambda pair: float(pair[0]))
    return {level: Estimate(*np.clip(astuple(mean), *limits).tolist()) for level, mean in rising}
