"""Tell which arm is the control, where the user has not said."""

import re

import pandas as pd

from bpcore.inputs.labels import match_labels
from bpcore.inputs.names import fold

# Each is matched against a whole label. They stand in order of preference, so that a "placebo"
# is the control beside "no treatment", and "no letter" is beside a "standard letter".
_PLAINLY_CONTROL = (
    *("0", "false", "control", "controls", "ctrl", "placebo", "none", "no", "untreated"),
    *("not treated", "no treatment", "unexposed", "usual care", "standard care"),
    r"standard of care|(treatment|care|business) as usual",
    r".*\b(placebo|sham)\b.*",
    r"(no|not|without|did not) [^\W\d].*",
    r".*\bwait(ing)? ?list(ed)?\b.*",
    r"control (group|arm|condition)",
)
# These may be one dose or drug among others, so an order that the user stored outranks them.
_LIKELY_CONTROL = (
    *("standard", "baseline", "reference", "never", "n"),
    r"tau|soc|bau|nothing|nil|hold ?out|comparator|comparison|vehicle|saline|observation",
    r"(usual|standard|routine|conventional|regular)\b.*",
    r".*\b(usual|standard|routine) (care|therapy|treatment|practice)\b.*",
    r".*\b(controls?|ctrl)\b.*",
)
_NEGATION = re.compile(r"(?:non|un) ?(.+)")


def likely_control(levels: tuple[str, ...], treatment: pd.Series) -> tuple[int, str]:
    """The control's position among the sorted `levels`, and the reason for it."""
    labels = [" ".join(re.split(r"[\s_-]+", fold(level))) for level in levels]
    by_label = "its label says so"
    if (found := _first_match(labels, _PLAINLY_CONTROL)) is not None:
        return found, by_label
    if isinstance(treatment.dtype, pd.CategoricalDtype) and treatment.cat.ordered:
        positions = match_labels(pd.Series(treatment.cat.categories), levels)
        return int(positions[positions >= 0][0]), "it comes first in the stored order"
    if (found := _first_match(labels, _LIKELY_CONTROL)) is not None:
        return found, by_label
    for position, label in enumerate(labels):
        if (negated := _NEGATION.fullmatch(label)) and negated[1] in labels:
            return position, by_label
    return 0, "it comes first when the labels are sorted"


def _first_match(labels: list[str], patterns: tuple[str, ...]) -> int | None:
    for pattern in patterns:
        if matches := [k for k, label in enumerate(labels) if re.fullmatch(pattern, label)]:
            # "Standard therapy" is the control beside "standard therapy and drug".
            return min(matches, key=lambda k: len(labels[k].split()))
    return None
