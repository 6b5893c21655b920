"""QR: weighted kernel quantile regression at half the FCR on each side, with no calibration."""

import numpy as np

from bpcore.baselines.kernel_search import KernelBaseline, Points, choose_kernel
from bpcore.features.bases import widen
from bpcore.numerics.arrays import Floats
from bpcore.weights import WeightedRows

_PENALTIES = np.logspace(-3, 1, 5)
# One choice serves every level: the loss at a rarer tail rests on too few rows to choose by.
_TUNING_QUANTILES = np.array([0.05, 0.95])
_TUNING_STEPS, _STEPS = 50, 1_000


def fit_quantiles(
    features: Floats, y: Floats, weights: Floats, quantiles: Floats, penalties: Floats, steps: int
) -> Floats:
    """Coefficients shaped (1 + features, fits), intercept first, for pairs of quantile and penalty.

    Minimises sum(weights * pinball(y - f)) + penalty / 2 * |slopes|^2, with weights of mean one and
    y standardised. ADMM on the residuals lets every fit share one factorisation; scikit-learn's
    QuantileRegressor has an L1 penalty, which is no kernel norm, and takes a linear program a fit.
    """
    shares = weights / weights.mean()
    mean, scale = np.average(y, weights=shares), y.std() or 1.0
    target = ((y - mean) / scale)[:, None]
    means = np.average(features, axis=0, weights=shares)
    root = np.sqrt(shares)[:, None]
    left, singular, right = np.linalg.svd((features - means) * root, full_matrices=False)
    # The steps are bound by memory, and need far fewer digits than single precision has.
    basis = np.ascontiguousarray(left.T, dtype=np.float32)
    # A rare tail has small multipliers, and converges faster with a step to match.
    step = 10 * np.minimum(quantiles, 1 - quantiles) + 0.1
    gain = singular[:, None] / (singular[:, None] ** 2 + penalties / step)
    residuals, multipliers = np.zeros((2, len(y), len(quantiles)))
    for _ in range(steps):
        aim = target - residuals + multipliers
        intercepts = shares @ aim / len(y)
        slopes = gain * (basis @ (root * aim).astype(np.float32))
        fitted = intercepts + basis.T @ (singular[:, None] * slopes).astype(np.float32) / root
        gap = target - fitted + multipliers
        multipliers = np.clip(gap, (quantiles - 1) / step, quantiles / step)
        residuals = gap - multipliers
    slopes = scale * right.T @ slopes
    return np.vstack([mean + scale * intercepts - means @ slopes, slopes])


def _quantile_path(features: Floats, y: Floats, weights: Floats, new: Floats) -> Floats:
    quantiles, penalties = np.meshgrid(_TUNING_QUANTILES, _PENALTIES)
    fitted = fit_quantiles(
        features, y, weights, quantiles.ravel(), penalties.ravel(), _TUNING_STEPS
    )
    return (fitted[0] + new @ fitted[1:]).reshape(len(new), *quantiles.shape).swapaxes(0, 1)


def _pinball(y: Floats, predicted: Floats) -> Floats:
    errors = y[:, None] - predicted
    return (errors * (_TUNING_QUANTILES - (errors < 0))).sum(axis=1)


class QuantileRegression(KernelBaseline):
    def _fit(self, rows: WeightedRows, X: Floats, arms: int) -> None:
        tails = np.array(self.levels_) / 2
        quantiles = np.r_[tails, 1 - tails]
        self.fits_ = []
        for arm in range(arms):
            own = rows.arm == arm
            points = Points(
                X[own], rows.data.y[own], rows.weights.importance[own], rows.data.unit[own]
            )
            choice = choose_kernel(
                self.kernel, points, _PENALTIES, _quantile_path, _pinball, self.seed_
            )
            penalties = np.full(len(quantiles), choice.penalty)
            fitted = fit_quantiles(
                choice.features(points.X), points.y, points.weights, quantiles, penalties, _STEPS
            )
            self.fits_.append((choice.features, fitted))

    def _bounds(self, X: Floats, arm: int, propensity: Floats) -> Floats:
        features, fitted = self.fits_[arm]
        sides = np.split((fitted[0] + features(X) @ fitted[1:]).T, 2)
        return widen(np.stack(sides, axis=-1), 0.0)
