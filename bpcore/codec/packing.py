"""Turn the library's frozen dataclasses into JSON and plain arrays, and back, with no pickle.

Only classes marked `@stored` are ever built. Their stored names and field names are part of the
model format: a new field needs a default, and any other change needs a new format version.
"""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Any, TypeVar

import numpy as np

from bpcore.codec.estimators import dump_estimator, load_estimator
from bpcore.errors import InputError

Stored = TypeVar("Stored", bound=type)

_CLASSES: dict[str, type] = {}
_NAMES: dict[type, str] = {}


def stored(name: str) -> Callable[[Stored], Stored]:
    """Allow a dataclass in stored files, under a name that outlives any move of its module."""

    def register(cls: Stored) -> Stored:
        _CLASSES[name] = cls
        _NAMES[cls] = name
        return cls

    return register


@dataclass(frozen=True)
class Packed:
    """A JSON document, and the arrays that it refers to by position."""

    document: str
    arrays: tuple[np.ndarray, ...]


def pack(value: Any, estimators: list[Any] | None = None) -> Packed:
    """A user's estimators go through skops, or are put aside in `estimators` if that is given."""
    arrays: list[np.ndarray] = []
    positions: dict[int, int] = {}

    def keep(array: np.ndarray) -> int:
        if array.dtype.hasobject:
            raise TypeError("An array of Python objects cannot be stored.")
        if id(array) not in positions:
            positions[id(array)] = len(arrays)
            arrays.append(array)
        return positions[id(array)]

    def encode(item: Any) -> Any:
        if isinstance(item, np.generic):
            return encode(item.item())
        if item is None or isinstance(item, bool | int | float | str):
            return item
        if isinstance(item, np.ndarray):
            return {"array": keep(item)}
        if isinstance(item, list):
            return [encode(part) for part in item]
        if isinstance(item, tuple):
            return {"tuple": [encode(part) for part in item]}
        if isinstance(item, dict):
            return {"dict": [[encode(key), encode(part)] for key, part in item.items()]}
        if type(item) in _NAMES:
            values = {field.name: encode(getattr(item, field.name)) for field in fields(item)}
            return {"class": _NAMES[type(item)], "fields": values}
        if hasattr(item, "fit") and estimators is not None:
            estimators.append(item)
            return {"aside": len(estimators) - 1}
        if hasattr(item, "fit"):
            return {"estimator": keep(np.frombuffer(dump_estimator(item), dtype=np.uint8))}
        raise TypeError(f"A {type(item).__name__} cannot be stored.")

    return Packed(json.dumps(encode(value)), tuple(arrays))


def unpack(packed: Packed, trusted: Sequence[str] = (), estimators: Sequence[Any] = ()) -> Any:
    """Rebuild a value. `trusted` names classes from outside scikit-learn that may be built."""

    def decode(item: Any) -> Any:
        if isinstance(item, list):
            return [decode(part) for part in item]
        if not isinstance(item, dict):
            return item
        if "array" in item:
            return packed.arrays[item["array"]]
        if "tuple" in item:
            return tuple(decode(part) for part in item["tuple"])
        if "dict" in item:
            return {decode(key): decode(part) for key, part in item["dict"]}
        if "aside" in item:
            return estimators[item["aside"]]
        if "estimator" in item:
            return load_estimator(packed.arrays[item["estimator"]].tobytes(), trusted)
        if item["class"] not in _CLASSES:
            raise InputError(
                f"It holds a part called {item['class']!r} that this version does not know. "
                "Upgrade bounded-outcomes."
            )
        values = {name: decode(part) for name, part in item["fields"].items()}
        return _CLASSES[item["class"]](**values)

    return decode(json.loads(packed.document))
