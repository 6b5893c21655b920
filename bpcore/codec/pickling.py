"""What `pickle` is given in place of fitted objects, so that a pickle outlives moved modules."""

from typing import Any

from bpcore.codec.model_file import FORMAT_VERSION, check_version
from bpcore.codec.packing import Packed, pack, unpack

_KEY = "bp_packed"


def frozen(plain: dict[str, Any], fitted: dict[str, Any]) -> dict[str, Any]:
    """An object's state, with `fitted` as JSON and arrays. A user's estimators pickle as usual."""
    estimators: list[Any] = []
    packed = pack(fitted, estimators)
    return plain | {_KEY: (FORMAT_VERSION, packed.document, packed.arrays, estimators)}


def thawed(state: dict[str, Any]) -> dict[str, Any]:
    """The attributes that `frozen` was given. The first release pickled them as they were."""
    if _KEY not in state:
        return state
    plain = dict(state)
    version, document, arrays, estimators = plain.pop(_KEY)
    check_version(version)
    return plain | unpack(Packed(document, arrays), estimators=estimators)
