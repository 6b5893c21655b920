"""Lower and upper bounds on potential outcomes. Only the names in `__all__` are public."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bpcore.errors import BoundsWarning, FCRNotMetError, InputError, SolverError
from bpcore.moved import forward_old_paths

if TYPE_CHECKING:
    from bpcore.estimator import PotentialOutcomeBounds
    from bpcore.joint.estimator import JointBounds
    from bpcore.regressor import BoundRegressor
    from bpcore.tuning.adapter import BoundsEstimator

__all__ = [
    "BoundRegressor",
    "BoundsEstimator",
    "BoundsWarning",
    "FCRNotMetError",
    "InputError",
    "JointBounds",
    "PotentialOutcomeBounds",
    "SolverError",
]

forward_old_paths()

# Imported on first use: scikit-learn takes a second, which `bp --help` should not wait for.
_HOMES = {
    "BoundsEstimator": "bpcore.tuning.adapter",
    "JointBounds": "bpcore.joint.estimator",
    "BoundRegressor": "bpcore.regressor",
    "PotentialOutcomeBounds": "bpcore.estimator",
}


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(_HOMES[name]), name)
    raise AttributeError(f"module 'bpcore' has no attribute {name!r}")
