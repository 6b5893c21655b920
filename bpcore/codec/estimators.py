"""Store a user's own estimator through skops, which builds only the types that it is told to."""

import importlib
from collections.abc import Sequence
from typing import Any

from bpcore.errors import InputError

# Plain data holders inside scikit-learn's models, which skops does not list by itself.
_SCIKIT_LEARN_PARTS = (
    "sklearn._loss.",
    "sklearn.calibration._",
    "sklearn.ensemble._hist_gradient_boosting.binning._BinMapper",
    "sklearn.ensemble._hist_gradient_boosting.predictor.TreePredictor",
    "sklearn.gaussian_process.kernels.",
    "sklearn.metrics._dist_metrics.",
    "sklearn.neighbors._ball_tree.BallTree",
    "sklearn.neighbors._kd_tree.KDTree",
    "sklearn.neural_network._stochastic_optimizers.",
    "sklearn.tree._tree.Tree",
    "scipy.interpolate._bsplines.BSpline",
    "numpy.dtype",
    "sklearn.utils._bunch.Bunch",
)
# What a search such as GridSearchCV or a Pipeline holds: splitters, scorers and their metrics.
# A module also holds what it imports, so only what these define themselves is trusted.
_SCIKIT_LEARN_MODULES = {
    "sklearn.compose._column_transformer",
    "sklearn.feature_selection._mutual_info",
    "sklearn.feature_selection._univariate_selection",
    "sklearn.metrics._classification",
    "sklearn.metrics._ranking",
    "sklearn.metrics._regression",
    "sklearn.metrics._scorer",
    "sklearn.model_selection._search_successive_halving",
    "sklearn.model_selection._split",
}


def dump_estimator(estimator: Any) -> bytes:
    import skops.io

    try:
        return skops.io.dumps(estimator)
    except RecursionError:
        raise InputError(
            f"The {type(estimator).__name__} holds a part that cannot be saved, such as "
            "scipy.stats.randint. Give a list of values in its place."
        ) from None


def _is_scikit_learns(name: str) -> bool:
    module, _, own_name = name.rpartition(".")
    if module not in _SCIKIT_LEARN_MODULES:
        return name.startswith(_SCIKIT_LEARN_PARTS)
    found = getattr(importlib.import_module(module), own_name, None)
    return getattr(found, "__module__", None) == module


def load_estimator(data: bytes, trusted: Sequence[str]) -> Any:
    import skops.io

    needed = skops.io.get_untrusted_types(data=data)
    foreign = [name for name in needed if name not in trusted and not _is_scikit_learns(name)]
    if foreign:
        raise InputError(
            f"It holds an estimator that would run code from {', '.join(foreign)}. "
            f"If you trust the file, load it with trusted={foreign!r}."
        )
    return skops.io.loads(data, trusted=needed)
