"""The form that a model asks for, and the question that was typed into it."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any
from urllib.parse import quote

import pandas as pd

from bpcore.data.encoder import Covariate
from bpcore.data.names import locate
from bpcore.data.recoding import Codes, recoded_rows
from bpcore.errors import InputError
from bpcore.finding.labels import Labels
from bpcore.storage.pyfunc import Aim
from tasks.present.app.aim import AimFields
from tasks.present.app.fields import UNKNOWN, Field, beyond
from tasks.present.app.release import Release
from tasks.present.app.seen import Seen

_NEW_FIELD = "The model has changed, and now asks for this. Fill it in, or leave it as unknown."


@dataclass(frozen=True)
class Question:
    person: pd.DataFrame
    safe_range: tuple[float, float] | None
    risk: float | None
    # Whether a covariate, or an edited end of the safe range, is beyond all that the model saw.
    extrapolates: bool
    odd_aim: bool
    aim_is_edited: bool = False
    # Of any further outcomes, by name.
    also: Mapping[str, Aim] = field(default_factory=dict)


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
        self._aims = {
            name: AimFields(one, number, release.served.aims[name].worth)
            for number, (name, one) in enumerate(release.each.items(), 1)
        } or {"": AimFields(release)}
        self.aim = {one.key: one for aim in self._aims.values() for one in aim.fields.values()}
        self._studys = {key: replace(one) for key, one in self.aim.items()}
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
        aims = {}
        for name, fields in self._aims.items():
            given = Aim(fields.safe_range(), fields.risk(), fields.worth())
            aims[name] = given if given.safe_range else Aim()
            if len(self._aims) > 1 and given != aims[name]:
                fields.fields["risk"].doubt = (
                    f"No aim is given for {self._release.each[name].outcome}, so its risk and its "
                    "worth have no say."
                )
        if (aimed := [k for k, aim in aims.items() if aim.safe_range]) and aims[
            aimed[0]
        ].worth == 0:
            self._aims[aimed[0]].fields["worth"].error = "The first aim needs a worth above 0."
        if self.wrong:
            return None
        doubts = (any(one.doubt for one in part) for part in (self.person, self.aim.values()))
        edited = any(one.text != self._studys[key].text for key, one in self.aim.items())
        extrapolates, odd_aim = doubts
        first: Any = aims.pop(next(iter(aims)))
        return Question(person, first.safe_range, first.risk, extrapolates, odd_aim, edited, aims)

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
            elif side := beyond(value, seen.least, seen.most):
                one.doubt = (
                    f"{one.label} = {one.text} is {side} that of everyone the model learnt from "
                    f"({seen.usual})."
                )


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


def _recoding_hint(codes: Codes) -> str:
    read = [f"{code or 'empty'} as {new or UNKNOWN}" for code, new in codes.items() if code != new]
    return f"the study reads {', '.join(read) or 'each code as itself'}"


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
