"""The whole method as one estimator."""

import os
import warnings
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from bpcore.answers.model import Model
from bpcore.answers.prediction import Prediction, predict
from bpcore.answers.theory import generalization_table
from bpcore.choice.assembly import assemble
from bpcore.choice.validation import Validation, validate
from bpcore.codec.model_file import read_model, write_model
from bpcore.codec.pickling import frozen, thawed
from bpcore.errors import BoundsWarning
from bpcore.inputs.cohort import build_cohort
from bpcore.inputs.vectors import as_frame
from bpcore.settings import Settings, check_settings, check_share
from bpcore.training.search import Search, Trial, prepare_search, train_candidate
from bpcore.weights.weighting import fit_weighting


class PotentialOutcomeBounds(BaseEstimator):
    """Lower and upper bounds on each person's outcome under each treatment.

    Parameters
    ----------
    fcr : the required false coverage rate (the paper's nu), in each arm.
    loss : "l1", "l2", "linf", or a function of (widths, weights) that is convex in cvxpy.
    coupled : count the widths of everyone (BP-C), not only of the arm's own rows (BP-D).
    kernel : "linear", "poly", "rbf", "spline", "boosted", or "auto" to choose on held-out rows.
    calibration : "cross", "split" or "paper"; docs/calibration.md says what each promises.
    control : the label of the arm that effects are measured against.
    random_state : the seed of every split and learner.
    single_learner : fit one pair of bounds with the treatment as a feature.
    learner : a scikit-learn regressor to supply the centre of kernel "boosted".
    propensity_model : "auto", "logistic" or a scikit-learn classifier.
    propensity_fit : "cross" (cross-fitting) or "holdout" (on a held-out half, as in the paper).
    clip : propensities below this count as this in the weights.
    confidence : the probability with which each arm's FCR must hold for this one model.
    hidden_confounding : the odds ratio of unmeasured confounding to allow for.
    calibrate_groups : meet the FCR within each of the groups given to `fit`.
    solver : "auto", "native" or "cvxpy".

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> X, treated = rng.normal(size=(400, 2)), rng.integers(2, size=400)
    >>> y = X[:, 0] + treated + rng.normal(size=400)
    >>> model = PotentialOutcomeBounds(fcr=0.1, kernel="linear").fit(X, treated, y)
    >>> list(model.predict_bounds(X))
    ['lower_0', 'upper_0', 'lower_1', 'upper_1']
    """

    def __init__(
        self,
        fcr: float = 0.05,
        *,
        loss: Any = "l2",
        coupled: bool = False,
        kernel: str = "auto",
        calibration: str = "cross",
        control: Any = None,
        random_state: Any = 0,
        single_learner: bool = False,
        learner: Any = None,
        propensity_model: Any = "auto",
        propensity_fit: str = "cross",
        clip: float = 0.01,
        confidence: float | None = None,
        hidden_confounding: float = 1.0,
        calibrate_groups: bool = False,
        solver: str = "auto",
    ) -> None:
        self.fcr = fcr
        self.loss = loss
        self.coupled = coupled
        self.kernel = kernel
        self.calibration = calibration
        self.control = control
        self.random_state = random_state
        self.single_learner = single_learner
        self.learner = learner
        self.propensity_model = propensity_model
        self.propensity_fit = propensity_fit
        self.clip = clip
        self.confidence = confidence
        self.hidden_confounding = hidden_confounding
        self.calibrate_groups = calibrate_groups
        self.solver = solver

    def settings(self) -> Settings:
        """The checked parameters, as the stage functions take them. Internal."""
        return check_settings(self.get_params(deep=False))

    def fit(
        self,
        X: Any,
        treatment: Any,
        y: Any,
        propensity: Any = None,
        *,
        groups: Any = None,
        ids: Any = None,
    ) -> Self:
        """Learn the bounds. Raises FCRNotMetError where the required FCR cannot be met.

        With two arms, `propensity` is P(T = the arm that is not the control); with more, a frame
        with a column an arm. `groups` is a label a row, or the name of a column of X. Rows that
        share an entry of `ids` stay on one side of every split.
        """
        settings = self.settings()
        cohort = build_cohort(
            X, treatment, y, control=self.control, propensity=propensity, groups=groups, ids=ids
        )
        search = prepare_search(cohort, fit_weighting(cohort, settings.weighting), settings)
        trials = [train_candidate(search, candidate) for candidate in search.candidates]
        self._adopt(assemble(search, trials, validate(search, trials)))
        for message in self.warnings_:
            warnings.warn(message, BoundsWarning, stacklevel=2)
        return self

    @classmethod
    def from_stages(cls, search: Search, trials: Sequence[Trial], validation: Validation) -> Self:
        """The estimator that `fit` would give, from stages that ran one by one. Internal."""
        estimator = cls(control=search.profile.arms[0], **search.settings.params())
        return estimator._adopt(assemble(search, trials, validation))

    def _adopt(self, model: Model) -> Self:
        self.model_ = model
        self.__dict__.update(_attributes(model))
        return self

    def _fitted(self) -> Model:
        check_is_fitted(self, "model_", msg="This %(name)s has no bounds yet: call fit or load.")
        return self.model_

    def _predict(self, X: Any, groups: Any, propensity: Any) -> Prediction:
        return predict(self._fitted(), X, groups, propensity)

    def predict_bounds(self, X: Any, *, groups: Any = None, propensity: Any = None) -> pd.DataFrame:
        """Columns lower_<arm> and upper_<arm> for each arm, on X's index."""
        return self._predict(X, groups, propensity).outcomes()

    def predict_effect(self, X: Any, *, groups: Any = None, propensity: Any = None) -> pd.DataFrame:
        """Columns lower_<arm> and upper_<arm> of Y(arm) - Y(control), at the required FCR."""
        effects = self._predict(X, groups, propensity).effects()
        if unbounded := int(np.isinf(effects.to_numpy()).any(axis=1).sum()):
            message = (
                f"The effect's bounds are infinite for {unbounded:,} of {len(effects):,} rows. "
                "They need each arm at half the required FCR, and so twice as many training rows."
            )
            warnings.warn(message, BoundsWarning, stacklevel=2)
        return effects

    def predict_flags(self, X: Any, *, groups: Any = None, propensity: Any = None) -> pd.DataFrame:
        """Booleans: rare_<arm>, outside_range_<arm>, unbounded_<arm>, unseen_category, and
        unseen_group where there are groups."""
        return self._predict(X, groups, propensity).flags()

    def predict_propensity(self, X: Any) -> pd.DataFrame:
        """Columns propensity_<arm>: the chance that a person like this receives the arm."""
        profile, frame = self._fitted().profile, as_frame(X)
        values = profile.propensity_model.predict(profile.encoder.transform(frame).matrix)
        return pd.DataFrame(values, frame.index, [f"propensity_{arm}" for arm in self.arms_])

    def recommend(
        self, X: Any, safe_range: Any, *, groups: Any = None, propensity: Any = None
    ) -> pd.DataFrame:
        """Columns status_<arm> ("safe", "unsafe" or "uncertain"), recommendation and reason.

        The recommendation is missing where no arm is safe or the row has any flag. Either end of
        `safe_range` may be None.
        """
        return self._predict(X, groups, propensity).decisions(safe_range)

    def predict_table(
        self, X: Any, safe_range: Any = None, *, groups: Any = None, propensity: Any = None
    ) -> pd.DataFrame:
        """Bounds, effects (prefixed effect_), flags and any recommendation, in one pass."""
        prediction = self._predict(X, groups, propensity)
        parts = [
            prediction.outcomes(),
            prediction.effects().add_prefix("effect_"),
            prediction.flags(),
        ]
        if safe_range is not None:
            parts.append(prediction.decisions(safe_range))
        return pd.concat(parts, axis=1)

    def generalization_bound(self, delta: float = 0.05) -> pd.DataFrame:
        """The paper's Theorem 2 for each outcome and effect, with a plain reading of each."""
        terms = [arm.theorem for arm in self._fitted().arms]
        return generalization_table(self.arms_, terms, check_share("delta", delta, "0.05"))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file that loads with no pickle. A loss of your own is not kept in it."""
        model, params = self._fitted(), self.get_params(deep=False)
        if callable(self.loss):
            params["loss"] = "custom"
        if isinstance(self.random_state, np.random.RandomState):
            params["random_state"] = None
        if not isinstance(self.control, str | int | float | np.number | np.bool_ | None):
            params["control"] = self.arms_[0]
        write_model({"params": params, "model": model}, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str], trusted: Sequence[str] = ()) -> Self:
        """`trusted` names any learner's classes that come from outside scikit-learn."""
        stored = read_model(path, trusted)
        return cls(**stored["params"])._adopt(stored["model"])

    def __getstate__(self) -> dict[str, Any]:
        state = dict(vars(self))
        fitted = {"model_": state.pop("model_")} if "model_" in state else {}
        # The public attributes come from the model, and pandas' pickles do not outlive pandas.
        derived = _attributes(self.model_) if fitted else {}
        return frozen({name: state[name] for name in state if name not in derived}, fitted)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Parameters that came after the pickle was made take their defaults.
        self.__dict__.update(vars(PotentialOutcomeBounds()) | thawed(state))
        if hasattr(self, "model_"):
            self._adopt(self.model_)


def _attributes(model: Model) -> dict[str, Any]:
    profile = model.profile
    overlap = pd.DataFrame(list(profile.overlap))
    return {
        "arms_": profile.arms,
        "covariates_": profile.encoder.columns,
        "n_features_in_": len(profile.encoder.columns),
        "dropped_": profile.dropped,
        "warnings_": model.warnings,
        "candidates_": pd.DataFrame(list(model.candidates)),
        "overlap_": overlap.set_index("arm", drop=False).rename_axis(None),
        "balance_": pd.DataFrame(list(profile.balance)),
        "group_fcr_": pd.DataFrame(list(model.group_fcr)),
    }
