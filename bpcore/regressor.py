"""One convex program for one outcome, exactly as the paper states it."""

from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from bpcore.codec.pickling import frozen, thawed
from bpcore.errors import InputError
from bpcore.features.bases import linear_bounds, widen
from bpcore.features.kernels import fit_map
from bpcore.inputs.encoder import Encoder
from bpcore.inputs.numbers import as_numbers
from bpcore.inputs.vectors import as_frame, as_series, check_aligned, row_name
from bpcore.learners.sample import Sample
from bpcore.learners.signals import fit_signals
from bpcore.numerics.arrays import Floats
from bpcore.numerics.scaling import Scaler
from bpcore.numerics.splits import assign_folds, generator
from bpcore.numerics.threads import one_thread
from bpcore.settings import check_choice, check_loss, check_number, check_seed, check_switch
from bpcore.solvers import solve
from bpcore.solvers.program import Block, Program

_KERNELS = ("linear", "poly", "rbf", "spline", "boosted")
_EXACT_ROWS = 1_000
_LANDMARKS = 500
_KNOTS = 10
_FOLDS = 5
_CHUNK_ROWS = 8_192
_FITTED = ("encoder_", "signal_model_", "scaler_", "feature_map_", "solution_")


class BoundRegressor(BaseEstimator):
    """The narrowest lower and upper bounds whose mean violations stay within two budgets.

    Nothing is tuned and no FCR is promised; `PotentialOutcomeBounds` does both.

    Parameters
    ----------
    loss : "l1", "l2", "linf", or a function of (widths, weights) that is convex in cvxpy.
    kernel : "linear", "poly", "rbf", "spline" or "boosted".
    alpha : the weight of |theta_lower|^2 + |theta_upper|^2. Intercepts are free.
    beta_lower, beta_upper : the most that each side's weighted mean violation may be, in y's units.
    margin : moves each side outwards after the solve (the paper's gamma), in y's units.
    standardize : give each covariate a weighted mean of 0 and variance of 1 first.
    solver : "auto", "native" or "cvxpy".
    gamma : the RBF kernel is exp(-gamma |x - z|^2); by default 1 / features.
    degree : the polynomial kernel is (1 + x . z / features)^degree.
    random_state : the seed of the Nystrom landmarks and of the learners of "boosted".

    Examples
    --------
    >>> model = BoundRegressor(alpha=0, beta_lower=0, beta_upper=0)
    >>> model.fit([[0], [0], [1], [1]], [1, 2, 3, 4]).predict_interval([[0.5]]).round(3)
    array([[2., 3.]])
    """

    def __init__(
        self,
        loss: Any = "l2",
        *,
        kernel: str = "linear",
        alpha: float = 0.01,
        beta_lower: float = 0.01,
        beta_upper: float = 0.01,
        margin: float = 0.0,
        standardize: bool = True,
        solver: str = "auto",
        gamma: float | None = None,
        degree: int = 2,
        random_state: Any = 0,
    ) -> None:
        self.loss = loss
        self.kernel = kernel
        self.alpha = alpha
        self.beta_lower = beta_lower
        self.beta_upper = beta_upper
        self.margin = margin
        self.standardize = standardize
        self.solver = solver
        self.gamma = gamma
        self.degree = degree
        self.random_state = random_state

    @one_thread()
    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Solve the program. Weights are normalised to sum to one."""
        loss, kernel = check_loss(self.loss), check_choice("kernel", self.kernel, _KERNELS)
        alpha, lower, upper, _ = (
            check_number(name, getattr(self, name))
            for name in ("alpha", "beta_lower", "beta_upper", "margin")
        )
        frame = as_frame(X)
        check_aligned(X=X if frame is X else range(len(frame)), y=y, sample_weight=sample_weight)
        encoder, outcomes = Encoder.fit(frame), _complete(y, "y")
        weights = _weights(sample_weight, len(frame))
        matrix = encoder.transform(frame).matrix
        if not weights.all():
            matrix, outcomes, weights = (a[weights > 0] for a in (matrix, outcomes, weights))

        features = self._fit_features(kernel, matrix, outcomes, weights)
        block = Block(features, outcomes, weights, lower, upper)
        self.solution_ = solve(Program((block,), loss, alpha), self.solver)
        self.coef_ = self.solution_.coefficients[0][:-1].T
        self.intercept_ = self.solution_.coefficients[0][-1]
        self.encoder_, self.n_features_in_ = encoder, len(encoder.columns)
        return self

    def _fit_features(self, kernel: str, X: Floats, y: Floats, weights: Floats) -> Floats:
        seed = check_seed(self.random_state)
        self.signal_model_ = None
        if kernel == "boosted":
            if len(y) < 2 * _FOLDS:
                raise InputError(f"The 'boosted' kernel needs at least {2 * _FOLDS} rows.")
            arm = np.zeros(len(y), dtype=np.intp)
            fold = assign_folds(arm, np.arange(len(y)), _FOLDS, generator(seed, "folds"))
            sample = Sample(X, arm, y, 1, seed)
            self.signal_model_, signals = fit_signals(sample, fold, np.ones((len(y), 1)), None)
            X, kernel = np.hstack([signals.centre, signals.spread]), "linear"
        self.scaler_ = Scaler(np.zeros(X.shape[1]), np.ones(X.shape[1]))
        if check_switch("standardize", self.standardize):
            self.scaler_ = Scaler.fit(X, weights)
        X = self.scaler_(X)
        parameter = {
            "rbf": 1 / max(X.shape[1], 1)
            if self.gamma is None
            else check_number("gamma", self.gamma),
            "poly": int(check_number("degree", self.degree, 1)),
        }.get(kernel, _KNOTS)
        landmarks = _EXACT_ROWS if len(X) <= _EXACT_ROWS else _LANDMARKS
        self.feature_map_ = fit_map(kernel, parameter, X, landmarks, generator(seed, "landmarks"))
        return self.feature_map_(X)

    @one_thread()
    def predict_interval(self, X: Any) -> Floats:
        """Lower and upper bounds, shaped (rows, 2). Sides that would cross meet in the middle."""
        check_is_fitted(self, "solution_", msg="This %(name)s has no bounds yet: call fit.")
        matrix = self.encoder_.transform(X).matrix
        bounds = np.empty((len(matrix), 2))
        for start in range(0, len(matrix), _CHUNK_ROWS):
            chunk = matrix[start : start + _CHUNK_ROWS]
            if self.signal_model_ is not None:
                signals = self.signal_model_.predict(chunk, np.ones((len(chunk), 1)))
                chunk = np.hstack([signals.centre, signals.spread])
            features = self.feature_map_(self.scaler_(chunk))
            bounds[start : start + _CHUNK_ROWS] = linear_bounds(
                features, self.solution_.coefficients[0]
            )
        return widen(bounds, check_number("margin", self.margin))

    def __getstate__(self) -> dict[str, Any]:
        state = dict(vars(self))
        fitted = {name: state.pop(name) for name in _FITTED if name in state}
        return frozen(state, fitted)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(vars(BoundRegressor()) | thawed(state))


def _complete(values: Any, name: str) -> Floats:
    column = as_series(values, name)
    numbers = as_numbers(column, name)
    if np.isnan(numbers).any():
        row = row_name(column, int(np.isnan(numbers).argmax()))
        raise InputError(f"{name} is missing in {row}. Fill it in, or drop that row.")
    return numbers


def _weights(sample_weight: Any, rows: int) -> Floats:
    weights = np.ones(rows) if sample_weight is None else _complete(sample_weight, "sample_weight")
    if weights.min() < 0 or not weights.any():
        raise InputError("sample_weight must be zero or more in every row, and not zero in all.")
    return weights / weights.sum()
