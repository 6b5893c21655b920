"""How well each arm's rows stand in for everyone."""

from typing import Any

import numpy as np

from bpcore.data.cohort import Cohort
from bpcore.data.names import quote
from bpcore.data.splits import FIT
from bpcore.nuisance.weighting import Weighting
from bpcore.numerics.scaling import Scaler
from bpcore.weights import WeightedRows

# A customary limit on imbalance.
_POOR_BALANCE = 0.25

Records = tuple[dict[str, Any], ...]


def balance(everyone: WeightedRows[Cohort], rows: WeightedRows) -> Records:
    """Each arm's mean less the population's, in standard deviations, before and after weighting."""
    cohort = everyone.data
    some = slice(None, None, len(cohort.y) // 100_000 + 1)
    # In everyone's standard deviations, since a narrower population may not vary on a covariate.
    mean = np.average(cohort.X[some], axis=0, weights=everyone.weights.population[some])
    standardised = Scaler(mean, Scaler.fit(cohort.X[some]).scale)
    records = []
    for arm, label in enumerate(cohort.arms):
        own = rows.arm == arm
        before = standardised(rows.data.X[own].mean(axis=0))
        after = standardised(
            np.average(rows.data.X[own], axis=0, weights=rows.weights.importance[own])
        )
        records += [
            {"arm": label, "covariate": name, "before": float(plain), "after": float(weighted)}
            for name, plain, weighted in zip(
                cohort.encoder.feature_names, before, after, strict=True
            )
        ]
    return tuple(records)


def overlap(weighting: Weighting, rows: WeightedRows, balanced: Records) -> Records:
    everyone, cohort = weighting.rows, weighting.rows.data
    clipped = weighting.clipped & (weighting.role == FIT)
    rare, flagged = everyone.share(everyone.nuisance.rare), everyone.share(everyone.flagged)
    return tuple(
        {
            "arm": label,
            "rows": int((rows.arm == arm).sum()),
            "effective_rows": rows.of_arm(arm).effective_rows,
            "clipped": int(clipped[cohort.arm == arm].sum()),
            "lowest_propensity": float(everyone.nuisance.among_kept[:, arm].min()),
            "rare_share": float(rare[arm]),
            "flagged_share": float(flagged[arm]),
            "missing_share": float(1 - cohort.recorded[cohort.arm == arm].mean()),
            "worst_imbalance": max(abs(r["after"]) for r in balanced if r["arm"] == label),
        }
        for arm, label in enumerate(cohort.arms)
    )


def overlap_warnings(records: Records, fcr: float, coupled: bool, way_out: str) -> list[str]:
    """`way_out` names a population for which overlap is good, if there is one."""
    found = []
    for record in records:
        arm = quote(record["arm"])
        if record["flagged_share"] > fcr:
            lack = (
                "almost never received"
                if record["rare_share"]
                else "were almost never followed up in"
            )
            if 0 < record["rare_share"] < record["flagged_share"]:
                lack = "almost never received, or were almost never followed up in,"
            found.append(
                f"Overlap is poor: {record['flagged_share']:.1%} of people are of a kind that "
                f"{lack} arm {arm}. Their bounds for it are extrapolated and flagged, and the "
                "required FCR is targeted only for the unflagged. The average effect is "
                f"extrapolated to them too.{way_out if record['rare_share'] else ''}"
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
                f"After weighting, arm {arm} still differs from the population by "
                f"{record['worst_imbalance']:.2f} standard deviations on one covariate."
            )
    return found
