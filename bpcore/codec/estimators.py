"""Store a user's own estimator through skops, which builds only the types that it is told to."""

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
)


def dump_estimator(estimator: Any) -> bytes:
    import skops.io

    return skops.io.dumps(estimator)


def load_estimator(data: bytes, trusted: Sequence[str]) -> Any:
    import skops.io

    needed = skops.io.get_untrusted_types(data=data)
    foreign = [
        name for name in needed if name not in trusted and not name.startswith(_SCIKIT_LEARN_PARTS)
    ]
    if foreign:
        raise InputError(
            f"It holds an estimator that would run code from {', '.join(foreign)}. "
            f"If you trust the file, load it with trusted={foreign!r}."
        )
    return skops.io.loads(data, trusted=needed)
