"""An `Evaluation` of more test rows than memory holds, summed a share of the units at a time.

Rows are judged in any chunks. A weight depends on the row's fellows, in its person or its cluster,
so they are weighed when the whole unit is at hand.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bpcore.conformal.rates import Estimate, rate_from_sums
from bpcore.data.table import Data
from bpcore.evaluation.misses import ArmResult, Evaluation, JudgedModel
from bpcore.nuisance.models import NuisanceModels, within_clusters
from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.weights import NuisancePredictions, Weights

_FACTORS = "observed", "density_ratio"


def record_type(arms: int) -> np.dtype:
    return np.dtype(
        [
            *((name, "u8") for name in ("person", "unit")),
            *((name, "i2") for name in ("arm", "group")),
            *((name, "f8") for name in ("sample_weight", *_FACTORS)),
            *((name, "f8", arms) for name in ("widths", "propensity")),
            *((name, "?", arms) for name in ("known", "missed", "flagged", "rare")),
            ("current", "?"),
        ]
    )


def records_of(judged: JudgedModel, scale: float) -> np.ndarray:
    """`scale` undoes the chunk's own scaling of its weights. The keys are the caller's to fill."""
    rows, nuisance = judged.rows, judged.rows.nuisance
    records = np.zeros(len(rows), record_type(rows.arm_count))
    records["arm"], records["sample_weight"] = rows.arm, rows.data.sample_weight * scale
    for name in (*_FACTORS, "current"):
        records[name] = 1 if (values := getattr(nuisance, name)) is None else values
    records["propensity"], records["rare"] = nuisance.propensity, nuisance.rare
    records["known"], records["missed"] = ~np.isnan(judged.outcomes), judged.missed
    records["widths"], records["flagged"] = judged.widths, rows.flagged
    return records


def pooled(
    shares: Iterable[np.ndarray],
    arms: Sequence[str],
    groups: Sequence[str],
    *,
    estimated: bool,
    nuisances: NuisanceModels,
    alike: list[float] | None = None,
) -> Evaluation:
    """Each share holds whole units. Give the arms' likeness in clusters, to move propensities."""
    sums = np.zeros((1 + len(groups), len(arms), 3, 7))
    widest = np.full(sums.shape[:2], -np.inf)
    for records in filter(len, shares):
        unit = pd.factorize(records["unit"])[0]
        weights = _weigh(records, unit, nuisances, alike)
        of_outcomes = weights.importance if estimated else weights.population
        order = records["group"].argsort(kind="stable")
        members = np.split(order, np.bincount(records["group"]).cumsum()[:-1]) if groups else []
        for place, rows in enumerate([np.arange(len(records)), *members]):
            own = records[rows]
            units = pd.factorize(unit[rows])[0]
            for arm in range(len(arms)):
                found, most = _sums(own, of_outcomes[rows], weights.population[rows], units, arm)
                sums[place, arm] += found
                widest[place, arm] = max(widest[place, arm], most)
    everyone, *each = (
        {label: _result(sums[place, arm], widest[place, arm]) for arm, label in enumerate(arms)}
        for place in range(len(sums))
    )
    return Evaluation(estimated, everyone, dict(zip(groups, each, strict=True)))


def _weigh(
    records: np.ndarray, unit: Ints, nuisances: NuisanceModels, alike: list[float] | None
) -> Weights:
    data = Data.of(
        X=np.empty((len(records), 0)),
        arm=records["arm"].astype(np.intp),
        arm_count=records["rare"].shape[1],
        y=np.where(records["known"].any(axis=1), 0.0, np.nan),
        person=pd.factorize(records["person"])[0],
        unit=unit,
        clustered=alike is not None,
        sample_weight=records["sample_weight"],
    )
    columns = {name: records[name] for name in ("propensity", "rare", "current", *_FACTORS)}
    predicted = NuisancePredictions(modelled=records["propensity"], **columns)
    return nuisances.weigh(data, within_clusters(data, predicted, alike)).weights


def _sums(
    records: np.ndarray, of_outcomes: Floats, people: Floats, unit: Ints, arm: int
) -> tuple[Floats, float]:
    """For the FCR, the FCR of the unflagged, and the widths; and the greatest finite width."""
    known, missed, flagged, widths = (
        records[name][:, arm] for name in ("known", "missed", "flagged", "widths")
    )
    weights = of_outcomes * known
    finite = np.isfinite(widths) & (people > 0)
    of_widths = [people.sum(), people @ finite, people[finite] @ widths[finite]]
    of_widths += [people @ np.isinf(widths), people @ flagged, 0, 0]
    rates = (_rate_sums(weights * counted, missed, unit) for counted in (True, ~flagged))
    return np.array([*rates, of_widths]), widths[finite].max(initial=-np.inf)


def _rate_sums(weights: Floats, missed: Bools, unit: Ints) -> list[Any]:
    held, lost = (np.bincount(unit, weights * side) for side in (~missed, missed))
    squares = [held @ held, held @ lost, lost @ lost]
    return [np.count_nonzero(weights), held.sum(), lost.sum(), weights @ weights, *squares]


def _rate(sums: Floats) -> Estimate:
    rows, held, lost, squares, held_held, held_lost, lost_lost = sums.tolist()
    if not rows:
        return Estimate(np.nan, 0.0, 1.0)
    total = held + lost
    value = lost / total
    # Each unit's weighted departure from the rate is (1 - value) * lost - value * held.
    spread = (
        (1 - value) ** 2 * lost_lost - 2 * value * (1 - value) * held_lost + value**2 * held_held
    )
    units = total**2 / (held_held + 2 * held_lost + lost_lost)
    return rate_from_sums(value, spread / total**2, units, total**2 / squares)


def _result(sums: Floats, widest: float) -> ArmResult:
    rate, unflagged = _rate(sums[0]), _rate(sums[1])
    people, finite, width, infinite, flagged = sums[2, :5].tolist()
    return ArmResult(
        fcr=rate.estimate,
        fcr_low=rate.low,
        fcr_high=rate.high,
        mean_width=width / finite if finite else np.inf,
        max_width=float(widest) if finite else np.inf,
        infinite_share=infinite / (people or 1.0),
        flagged_share=flagged / (people or 1.0),
        rows=int(sums[0, 0]),
        unflagged_fcr=unflagged.estimate,
        unflagged_fcr_low=unflagged.low,
        unflagged_fcr_high=unflagged.high,
    )
