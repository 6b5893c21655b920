"""What the propensity stage hands on. Later stages read it, and never fit any of it again."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bpcore.codec.packing import stored
from bpcore.data.cohort import Cohort
from bpcore.data.splits import CALIBRATION, FIT, PROPENSITY, Splits
from bpcore.nuisance.models import NuisanceModels
from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.outcome.transform import LINEAR, Transform
from bpcore.weights import NuisancePredictions, Population, WeightedRows

# The first three are the splits' own. A row that would have been fitted on is "unseen" if it has
# no outcome, and "earlier" if it came before a change.
ROLES = ("fit", "propensity", "calibration", "spare", "unseen", "earlier")
SPARE, UNSEEN, EARLIER = range(3, len(ROLES))


@stored("earlier_rows")
@dataclass(frozen=True)
class Earlier:
    """The rows from before a change. They have no weight, and only train the outcome model."""

    data: Cohort
    splits: Splits
    # The change, in words.
    told: str


@stored("shared_fit")
@dataclass(frozen=True)
class SharedFit:
    """What owes nothing to the outcome's values, and so serves any other outcome of these rows."""

    position: Ints
    splits: Splits
    # The model of the treatment, with its predictions. None where a change left it fewer rows.
    assignment: tuple[NuisanceModels, NuisancePredictions] | None


@stored("weighting")
@dataclass(frozen=True)
class Weighting:
    # After a change, only the rows since.
    rows: WeightedRows[Cohort]
    splits: Splits
    # What each row is used for, which is never more than its split allows.
    role: Ints
    models: NuisanceModels
    # With a target: which of its people the rows can speak for.
    reached: Bools | None = None
    earlier: Earlier | None = None
    # The scale of the outcome's model, which the offsets are on too.
    transform: Transform = LINEAR
    scale_notes: tuple[str, ...] = ()
    shared: SharedFit | None = None

    @classmethod
    def of(
        cls,
        data: Cohort,
        splits: Splits,
        role: Ints,
        models: NuisanceModels,
        predicted: NuisancePredictions,
        reached: Bools | None,
    ) -> "Weighting":
        """Calibration rows are never clipped, as their guarantee needs."""
        rows = models.weigh(data, predicted, unclipped=role == CALIBRATION)
        return cls(rows, splits, role, models, reached)

    @property
    def cohort(self) -> Cohort:
        """All the rows that it was given, with any from before a change."""
        if self.earlier is None:
            return self.rows.data
        both = self.rows.data.followed_by([self.earlier.data])
        return both.take(np.argsort(both.position))

    def for_population(self, population: Population) -> "Weighting":
        models, rows = replace(self.models, population=population), self.rows
        weighed = self.of(rows.data, self.splits, self.role, models, rows.nuisance, self.reached)
        return replace(weighed, transform=self.transform)

    def fitting_only(self, rows: Ints) -> "Weighting":
        """The same weights, with only `rows` left to fit on."""
        role = np.where(self.role == PROPENSITY, PROPENSITY, SPARE)
        role[rows] = FIT
        return replace(self, role=role)

    def in_role(self, role: int) -> Ints:
        return np.flatnonzero(self.role == role)

    def unflagged_only(self, fcr: float) -> Bools:
        """For each arm, whether so many are flagged that the FCR can hold only for the others."""
        return self.rows.share(self.rows.flagged) > fcr

    def select(self, rows: Ints, fcr: float) -> WeightedRows[Cohort]:
        return self.rows.take(rows).covering(self.unflagged_only(fcr))

    @property
    def clipped(self) -> Bools:
        rows = self.rows
        unclipped = self.models.weigh(rows.data, rows.nuisance, unclipped=True)
        return unclipped.weights.importance > rows.weights.importance

    def table(self) -> pd.DataFrame:
        """Weights sum to one in each arm and role that has any."""
        rows, observed = self.rows, self.rows.nuisance.observed
        cell = self.role * rows.arm_count + rows.arm
        totals = np.bincount(cell, rows.weights.importance)[cell]
        table = _table(rows.data, self.role, rows.nuisance.among_kept).assign(
            weight=rows.weights.importance / np.where(totals > 0, totals, 1),
            clipped=self.clipped,
            seen_chance=1.0 if observed is None else observed,
        )
        if self.earlier is None:
            return table
        data = self.earlier.data
        today = self.models.predict(data.X, data.known_propensity).among_kept
        before = _table(data, np.full(len(data), EARLIER), today)
        before = before.assign(weight=0.0, clipped=False, seen_chance=np.nan)
        return pd.concat([table, before]).sort_values("position", ignore_index=True)


def _table(data: Cohort, role: Ints, propensity: Floats) -> pd.DataFrame:
    by_arm = {f"propensity_{arm}": propensity[:, k] for k, arm in enumerate(data.arms)}
    roles = pd.Categorical.from_codes(role, pd.Index(ROLES))
    return pd.DataFrame({"position": data.position, "role": roles} | by_arm)
