"""The scale on which an outcome is modelled: its own, or that of its logarithm."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bpcore.codec.packing import stored
from bpcore.numerics.arrays import Floats

# Stands for a value that has no logarithm, and so lies below every bound.
_TINY = 1e-300


@stored("transform")
@dataclass(frozen=True)
class Transform:
    """It rises strictly, so a bound, a quantile or a chance means the same on either scale."""

    # The model is of log(y + shift), or with None of y itself.
    shift: float | None = None

    @property
    def is_log(self) -> bool:
        return self.shift is not None

    @property
    def name(self) -> str:
        return "log" if self.is_log else "linear"

    def __call__(self, y: Any) -> Floats:
        return y if self.shift is None else np.log(np.maximum(np.add(y, self.shift), _TINY))

    def inverse(self, modelled: Any) -> Floats:
        with np.errstate(over="ignore"):
            return modelled if self.shift is None else np.exp(modelled) - self.shift

    def slope(self, y: Floats) -> Floats:
        """The outcome's units that one modelled unit spans, at these outcomes."""
        return np.ones_like(y) if self.shift is None else np.maximum(y + self.shift, _TINY)


LINEAR = Transform()
