"""The part of the form that says what is wanted of one outcome."""

import math

from bpcore.data.figures import figure
from bpcore.errors import InputError
from bpcore.settings import check_safe_range
from tasks.present.app.fields import Field, beyond, number_in
from tasks.present.app.release import Release


class AimFields:
    def __init__(self, release: Release, number: int = 0, worth: float | None = None) -> None:
        """`number` is the outcome's place among several, from 1."""
        self._release, self.fields = release, _aim_fields(release)
        if number:
            self.fields["risk"].label = f"Accepted risk for {release.outcome}, out of 100"
        if number > 1:
            hint = "Where meeting the first aim is worth 1. If empty, only its risk counts."
            text = "" if worth is None else f"{worth:.12g}"
            self.fields["worth"] = Field("worth", f"Worth of {release.outcome}", hint, text)
            for one in self.fields.values():
                one.key = f"{one.key}-{number}"
        self._studys = {one.key: one.text for one in self.fields.values()}

    def worth(self) -> float | None:
        worth = number_in(self.fields["worth"]) if "worth" in self.fields else None
        if worth is not None and worth < 0:
            self.fields["worth"].error = "Use a number from 0 up, such as 2."
        return worth

    def safe_range(self) -> tuple[float, float] | None:
        if wanted := self.fields.get("wanted"):
            return _range_of(wanted, self._release)
        fields = self.fields["low"], self.fields.get("high", Field("high", ""))
        ends = [number_in(one) for one in fields]
        if ends == [None, None]:
            return None
        if ends[0] is not None and ends[1] is not None and ends[0] >= ends[1]:
            fields[1].error = "This must be above the lower end."
            return None
        for one, end in zip(fields, ends, strict=True):
            if end is not None and one.text != self._studys[one.key]:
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
            if end < 0 or (end == 0 and "high" not in self.fields):
                one.error = "Use a time above 0."
        elif side := beyond(end, *release.profile.limits.observed):
            one.doubt = (
                f"{one.label} {one.text} is {side} every {release.outcome} that the model learnt "
                "from. For no limit, leave it empty."
            )

    def risk(self) -> float | None:
        if "risk" not in self.fields or (count := number_in(self.fields["risk"])) is None:
            return None
        if not 0 < count / 100 <= 1:
            self.fields["risk"].error = "Use a number above 0 and up to 100, such as 10."
        return count / 100


def value_words(release: Release, value: float) -> str:
    """One of the two values of a yes-or-no outcome."""
    if name := release.labels.named_value(release.outcome_column, value):
        return name
    if release.profile.limits.observed == (0, 1):
        return "yes" if value else "no"
    return figure(value, 6)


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
