"""The checked settings of a fit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

import numpy as np

from bpcore.codec.packing import stored
from bpcore.errors import InputError
from bpcore.solvers import SOLVERS
from bpcore.solvers.program import LOSSES

KERNELS = ("linear", "poly", "rbf", "spline", "boosted", "auto")
CALIBRATIONS = ("cross", "split", "paper")


@stored("weighting_settings")
@dataclass(frozen=True)
class WeightingSettings:
    """All that the propensity stage depends on, so that a new FCR can reuse it."""

    model: Any
    holdout: bool
    reserve_calibration_rows: bool
    clip: float
    seed: int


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
        ),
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
