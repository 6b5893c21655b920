"""The checked settings of a fit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

import numpy as np

from bpcore.codec.packing import stored
from bpcore.errors import InputError
from bpcore.inputs.figures import figure
from bpcore.inputs.labels import label_text
from bpcore.solvers import SOLVERS
from bpcore.solvers.program import LOSSES

KERNELS = ("linear", "poly", "rbf", "spline", "boosted", "auto")
CALIBRATIONS = ("cross", "split", "paper")
SIDES = ("auto", "both", "lower", "upper")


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


@stored("settings")
@dataclass(frozen=True)
class Settings:
    fcr: float
    loss: Any
    coupled: bool
    kernel: str
    calibration: str
    single_learner: bool
    learner: Any
    confidence: float | None
    hidden_confounding: float
    calibrate_groups: bool
    solver: str
    seed: int
    weighting: WeightingSettings
    side: str = "auto"
    # "auto", None, or two ends of which either may be infinite.
    outcome_range: Any = "auto"
    horizon: float | None = None
    n_jobs: int | None = None

    @property
    def joint(self) -> bool:
        """Whether one program holds every arm."""
        return self.single_learner or (self.coupled and self.loss == "linf")

    def params(self) -> dict[str, Any]:
        """The parameters that these settings were checked from."""
        shared = {field.name: getattr(self, field.name) for field in fields(self)}
        del shared["weighting"]
        return {
            "random_state": shared.pop("seed"),
            "propensity_model": self.weighting.model,
            "propensity_fit": "holdout" if self.weighting.holdout else "cross",
            "clip": self.weighting.clip,
            "population": self.weighting.population,
            **shared,
        }


def check_choice(name: str, value: Any, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} is {value!r}. Use one of: {', '.join(choices)}.")
    return value


def check_number(name: str, value: Any, low: float = 0, high: float = math.inf) -> float:
    """A finite number from `low` up to, but not including, `high`."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) < high:
        limit = "" if math.isinf(high) else f" and below {high:g}"
        raise InputError(f"{name} is {value!r}. Use a number that is at least {low:g}{limit}.")
    return float(value)


def check_switch(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} is {value!r}. Use True or False.")
    return bool(value)


def check_loss(loss: Any) -> Any:
    return loss if callable(loss) else check_choice("loss", loss, LOSSES)


def check_seed(random_state: Any) -> int:
    if random_state is None:
        return int(np.random.default_rng().integers(2**31))
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    if not isinstance(random_state, Integral) or not 0 <= int(random_state) < 2**32:
        raise InputError(f"The seed is {random_state!r}. Use a whole number from 0 to {2**32 - 1}.")
    return int(random_state)


def check_share(name: str, value: Any, example: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < 1:
        raise InputError(f"{name} is {value!r}. Use a share between 0 and 1, such as {example}.")
    return float(value)


def as_range(ends: Any) -> tuple[float, float] | None:
    """Two rising ends, where None leaves a side open; None if `ends` is no such thing."""
    ends = list(ends) if isinstance(ends, list | tuple | np.ndarray) else []
    if len(ends) != 2 or not all(end is None or isinstance(end, Real) for end in ends):
        return None
    low = -math.inf if ends[0] is None else float(ends[0])
    high = math.inf if ends[1] is None else float(ends[1])
    return (low, high) if low < high else None


def check_safe_range(safe_range: Any, horizon: float | None = None) -> tuple[float, float]:
    """The two ends as numbers. None, or an infinity, leaves that side open."""
    if (ends := as_range(safe_range)) is None or not np.isfinite(ends).any():
        raise InputError(
            f"safe_range is {safe_range!r}. Give a low and a higher end, such as (2, 3); "
            "one of them may be None."
        )
    if horizon is not None and (ends[0] > horizon or horizon <= ends[1] < np.inf):
        raise InputError(
            f"The safe range reaches past the horizon of {figure(horizon, 6)}, and nothing is "
            "known of later times. Keep its low end at or under the horizon and leave its high "
            "end open, or fit with a longer horizon."
        )
    return ends


def _check_outcome_range(value: Any) -> Any:
    if value is None or (isinstance(value, str) and value == "auto"):
        return value
    if (ends := as_range(value)) is None:
        raise InputError(
            f"outcome_range is {value!r}. Use 'auto', None for no limits, or a low and a higher "
            "end such as (0, 100); either end may be None."
        )
    return ends


def _check_horizon(value: Any) -> float | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"horizon is {value!r}. Use a time above 0, in the outcome's units.")
    return float(value)


def _check_jobs(value: Any) -> int | None:
    if value is not None and (not isinstance(value, Integral) or value == 0):
        raise InputError(f"n_jobs is {value!r}. Use a number of cores, -1 for all, or None.")
    return None if value is None else int(value)


def check_settings(params: dict[str, Any]) -> Settings:
    """Check the parameters of `PotentialOutcomeBounds`."""
    calibration = check_choice("calibration", params["calibration"], CALIBRATIONS)
    seed = check_seed(params["random_state"])
    model, confidence = params["propensity_model"], params["confidence"]
    if not hasattr(model, "predict_proba") and model not in ("auto", "logistic"):
        raise InputError(
            f"propensity_model is {model!r}. Use 'auto', 'logistic' or a scikit-learn "
            "classifier that has predict_proba."
        )
    fit = check_choice("propensity_fit", params["propensity_fit"], ("cross", "holdout"))
    if confidence is not None:
        confidence = check_share("confidence", confidence, "0.9")
    settings = Settings(
        fcr=check_share("fcr", params["fcr"], "0.05 for 5%"),
        loss=check_loss(params["loss"]),
        coupled=check_switch("coupled", params["coupled"]),
        kernel=check_choice("kernel", params["kernel"], KERNELS),
        calibration=calibration,
        single_learner=check_switch("single_learner", params["single_learner"]),
        learner=params["learner"],
        confidence=confidence,
        hidden_confounding=check_number("hidden_confounding", params["hidden_confounding"], 1),
        calibrate_groups=check_switch("calibrate_groups", params["calibrate_groups"]),
        solver=check_choice("solver", params["solver"], SOLVERS),
        seed=seed,
        weighting=WeightingSettings(
            model=model,
            holdout=fit == "holdout",
            reserve_calibration_rows=calibration == "split",
            clip=check_number("clip", params["clip"], 0, 0.5),
            seed=seed,
            population=label_text(params["population"]),
        ),
        side=check_choice("side", params["side"], SIDES),
        outcome_range=_check_outcome_range(params["outcome_range"]),
        horizon=_check_horizon(params["horizon"]),
        n_jobs=_check_jobs(params["n_jobs"]),
    )
    _check_combination(settings)
    return settings


def _check_combination(settings: Settings) -> None:
    if settings.single_learner and settings.coupled:
        raise InputError("single_learner is a form of the decoupled program. Turn coupled off.")
    if settings.confidence is not None and settings.calibration == "paper":
        raise InputError(
            "The 'paper' calibration promises no confidence. Use calibration 'cross' or 'split', "
            "or leave confidence out."
        )
    if callable(settings.loss) and settings.solver == "native":
        raise InputError("Your own loss needs cvxpy. Use solver 'auto' or 'cvxpy'.")
    if settings.learner is None:
        return
    if not (hasattr(settings.learner, "fit") and hasattr(settings.learner, "predict")):
        raise InputError(f"learner is {settings.learner!r}. Use a scikit-learn regressor.")
    if settings.kernel not in ("boosted", "auto"):
        raise InputError(
            f"The {settings.kernel!r} kernel uses no learner. Use kernel 'boosted' or 'auto'."
        )


def check_correlation(correlation: Any, params: dict[str, Any]) -> float:
    """`params` are those of the fit, whose stronger promises such bounds would not keep."""
    if (
        isinstance(correlation, bool)
        or not isinstance(correlation, Real)
        or not abs(float(correlation)) <= 1
    ):
        raise InputError(f"correlation is {correlation!r}. Use a number from -1 to 1, or None.")
    promises = {
        "confidence": params["confidence"] is not None,
        "hidden_confounding": params["hidden_confounding"] > 1,
        "calibrate_groups": params["calibrate_groups"],
    }
    for name in (name for name, asked in promises.items() if asked):
        raise InputError(
            f"Effects under a stated correlation cannot keep the promise of {name}. "
            f"Leave out correlation, or fit without {name}."
        )
    return float(correlation)
