"""Tell which arm is the control, where the user has not said."""

import re

import pandas as pd

from bpcore.data.labels import match_labels
from bpcore.data.names import fold, quote
from bpcore.data.words import code_and_label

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
    r"(usual|standard|routine|conventional) (care|therapy|treatment|practice)",
    r"compar(ator|ison)( group| arm)?",
)
# These may be one dose or drug among others, so an order that the user stored outranks them.
_LIKELY_CONTROL = (
    *("standard", "baseline", "reference", "never", "n"),
    r"tau|soc|bau|nothing|nil|hold ?out|vehicle|saline|obs|observ(e|ation)( (only|alone))?",
    r"pbo|plac|plc?b|ctl|cntr?l|bsc|(best )?supportive care|watchful waiting|watch and wait",
    r"(usual|standard|routine|conventional|regular)\b.*",
    r".*\b(usual|standard|routine) (care|therapy|treatment|practice)\b.*",
    r".*\b(controls?|ctrl)\b.*",
    r"never .+|non ?(user|smoker|participant)s?",
)
# Files often code the treated as 1 and the others as 2, so no order makes one of these the control.
_TREATED = re.compile(
    r"(intervention|treatment|treated|experimental|exposed|active|new)"
    r"( (group|arm|treatment|therapy|drug))?|(tight|strict|intensive|aggressive) (.+ )?control"
)
_NEGATION = re.compile(r"(?:non|un) ?(.+)")


def likely_control(levels: tuple[str, ...], treatment: pd.Series) -> tuple[int, str]:
    """The control's position among the sorted `levels`, and the reason for it."""
    labels = [" ".join(re.split(r"[\s_-]+", fold(_label(level)))) for level in levels]
    by_label = "its label says so"
    if (found := _first_match(labels, _PLAINLY_CONTROL)) is not None:
        return found, by_label
    treated = {k for k, label in enumerate(labels) if _TREATED.fullmatch(label)}
    if len(treated) == len(labels):
        treated = set()
    order = list(range(len(levels)))
    if isinstance(treatment.dtype, pd.CategoricalDtype) and treatment.cat.ordered:
        positions = match_labels(pd.Series(treatment.cat.categories), levels)
        order = positions[positions >= 0].tolist()
        if order[0] not in treated:
            return order[0], "it comes first in the stored order"
    untreated = ["" if k in treated else label for k, label in enumerate(labels)]
    if (found := _first_match(untreated, _LIKELY_CONTROL)) is not None:
        return found, by_label
    for position, label in enumerate(labels):
        if (negated := _NEGATION.fullmatch(label)) and negated[1] in labels:
            return position, by_label
    if order[0] in treated:
        first = next(k for k in order if k not in treated)
        return first, f"the label {quote(levels[order[0]])} marks the treated"
    return 0, "it comes first when the labels are sorted"


def _label(level: str) -> str:
    """Without the code of "2_no" or "1: Placebo". The number of "5 mg" is no code."""
    label = code_and_label(level)[1]
    return level if re.match(r"\d+[ -]\w", level) else label


def _first_match(labels: list[str], patterns: tuple[str, ...]) -> int | None:
    for pattern in patterns:
        if matches := [k for k, label in enumerate(labels) if re.fullmatch(pattern, label)]:
            # "Standard therapy" is the control beside "standard therapy and drug".
            return min(matches, key=lambda k: len(labels[k].split()))
    return None
