"""What has moved or been renamed since a release stored it.

The first release's pickles name modules by path, and every model file names its fields.
"""

import sys
from collections.abc import Callable
from functools import wraps
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any, TypeVar

Class = TypeVar("Class", bound=type)

# Within `bpcore`: a path that those pickles name, and the path now.
MOVED = {
    "calibration": "conformal.rule",
    "features.scaling": "numerics.scaling",
    "inputs": "data",
    "inputs.encoder": "data.encoder",
    "learners.signals": "learners.location_scale",
    "learners.spread": "learners.residual_scale",
    "margins": "conformal.margins",
    "model": "fitted.model",
    "overlap": "nuisance.support",
    "profile": "diagnostics.profile",
    "propensity": "nuisance.propensity",
    "theory": "fitted.theory",
}
RENAMED_CLASSES = {"SignalModel": "LocationScaleModel", "SpreadModel": "ScaleModel"}


class _Forwarder(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        if package != "bpcore" or old not in MOVED:
            return None
        return ModuleSpec(name, self, is_package=any(one.startswith(f"{old}.") for one in MOVED))

    def exec_module(self, module: ModuleType) -> None:
        new = import_module(f"bpcore.{MOVED[module.__name__.partition('.')[2]]}")
        names = {name: value for name, value in vars(new).items() if not name.startswith("_")}
        names |= {old: names[name] for old, name in RENAMED_CLASSES.items() if name in names}
        vars(module).update(names)


def renamed_fields(**new_names: str) -> Callable[[Class], Class]:
    """Lets a stored dataclass be built, or unpickled, from fields under their old names."""

    def accept_old_names(cls: Any) -> Any:
        build = cls.__init__

        @wraps(build)
        def __init__(self: Any, *values: Any, **named: Any) -> None:
            build(self, *values, **{new_names.get(name, name): v for name, v in named.items()})

        def __setstate__(self: Any, state: dict[str, Any]) -> None:
            vars(self).update({new_names.get(name, name): v for name, v in state.items()})

        cls.__init__, cls.__setstate__ = __init__, __setstate__
        return cls

    return accept_old_names


def forward_old_paths() -> None:
    sys.meta_path.append(_Forwarder())
