"""BART-CCI and BART-gamma: Bayesian additive regression trees, sampled by stochtree."""

from bpcore.baselines.posterior import Moments, PosteriorBaseline
from bpcore.numerics.arrays import Floats

_TREES = 200
# On ACIC at 1,000 rows the noise variance stops falling after about 500 sweeps.
_WARM_START, _BURN_IN, _DRAWS, _THINNING = 5, 500, 100, 5


class _Forests:
    def __init__(self, X: Floats, y: Floats, seed: int) -> None:
        from stochtree import BARTModel

        # stochtree samples the leaves' scale, in place of cross-validating bartMachine's k.
        self.model = BARTModel()
        self.model.sample(
            X,
            y,
            num_gfr=_WARM_START,
            num_burnin=_BURN_IN,
            num_mcmc=_DRAWS,
            general_params={"random_seed": seed % 2**31, "keep_every": _THINNING},
            mean_forest_params={"num_trees": _TREES},
        )

    def moments(self, X: Floats) -> Moments:
        draws = self.model.predict(X, terms="y_hat").reshape(len(X), -1)
        noise = float(self.model.global_var_samples.mean())
        return Moments(draws.mean(axis=1), draws.var(axis=1), noise)


class BartCCI(PosteriorBaseline):
    needs = ("stochtree", "bart")
    posterior = _Forests
    calibrated = False


class BartGamma(BartCCI):
    calibrated = True
