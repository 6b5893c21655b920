"""The form that a model asks for, and the question that was typed into it."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote

import pandas as pd

from bpcore.data.encoder import Covariate
from bpcore.data.figures import figure
from bpcore.data.names import locate
from bpcore.data.recoding import Codes, recoded_rows
from bpcore.errors import InputError
from bpcore.finding.labels import Labels
from bpcore.settings import check_safe_range
from tasks.present.app.release import Release
from tasks.present.app.seen import Seen

UNKNOWN = "unknown"
_NEW_FIELD = "The model has changed, and now asks for this. Fill it in, or leave it as unknown."


@dataclass
class Field:
    key: str
    label: str
    hint: str = ""
    text: str = ""
    # For a choice: each option's value and its words.
    options: dict[str, str] = field(default_factory=dict)
    # What is typed, where there is no choice: a "number", a "signed" one or a "date".
    kind: str = "number"
    # An error stops the answer. A doubt stands before it.
    error: str = ""
    doubt: str = ""

    @property
    def shown(self) -> str:
        return self.options.get(self.text, self.text) or UNKNOWN


@dataclass(frozen=True)
class Question:
    person: pd.DataFrame
    safe_range: tuple[float, float] | None
    risk: float | None
    # Whether a covariate, or an edited end of the safe range, is beyond all that the model saw.
    extrapolates: bool
    odd_aim: bool
    aim_is_edited: bool = False


class Form:
    def __init__(self, release: Release) -> None:
        self._release = release
        self._covariates = asked_for(release)
        self._seen = {c.name: Seen.of(c, release) for c in self._covariates if c.kind != "category"}
        self.person = [
            _field(one, self._seen.get(one.name), release.labels) for one in self._covariates
        ]
        costs = release.served.usage.cost_columns
        for name in (name for name in costs if name not in release.profile.encoder.columns):
            self._covariates.append(Covariate(name, "number", True))
            key = f"x.{quote(name, safe='')}"
            self.person.append(Field(key, release.labels.title(name), "what it would cost"))
        # A choice is among the model's own values. What is typed is read as a file's cell is.
        self._recode = {
            covariate.name: codes
            for covariate, one in zip(self._covariates, self.person, strict=True)
            if not one.options and (codes := release.served.usage.recode.get(covariate.name))
        }
        for covariate, one in zip(self._covariates, self.person, strict=True):
            if codes := self._recode.get(covariate.name):
                one.hint = f"{one.hint}; {_recoding_hint(codes)}"
        self.aim, self._studys = _aim_fields(release), _aim_fields(release)
        # Sent back with the form, since the server keeps nothing and the model may change.
        self.made_for = {
            "model.title": release.title,
            "model.stamp": release.stamp,
            "model.aim": json.dumps([(one.label, one.text) for one in self.aim.values()]),
        }
        self.change = ""

    @property
    def wrong(self) -> list[Field]:
        return [one for one in (*self.person, *self.aim.values()) if one.error]

    @property
    def doubted(self) -> list[Field]:
        return [one for one in (*self.person, *self.aim.values()) if one.doubt]

    def read(self, typed: Mapping[str, str]) -> Question | None:
        """None for a new person, or if any field is `wrong`. What was typed stays in the fields."""
        self._read_aim(typed)
        if "new" in typed:
            return None
        for one in self.person:
            one.text = typed.get(one.key, "").strip()
            if one.options:
                # Otherwise the browser would show, and next send, "unknown" in its place.
                one.options.setdefault(one.text, one.text)
        values = {
            c.name: one.text or None for c, one in zip(self._covariates, self.person, strict=True)
        }
        person = recoded_rows(pd.DataFrame([values], dtype=object), self._recode)
        for covariate, one in zip(self._covariates, self.person, strict=True):
            value = person[covariate.name].iloc[0]
            one.error = mend_for(covariate, value) if one.key in typed else _NEW_FIELD
        self._compare_with_training(known := self._release.served.without_missing_codes(person))
        for covariate, one in zip(self._covariates, self.person, strict=True):
            is_cost = covariate.name in self._release.served.usage.cost_columns
            if is_cost and not one.error and covariate.values(known[covariate.name])[0] < 0:
                one.error = "A cost is 0 or more."
        safe_range, risk = self._safe_range(), self._risk()
        if self.wrong:
            return None
        doubts = (any(one.doubt for one in part) for part in (self.person, self.aim.values()))
        edited = any(one.text != self._studys[key].text for key, one in self.aim.items())
        extrapolates, odd_aim = doubts
        risk = risk if safe_range else None
        return Question(person, safe_range, risk, extrapolates, odd_aim, edited)

    def _read_aim(self, typed: Mapping[str, str]) -> None:
        changed = {key for key, now in self.made_for.items() if typed.get(key, now) != now}
        if changed:
            title, was = self._release.title, typed.get("model.title", "another model")
            self.change = f"This is now {title}" + f", in place of {was}" * (was != title) + "."
        if "model.aim" in changed:
            aim = "; ".join(
                f"{one.label} {one.shown if one.text else 'empty'}" for one in self.aim.values()
            )
            self.change += f" Its study has another aim, which has replaced the form's: {aim}."
            return
        for key, one in self.aim.items():
            studys = self._studys[key]
            one.text = typed.get(key, one.text).strip()
            if one.text != studys.text:
                had = f"has {studys.shown}" if studys.text else "gives none"
                one.hint = f"Edited: the study {had}. {one.hint}".strip()

    def _compare_with_training(self, person: pd.DataFrame) -> None:
        for covariate, one in zip(self._covariates, self.person, strict=True):
            if one.error or not (seen := self._seen.get(covariate.name)):
                continue
            (value,) = seen.covariate.values(person[covariate.name])
            if math.isnan(value):
                continue
            if seen.choices and value not in (seen.least, seen.most):
                one.error = f"Choose {' or '.join(seen.choices)}."
            elif seen.coded and value % 1:
                one.error = "Write a whole number."
            elif side := _beyond(value, seen.least, seen.most):
                one.doubt = (
                    f"{one.label} = {one.text} is {side} that of everyone the model learnt from "
                    f"({seen.usual})."
                )

    def _safe_range(self) -> tuple[float, float] | None:
        if wanted := self.aim.get("wanted"):
            return _range_of(wanted, self._release)
        fields = self.aim["low"], self.aim.get("high", Field("high", ""))
        ends = [_number(one) for one in fields]
        if ends == [None, None]:
            return None
        if ends[0] is not None and ends[1] is not None and ends[0] >= ends[1]:
            fields[1].error = "This must be above the lower end."
            return None
        for one, end in zip(fields, ends, strict=True):
            if end is not None and one.text != self._studys[one.key].text:
                self._check_edited_end(one, end)
        try:
            return check_safe_range(ends, horizon := self._release.profile.horizon)
        except InputError:
            assert horizon is not None
            late = fields[ends[1] is not None and ends[1] >= horizon]
            late.error = f"Nothing is known past {figure(horizon, 6)}. Use an earlier time."
            return None

    def _check_edited_end(self, one: Field, end: float) -> None:
        release = self._release
        if release.profile.event_label is not None:
            # "No event before 0" holds for everyone.
            if end < 0 or (end == 0 and "high" not in self.aim):
                one.error = "Use a time above 0."
        elif side := _beyond(end, *release.profile.limits.observed):
            one.doubt = (
                f"{one.label} {one.text} is {side} every {release.outcome} that the model learnt "
                "from. For no limit, leave it empty."
            )

    def _risk(self) -> float | None:
        if "risk" not in self.aim or (count := _number(self.aim["risk"])) is None:
            return None
        if not 0 < count / 100 <= 1:
            self.aim["risk"].error = "Use a number above 0 and up to 100, such as 10."
        return count / 100


def asked_for(release: Release) -> list[Covariate]:
    """The covariates, and the group where the bounds depend on it."""
    profile = release.profile
    covariates = list(profile.encoder.covariates)
    if release.model.model_.calibrates_groups:
        group = group_column(release)
        if locate([group], profile.encoder.columns) == [None]:
            covariates.append(Covariate(group, "category", False, levels=profile.group_labels))
    return covariates


def group_column(release: Release) -> str:
    return release.served.usage.groups or release.profile.group_column or "group"


def mend_for(covariate: Covariate, value: Any) -> str:
    """Nothing, if the model can read this value."""
    if covariate.kind == "category":
        return ""
    try:
        covariate.values(pd.Series([value], dtype=object))
    except InputError:
        if covariate.kind == "date":
            return "Write a date as 2024-01-31."
        return "Write a number, with no unit or comma, such as 1200.5."
    return ""


def value_words(release: Release, value: float) -> str:
    """One of the two values of a yes-or-no outcome."""
    if name := release.labels.named_value(release.outcome_column, value):
        return name
    if release.profile.limits.observed == (0, 1):
        return "yes" if value else "no"
    return figure(value, 6)


def _recoding_hint(codes: Codes) -> str:
    read = [f"{code or 'empty'} as {new or UNKNOWN}" for code, new in codes.items() if code != new]
    return f"the study reads {', '.join(read) or 'each code as itself'}"


def _beyond(value: float, least: float, most: float) -> str:
    return "below" if value < least else "above" if value > most else ""


def _field(covariate: Covariate, seen: Seen | None, labels: Labels) -> Field:
    title = labels.title(covariate.name)
    key = f"x.{quote(covariate.name, safe='')}"
    if seen and not seen.choices:
        kind = "date" if covariate.kind == "date" else "signed" if seen.least < 0 else "number"
        return Field(key, title, seen.usual, kind=kind)
    levels = seen.choices if seen else covariate.levels
    options = {"": "not recorded" if UNKNOWN in levels else UNKNOWN}
    options |= {level: labels.named_value(covariate.name, level) or level for level in levels}
    return Field(key, title, options=options)


def _aim_fields(release: Release) -> dict[str, Field]:
    usage, limits = release.served.usage, release.profile.limits
    ends = check_safe_range(usage.safe_range) if usage.safe_range else (-math.inf, math.inf)
    if limits.binary:
        options = {"": "not stated"} | {
            f"{v:.15g}": value_words(release, v) for v in limits.observed
        }
        inside = [value for value in limits.observed if ends[0] <= value <= ends[1]]
        text = f"{inside[0]:.15g}" if len(inside) == 1 else ""
        fields = [Field("wanted", f"Wanted value of {release.outcome}", text=text, options=options)]
    elif release.profile.event_label is not None and math.isinf(ends[1]):
        text = f"{ends[0]:.15g}" * math.isfinite(ends[0])
        fields = [Field("low", f"No event before ({release.outcome})", text=text)]
    else:
        kind = "signed" if limits.observed[0] < 0 else "number"
        texts = [f"{end:.15g}" * math.isfinite(end) for end in ends]
        fields = [
            Field(key, f"Safe {release.outcome}: {words}", text=text, kind=kind)
            for key, words, text in zip(
                ("low", "high"), ("at least", "at most"), texts, strict=True
            )
        ]
    if release.model.model_.forecast is not None:
        hint = "How many in 100 may miss the aim. If empty, the bounds decide."
        text = "" if usage.risk is None else f"{100 * usage.risk:.12g}"
        fields.append(Field("risk", "Accepted risk, out of 100", hint, text))
    return {one.key: one for one in fields}


def _range_of(wanted: Field, release: Release) -> tuple[float, float] | None:
    if wanted.text not in wanted.options:
        wanted.error = "Choose one of these."
    if wanted.error or not wanted.text:
        return None
    low, high = release.profile.limits.observed
    return (high, math.inf) if wanted.text == f"{high:.15g}" else (-math.inf, low)


def _number(one: Field) -> float | None:
    if not one.text:
        return None
    try:
        if math.isfinite(value := float(one.text)):
            return value
    except ValueError:
        pass
    one.error = "Write a number, with no unit or comma, or leave it empty."
    return None
