"""Several outcomes of the same rows: which rows have them all, and how they go together."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
import scipy
from scipy.special import ndtr

from bpcore.codec.packing import stored
from bpcore.effects.forecast import Everyone, HeldOut
from bpcore.learners.location_scale import OutcomePredictions
from bpcore.numerics.arrays import Floats, Ints
from bpcore.numerics.columns import Columns
from bpcore.numerics.copula import fit_correlation
from bpcore.outcome.model import Distribution, as_if_new
from bpcore.outcome.transform import LINEAR
from bpcore.weights import WeightedRows

# Limits on the model's size and the fit's time.
_ROWS = 5_000
# The shares at which an outcome is placed in its own distribution. The tails need the most.
_LEVELS = ndtr(np.linspace(-3.3, 3.3, 133))
# Spreads the rows' positions evenly over 0 to 1, so that every outcome keeps the same rows.
_GOLDEN = (5**0.5 - 1) / 2


@stored("out_of_fold_rows")
@dataclass(frozen=True)
class OutOfFold(Columns):
    """Rows, whether or not their outcome was seen, and predictions that never learnt from them."""

    rows: WeightedRows
    predicted: OutcomePredictions

    @classmethod
    def of(cls, everyone: Everyone) -> "OutOfFold":
        rows = everyone.rows
        kept = np.sort(np.argsort(rows.data.position * _GOLDEN % 1)[:_ROWS])
        rows, predicted = rows.take(kept), everyone.as_received.take(kept)
        return cls(rows, as_if_new(everyone.model, rows, predicted))

    def shares(self, distribution: Distribution) -> Floats:
        """(rows, 2): how much of each row's own distribution lies below its outcome, and up to it.
        For a censored time, from there to the top."""
        data, edges = self.rows.data, np.r_[0, _LEVELS, 1]
        shares = np.empty((len(data), 2))
        for arm in range(data.arm_count):
            own = data.arm == arm
            values = distribution.quantiles(self.predicted.take(own), arm, _LEVELS)
            y = data.last_known[own, None]
            shares[own] = edges[np.c_[(values < y).sum(axis=1), (values <= y).sum(axis=1) + 1]]
        shares[data.censored, 1] = 1
        return shares


def common_rows(positions: Sequence[Ints]) -> list[Ints]:
    """For each outcome, where its rising positions hold those that all of them have."""
    common = reduce(np.intersect1d, positions)
    return [one.searchsorted(common) for one in positions]


def own_weights(outcomes: Sequence[WeightedRows]) -> tuple[Floats, Floats]:
    """Both are (rows, outcomes): the importance weight, and the probability of being observed."""
    ones = np.ones(len(outcomes[0]))
    observed = [ones if (seen := one.nuisance.observed) is None else seen for one in outcomes]
    return np.column_stack([one.weights.importance for one in outcomes]), np.column_stack(observed)


def complete_weights(own: Floats, observed: Floats) -> Floats:
    """The importance weight of the rows in which every outcome was seen, and 0 for the others.

    The chance of that lies between the least of the outcomes' own, as when people drop out, and
    their product. It is put where the weights add up as each outcome's own do.
    """
    complete = np.asarray((own > 0).all(axis=1))
    observed = np.where(complete[:, None], observed, 1)
    least, further = own.max(axis=1) * complete, observed.min(axis=1) / observed.prod(axis=1)

    def excess(power: float) -> float:
        return float(least @ further**power - own.sum(axis=0).mean())

    power = (
        0.0 if excess(0) >= 0 else 1.0 if excess(1) <= 0 else scipy.optimize.brentq(excess, 0, 1)
    )
    return least * further**power


@stored("dependence")
@dataclass(frozen=True)
class Dependence:
    # (arms, outcomes, outcomes): of the Gaussian copula.
    correlation: Floats
    # For each outcome, the same rows, with a weight of 0 where it was not seen.
    held_out: tuple[HeldOut, ...]
    # (rows, outcomes): the probability of being observed.
    observed: Floats
    # As `correlation`: the rows that had both outcomes.
    pairs: Floats

    @classmethod
    def fit(
        cls, outcomes: Sequence[OutOfFold], distributions: Sequence[Distribution]
    ) -> "Dependence":
        places = common_rows([one.rows.data.position for one in outcomes])  # type: ignore[attr-defined]
        outcomes = [one.take(rows) for one, rows in zip(outcomes, places, strict=True)]
        first = outcomes[0].rows
        shares = np.stack(list(map(OutOfFold.shares, outcomes, distributions)), axis=1)
        recorded = np.column_stack([one.rows.weights.recorded for one in outcomes])
        by_arm = [first.arm == arm for arm in range(first.arm_count)]
        pairs = np.array([(has := 1.0 * (recorded[own] > 0)).T @ has for own in by_arm])
        correlation = np.array([fit_correlation(shares[own], recorded[own]) for own in by_arm])

        held_out = []
        for one in outcomes:
            data = replace(one.rows.data, y=np.nan_to_num(one.rows.data.y))
            rows = replace(one.rows, data=data)
            # How alike a unit's rows are is told from those that were seen.
            seen = one.take(one.rows.data.seen)
            alike = (
                HeldOut.of(seen.rows, seen.predicted, LINEAR).correlation if len(seen.rows) else 1.0
            )
            held_out.append(replace(HeldOut.of(rows, one.predicted, LINEAR), correlation=alike))
        return cls(
            correlation, tuple(held_out), own_weights([one.rows for one in outcomes])[1], pairs
        )
