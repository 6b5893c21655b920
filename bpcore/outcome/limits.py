"""The values that an outcome can take, and bounds cut to them."""

from dataclasses import dataclass

import numpy as np

from bpcore.codec.packing import stored
from bpcore.data.figures import figure
from bpcore.errors import InputError
from bpcore.numerics.arrays import Bools, Floats
from bpcore.outcome.point_masses import is_point_mass
from bpcore.outcome.transform import LINEAR, Transform


@stored("scale")
@dataclass(frozen=True)
class Limits:
    """The default leaves every bound as it is."""

    low: float = -np.inf
    high: float = np.inf
    whole: bool = False
    side: str = "both"
    # The least and the greatest outcome in training.
    observed: tuple[float, float] = (-np.inf, np.inf)
    # The nearest outcomes to the point masses on the limits. A bound between the two would leave
    # the whole mass out for the sake of no value ever seen.
    inner: tuple[float, float] = (-np.inf, np.inf)
    binary: bool = False
    # Predictions, offsets and programs are on this scale. The limits are in the outcome's units.
    transform: Transform = LINEAR

    @property
    def kept_sides(self) -> Bools:
        return np.array([self.side != "upper", self.side != "lower"])

    def breakable(self, y: Floats) -> Bools:
        """(rows, 2): once cut, no lower bound is above the high limit, and likewise below."""
        return np.column_stack([y < self.high, y > self.low])

    def impossible(self, y: Floats) -> Bools:
        """Outcomes that no bounds can be sure to hold, once they are cut."""
        return (y < self.low) | (y > self.high) | (self.whole & (y != y.round()))

    def cut(self, bounds: Floats, ordered: bool = True) -> Floats:
        """Bounds, with their sides on the last axis, that hold the same possible outcomes.

        If `ordered`, a pair that holds no whole number becomes the nearest one.
        """
        lower, upper = np.moveaxis(np.clip(bounds, self.low, self.high), -1, 0)
        if self.whole:
            first, last = np.ceil(lower) + 0.0, np.floor(upper)
            empty = (first > last) & ordered
            nearest = np.round(np.where(empty, lower, 0) / 2 + np.where(empty, upper, 0) / 2)
            lower, upper = np.where(empty, nearest, first), np.where(empty, nearest, last)
        else:
            lower = np.where(lower < self.inner[0], self.low, lower)
            upper = np.where(upper > self.inner[1], self.high, upper)
        return np.stack([lower, upper], axis=-1)

    def opened(self, bounds: Floats) -> Floats:
        """With the side that was not asked for at the outcome's limit."""
        return np.where(self.kept_sides, bounds, [self.low, self.high])

    def better(self, ends: tuple[float, float]) -> int:
        """1 if this safe range makes a higher outcome the better, -1 a lower, and 0 neither."""
        low, high = self.observed if self.binary else (self.low, self.high)
        if ends[0] > high or ends[1] < low:
            return 0
        return int(ends[1] >= high) - int(ends[0] <= low)

    def bound_at(self, width: float) -> float:
        """For one side: the bound that has this width."""
        low, high = self._far_ends
        return float(high - width if self.side == "lower" else low + width)

    @property
    def _far_ends(self) -> Floats:
        far = np.array([self.low, self.high])
        return np.where(np.isinf(far), self.observed, far)

    def widths(self, bounds: Floats) -> Floats:
        """A side that was left open, and has no limit, counts as the most extreme outcome seen."""
        ends = np.where(self.kept_sides, bounds, self._far_ends)
        return np.maximum(ends[..., 1] - ends[..., 0], 0)


def find_limits(
    y: Floats, outcome_range: object, side: str, horizon: float | None = None
) -> tuple[Limits, list[str]]:
    """The limits of these outcomes, and a sentence for each thing that was inferred."""
    values, counts = np.unique(y, return_counts=True)
    least, most = float(values[0]), float(values[-1])
    binary = len(values) == 2
    massed = is_point_mass(counts)[[0, -1]] | binary
    low, high, notes = -np.inf, np.inf, []
    if isinstance(outcome_range, tuple):
        low, high = outcome_range
    elif outcome_range == "auto":
        low = least if massed[0] else 0.0 if least >= 0 else -np.inf
        high = most if massed[1] else np.inf
        if horizon is None:
            notes = _limit_notes(low, high, massed, counts[[0, -1]] / len(y))
    if horizon is not None:
        high = min(high, horizon)
    whole = bool((values == values.round()).all()) and all(
        np.isinf(end) or end == round(end) for end in (low, high)
    )
    inner = (
        float(values[1]) if least == low and massed[0] else -np.inf,
        float(values[-2]) if most == high and massed[1] else np.inf,
    )
    if whole and not binary:
        notes.append("Every outcome is a whole number, and so is every bound.")
    return Limits(low, high, whole, side, (least, most), inner, binary), notes


def check_within(y: Floats, outcome_range: object) -> None:
    if not isinstance(outcome_range, tuple):
        return
    (low, high), least, most = outcome_range, y.min(), y.max()
    if least < low or most > high:
        raise InputError(
            f"outcome_range is ({figure(low, 6)}, {figure(high, 6)}), but the outcomes run "
            f"from {figure(least, 6)} to {figure(most, 6)}. Widen the range, or correct those "
            "outcomes."
        )


def _limit_notes(low: float, high: float, massed: Bools, shares: Floats) -> list[str]:
    reasons = [
        f"no bound goes {way} {figure(end, 6)}, since "
        + (f"{share:.0%} of outcomes sit there and none is {beyond}" if mass else "no outcome does")
        for way, beyond, end, mass, share in zip(
            ("below", "above"), ("lower", "higher"), (low, high), massed, shares, strict=True
        )
        if np.isfinite(end)
    ]
    if not reasons:
        return []
    return [f"The outcome's limits: {'; '.join(reasons)}. Set outcome_range to change that."]
