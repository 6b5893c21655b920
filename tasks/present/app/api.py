"""`POST /predict`: the figures of `bp predict`, for rows sent as JSON."""

from dataclasses import dataclass, replace
from typing import Annotated, Any

import pandas as pd
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from bpcore.answers import can_explain
from bpcore.data.names import locate, quote
from bpcore.data.recoding import recoded_rows
from bpcore.errors import InputError
from bpcore.settings import check_correlation
from bpcore.storage.pyfunc import ServedModel
from tasks.present.app.form import asked_for, group_column, mend_for
from tasks.present.app.release import Release

MOST_ROWS, MOST_EXPLAINED = 10_000, 100
# Rows times covariates: in one request, and between two looks for its client.
MOST_EXPLAINED_VALUES, _EXPLAINED_AT_ONCE = 5_000, 400
Cell = bool | int | float | str | None


class Request(BaseModel):
    """What is left out is as the study had it."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    rows: Annotated[list[dict[str, Cell]], Field(min_length=1, max_length=MOST_ROWS)]
    safe_range: tuple[float | None, float | None] | None = None
    risk: Annotated[float, Field(gt=0, le=1)] | None = None
    correlation: Annotated[float, Field(ge=-1, le=1)] | None = None
    interval: Annotated[float, Field(gt=0, lt=1)] | None = None
    explain: bool = Field(
        False,
        description=f"Adds reasons, for up to {MOST_EXPLAINED} rows, and "
        f"{MOST_EXPLAINED_VALUES:,} rows times covariates.",
    )


class Source(BaseModel):
    name: str
    version: int | None
    alarms: list[str]


class Reply(BaseModel):
    rows: list[dict[str, Cell]] = Field(
        description="The columns of `bp predict`. An infinite bound is null."
    )
    model: Source


class Refusal(BaseModel):
    error: str
    field: str | None = Field(None, description="Such as rows[0].age.")


class FieldError(InputError):
    def __init__(self, field: str, mend: str) -> None:
        super().__init__(f"{field}: {mend}")
        self.field = field


@dataclass(frozen=True)
class Asked:
    release: Release
    served: ServedModel
    rows: pd.DataFrame
    explain: bool

    def pieces(self) -> list[pd.DataFrame]:
        """Explaining is slow, so it goes a second or two at a time."""
        step = max(1, _EXPLAINED_AT_ONCE // len(self.release.profile.encoder.columns))
        step = step if self.explain else len(self.rows)
        return [self.rows[start : start + step] for start in range(0, len(self.rows), step)]

    def records(self, rows: pd.DataFrame) -> list[dict[str, Cell]]:
        served, id = self.served, self.served.usage.id
        try:
            scores = served.predict(rows, {"explain": self.explain})
        except InputError:
            recoded = recoded_rows(rows, served.usage.recode)
            _blame_a_cell(served.without_missing_codes(recoded), self.release)
            raise
        if id in rows and id not in scores:
            scores.insert(0, id, rows[id])
        return scores.astype(object).where(scores.notna(), None).to_dict("records")

    def reply(self, records: list[dict[str, Cell]]) -> dict[str, Any]:
        release = self.release
        source = Source(name=release.name, version=release.version, alarms=release.all_alarms)
        return {"rows": records, "model": source.model_dump()}


def read_request(body: bytes, release: Release) -> Asked:
    request = _parsed(body)
    asked = request.model_dump(exclude={"rows", "explain"}, exclude_none=True)
    usage = replace(release.served.usage, **asked)
    if release.model.model_.calibrates_groups:
        usage = replace(usage, groups=group_column(release))
    served = replace(release.served, usage=usage)
    _check_settings(request, release)
    return Asked(release, served, _table(request.rows, release), request.explain)


def request_schema(release: Release) -> dict[str, Any]:
    """With this model's own columns."""
    columns: dict[str, Any] = {}
    for one in asked_for(release):
        column: dict[str, Any] = {"type": ["number" if one.kind == "number" else "string", "null"]}
        if one.kind == "date":
            column["format"] = "date"
        if one.levels:
            column |= {"examples": list(one.levels), "description": "Any other value is flagged."}
        if codes := release.served.usage.recode.get(one.name):
            column = {
                "type": ["number", "string", "null"],
                "examples": [
                    *codes,
                    *(level for level in one.levels if level not in codes.values()),
                ],
                "description": "As the study's file has it, before `recode`.",
            }
        columns[one.name] = column
    schema = Request.model_json_schema()
    row = {"type": "object", "properties": columns, "required": list(columns)}
    schema["properties"]["rows"]["items"] = row | {"description": "null means unknown."}
    return schema


def _parsed(body: bytes) -> Request:
    try:
        return Request.model_validate_json(body)
    except ValidationError as error:
        first = error.errors()[0]
    place, mend = first["loc"], f"{first['msg']}."
    if place[:1] == ("rows",) and len(place) > 2:
        place, mend = place[:3], "Give one finite number, one text, or null for unknown."
    if not place:
        raise FieldError("body", f'{mend} Send {{"rows": [{{...}}]}}.')
    path = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in place)
    raise FieldError(path[1:], mend)


def _check_settings(request: Request, release: Release) -> None:
    if request.risk and not (request.safe_range or release.served.usage.safe_range):
        raise FieldError("risk", "A risk needs a safe_range.")
    most = min(MOST_EXPLAINED, MOST_EXPLAINED_VALUES // len(release.profile.encoder.columns))
    if request.explain and len(request.rows) > most:
        raise FieldError(
            "explain", f"Send at most {most} rows at a time, or use `bp predict --explain`."
        )
    if request.explain and not can_explain(release.model.model_):
        raise FieldError("explain", "This model is older than explanations. Fit it again.")
    if request.interval and not release.model.model_.gives_intervals:
        raise FieldError("interval", "This model is older than such intervals. Fit it again.")
    field = "safe_range"
    try:
        if request.safe_range:
            release.profile.outcome.check_range(request.safe_range)
        field = "correlation"
        if request.correlation is not None:
            check_correlation(request.correlation, release.model.get_params(deep=False))
    except InputError as error:
        raise FieldError(field, str(error)) from error


def _table(rows: list[dict[str, Cell]], release: Release) -> pd.DataFrame:
    """A key that is left out is refused, since it may be misspelt, and would pass for unknown."""
    usage, needed = release.served.usage, [one.name for one in asked_for(release)]
    others = [
        name
        for name in (
            usage.id,
            usage.groups,
            *usage.propensity_columns,
            *usage.cost_columns,
            release.profile.date_column,
        )
        if name
    ]
    names, records = list(dict.fromkeys([*needed, *others])), []
    places: dict[tuple[str, ...], list[int | None]] = {}
    for number, row in enumerate(rows):
        if (keys := tuple(row)) not in places:
            places[keys] = locate(names, keys)
        found = zip(names, places[keys], strict=True)
        records.append({name: row[keys[place]] for name, place in found if place is not None})
        if absent := [name for name in needed if name not in records[-1]]:
            raise FieldError(f"rows[{number}].{absent[0]}", "Give a value, or null for unknown.")
    return pd.DataFrame(records, dtype=object)


def _blame_a_cell(rows: pd.DataFrame, release: Release) -> None:
    for covariate in release.profile.encoder.covariates:
        try:
            if covariate.kind != "category":
                covariate.values(rows[covariate.name])
        except InputError:
            for number, value in rows[covariate.name].drop_duplicates().items():
                if mend := mend_for(covariate, value):
                    field = f"rows[{number}].{covariate.name}"
                    raise FieldError(field, f"Cannot read {quote(value)}. {mend}") from None
