"""How well each arm's rows stand in for everyone, and which new rows they do not speak for."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from bpcore.codec.packing import stored
from bpcore.conformal.rule import effective_rows
from bpcore.inputs.cohort import Cohort
from bpcore.inputs.names import quote
from bpcore.numerics.arrays import Bools, Floats
from bpcore.numerics.scaling import Scaler
from bpcore.weights.rows import Rows
from bpcore.weights.weighting import FIT, Weighting

_RARE = 0.05
# How far past its own arm's range a row may lie, as a share of the whole training range.
_REACH = 0.1
_POOR_OVERLAP_SHARE = 0.05
_POOR_BALANCE = 0.25

Records = tuple[dict[str, Any], ...]


@stored("support")
@dataclass(frozen=True)
class Support:
    # For each arm, the propensity below which people almost never receive it.
    rare_below: Floats
    # (arms, features).
    lowest: Floats
    highest: Floats

    @classmethod
    def fit(cls, cohort: Cohort, rows: Rows) -> "Support":
        by_arm = [rows.X[rows.arm == arm] for arm in range(len(cohort.arms))]
        lowest = np.array([X.min(axis=0) for X in by_arm])
        highest = np.array([X.max(axis=0) for X in by_arm])
        floor, ceiling = cohort.X.min(axis=0), cohort.X.max(axis=0)
        reach = _REACH * (ceiling - floor)
        shares = np.bincount(cohort.arm) / len(cohort.arm)
        return cls(
            np.minimum(_RARE, shares / 5),
            np.maximum(lowest - reach, floor),
            np.minimum(highest + reach, ceiling),
        )

    def rare(self, propensity: Floats) -> Bools:
        return propensity < self.rare_below

    def outside(self, X: Floats) -> Bools:
        """(rows, arms). An indicator is outside where no row of the arm had that category."""
        ranges = zip(self.lowest, self.highest, strict=True)
        return np.column_stack([((low > X) | (high < X)).any(axis=1) for low, high in ranges])


def balance(cohort: Cohort, rows: Rows) -> Records:
    """Each arm's mean minus everyone's, in standard deviations, before and after weighting."""
    everyone = Scaler.fit(cohort.X[:: len(cohort.y) // 100_000 + 1])
    records = []
    for arm, label in enumerate(cohort.arms):
        own = rows.arm == arm
        before = everyone(rows.X[own].mean(axis=0))
        after = everyone(np.average(rows.X[own], axis=0, weights=rows.weight[own]))
        records += [
            {"arm": label, "covariate": name, "before": float(plain), "after": float(weighted)}
            for name, plain, weighted in zip(
                cohort.encoder.feature_names, before, after, strict=True
            )
        ]
    return tuple(records)


def overlap(
    cohort: Cohort, rows: Rows, weighting: Weighting, support: Support, balanced: Records
) -> Records:
    clipped = weighting.clipped(cohort) & (weighting.role == FIT)
    rare = support.rare(weighting.propensity).mean(axis=0)
    return tuple(
        {
            "arm": label,
            "rows": int((rows.arm == arm).sum()),
            "effective_rows": effective_rows(
                rows.weight[rows.arm == arm], rows.person[rows.arm == arm]
            ),
            "clipped": int(clipped[cohort.arm == arm].sum()),
            "lowest_propensity": float(weighting.propensity[:, arm].min()),
            "rare_share": float(rare[arm]),
            "worst_imbalance": max(abs(r["after"]) for r in balanced if r["arm"] == label),
        }
        for arm, label in enumerate(cohort.arms)
    )


def overlap_warnings(records: Records, coupled: bool) -> list[str]:
    found = []
    for record in records:
        arm = quote(record["arm"])
        if record["rare_share"] > _POOR_OVERLAP_SHARE:
            found.append(
                f"Overlap is poor: {record['rare_share']:.0%} of people are of a kind that almost "
                f"never received arm {arm}. Their bounds for it are extrapolated and flagged, and "
                "may miss more often than required."
            )
            if coupled:
                found.append(
                    f"The coupled program (BP-C) narrows the bounds of arm {arm} even where "
                    "overlap is poor and no outcome holds them open. Prefer the decoupled one."
                )
        if record["clipped"]:
            found.append(
                f"The weights of {record['clipped']:,} of the {record['rows']:,} rows in arm {arm} "
                "were clipped, so people like them count for less than their share."
            )
        # Chance alone leaves a few standard errors of imbalance.
        if record["worst_imbalance"] > _POOR_BALANCE + 3 / np.sqrt(record["effective_rows"]):
            found.append(
                f"After weighting, arm {arm} still differs from everyone by "
                f"{record['worst_imbalance']:.2f} standard deviations on one covariate."
            )
    return found
