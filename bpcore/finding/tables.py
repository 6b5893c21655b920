"""A trial's figures as tables of text, which the summary and the report both show."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from bpcore.data.names import quote
from bpcore.effects.trial import (
    MOST_SUBGROUPS,
    Contrast,
    Count,
    Difference,
    Subgroups,
    TrialFigures,
)
from bpcore.evaluation import Estimate
from bpcore.finding.opening import Opening
from bpcore.finding.wording import (
    joined,
    needed,
    number,
    p_value,
    percents,
    ratio_within,
    share_within,
    signed,
)

OUTSIDE = "hardly in the target"


@dataclass(frozen=True)
class Table:
    # What a link to it is called.
    name: str
    title: str
    heads: list[str]
    # The first cell of a row names it.
    rows: list[list[str]]
    note: str = ""
    # The rows that head those below them.
    headings: list[int] = field(default_factory=list)


def trial_tables(say: Opening) -> list[Table]:
    """None for a model that was fitted before it kept these figures."""
    if (trial := say.found.trial) is None:
        return []
    subgroups = [_subgroups(say, trial, arm) for arm in trial.contrasts if trial.subgroups]
    return [_arms(say, trial), _contrasts(say, trial), *subgroups]


def counted(count: Count) -> str:
    return f"{count.rows:,}" if count.events is None else f"{count.events:,} / {count.rows:,}"


def interaction(found: Subgroups, arm: str) -> str:
    if math.isnan(chance := found.interaction[arm]):
        return "interaction not tested"
    return f"interaction p {'= ' * (chance >= 0.001)}{p_value(chance)}"


def aligned(say: Opening, arm: str, effect: Estimate) -> str:
    """To the same places in every group: those that the effect in everyone is known to."""
    if not math.isfinite(effect.low):
        return "too few rows"
    overall, sizes = say.found.average_effect[arm], [*map(say.size, vars(effect).values())]
    width = say.size(overall.high - overall.low)
    if not 1e-6 < width < 1e12:
        return "{} ({} to {})".format(*map(signed, sizes))
    places = max(1 - math.floor(math.log10(width)), int(bool(say.found.binary)))
    return "{} ({} to {})".format(*(f"{size:+,.{places}f}" for size in sizes))


def _head(say: Opening, *arms: str) -> str:
    """The first arm's name, and whether any of them is extrapolated."""
    return say.arm(arms[0]) + " (extrapolated)" * any(one in say.found.extrapolated for one in arms)


def _unit(trial: TrialFigures) -> str:
    return "people" if all(one.rows == one.people for one in trial.arms.values()) else "rows"


def _arms(say: Opening, trial: TrialFigures) -> Table:
    arms, unit, rows = list(trial.arms.values()), _unit(trial), []

    def mean(found: Estimate) -> str:
        digits = _digits(found)
        return "{} ({} to {})".format(*(number(value, digits) for value in vars(found).values()))

    def events(count: Count) -> str:
        """With their share, unless censoring leaves that no meaning."""
        if say.found.horizon is not None or not count.rows:
            return counted(count)
        return f"{counted(count)} ({percents([(count.events or 0) / count.rows], 1)[0]})"

    rows.append(["People", *(f"{one.people:,}" for one in arms)])
    if unit == "rows":
        rows.append(["Rows", *(f"{one.rows:,}" for one in arms)])
    if any(one.observed.rows < one.rows for one in arms):
        rows.append(["No outcome", *(f"{one.rows - one.observed.rows:,}" for one in arms)])
    if arms[0].risk is not None:
        rows.append([f"Events / {unit}", *(events(one.observed) for one in arms)])
    if any(one.censored for one in arms):
        rows.append([f"Censored before {say.until}", *(f"{one.censored:,}" for one in arms)])
    shares = {
        "Risk, adjusted": [one.risk for one in arms],
        f"No event before {say.until}": [one.survival for one in arms],
        "Kaplan-Meier, unadjusted": [one.kaplan_meier for one in arms],
    }
    for name, found in shares.items():
        if all(found):
            rows.append([name, *(_share(one) for one in found if one)])
    if not say.found.binary:
        name = "Mean" if say.found.horizon is None else "Restricted mean"
        rows.append([_in_unit(say, name), *(mean(one.mean) for one in arms)])
    since = f" from {say.found.averaged_since} on" * bool(say.found.averaged_since)
    note = (
        f"{f'An event is {say.event}. ' * (arms[0].risk is not None)}Counts are of "
        f"{say.source}{since}, unweighted. Estimates are adjusted for the covariates, and are for "
        f"{say.people}, had all been given that {say.noun}. Each has its 95% interval."
    )
    note += " Each row is counted at the level nearest to its dose." * bool(say.found.dose_response)
    heads = [say.treatment, *(_head(say, arm) for arm in trial.arms)]
    return Table("arms", f"Each {say.noun}", heads, rows, note)


def _share(share: Estimate) -> str:
    return "nobody followed so long" if math.isnan(share.estimate) else share_within(share, 1)


def _digits(found: Estimate) -> int:
    """Enough to tell the ends of the interval apart."""
    width = found.high - found.low
    if not (found.estimate and 0 < width < math.inf):
        return 3
    return min(max(3, 2 + math.ceil(math.log10(abs(found.estimate) / width))), 10)


def _in_unit(say: Opening, name: str) -> str:
    return f"{name} ({say.unit.strip()})" if say.unit else name


def _contrasts(say: Opening, trial: TrialFigures) -> Table:
    contrasts: list[Contrast] = list(trial.contrasts.values())

    def difference(
        name: str, found: list[Difference], effect: Callable[[Estimate], str], scale: float
    ) -> list[list[str]]:
        return [
            [name, *(effect(one.effect) for one in found)],
            ["Standard error", *(number(scale * one.standard_error) for one in found)],
            [
                "p-value" + ", worst case" * (say.found.odds > 1),
                *(p_value(one.p_value) for one in found),
            ],
        ]

    rows = []
    if risks := [one.risk for one in contrasts if one.risk]:
        rows += difference("Risk difference", risks, say.points, 100)
        rows.append(
            ["Risk ratio", *(ratio_within(c.risk_ratio) for c in contrasts if c.risk_ratio)]
        )
        counts = [needed(c.number_needed, noun=" event") for c in contrasts if c.number_needed]
        rows.append(["Number needed to treat", *counts])
    if not say.found.binary:
        name = f"Difference in {'' if say.found.horizon is None else 'restricted '}means"
        rows += difference(name, [one.mean for one in contrasts], say.change, 1)
    control = say.found.control
    note = "Intervals are 95%, and p-values two-sided"
    note += ", with no allowance for the number of comparisons." if len(contrasts) > 1 else "."
    if say.found.odds > 1:
        note += (
            f" Both allow for hidden confounding of odds up to {number(say.found.odds)}; the "
            "standard error does not."
        )
    note += " The estimates may be biased: see the warnings." * say.found.may_be_biased
    heads = [say.treatment, *(_head(say, arm, control) for arm in trial.contrasts)]
    return Table("contrasts", f"Against {say.named(control)}", heads, rows, note)


def _subgroups(say: Opening, trial: TrialFigures, arm: str) -> Table:
    control, headings, notes = say.found.control, [], []
    rows: list[list[str]] = []
    for column in trial.subgroups:
        name = say.labels.title(column.column)
        if not column.groups:
            notes.append(
                f"The column {quote(name)} has over {MOST_SUBGROUPS} groups, and is left out."
            )
            continue
        headings.append(len(rows))
        rows.append([name, "", "", interaction(column, arm)])
        for group in column.groups:
            counts = (counted(group.observed[one]) for one in (arm, control))
            rows.append(
                [
                    say.group(column.column, group.label),
                    *counts,
                    OUTSIDE if group.outside_target else aligned(say, arm, group.effect[arm]),
                ]
            )
        if few := [
            say.group(column.column, one.label)
            for one in column.groups
            if arm in one.untested and not one.outside_target
        ]:
            notes.append(f"The test of {name} leaves out {joined(few)}, for too few rows.")
    what = f"events / {_unit(trial)}" if trial.arms[arm].risk else _unit(trial)
    note = (
        f"Effects are on {say.measure}, with 95% intervals. A small p-value is evidence that this "
        "difference is not the same in all of a column's groups. It makes no allowance for the "
        "number of columns, nor for hidden confounding. Go by it, not by which intervals hold 0."
    )
    if {arm, control} & set(say.found.extrapolated):
        note += " The effects may be extrapolated."
    effect = "Effect (points)" if say.found.binary else _in_unit(say, "Effect")
    heads = ["Group", *(f"{say.arm(one)}: {what}" for one in (arm, control)), effect]
    title = f"{say.named(arm)}, by subgroup"
    return Table("subgroups", title, heads, rows, " ".join([note, *notes]), headings)
