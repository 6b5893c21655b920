"""BART-CCI and BART-gamma: Bayesian additive regression trees, sampled by stochtree."""

from typing import Any

import numpy as np

from bpcore.baselines.posterior import Moments, PosteriorBaseline
from bpcore.numerics.arrays import Floats, Ints

_TREES = 200
# On ACIC at 1,000 rows the noise variance stops falling after about 500 sweeps.
_WARM_START, _BURN_IN, _DRAWS, _THINNING = 5, 500, 100, 5
# The pilot's chain is this many times shorter. It has only to compare the arms.
_PILOT = 10


def sample_bart(X: Floats, y: Floats, noise: Floats, shorter: int, seed: int) -> Any:
    """Of each row's `noise` variance, only the proportions count."""
    from stochtree import BARTModel

    # stochtree samples the leaves' scale, in place of cross-validating bartMachine's k.
    model = BARTModel()
    model.sample(
        X,
        y,
        # stochtree 0.4 takes these as variances, though its docstring says precisions.
        observation_weights=noise / noise.mean(),
        num_gfr=_WARM_START,
        num_burnin=_BURN_IN // shorter,
        num_mcmc=_DRAWS // shorter,
        general_params={"random_seed": seed % 2**31, "keep_every": _THINNING},
        mean_forest_params={"num_trees": _TREES},
    )
    return model


class _Forests:
    """One forest for all arms, and a noise level for each: a shared level makes the noisier arm
    miss. A pilot finds the levels, by which the rows are then weighted.

    An arm whose outcome is constant is left out, as Lei and Candes (2021) leave theirs out.
    """

    def __init__(self, X: Floats, y: Floats, arm: Ints, seed: int) -> None:
        by_arm = [y[arm == a] for a in range(arm.max() + 1)]
        self.constant = {a: own[0] for a, own in enumerate(by_arm) if np.ptp(own) == 0}
        varies = ~np.isin(arm, list(self.constant))
        X, y, arm = X[varies], y[varies], arm[varies]
        self.noise = np.ones(len(by_arm))
        for shorter in (_PILOT, 1) if varies.any() else ():
            self.model = sample_bart(X, y, self.noise[arm], shorter, seed)
            squares = ((y[:, None] - self.model.y_hat_train) ** 2).mean(axis=1)
            self.noise = np.bincount(arm, squares) / np.maximum(np.bincount(arm), 1)

    def moments(self, X: Floats, arm: int) -> Moments:
        if arm in self.constant:
            # Not zero, since BART-gamma divides by the scale.
            return Moments(np.full(len(X), self.constant[arm]), np.zeros(len(X)), 1e-200)
        draws = self.model.predict(X, terms="y_hat").reshape(len(X), -1)
        return Moments(draws.mean(axis=1), draws.var(axis=1), float(self.noise[arm]))


class BartCCI(PosteriorBaseline):
    needs = ("stochtree", "bart")
    posterior = _Forests
    calibrated = False


class BartGamma(BartCCI):
    calibrated = True
