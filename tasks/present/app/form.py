"""The form that a model asks for, and the question that was typed into it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd

from bpcore.data.encoder import Covariate
from bpcore.data.figures import figure
from bpcore.data.names import locate
from bpcore.errors import InputError
from bpcore.settings import check_safe_range
from tasks.present.app.release import Release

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
    error: str = ""

    @property
    def shown(self) -> str:
        return self.options.get(self.text, self.text) or UNKNOWN


@dataclass(frozen=True)
class Question:
    person: pd.DataFrame
    safe_range: tuple[float, float] | None
    risk: float | None


class Form:
    def __init__(self, release: Release) -> None:
        self._release = release
        self._covariates = asked_for(release)
        self.person = [_field(one, release) for one in self._covariates]
        self.aim = _aim_fields(release)

    @property
    def wrong(self) -> list[Field]:
        return [one for one in (*self.person, *self.aim.values()) if one.error]

    def read(self, typed: Mapping[str, str]) -> Question | None:
        """None if any field is `wrong`. What was typed stays in the fields."""
        for one in (*self.person, *self.aim.values()):
            one.text = typed.get(one.key, one.text).strip()
        for covariate, one in zip(self._covariates, self.person, strict=True):
            one.error = mend_for(covariate, one.text or None) if one.key in typed else _NEW_FIELD
        safe_range, risk = self._safe_range(), self._risk()
        if self.wrong:
            return None
        person = pd.DataFrame([{one.label: one.text or None for one in self.person}], dtype=object)
        return Question(person, safe_range, risk if safe_range else None)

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
        try:
            return check_safe_range(ends, horizon := self._release.profile.horizon)
        except InputError:
            assert horizon is not None
            late = fields[ends[1] is not None and ends[1] >= horizon]
            late.error = f"Nothing is known past {figure(horizon, 6)}. Use an earlier time."
            return None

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


def in_units(covariate: Covariate, value: float, digits: int = 3) -> str:
    """As it would be typed."""
    if covariate.kind == "date":
        return str(np.datetime64(round(value), "D"))
    return figure(value, digits).replace(",", "")


def value_words(release: Release, value: float) -> str:
    """One of the two values of a yes-or-no outcome."""
    if release.profile.limits.observed == (0, 1):
        return "yes" if value else "no"
    return figure(value, 6)


def _field(covariate: Covariate, release: Release) -> Field:
    key = f"x.{quote(covariate.name, safe='')}"
    if covariate.kind == "category":
        options = {"": UNKNOWN} | {level: level for level in covariate.levels}
        if UNKNOWN in covariate.levels:
            options[""] = "not recorded"
        return Field(key, covariate.name, options=options)
    return Field(key, covariate.name, _usual(covariate, release))


def _usual(covariate: Covariate, release: Release) -> str:
    """About the middle 95%, rounded outwards, so that it is nobody's own value."""
    forecast, encoder = release.model.model_.forecast, release.profile.encoder
    values = np.empty(0)
    if forecast and forecast.background:
        own = forecast.background.X[
            :, encoder.feature_column == encoder.columns.index(covariate.name)
        ]
        values = np.sort(own[own[:, -1] == 0, 0] if covariate.had_missing else own[:, 0])
    if len(distinct := np.unique(values)) < 2:
        return f"typically {in_units(covariate, covariate.median, 2)}"
    if len(distinct) == 2:
        return f"usually {' or '.join(in_units(covariate, value) for value in distinct)}"
    low, high = values[len(values) // 40], values[-1 - len(values) // 40]
    step = 10.0 ** math.floor(math.log10((high - low or np.ptp(values)) / 5))
    ends = math.floor(round(low / step, 6)) * step, math.ceil(round(high / step, 6)) * step
    return f"usually {' to '.join(in_units(covariate, end, 8) for end in ends)}"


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
        fields = [
            Field(key, f"Safe {release.outcome}: {words}", text=f"{end:.15g}" * math.isfinite(end))
            for key, words, end in zip(("low", "high"), ("at least", "at most"), ends, strict=True)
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
