"""A finding with its tables: as text in a terminal, as HTML in a notebook, and as frames."""

import io
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import pandas as pd

from bpcore.data.figures import figure
from bpcore.effects.trial import TrialFigures
from bpcore.errors import InputError
from bpcore.evaluation import Estimate, Evaluation
from bpcore.finding.conclusion import Finding, conclude
from bpcore.finding.gravity import first_sentence, gravest_first, is_grave
from bpcore.finding.opening import Opening
from bpcore.finding.pages import template
from bpcore.finding.tables import Table, trial_tables
from bpcore.finding.wording import percent

_WIDTH = 100
_BEYOND_CHANCE = "by more than the test's sampling error"
# By judgement: no fit's luck puts its FCR this far above the required one, and twice as high.
_FAR_ABOVE = 0.05


@dataclass(frozen=True, repr=False, eq=False)
class Summary:
    """What a model found. Print it, or leave it as the last line of a notebook's cell.

    Attributes
    ----------
    arms, contrasts, subgroups : DataFrame
        The tables' figures as numbers; see docs/notebook.md.
    """

    opening: Opening
    finding: Finding
    warnings: list[str]
    notes: Sequence[str] = ()

    @classmethod
    def of(
        cls,
        opening: Opening,
        tested: Evaluation | None,
        fcr: float,
        calibration: str,
        warnings: Sequence[str],
        later_warnings: Sequence[str] = (),
        notes: Sequence[str] = (),
    ) -> "Summary":
        """The test's own warnings come between the two kinds."""
        missed = missed_warnings(opening, tested, fcr, calibration) if tested else []
        warnings = [*warnings, *missed, *later_warnings]
        return cls(opening, conclude(opening, tested, fcr, warnings), warnings, notes)

    @cached_property
    def tables(self) -> list[Table]:
        say, tables = self.opening, trial_tables(self.opening)
        decision = say.found.decision
        if decision and decision.recommended:
            rows = [
                [one.label + " (extrapolated)" * one.extrapolated, say.share(one.share)]
                for one in say.choices()
            ]
            note = f"These are from {'the test rows' if say.found.shares_of_test else say.source}."
            if say.found.is_tested and not say.found.shares_of_test and say.estimated:
                note += " The test rows tell only what a choice by person adds."
            elif not say.estimated:
                note = "These are counted on the test rows' true outcomes."
            title = f"Share of people with {say.goal}"
            tables.append(Table("shares", title, ["Under", "Estimate (95% interval)"], rows, note))
        return [table for table in tables if table.rows or table.note]

    @property
    def alarms(self) -> list[str]:
        """What may overturn the answer, and so must stand beside it and not below the tables."""
        grave = [
            first_sentence(one)
            for one in gravest_first(self.warnings)
            if is_grave(one) or _BEYOND_CHANCE in one
        ]
        say, decision = self.opening, self.opening.found.decision
        advice = decision and decision.recommended
        if advice and say.risk is not None and advice.unsafe.low > say.risk:
            grave.append(
                f"On the test rows, {percent(advice.unsafe.estimate)} of those recommended "
                f"an arm ended outside the range, against an accepted risk of {percent(say.risk)}."
            )
        return [f"Warning: {one}" for one in dict.fromkeys(grave)]

    @property
    def remarks(self) -> dict[str, list[str]]:
        """What follows the tables, under its headings."""
        say, finding = self.opening, self.finding
        advice = say.advice() if say.found.decision and say.found.decision.recommended else []
        gains = say.gains() if say.found.is_tested else []
        is_randomised = say.found.propensity_known and say.found.odds == 1
        remarks = {
            "Advice": [one for one in [*advice, *gains] if one not in finding.answer],
            "How sure": [*finding.sureness, say.assumption()],
            "Where it tips": [] if is_randomised else finding.tipping,
            "Warnings": gravest_first(self.warnings),
            "Notes": list(self.notes),
        }
        return {heading: lines for heading, lines in remarks.items() if lines}

    @property
    def arms(self) -> pd.DataFrame:
        records = {
            arm: {"people": one.people, **asdict(one.observed), "censored": one.censored}
            | _flat(mean=one.mean, risk=one.risk, survival=one.survival)
            | _flat(kaplan_meier=one.kaplan_meier)
            for arm, one in self._trial.arms.items()
        }
        return pd.DataFrame.from_dict(records, orient="index").rename_axis("arm")

    @property
    def contrasts(self) -> pd.DataFrame:
        records = []
        for arm, one in self._trial.contrasts.items():
            for name, found in (("mean difference", one.mean), ("risk difference", one.risk)):
                if found and not (name == "mean difference" and self.opening.found.binary):
                    errors = {"standard_error": found.standard_error, "p_value": found.p_value}
                    records.append({"arm": arm, "measure": name, **asdict(found.effect), **errors})
            for name, other in (
                ("risk ratio", one.risk_ratio),
                ("number needed", one.number_needed),
            ):
                if other:
                    ends = {end: getattr(other, end) for end in ("estimate", "low", "high")}
                    records.append({"arm": arm, "measure": name, **ends})
        return pd.DataFrame(records).set_index(["arm", "measure"])

    @property
    def subgroups(self) -> pd.DataFrame:
        control = self.opening.found.control
        records = [
            (
                *(column.column, group.label, arm),
                *vars(group.observed[arm]).values(),
                *vars(group.observed[control]).values(),
                *vars(effect).values(),
                column.interaction[arm],
            )
            for column in self._trial.subgroups
            for group in column.groups
            for arm, effect in group.effect.items()
        ]
        names = ["column", "group", "arm", "rows", "events", "control_rows", "control_events"]
        return pd.DataFrame(records, columns=[*names, "estimate", "low", "high", "interaction_p"])

    @property
    def _trial(self) -> TrialFigures:
        if (trial := self.opening.found.trial) is None:
            raise InputError("This model was fitted before it kept these figures. Fit it again.")
        return trial

    def _repr_html_(self) -> str:
        return template("summary.html").render(summary=self)

    def __repr__(self) -> str:
        from rich import box, console, padding, table, text  # only a terminal waits for these

        plain = console.Console(
            file=(buffer := io.StringIO()), width=_WIDTH, color_system=None, force_jupyter=False
        )

        def printable(words: str) -> text.Text:
            return text.Text("".join(letter if letter.isprintable() else " " for letter in words))

        def write(heading: str, lines: Sequence[str]) -> None:
            plain.print(printable(heading))
            for line in lines:
                plain.print(padding.Padding(printable(line), (0, 0, 0, 2)))

        write(self.finding.question, [*self.alarms, *self.finding.answer])
        for one in self.tables:
            drawn = table.Table(box=box.Box("    \n    \n -- \n    \n    \n    \n    \n    \n"))
            drawn.show_edge = False
            for place, head in enumerate(one.heads):
                justify: Any = "right" if place else "left"
                drawn.add_column(printable(head), justify=justify, overflow="fold")
            for place, (name, *cells) in enumerate(one.rows):
                indent = "  " * bool(one.headings and place not in one.headings)
                drawn.add_row(*map(printable, [indent + name, *cells]))
            plain.print("", printable(one.title), drawn, sep="\n")
            if one.note:
                plain.print(padding.Padding(printable(one.note), (0, 0, 0, 1)))
        for heading, lines in self.remarks.items():
            plain.print()
            write(heading, lines)
        return "\n".join(line.rstrip() for line in buffer.getvalue().splitlines())


def _flat(**estimates: Estimate | None) -> dict[str, float]:
    return {
        f"{name}{suffix}": value
        for name, found in estimates.items()
        if found
        for suffix, value in zip(("", "_low", "_high"), vars(found).values(), strict=True)
    }


def missed_warnings(
    say: Opening,
    tested: Evaluation,
    fcr: float,
    calibration: str,
    unflagged_only: Sequence[str] = (),
) -> list[str]:
    guard = "`confidence`" if say.in_python else "--confidence"
    if calibration == "paper":
        way = 'calibration="cross"' if say.in_python else "--calibration cross"
        guard = f"{way} with {guard}"
    unflagged_only = unflagged_only or say.found.unflagged_only

    def advice(least: float) -> str:
        # A run draws its test rows at random, but a user may bring any.
        if say.in_python and least > max(2 * fcr, fcr + _FAR_ABOVE):
            return (
                "That is too far for chance: the test rows differ from the training rows. Check "
                "that they are coded alike, and if so do not use the model for such people."
            )
        return f"One fit's FCR varies by chance; {guard} guards against that."

    return [
        f"In arm {arm} the test FCR{' of the unflagged' * (arm in unflagged_only)} is "
        f"{found.fcr:.3f}, above the required {figure(fcr)} {_BEYOND_CHANCE}. "
        + advice(found.fcr_low)
        for arm, result in tested.arms.items()
        if (found := result.guaranteed(arm in unflagged_only)).fcr_low > fcr
    ]
