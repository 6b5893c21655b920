"""One convex program for one outcome, exactly as the paper states it."""

from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from bpcore.codec.pickling import frozen, thawed
from bpcore.data.encoder import Encoder
from bpcore.data.numbers import as_numbers
from bpcore.data.vectors import as_frame, as_series, check_aligned, row_name
from bpcore.errors import InputError
from bpcore.features.bases import linear_bounds, widen
from bpcore.features.kernels import fit_map
from bpcore.learners.location_scale import cross_fit, folds_worth_averaging
from bpcore.learners.sample import Sample
from bpcore.numerics.arrays import Floats
from bpcore.numerics.scaling import Scaler
from bpcore.numerics.splits import assign_folds, generator
from bpcore.numerics.threads import one_thread
from bpcore.parameters.kinds import LOSS, SWITCH, at_least
from bpcore.settings import check_choice, check_seed
from bpcore.solvers import solve
from bpcore.solvers.program import Block, Loss, Program

_KERNELS = ("linear", "poly", "rbf", "spline", "boosted")
# Limits on time, and by judgement the numbers of knots and folds.
_EXACT_ROWS = 1_000
_LANDMARKS = 500
_KNOTS = 10
_FOLDS = 5
_CHUNK_ROWS = 8_192
_FITTED = ("encoder_", "signal_model_", "scaler_", "feature_map_", "solution_")


class BoundRegressor(BaseEstimator):
    """The narrowest lower and upper bounds whose mean violations stay within two budgets.

    Nothing is tuned and no false coverage rate (FCR) is targeted.

    Parameters
    ----------
    loss : {"l1", "l2", "linf"} or callable, default="l2"
        What to make small: the mean width, the mean squared width or the largest width. A callable
        takes the widths, as a cvxpy vector, and weights that sum to one, and returns a convex
        cvxpy scalar.
    kernel : {"linear", "poly", "rbf", "spline", "boosted"}, default="linear"
        The shapes that a bound may take. With "boosted", the bounds are linear in a learned mean
        and scale of the outcome, and at least 10 rows are needed.
    alpha : float, default=0.01
        The weight of the penalty on the squared coefficients of both bounds. Intercepts are free.
    beta_lower : float, default=0.01
        The lower bound's budget, in the outcome's units: the most that outcomes may fall below it,
        as a weighted mean over all rows, with 0 for a row that does not.
    beta_upper : float, default=0.01
        The same for outcomes above the upper bound.
    margin : float, default=0.0
        How far each bound is moved outwards, in the outcome's units (the paper's gamma). It is
        applied at prediction, so a new value needs no new fit.
    standardize : bool, default=True
        Whether to give each covariate a weighted mean of 0 and variance of 1 first. The outcome is
        never scaled.
    solver : {"auto", "native", "cvxpy"}, default="auto"
        "auto" and "native" try the library's own solver first, and fall back on cvxpy. A callable
        `loss` needs cvxpy, and "native" refuses it.
    gamma : float or None, default=None
        The "rbf" kernel is ``exp(-gamma * |x - z|^2)``. None means 1 / features.
    degree : int, default=2
        The "poly" kernel is ``(1 + x . z / features)^degree``.
    random_state : int, numpy.random.RandomState or None, default=0
        The seed of the learners of "boosted", and of the 500 rows (Nystrom landmarks) from which
        "rbf" and "poly" are approximated above 1,000 rows.

    Attributes
    ----------
    coef_ : ndarray of shape (2, features)
        The coefficients of the lower bound, then of the upper. They apply to the kernel's features,
        after any standardising.
    intercept_ : ndarray of shape (2,)
        The intercepts of the lower and the upper bound, without the margin.
    solution_ : object
        The program's `objective`, and how nearly it was solved: `gap`, `primal_residual` and
        `dual_residual`.
    n_features_in_ : int
        The number of columns of `X`.

    See Also
    --------
    PotentialOutcomeBounds : Bounds under each treatment, tuned and calibrated to a required FCR.

    Examples
    --------
    >>> model = BoundRegressor(alpha=0, beta_lower=0, beta_upper=0)
    >>> model.fit([[0], [0], [1], [1]], [1, 2, 3, 4]).predict_interval([[0.5]]).round(3)
    array([[2., 3.]])
    """

    def __init__(
        self,
        loss: Loss = "l2",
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
        random_state: int | np.random.RandomState | None = 0,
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
    def fit(
        self, X: pd.DataFrame | ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Find the narrowest bounds that keep within both budgets on these rows.

        Parameters
        ----------
        X : DataFrame or array-like of shape (rows, covariates)
            Numbers, categories or dates. Values may be missing.
        y : array-like of shape (rows,)
            The outcome: a number in every row.
        sample_weight : array-like of shape (rows,) or None, default=None
            How much each row counts, in the loss and in the budgets. Only the ratios matter, and a
            row of weight 0 is left out of the program. None counts all rows equally.

        Returns
        -------
        self : BoundRegressor
            The fitted estimator.

        Raises
        ------
        InputError
            If a parameter or the data cannot be used. The message gives the mend.
        SolverError
            If no solver reaches the optimum.

        Examples
        --------
        The last row has no weight, so the bounds need not hold it.

        >>> model = BoundRegressor(alpha=0, beta_lower=0, beta_upper=0)
        >>> X, y = [[0], [0], [1], [1], [1]], [1, 2, 3, 4, 99]
        >>> model.fit(X, y, sample_weight=[1, 1, 1, 1, 0]).predict_interval([[1]]).round(3)
        array([[3., 4.]])
        """
        loss, kernel = LOSS.check("loss", self.loss), check_choice("kernel", self.kernel, _KERNELS)
        alpha, lower, upper, _ = (
            at_least(0).check(name, getattr(self, name))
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
            sample = Sample.of_one_arm(X, y, weights)
            fold = assign_folds(sample.arm, np.arange(len(y)), _FOLDS, generator(seed, "folds"))
            model, predicted = cross_fit(sample, fold, seed)
            self.signal_model_ = model.of_folds(slice(folds_worth_averaging(len(y))))
            X, kernel = np.hstack([predicted.mean, predicted.scale]), "linear"
        self.scaler_ = Scaler(np.zeros(X.shape[1]), np.ones(X.shape[1]))
        if SWITCH.check("standardize", self.standardize):
            self.scaler_ = Scaler.fit(X, weights)
        X = self.scaler_(X)
        parameter = {
            "rbf": 1 / max(X.shape[1], 1)
            if self.gamma is None
            else at_least(0).check("gamma", self.gamma),
            "poly": int(at_least(1).check("degree", self.degree)),
        }.get(kernel, _KNOTS)
        landmarks = _EXACT_ROWS if len(X) <= _EXACT_ROWS else _LANDMARKS
        self.feature_map_ = fit_map(kernel, parameter, X, landmarks, generator(seed, "landmarks"))
        return self.feature_map_(X)

    @one_thread()
    def predict_interval(self, X: pd.DataFrame | ArrayLike) -> Floats:
        """Give each row's lower and upper bound.

        Parameters
        ----------
        X : DataFrame or array-like of shape (rows, covariates)
            The covariates that `fit` was given. A DataFrame's columns are matched by name.

        Returns
        -------
        bounds : ndarray of shape (rows, 2)
            The lower bounds in column 0 and the upper in column 1, each moved outwards by `margin`.
            Bounds that would cross meet in the middle.

        Raises
        ------
        sklearn.exceptions.NotFittedError
            If `fit` has not been called.
        InputError
            If `X` lacks a covariate, or holds a value that cannot be read.

        Examples
        --------
        >>> model = BoundRegressor(alpha=0, beta_lower=0, beta_upper=0, margin=0.5)
        >>> model.fit([[0], [0], [1], [1]], [1, 2, 3, 4]).predict_interval([[0], [1]]).round(3)
        array([[0.5, 2.5],
               [2.5, 4.5]])
        """
        check_is_fitted(self, "solution_", msg="This %(name)s has no bounds yet: call fit.")
        matrix = self.encoder_.transform(X).matrix
        bounds = np.empty((len(matrix), 2))
        for start in range(0, len(matrix), _CHUNK_ROWS):
            chunk = matrix[start : start + _CHUNK_ROWS]
            if self.signal_model_ is not None:
                predicted = self.signal_model_.predict(chunk, np.ones((len(chunk), 1)))
                chunk = np.hstack([predicted.mean, predicted.scale])
            features = self.feature_map_(self.scaler_(chunk))
            bounds[start : start + _CHUNK_ROWS] = linear_bounds(
                features, self.solution_.coefficients[0]
            )
        return widen(bounds, at_least(0).check("margin", self.margin))

    def __getstate__(self) -> dict[str, Any]:
        state = dict(vars(self))
        fitted = {name: state.pop(name) for name in _FITTED if name in state}
        return frozen(state, fitted)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(vars(BoundRegressor()) | thawed(state))


def _complete(values: ArrayLike, name: str) -> Floats:
    column = as_series(values, name)
    numbers = as_numbers(column, name)
    if np.isnan(numbers).any():
        row = row_name(column, int(np.isnan(numbers).argmax()))
        raise InputError(f"{name} is missing in {row}. Fill it in, or drop that row.")
    return numbers


def _weights(sample_weight: ArrayLike | None, rows: int) -> Floats:
    weights = np.ones(rows) if sample_weight is None else _complete(sample_weight, "sample_weight")
    if weights.min() < 0 or not weights.any():
        raise InputError("sample_weight must be zero or more in every row, and not zero in all.")
    return weights / weights.sum()
