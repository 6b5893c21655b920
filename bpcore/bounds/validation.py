"""The validation stage: give each candidate its margin, and choose one for each arm."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bpcore.bounds.search import Search, Trial
from bpcore.bounds.selection import as_answered, ranked_loss, score
from bpcore.codec.packing import stored
from bpcore.conformal.margins import PAPER_MARGINS, Calibrator
from bpcore.conformal.rates import new_person_share
from bpcore.conformal.rule import outside
from bpcore.data.names import quote
from bpcore.diagnostics.overlap import Records
from bpcore.diagnostics.sufficiency import evidence_of, requirement
from bpcore.numerics.cores import for_each
from bpcore.numerics.threads import one_thread
from bpcore.weights import WeightedRows

_FIGURES = ("fcr", "mean_width", "max_width", "loss", "margin", "fcr_no_margin", "width_no_margin")


@stored("validation")
@dataclass(frozen=True)
class Validation:
    records: Records
    # For each arm, the name of its candidate. Empty after a refusal.
    chosen: tuple[str, ...]
    refusal: str | None

    def table(self) -> pd.DataFrame:
        """Out-of-fold figures, a row for each candidate and arm."""
        return pd.DataFrame(list(self.records))


def _judge(search: Search, arm: int, own: WeightedRows, trial: Trial) -> dict[str, Any]:
    scored = score(search, trial, arm)
    settings, noise = search.settings, search.spaces[trial.candidate.family].noise[arm]
    as_in_paper = settings.calibration == "paper"
    method = "paper" if as_in_paper else "cross"
    calibrator = Calibrator(method, noise, 1.0, scored.correlation, own.data.clustered)
    evidence = evidence_of(search.rows, arm, scored.scores, settings.fcr)
    margin = float(calibrator.rule(evidence, requirement(settings))(evidence.typical))
    # With "split" the reserved rows set the margin, and these only rank the candidates.
    passed = np.isfinite(margin) or settings.calibration == "split"
    if np.isinf(margin):
        margin = noise * PAPER_MARGINS[-1] if as_in_paper else scored.scores.max()
    design, rows = search.spaces[trial.candidate.family].designs[arm], search.rows.arm == arm
    bounds = design.as_modelled(trial.held_out(search, arm))[rows]
    steps = np.outer(design.scale[rows], scored.sides)
    answered = (as_answered(bounds, m * steps, scored.limits) for m in (margin, 0))
    fcr, fcr_no_margin = (
        np.average(outside(own.data.y, one), weights=own.weights.importance) for one in answered
    )
    if as_in_paper:
        fcr += (1 - fcr) * new_person_share(own.effective_rows)
    widths = scored.answered_widths(margin)
    figures = (
        fcr,
        scored.width_weights @ widths,
        widths.max(),
        ranked_loss(search, trial, own, scored, margin),
        margin * scored.width_weights @ scored.outcome_units,
        fcr_no_margin,
        scored.width_weights @ scored.answered_widths(0.0),
    )
    return dict(zip(_FIGURES, map(float, figures), strict=True)) | {"passed": bool(passed)}


@one_thread()
def validate(search: Search, trials: Sequence[Trial]) -> Validation:
    settings = search.settings
    solved = [trial for trial in trials if trial.failure is None]
    judged: dict[tuple[str, int], dict[str, Any]] = {}
    for arm in search.arms:
        figures = for_each(partial(_judge, search, arm, search.rows.of_arm(arm)), solved)
        judged |= {(t.candidate.name, arm): one for t, one in zip(solved, figures, strict=True)}

    chosen, names = [], [trial.candidate.name for trial in solved]
    for arm in search.arms:
        # A program that holds every arm is chosen as a whole.
        together = search.arms if settings.joint else [arm]
        losses = {
            name: sum(judged[name, a]["loss"] for a in together)
            for name in names
            if all(judged[name, a]["passed"] for a in together)
        }
        chosen.append(_first_best(losses))
    records = tuple(
        {"candidate": trial.candidate.name, "arm": label, **trial.candidate.params()}
        | judged.get(
            (trial.candidate.name, arm), dict.fromkeys(_FIGURES, np.nan) | {"passed": False}
        )
        | {"chosen": all(chosen) and chosen[arm] == trial.candidate.name, "failure": trial.failure}
        for trial in trials
        for arm, label in enumerate(search.profile.arms)
    )
    if all(chosen):
        return Validation(records, tuple(chosen), None)
    return Validation(records, (), _refusal(search, records, chosen))


def _first_best(losses: dict[str, float]) -> str:
    """The earliest of those that tie to within the solver's precision; "" if there are none."""
    best = min(losses.values(), default=0.0)
    return next((name for name, loss in losses.items() if loss <= best + 1e-6 * abs(best)), "")


def _refusal(search: Search, records: Records, chosen: list[str]) -> str:
    if all(record["failure"] for record in records):
        return f"No candidate could be solved. The first failure: {records[0]['failure']}"
    reached = ", ".join(
        f"{min(r['fcr'] for r in records if r['arm'] == label and not r['failure']):.3g} "
        f"in arm {quote(label)}"
        for label, name in zip(search.profile.arms, chosen, strict=True)
        if not name
    )
    if search.rows.data.clustered:
        return (
            f"There are too few clusters for a required FCR of {search.settings.fcr:g}, since "
            "people in one cluster are much alike. What would help: more clusters, or a higher FCR."
        )
    hidden = " before allowing for hidden confounding" * (search.settings.hidden_confounding > 1)
    return (
        f"No candidate meets the required FCR of {search.settings.fcr:g}. The best FCR reached"
        f"{hidden} is {reached}. What would help: calibration 'cross', whose margin is not tied to "
        "a grid; kernel 'auto'; a higher FCR; or more rows."
    )
