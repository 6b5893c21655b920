"""What the date and the cluster do to the outcome, and where they cannot be told from the arm."""

import numpy as np

from bpcore.data.cohort import Cohort
from bpcore.data.context import HALF_YEAR, SEASON, date_blocks, explained, varies_within_clusters
from bpcore.data.names import quote
from bpcore.nuisance.context import ContextEffect

# By judgement: where the date explains this share of who had an arm, a change in the outcome
# could pass for that arm's effect. A stepped wedge reaches about a half, and a switch-over 0.9.
_APART = 0.7


def context_warnings(cohort: Cohort) -> list[str]:
    if not (blocks := date_blocks(cohort)):
        return []
    of_arm = np.eye(cohort.arm_count)[cohort.arm]
    treatment = np.column_stack([cohort.treatment_terms[:, -1], of_arm])
    shares = explained(np.hstack([*blocks.values()]), treatment)
    if shares.max() < _APART:
        return []
    seasons = [blocks[name] for name in (SEASON, HALF_YEAR) if name in blocks]
    seasonal = seasons and explained(np.hstack(seasons), treatment).max() > _APART
    arm = cohort.arms[-1 - int(shares[:0:-1].round(6).argmax())]
    return [
        f"The average effect may be biased: arm {quote(arm)} was given "
        f"{'in other seasons' if seasonal else 'at other dates'} than the rest, so a change in the "
        "outcome over time cannot be told from its effect. Nor can the bounds tell them apart."
    ]


def context_notes(cohort: Cohort, effect: ContextEffect | None) -> list[str]:
    notes = []
    if effect is not None and effect.slope:
        notes.append("The outcome drifts with the date. Every answer is for the latest date.")
    if effect is not None and effect.season.any():
        column = (cohort.timeline and cohort.timeline.column) or ""
        moved = (
            f" New rows that give their date as {quote(column)} have them moved to its season. "
            "Their spread is still the whole year's, and the FCR is an average over the year."
        )
        said = "The outcome follows the season. Answers are averaged over the year."
        notes.append(said + moved if column else said)
    if effect is not None and effect.habits.any():
        notes.append(
            "Clusters that treat differently also fare differently, whatever a person's own "
            "treatment. So treatments are compared within clusters."
        )
    if cohort.clustered and not cohort.randomised and not varies_within_clusters(cohort).any():
        notes.append(
            "The treatment hardly varies within a cluster, so the rows cannot tell its effect from "
            "the place's. This assumes that clusters were assigned as if at random."
        )
    return notes
