"""What a study file may say. Every field here is public."""

from typing import Annotated, Any, Literal, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PrivateAttr,
    StringConstraints,
    field_validator,
    model_validator,
)

from tasks.tables import Precedent
from tasks.tables.places import Place, as_place

STUDY_FORMAT = 1
NAME_PATTERN = r"^\w[\w .-]{0,99}$"


def _as_text(value: Any) -> Any:
    return str(value) if isinstance(value, bool | int | float) else value


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float) else value


def _open_ends(ends: Any) -> Any:
    if isinstance(ends, list | tuple) and len(ends) == 2:
        low, high = ends
        return (None if low == float("-inf") else low, None if high == float("inf") else high)
    return ends


Range = Annotated[tuple[float | None, float | None], BeforeValidator(_open_ends)]
Text = Annotated[str, BeforeValidator(_as_text)]
Texts = Annotated[tuple[Text, ...], BeforeValidator(_as_list)]
Share = Annotated[float, Field(gt=0, lt=1)]
Source = Literal["ist", "heparin", "acic"]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Read(Section):
    """How to read the file, where that cannot be told from the file itself."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: Text | None = None
    header_row: int | None = None
    date_order: str | None = None
    missing: Texts = ()
    categorical: Texts = ()


class Split(Section):
    """`test` is a share of the rows or a number of them; `train` caps what is left."""

    test: float = Field(default=0.2, gt=0)
    train: int | None = Field(default=None, gt=0)

    @field_validator("test")
    @classmethod
    def _share_or_count(cls, test: float) -> float:
        if test >= 1 and not float(test).is_integer():
            raise ValueError("give a share below 1 or a whole number of rows")
        return test


class Confound(Section):
    """Drop each training row of `arm` whose `column` is in range, with probability `drop`."""

    drop: float = Field(gt=0, le=1)
    arm: Text
    column: Text
    above: float | None = None
    below: float | None = None

    @model_validator(mode="after")
    def _has_a_range(self) -> Self:
        if self.above is None and self.below is None:
            raise ValueError("give `above`, `below` or both")
        return self


class Estimator(Section):
    """A scikit-learn class by name. A study file can make no other code run."""

    name: Annotated[str, StringConstraints(pattern=r"^sklearn(\.[a-z]\w*)+\.[A-Z]\w*$")] = Field(
        alias="class"
    )
    params: dict[str, Any] = {}

    model_config = ConfigDict(populate_by_name=True)

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        return {"class": value} if isinstance(value, str) else value


class Method(Section):
    """The parameters of `PotentialOutcomeBounds`."""

    fcr: Share = 0.05
    loss: Literal["l1", "l2", "linf"] = "l2"
    coupled: bool = False
    kernel: Literal["auto", "linear", "poly", "rbf", "spline", "boosted"] = "auto"
    calibration: Literal["cross", "split", "paper"] = "cross"
    confidence: Share | None = None
    hidden_confounding: float = Field(default=1.0, ge=1)
    calibrate_groups: bool = False
    single_learner: bool = False
    learner: Estimator | None = None
    propensity_model: Literal["auto", "logistic"] | Estimator = "auto"
    propensity_fit: Literal["cross", "holdout"] = "cross"
    clip: float = Field(default=0.01, ge=0, lt=0.5)
    solver: Literal["auto", "native", "cvxpy"] = "auto"
    population: Text = "everyone"
    side: Literal["auto", "both", "lower", "upper"] = "auto"
    outcome_range: Literal["auto"] | Range | None = "auto"
    horizon: float | None = Field(default=None, gt=0)
    n_jobs: int | None = None


class Study(Method):
    """One flat document, whose keys are the flags of `bp run`."""

    # An address that is refused for its password must not come back in the error.
    model_config = ConfigDict(hide_input_in_errors=True)

    format: Literal[1] = 1
    name: Annotated[Text, StringConstraints(pattern=NAME_PATTERN)]
    description: str = ""
    source: Source | None = None
    data: Place | None = None
    query: str | None = None
    read: Read = Read()
    treatment: Text
    outcome: Text
    covariates: Texts | None = None
    exclude: Texts = ()
    control: Text | None = None
    id: Text | None = None
    groups: Text | None = None
    weights: Text | None = None
    event: Text | None = None
    # Each maps an arm's label to a column.
    propensity: dict[Text, Text] | Text | None = None
    potential_outcomes: dict[Text, Text] | None = None
    split: Split = Split()
    confound: Confound | None = None
    safe_range: Range | None = None
    risk: float | None = Field(default=None, gt=0, le=1)
    correlation: float | None = Field(default=None, ge=-1, le=1)
    seed: int = Field(default=0, ge=0, lt=2**32)
    # No key of the file: `as_champion_had_it` sets it.
    _precedent: Precedent | None = PrivateAttr(default=None)

    @field_validator("data")
    @classmethod
    def _placed(cls, data: Place | None) -> Place | None:
        return data and as_place(data)

    @field_validator("safe_range")
    @classmethod
    def _ordered(cls, ends: tuple[float | None, float | None] | None) -> Any:
        if ends == (None, None):
            raise ValueError("give at least one finite end")
        if ends and ends[0] is not None and ends[1] is not None and ends[0] >= ends[1]:
            raise ValueError("the low end must be below the high end")
        return ends

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.source is None and self.data is None:
            raise ValueError("`data` must name the file that holds the rows")
        if self.source and (self.query or isinstance(self.data, str)):
            raise ValueError("a built-in source needs a local path as its `data`, and no `query`")
        if self.risk is not None and self.safe_range is None:
            raise ValueError("`risk` needs `safe_range` to say which outcomes are safe")
        if self.calibrate_groups and self.groups is None:
            raise ValueError("`calibrate_groups` needs `groups` to name a column")
        return self
