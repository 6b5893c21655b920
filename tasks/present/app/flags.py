"""Why an arm is flagged for one person, in words."""

import numpy as np
import pandas as pd

from bpcore.answers import PositivityViolation, Prediction
from bpcore.data.names import quote
from bpcore.finding.labels import Labels
from tasks.present.app.seen import in_units

_PLAIN = {
    "rare": "People like this almost never had this treatment.",
    "rarely_seen": "The outcome of people like this was almost never recorded.",
    "unbounded": "Too few people like this had this treatment to set any bounds.",
    "unseen_group": "This person's group is not one that the model learnt from.",
    "outside_population": "This person is not among those for whom the model was made.",
}


def flag_reasons(
    prediction: Prediction, person: pd.DataFrame, arm: int, labels: Labels
) -> list[str]:
    raised = [name for name, rows in prediction.arm_flags.items() if rows[0, arm]]
    raised += [name for name, rows in prediction.row_flags.items() if rows[0]]
    nuisances = prediction.model.profile.nuisances
    unrecorded = nuisances.observation.violations if nuisances.observation else ()
    exact = {
        "rare": _violations(nuisances.violations, prediction, arm, "had this treatment", labels),
        "rarely_seen": _violations(
            unrecorded, prediction, arm, "had an outcome recorded on it", labels
        ),
        "outside_range": _outside(prediction, person, arm, labels)
        if "outside_range" in raised
        else [],
        "unseen_category": _unseen(prediction, person, labels)
        if "unseen_category" in raised
        else [],
    }
    # One cause raises several flags. A violation says most, unless the value is beyond every arm's.
    if exact["rare"] and not prediction.arm_flags["outside_range"][0].all():
        exact["outside_range"] = []
    if any(exact.values()):
        raised = [name for name in raised if exact.get(name)]
    found = (exact.get(name) or [_PLAIN.get(name, _PLAIN["rare"])] for name in raised)
    return list(dict.fromkeys(text for texts in found for text in texts))


def _violations(
    violations: tuple[PositivityViolation, ...],
    prediction: Prediction,
    arm: int,
    predicate: str,
    labels: Labels,
) -> list[str]:
    return [
        violation.sentence(predicate).replace(
            violation.rule.words, labels.rule(violation.rule.words)
        )
        + " This person is close to that group."
        * (not violation.rule.holds(prediction.people.X)[0])
        for violation in violations
        if violation.arm == arm and violation.touches(prediction.people.X)[0]
    ]


def _outside(prediction: Prediction, person: pd.DataFrame, arm: int, labels: Labels) -> list[str]:
    profile, row = prediction.model.profile, prediction.people.X[0]
    encoder, support = profile.encoder, profile.support
    above, below = row > support.highest[arm], row < support.lowest[arm]
    reasons = {}
    for feature in np.flatnonzero(above | below):
        covariate = encoder.covariates[encoder.feature_column[feature]]
        typed = person[covariate.name].iloc[0]
        if encoder.numeric_features[feature]:
            value, way = (
                in_units(covariate, row[feature], 6),
                "above" if above[feature] else "below",
            )
            said = f"is {way} that of everyone who had this treatment."
            reasons[covariate.name] = f"{labels.equals(covariate.name, value)} {said}"
        else:
            value = "unknown" if typed is None else f"= {labels.value(covariate.name, typed)}"
            name = labels.column(covariate.name)
            reasons[covariate.name] = f"Nobody with {name} {value} had this treatment."
    return list(reasons.values())


def _unseen(prediction: Prediction, person: pd.DataFrame, labels: Labels) -> list[str]:
    reasons = []
    for covariate in prediction.model.profile.encoder.covariates:
        column, name = person[covariate.name], labels.column(covariate.name)
        if not covariate.encode(column, np.zeros((1, len(covariate.feature_names))))[0]:
            continue
        if covariate.kind == "category" and column.iloc[0] is not None:
            reasons.append(f"The model has never seen {name} = {quote(column.iloc[0])}.")
        else:
            reasons.append(f"The model needs {name}: it was never unknown in training.")
    return reasons
