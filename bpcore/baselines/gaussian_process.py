"""GP-CCI and GP-gamma: an RBF Gaussian process, tuned by its marginal likelihood."""

import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

from bpcore.baselines.posterior import Moments, PosteriorBaseline
from bpcore.numerics.arrays import Floats, Ints
from bpcore.numerics.splits import at_most, generator

# The cost is cubic in the rows.
_TUNING_ROWS, _MOST_ROWS = 500, 3_000


class _Process:
    """The arms share one noise level, as in the paper."""

    def __init__(self, X: Floats, y: Floats, arm: Ints, seed: int) -> None:
        self.mean, self.scale = float(y.mean()), float(y.std()) or 1.0
        y = (y - self.mean) / self.scale
        rng = generator(seed, "gaussian process")
        few, most = (at_most(np.arange(len(y)), n, rng) for n in (_TUNING_ROWS, _MOST_ROWS))
        signal = ConstantKernel(1.0, (1e-3, 1e3)) * RBF(np.sqrt(X.shape[1]), (1e-2, 1e3))
        with warnings.catch_warnings():
            # A flat likelihood ends on a limit of its range, and that fit is as good as any.
            warnings.simplefilter("ignore", ConvergenceWarning)
            tuned = GaussianProcessRegressor(signal + WhiteKernel(0.3, (1e-5, 10)))
            kernel = tuned.fit(X[few], y[few]).kernel_
        self.noise = float(kernel.k2.noise_level)
        self.process = GaussianProcessRegressor(kernel.k1, alpha=self.noise, optimizer=None)
        self.process.fit(X[most], y[most])

    def moments(self, X: Floats, arm: int) -> Moments:
        mean, deviation = self.process.predict(X, return_std=True)
        return Moments(
            self.mean + self.scale * mean,
            (self.scale * deviation) ** 2,
            self.scale**2 * self.noise,
        )


class ProcessCCI(PosteriorBaseline):
    posterior = _Process
    calibrated = False


class ProcessGamma(ProcessCCI):
    calibrated = True
