"""What this run did, as a paper's methods would say it, and where each item of TRIPOD+AI stands."""

from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

from bpcore.bounds.grid import AROUND_THE_CHANCE
from bpcore.data.figures import figure
from bpcore.finding.report.summary import RunSummary
from bpcore.finding.wording import joined, percent

_LOSSES = {"l1": "mean width", "l2": "mean squared width", "linf": "largest width"}
_CALIBRATIONS = {
    "cross": "on out-of-fold residuals (weighted cross-conformal calibration)",
    "split": "on training rows kept back for that alone (weighted split-conformal calibration)",
    "paper": "on out-of-fold residuals, as in the paper's Algorithm 1",
}


@dataclass(frozen=True)
class Item:
    """Of TRIPOD+AI (Collins and others, 2024), with the id of the section that gives it."""

    number: str
    topic: str
    section: str


def product() -> str:
    return f"bounded-outcomes {version('bounded-outcomes')}"


def methods_paragraph(run: RunSummary) -> str:
    return " ".join([*_design(run), *_weights(run), *_bounds(run), *_effects(run), *_joint(run)])


def _joint(run: RunSummary) -> list[str]:
    if run.joint is None:
        return []
    return [
        f"All outcomes ({run.joint.names}) shared one set of splits and one propensity. This "
        f"outcome's rate is its part of {percent(run.joint.fcr)} for any outcome missed. The "
        "chance that all are safe came from a Gaussian copula of the out-of-fold residuals. The "
        "rule is a policy tree of at most two levels, found on training rows."
    ]


def tripod_items(run: RunSummary) -> list[Item]:
    found, groups = run.appraised, bool(run.evaluation.groups)
    return [
        Item("5a", "Source of the data", "origin"),
        *[Item("5b", "Dates of the data", "time")] * (len(found.periods) > 1),
        Item("6c, 8a", "Treatments and outcome", "methods"),
        Item("7, 9a", "Preparation of the data, and the predictors", "columns"),
        Item("11", "Missing data", "methods"),
        Item(
            "12a to 12c", "Partition of the data, the model and its internal validation", "methods"
        ),
        Item("15", "The model's output", "bounds"),
        Item("20a", "Flow of participants", "rows"),
        Item("20b, 21", "Characteristics and numbers of participants", "baseline"),
        Item("23a", "Performance, with confidence intervals", "bounds"),
        *[Item("14, 23a", "Performance in groups", "groups")] * groups,
        Item("26", "Limitations", "assumptions"),
    ]


def _design(run: RunSummary) -> list[str]:
    model, say, counts = run.model, run.opening, run.split_counts
    arms = joined([say.arm(arm) for arm in model.arms_])
    unit = "cluster" if run.clusters is not None else "person" if run.ids is not None else "row"
    sentences = [
        f"Bounds on {say.outcome} under each {say.noun} of {say.treatment} ({arms}) were learnt by "
        f"BP (Makar, Johansson, Guttag and Sontag, 2020), with {product()} and seed "
        f"{model.random_state}, from {len(model.covariates_):,} "
        f"covariate{'s' * (len(model.covariates_) > 1)}."
    ]
    if counts:
        drawn = "" if run.in_python else f", drawn at random by {unit},"
        sentences.append(
            f"{counts['train']:,} rows trained the model, and {counts['test']:,} others{drawn} "
            "tested it."
        )
    if any(one.had_missing for one in model.model_.profile.encoder.covariates):
        sentences.append(
            "A missing covariate was marked by an indicator and, if numeric, set to the training "
            "median."
        )
    if (horizon := run.appraised.horizon) is not None:
        sentences.append(f"Times were counted up to {figure(horizon, 6)}{say.unit}.")
    if run.appraised.causes:
        sentences.append(
            "The time was to the first competing event. Each one's "
            "cumulative incidence was estimated."
        )
    if thinned := run.dropped.get("confounding rule"):
        sentences.append(
            f"To plant confounding, a rule dropped {thinned:,} training rows by design."
        )
    if run.dates is not None:
        since = run.appraised.since
        found = (
            f"One was found, and only rows from {since} on were calibrated on"
            if since
            else "None was found"
        )
        sentences.append(
            f"The training rows were searched for a change in the outcome over time. {found}."
        )
    return sentences


def _weights(run: RunSummary) -> list[str]:
    model, found, profile = run.model, run.appraised, run.model.model_.profile
    learner = {
        "auto": "the best of penalised logistic regression, boosted trees and their mean",
        "logistic": "penalised logistic regression",
    }.get(str(model.propensity_model)) or _name(model.propensity_model)
    way = (
        "on a held-out half of the training rows"
        if model.propensity_fit == "holdout"
        else "out of fold"
    )
    source = "which was known" if profile.propensity_known else f"estimated {way} by {learner}"
    sentences = [
        f"Rows were weighted to stand for {run.opening.covered}, by the inverse of their "
        f"propensity, {source}."
    ]
    unseen = ["recorded"] * any(found.missing_outcomes.values())
    unseen += ["uncensored"] * (profile.event_label is not None)
    if unseen:
        sentences.append(
            f"They were also weighted by the inverse of the estimated probability that the outcome "
            f"was {joined(unseen)}."
        )
    if run.sample_weight is not None:
        sentences.append("Each weight was multiplied by the row's sampling weight.")
    if clipped := int(model.overlap_["clipped"].sum()):
        sentences.append(f"The weights of {clipped:,} rows were clipped.")
    if profile.nuisances.context is not None:
        sentences.append("The date or the cluster entered the outcome model as an offset.")
    return sentences


def _bounds(run: RunSummary) -> list[str]:
    model, names = run.model, set(run.model.candidates_["candidate"])
    learner = "a stack of regressions" if model.learner is None else _name(model.learner)
    shift = model.model_.profile.limits.transform.shift
    scale = "its own scale" if shift is None else "the log scale"
    scale += f" (after adding {figure(shift, 3)})" if shift else ""
    sentences = [
        f"The conditional distribution of the outcome was learnt on {scale}, out of fold, by "
        f"{learner}."
    ]
    if AROUND_THE_CHANCE.name in names:
        sentences.append("The bounds lie equally far on each side of the predicted chance.")
    else:
        loss = _LOSSES.get(str(model.loss), "custom loss")
        sentences.append(
            f"The {'coupled (BP-C)' if model.coupled else 'decoupled (BP-D)'} program minimised "
            f"the bounds' {loss}, with the kernel “{model.kernel}”, and each arm kept the best of "
            f"{len(names)} candidate{'s' * (len(names) > 1)}."
        )
    stricter = " within each group" * model.calibrate_groups
    if model.confidence:
        stricter += f", with probability {percent(model.confidence)}"
    if model.hidden_confounding > 1:
        stricter += f", under hidden confounding of odds up to {figure(model.hidden_confounding)}"
    return [
        *sentences,
        f"A margin was set {_CALIBRATIONS[model.calibration]}, for a false coverage rate of at "
        f"most {percent(model.fcr)}{stricter}.",
    ]


def _effects(run: RunSummary) -> list[str]:
    found = run.appraised
    if not found.average_effect:
        return []
    rows = "the training rows"
    if found.averaged_rows:
        rows = f"{found.averaged_rows:,} training and test rows, after the bounds were fixed"
    sentences = [
        f"Average effects were estimated by augmented inverse probability weighting, cross-fitted "
        f"on {rows}. Their sensitivity to hidden confounding follows Dorn and Guo (2023)."
    ]
    if found.trial and any(one.risk_ratio for one in found.trial.contrasts.values()):
        sentences.append(
            "A risk ratio's interval combines those of the two risks (Zou and Donner, 2008), and a "
            "number needed to treat is the reciprocal of the risk difference (Altman, 1998)."
        )
    if found.trial and found.trial.subgroups:
        sentences.append(
            "Interaction was tested on the scale of the difference, by a Wald test with a "
            "small-sample correction (Pustejovsky and Tipton, 2018)."
        )
    if found.simple_rule:
        sentences.append(
            "The rule is a policy tree of at most two levels, found on training rows, and amended "
            "wherever the run found its arm to harm a kind of person."
        )
    return sentences


def _name(estimator: Any) -> str:
    return f"the study's own {type(estimator).__name__}"
