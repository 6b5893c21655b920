"""The checked settings of a fit."""

from collections.abc import Sequence
from dataclasses import dataclass, field, make_dataclass
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from bpcore.codec.packing import stored
from bpcore.data.events import event_values
from bpcore.data.figures import figure
from bpcore.data.labels import label_text
from bpcore.errors import InputError
from bpcore.parameters import Parameters, kinds
from bpcore.parameters.declaring import declared

# Every other parameter is a field of `Settings`, under its own name.
_HELD_APART = "control", "random_state", "propensity_model", "propensity_fit", "clip", "population"
_FIELDS = {one.name: one.default for one in declared(Parameters) if one.name not in _HELD_APART}

if TYPE_CHECKING:
    _Checked = Parameters
else:
    _fields = [(name, Any, field(default=default)) for name, default in _FIELDS.items()]
    _Checked = make_dataclass("_Checked", _fields, frozen=True, kw_only=True)


@stored("weighting_settings")
@dataclass(frozen=True)
class WeightingSettings:
    """All that the propensity stage depends on, so that a new FCR can reuse it."""

    model: Any
    holdout: bool
    reserve_calibration_rows: bool
    clip: float
    seed: int
    population: str = "everyone"
    few_folds: bool = False
    scale: str = "linear"


@stored("settings")
@dataclass(frozen=True, kw_only=True)
class Settings(_Checked):  # type: ignore[misc]
    seed: int
    weighting: WeightingSettings

    @property
    def joint(self) -> bool:
        """Whether one program holds every arm."""
        return self.single_learner or (self.coupled and self.loss == "linf")

    def params(self) -> dict[str, Any]:
        """The parameters that these settings were checked from."""
        return {
            "random_state": self.seed,
            "propensity_model": self.weighting.model,
            "propensity_fit": "holdout" if self.weighting.holdout else "cross",
            "clip": self.weighting.clip,
            "population": self.weighting.population,
            **{name: getattr(self, name) for name in _FIELDS},
        }


def check_choice(name: str, value: Any, choices: Sequence[str]) -> str:
    return kinds.choice(*choices).check(name, value)


def check_share(name: str, value: Any, example: str) -> float:
    return kinds.share(example).check(name, value)


def check_seed(random_state: Any) -> int:
    if random_state is None:
        return int(np.random.default_rng().integers(2**31))
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    if not isinstance(random_state, Integral) or not 0 <= int(random_state) < 2**32:
        raise InputError(f"The seed is {random_state!r}. Use a whole number from 0 to {2**32 - 1}.")
    return int(random_state)


def check_safe_range(
    safe_range: Any, horizon: float | None = None, binary: bool = True
) -> tuple[float, float]:
    """The two ends as numbers. None, or an infinity, leaves that side open. They may be the same
    unless the outcome is known not to be `binary`."""
    if (ends := kinds.as_range(safe_range, binary)) is None or not np.isfinite(ends).any():
        raise InputError(
            f"safe_range is {safe_range!r}. Give a low and a higher end, such as (2, 3); "
            "one of them may be None. Only a yes-or-no outcome takes one value, such as (1, 1)."
        )
    if horizon is not None and (ends[0] > horizon or horizon <= ends[1] < np.inf):
        raise InputError(
            f"The safe range reaches past the horizon of {figure(horizon, 6)}, and nothing is "
            "known of later times. Keep its low end at or under the horizon and leave its high "
            "end open, or fit with a longer horizon."
        )
    return ends


def check_holds_a_value(
    ends: tuple[float, float], values: tuple[float, float], how: str = ""
) -> None:
    """Of a yes-or-no outcome. `how` says how it was read, where its codes were changed."""
    if not any(ends[0] <= value <= ends[1] for value in values):
        no, yes = (figure(value, 6) for value in values)
        raise InputError(
            f"The safe range holds neither value of the outcome, which are {no} and {yes}.{how} "
            f"Give the one that is wanted, as in --safe-range {no} {no}."
        )


def check_settings(params: dict[str, Any]) -> Settings:
    """Check the parameters of `PotentialOutcomeBounds`."""
    checked = {one.name: one.check(params[one.name]) for one in declared(Parameters)}
    seed = check_seed(checked["random_state"])
    if checked["event_value"] is not None:
        checked["event_value"] = event_values(checked["event_value"])
    weighting = WeightingSettings(
        model=checked["propensity_model"],
        holdout=checked["propensity_fit"] == "holdout",
        reserve_calibration_rows=checked["calibration"] == "split",
        clip=checked["clip"],
        seed=seed,
        population=label_text(checked["population"]),
        few_folds=checked["calibration"] == "paper",
        scale=_scale_to_fit(checked),
    )
    settings = Settings(seed=seed, weighting=weighting, **{name: checked[name] for name in _FIELDS})
    _check_combination(settings)
    return settings


def _scale_to_fit(checked: dict[str, Any]) -> str:
    """A user's learner, or a loss other than a mean, was chosen for the outcome's own units, and
    the paper's calibration is there to repeat the paper."""
    left_open = checked["loss"] in ("l1", "l2") and checked["learner"] is None
    left_open &= checked["calibration"] != "paper"
    return checked["scale"] if left_open or checked["scale"] == "log" else "linear"


def _check_combination(settings: Settings) -> None:
    if settings.single_learner and settings.coupled:
        raise InputError("single_learner is a form of the decoupled program. Turn coupled off.")
    if settings.confidence is not None and settings.calibration == "paper":
        raise InputError(
            "The 'paper' calibration guarantees no confidence. Use calibration 'cross' or 'split', "
            "or leave confidence out."
        )
    if callable(settings.loss) and settings.solver == "native":
        raise InputError("Your own loss needs cvxpy. Use solver 'auto' or 'cvxpy'.")
    if settings.learner is not None and settings.kernel not in ("boosted", "auto"):
        raise InputError(
            f"The {settings.kernel!r} kernel uses no learner. Use kernel 'boosted' or 'auto'."
        )


def check_correlation(correlation: Any, params: dict[str, Any]) -> float:
    """`params` are those of the fit, whose stricter requirements such bounds would not meet."""
    kind = kinds.number("a number from -1 to 1, or None", ge=-1, le=1)
    correlation = kind.check("correlation", correlation)
    guarantees = {
        "confidence": params["confidence"] is not None,
        "hidden_confounding": params["hidden_confounding"] > 1,
        "calibrate_groups": params["calibrate_groups"],
    }
    for name in (name for name, asked in guarantees.items() if asked):
        raise InputError(
            f"Effects under a stated correlation cannot meet the requirement of {name}. "
            f"Leave out correlation, or fit without {name}."
        )
    return correlation
