"""A saved model as MLflow loads it. Every logged model names this module, so it must stay here.

It lives in the library, and imports no MLflow, so that a `tasks.py` in the user's folder cannot
come between them and their model.
"""

import json
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
from pandas.api.types import is_list_like

from bpcore.answers import ByOutcomes, Offers, offers, predict, predict_jointly, read_costs
from bpcore.answers.attributes import attributes_of
from bpcore.answers.methods import Answers
from bpcore.codec.model_file import read_model, write_model
from bpcore.data.names import listing, locate, quote
from bpcore.data.numbers import as_numbers
from bpcore.data.recoding import recoded_rows
from bpcore.errors import InputError
from bpcore.fitted.joint import JointModel, first_of
from bpcore.fitted.model import Model
from bpcore.numerics.arrays import Bools
from bpcore.numerics.cores import using_cores
from bpcore.parameters import Parameters
from bpcore.parameters.kinds import as_range
from bpcore.settings import check_correlation
from bpcore.storage.threshold import Threshold, at_threshold, opposed_aims, spread_out, unanswered

if TYPE_CHECKING:
    from bpcore.estimator import PotentialOutcomeBounds

MODEL_FILE, USAGE_FILE = "model.bp", "usage.json"
USAGE_FORMAT = 3


@dataclass(frozen=True)
class Aim:
    """What is wanted of a further outcome."""

    safe_range: tuple[float | None, float | None] | None = None
    risk: float | None = None
    worth: float | None = None


@dataclass(frozen=True)
class Usage:
    """What the study said about scoring, which the fitted model does not hold."""

    safe_range: tuple[float | None, float | None] | None = None
    id: str | None = None
    groups: str | None = None
    # Each arm's known propensity, or its column.
    propensity: dict[str, str | float] = field(default_factory=dict)
    # More spellings of a missing value.
    missing: tuple[str, ...] = ()
    risk: float | None = None
    correlation: float | None = None
    interval: float | None = None
    # For some columns, the value that takes the place of each code.
    recode: dict[str, dict[str, str | None]] = field(default_factory=dict)
    # As `allocate` takes them, with any column by name.
    costs: dict[str, str | float] | str | float | None = None
    better: str | None = None
    threshold: Threshold | None = None
    # By outcome. `safe_range` and `risk` are the first one's.
    also: dict[str, Aim] = field(default_factory=dict)

    @property
    def propensity_columns(self) -> list[str]:
        return [name for name in self.propensity.values() if isinstance(name, str)]

    @property
    def cost_columns(self) -> list[str]:
        costs = self.costs.values() if isinstance(self.costs, dict) else [self.costs]
        return list(dict.fromkeys(name for name in costs if isinstance(name, str)))

    def why_no_threshold(self, names: list[str]) -> str | None:
        """Why rows with these columns cannot be answered one by one at the study's price."""
        costs = self.cost_columns
        if lacking := [n for n, at in zip(costs, locate(costs, names), strict=True) if at is None]:
            return f"the rows lack the cost in {listing(lacking)}"
        if (found := self.threshold) and _aim(found) != _aim(self):
            return "the study's threshold is for its own safe range and risk"
        return None

    def to_json(self) -> str:
        return json.dumps({"format": USAGE_FORMAT, **asdict(self)}, indent=2)

    @classmethod
    def from_json(cls, text: str) -> "Usage":
        try:
            values = json.loads(text)
        except ValueError as error:
            raise InputError(
                f"The model's {USAGE_FILE} is damaged ({error}). Restore it from a copy."
            ) from None
        if (found := values.pop("format")) > USAGE_FORMAT:
            raise InputError(
                f"The model's {USAGE_FILE} has format {found}, and this version reads up to "
                f"{USAGE_FORMAT}. Upgrade bounded-outcomes."
            )
        values.update((name, tuple(ends)) for name, ends in values.items() if type(ends) is list)
        if found := values.get("threshold"):
            ends = found["safe_range"] and tuple(found["safe_range"])
            values["threshold"] = Threshold(**found | {"safe_range": ends})
        values["also"] = {
            name: Aim(**aim | {"safe_range": aim["safe_range"] and tuple(aim["safe_range"])})
            for name, aim in values.get("also", {}).items()
        }
        return cls(**values)


def _aim(of: Usage | Threshold) -> tuple[Any, float | None]:
    return as_range(of.safe_range, or_equal=True), of.risk


class _Scorer(Answers):
    """A saved model that answers and no more, and so needs no scikit-learn."""

    def __init__(self, params: dict[str, Any], model: Model) -> None:
        self.model_, self._as_fitted = model, vars(Parameters()) | params
        vars(self).update(self._as_fitted | attributes_of(model))


@dataclass(frozen=True)
class ServedModel:
    model: "PotentialOutcomeBounds"
    usage: Usage
    # Of several outcomes. `model` is then the first's.
    joint: JointModel | None = None

    @classmethod
    def read(cls, folder: str | Path, *, only_to_score: bool = False) -> "ServedModel":
        usage = Usage.from_json(Path(folder, USAGE_FILE).read_text(encoding="utf-8"))
        served = cls.of_file(Path(folder, MODEL_FILE), only_to_score=only_to_score)
        return replace(served, usage=usage)

    @classmethod
    def of_file(cls, path: str | Path, *, only_to_score: bool = False) -> "ServedModel":
        return cls.of_stored(read_model(path), only_to_score=only_to_score)

    @classmethod
    def of_stored(cls, stored: dict[str, Any], *, only_to_score: bool = False) -> "ServedModel":
        params, model = first_of(stored)
        usage = Usage(recode=model.profile.recode or {})
        return cls(_estimator(params, model, only_to_score), usage, stored.get("joint"))

    def save(self, path: Path) -> None:
        """The model alone."""
        if self.joint is None:
            self.model.save(path)
        else:
            write_model({"joint": self.joint}, path)

    @property
    def aims(self) -> dict[str, Aim]:
        """Of every outcome, where there are several."""
        first, *further = self.joint.models if self.joint else [""]
        own = {first: Aim(self.usage.safe_range, self.usage.risk)} if self.joint else {}
        return own | {name: self.usage.also.get(name, Aim()) for name in further}

    @cached_property
    def each(self) -> dict[str, "ServedModel"]:
        """Every outcome as if it were served alone, where there are several."""
        joint, only_to_score = cast(JointModel, self.joint), isinstance(self.model, _Scorer)
        return {
            name: ServedModel(
                _estimator(joint.params[name], joint.models[name], only_to_score),
                replace(self.usage, safe_range=aim.safe_range, risk=aim.risk, also={}),
            )
            for name, aim in self.aims.items()
        }

    @cached_property
    def policy(self) -> ByOutcomes | None:
        """Of several outcomes, where any has a safe range."""
        asked = [
            {name: getattr(aim, key) for name, aim in self.aims.items()} for key in vars(Aim())
        ]
        if self.joint is None or all(v is None for one in asked for v in one.values()):
            return None
        return ByOutcomes.checked(self.joint, *asked)

    def predict(
        self, model_input: Any, params: Any = None, warnings: list[str] | None = None
    ) -> pd.DataFrame:
        """`predict_table`, with the groups and known propensities that the rows carry.

        With the parameter `explain`, it gains `contribution_<covariate>_<arm>`. An `interval`
        above 0, a `safe_range` or a `risk` takes the place of the study's. Where the study has
        costs, it gains `budget_arm`, `budget_cost`, `budget_gain` and `budget_reason`, and
        what a reader of those could miss is added to `warnings`.
        """
        if aim := _asked_aim(params or {}):
            others = {name: value for name, value in params.items() if name not in aim}
            return replace(self, usage=replace(self.usage, **aim)).predict(
                model_input, others, warnings
            )
        people, known = self._people(model_input)
        table = self._table(people, known, (params or {}).get("interval") or self.usage.interval)
        if "recommendation" in table:
            # MLflow's server would write the gaps as NaN, which is not JSON; None becomes null.
            chosen = table["recommendation"]
            table["recommendation"] = chosen.astype(object).where(chosen.notna(), None)
        if self.usage.costs is not None:
            spent = self._at_threshold(people, known, [] if warnings is None else warnings)
            table = pd.concat([table, spent], axis=1)
        if params and params.get("explain"):
            further = list(self.each.items())[1:]
            parts = [one._contributions(people).add_prefix(f"{name}_") for name, one in further]
            table = pd.concat([table, self._contributions(people), *parts], axis=1)
        doses = table.columns.intersection(["dose", "dose_low", "dose_high"])
        return table.astype(dict.fromkeys(doses, "Float64"))

    def _table(
        self, people: pd.DataFrame, known: dict[str, Any], interval: float | None
    ) -> pd.DataFrame:
        usage, correlation = self.usage, self.usage.correlation
        if self.joint is None:
            asked = {"risk": usage.risk, "correlation": correlation, "interval": interval}
            return self.model.predict_table(people, usage.safe_range, **asked, **known)
        if correlation is not None:
            correlation = check_correlation(correlation, self.model._as_fitted)
        with using_cores(self.model.n_jobs):
            found = predict_jointly(self.joint, people, **known)
            return found.table(self.policy, correlation, interval)

    def offers(self, model_input: Any) -> Offers:
        """What a budget could buy for each row, at the study's costs."""
        return self._offers(*self._people(model_input))

    def _people(self, model_input: Any) -> tuple[pd.DataFrame, dict[str, Any]]:
        """The rows as the model reads them, and their `groups` and `propensity`."""
        rows = recoded_rows(_as_table(model_input), self.usage.recode)
        people = self.without_missing_codes(rows)
        propensity = {
            arm: _column(rows, given) if isinstance(given, str) else given
            for arm, given in self.usage.propensity.items()
        }
        known = propensity and all(column is not None for column in propensity.values())
        groups = _column(people, self.usage.groups)
        return people, {"groups": groups, "propensity": propensity if known else None}

    def _offers(self, people: pd.DataFrame, known: dict[str, Any]) -> Offers:
        usage = self.usage
        costs = read_costs(usage.costs, self.model.arms_, people)
        prediction = predict(self.model.model_, people, **known)
        found = offers(prediction, costs, usage.safe_range, usage.risk, usage.better)
        opposed = opposed_aims(self.model.model_, usage.safe_range, usage.better)
        return replace(found, doubts=(*opposed, *found.doubts))

    def _at_threshold(
        self, people: pd.DataFrame, known: dict[str, Any], warnings: list[str]
    ) -> pd.DataFrame:
        if why := self.usage.why_no_threshold(list(people.columns)):
            return unanswered(people.index, why)
        # One person's missing cost must not keep the bounds from everyone.
        priced = np.ones(len(people), bool)
        lacking: list[str] = []
        for name in self.usage.cost_columns:
            given = ~np.isnan(as_numbers(_column(people, name), f"the cost {quote(name)}"))
            priced, lacking = priced & given, lacking + [name] * (not given.all())
        some = people if priced.all() else people[priced]
        offered = self._offers(some, _of_rows(known, priced))
        table = at_threshold(offered, self.usage.threshold, some.index)
        found = list(offered.doubts)
        if lacking:
            why = f"the cost in {listing(lacking)} is missing"
            table = spread_out(table, priced, people.index, why)
            found.append(f"In some rows {why}, so their columns budget_* are empty. Fill it in.")
        warnings += [one for one in found if one not in warnings]
        return table

    def _contributions(self, people: pd.DataFrame) -> pd.DataFrame:
        pairs = product(self.model.arms_, self.model.covariates_)
        names = [f"contribution_{covariate}_{arm}" for arm, covariate in pairs]
        values = self.model.explain(people)["contribution"].to_numpy()
        return pd.DataFrame(values.reshape(len(people), len(names)), people.index, names)

    def without_missing_codes(self, rows: pd.DataFrame) -> pd.DataFrame:
        if not self.usage.missing:
            return rows
        words = [word.strip().casefold() for word in self.usage.missing]
        numbers = pd.to_numeric(pd.Series(words).str.replace(",", "."), errors="coerce").dropna()

        def is_code(column: pd.Series) -> pd.Series:
            if column.dtype.kind in "iuf":
                return column.isin(numbers)
            spelt = column.astype(str).str.strip().str.casefold().isin(words)
            return spelt | column.isin(numbers)

        return rows.apply(lambda column: column.mask(is_code(column))) if len(rows) else rows


def _estimator(
    params: dict[str, Any], model: Model, only_to_score: bool
) -> "PotentialOutcomeBounds":
    if only_to_score:
        return cast("PotentialOutcomeBounds", _Scorer(params, model))
    from bpcore.estimator import PotentialOutcomeBounds

    return PotentialOutcomeBounds.of(params, model)


def _of_rows(given: Any, rows: Bools) -> Any:
    if isinstance(given, dict):
        return {name: _of_rows(part, rows) for name, part in given.items()}
    return given[rows] if isinstance(given, pd.Series) else given


def _asked_aim(params: dict[str, Any]) -> dict[str, Any]:
    """MLflow fills in an empty list and None for what was not given."""
    aim = {} if params.get("risk") is None else {"risk": params["risk"]}
    if (ends := params.get("safe_range")) is not None and (not is_list_like(ends) or len(ends)):
        aim["safe_range"] = ends
    return aim


def _as_table(given: Any) -> pd.DataFrame:
    """MLflow's server hands over a frame, a record, records or columns, by the request's form."""
    if isinstance(given, pd.DataFrame):
        return given
    given = _unwrapped(given)
    is_record = isinstance(given, dict) and not any(isinstance(v, list) for v in given.values())
    return pd.DataFrame([given] if is_record else given)


def _unwrapped(value: Any) -> Any:
    """The server wraps even single values in arrays."""
    if isinstance(value, np.ndarray | pd.Series):
        value = value.tolist()
    if isinstance(value, dict):
        return {name: _unwrapped(part) for name, part in value.items()}
    return [_unwrapped(part) for part in value] if isinstance(value, list) else value


def _column(rows: pd.DataFrame, name: str | None) -> pd.Series | None:
    position = None if name is None else locate([name], list(rows.columns))[0]
    return None if position is None else rows.iloc[:, position]


def _load_pyfunc(path: str) -> ServedModel:
    return ServedModel.read(path)
