"""Turn each arm's chosen candidate into a calibrated model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bpcore.bounds.averaging import FoldPredictions, fold_predictions, gain_of_averaging
from bpcore.bounds.most_missed import missed_warnings, most_missed
from bpcore.bounds.search import Search, Trial, solve_candidate
from bpcore.bounds.selection import Scored, allowing_for_choice, as_answered, row_scores, score
from bpcore.bounds.validation import Validation
from bpcore.conformal.margins import Calibrator, Margins
from bpcore.conformal.rates import miss_rate
from bpcore.conformal.rule import Evidence, outside, overshoots
from bpcore.data.cohort import Cohort
from bpcore.data.names import quote
from bpcore.diagnostics.profile import dominant_mass_warnings
from bpcore.diagnostics.sufficiency import evidence_of, requirement, usual_weight
from bpcore.errors import FCRNotMetError, SolverError
from bpcore.features.bases import linear_bounds
from bpcore.fitted.model import ArmModel, Model, PointMass, row_margins
from bpcore.fitted.theory import TheoremTerms
from bpcore.numerics.arrays import Bools, Floats
from bpcore.numerics.threads import one_thread
from bpcore.outcome.point_masses import dominant_mass
from bpcore.weights import WeightedRows


@dataclass(frozen=True)
class Calibrated:
    """One arm's margins, and which of the rows that set them are missed."""

    scored: Scored
    held: WeightedRows[Cohort]
    evidence: Evidence
    calibrator: Calibrator
    margins: Margins
    point_mass: PointMass | None
    missed: Bools


def _final_coefficients(search: Search, trial: Trial) -> Floats:
    """For every arm. The paper solves again on all rows. Otherwise the folds' bounds are averaged,
    which keeps the model close to those whose scores set the margin."""
    if search.settings.calibration == "paper":
        trial = solve_candidate(search, trial.candidate, [np.arange(len(search.fold))])
    if trial.coefficients is None:
        raise SolverError(f"The chosen candidate could not be solved on all rows: {trial.failure}")
    return trial.coefficients.mean(axis=0)


def chosen_programs(
    search: Search, trials: Sequence[Trial], validation: Validation
) -> list[tuple[Trial, Floats]]:
    """For each arm, its candidate and coefficients."""
    if validation.refusal is not None:
        unsolved = all(trial.failure for trial in trials)
        raise (SolverError if unsolved else FCRNotMetError)(validation.refusal)
    by_name = {trial.candidate.name: trial for trial in trials}
    final = {
        name: _final_coefficients(search, by_name[name])
        for name in dict.fromkeys(validation.chosen)
    }
    return [(by_name[name], final[name][arm]) for arm, name in enumerate(validation.chosen)]


def calibrate(
    search: Search,
    arm: int,
    trial: Trial,
    coefficients: Floats,
    folds: FoldPredictions | None = None,
) -> Calibrated:
    settings, space = search.settings, search.spaces[trial.candidate.family]
    scored = score(search, trial, arm)
    calibration = search.reserved[0] if search.reserved else search.rows
    own, limits = calibration.arm == arm, search.profile.limits
    design = space.designs[arm]
    if search.reserved is None:
        bounds = trial.held_out(search, arm)
    else:
        _, predicted, moves = search.reserved
        design = space.basis.design(calibration.data.X, predicted, arm).moved(moves[:, arm])
        bounds = linear_bounds(design.features, coefficients)
    held = calibration.take(own)
    y, group, covered = held.data.y, held.data.group, held.covered[:, arm]
    overshoot = overshoots(bounds[own], design.residual(limits.transform(calibration.data.y))[own])
    scores = row_scores(overshoot, y, scored.sides, limits)
    evidence = evidence_of(calibration, arm, scores, settings.fcr)
    members = [np.flatnonzero(group == index) for index in range(len(held.data.group_labels))]

    def margins_of(calibrator: Calibrator, outcome: Floats, effect: Floats) -> Margins:
        required, groups = requirement(settings), members if settings.calibrate_groups else []
        return Margins(
            calibrator.rules(replace(evidence, scores=outcome), required, groups, covered),
            calibrator.rules(replace(evidence, scores=effect), required.halved(), groups, covered),
        )

    # An effect needs both sides of each arm, whichever side was asked for.
    both_sides = row_scores(overshoot, y, scored.sides, replace(limits, side="both"))
    discount = allowing_for_choice(search, trial, held, scored)
    calibrator = Calibrator(
        settings.calibration, space.noise[arm], discount, scored.correlation, held.data.clustered
    )
    margins = margins_of(calibrator, scores, both_sides)
    # Before the gain, these rows are missed about as often as new people are after it.
    moves = row_margins(margins.outcome, group, evidence.weights) * design.scale[own]
    unmoved = design.as_modelled(bounds)[own]
    missed = outside(y, as_answered(unmoved, np.outer(moves, scored.sides), limits))
    if (gain := gain_of_averaging(search, trial, arm, scored, folds)) > 1:
        margins = margins_of(replace(calibrator, discount=discount * gain), scores, both_sides)
    mass, fitted = None, search.rows.arm == arm
    training = search.rows.take(fitted)
    if (
        value := dominant_mass(training.data.y, training.weights.importance, settings.fcr)
    ) is not None:
        elsewhere = 1.0 * (y != value)
        as_missed = margins_of(replace(calibrator, noise=1.0, discount=1.0), elsewhere, elsewhere)
        mass = PointMass(value, as_missed)
        missed = np.where(
            mass.holds(as_missed.outcome, group, held.weights.importance), y != value, missed
        )
    return Calibrated(scored, held, evidence, calibrator, margins, mass, missed)


def _finish_arm(
    search: Search, arm: int, trial: Trial, coefficients: Floats, folds: FoldPredictions | None
) -> tuple[ArmModel, list[dict[str, Any]]]:
    settings, space = search.settings, search.spaces[trial.candidate.family]
    found = calibrate(search, arm, trial, coefficients, folds)
    held, margins, missed, sides = found.held, found.margins, found.missed, found.scored.sides
    calibration = search.reserved[0] if search.reserved else search.rows
    design, fitted, covered = space.designs[arm], search.rows.arm == arm, held.covered[:, arm]
    features = design.features[fitted]
    theorem = TheoremTerms.measure(
        features,
        coefficients,
        overshoots(linear_bounds(features, coefficients), design.residual(search.y)[fitted]),
        search.rows.weights.importance[fitted],
        sides * margins.outcome[0](usual_weight(calibration, arm, settings)),
    )
    records = []
    for index, label in enumerate(search.profile.group_labels):
        rows = np.flatnonzero(held.data.group == index)
        guaranteed = rows[covered[rows]]
        rate = miss_rate(
            missed[guaranteed], held.weights.importance[guaranteed], held.data.unit[guaranteed]
        )
        records.append(
            {
                "group": label,
                "arm": search.profile.arms[arm],
                "rows": len(rows),
                "fcr": rate.estimate,
                "fcr_low": rate.low,
                "fcr_high": rate.high,
                "bounded": _is_bounded(margins, index),
            }
        )
    kind = most_missed(held.take(covered), missed[covered], settings)
    return ArmModel(
        space.basis, coefficients, sides, margins, theorem, found.point_mass, kind
    ), records


def _is_bounded(margins: Margins, group: int) -> bool:
    rule = margins.outcome[group + 1 if len(margins.outcome) > 1 else 0]
    return bool(np.isfinite(rule(1.0)))


def _group_warnings(records: list[dict[str, Any]], fcr: float) -> list[str]:
    found = []
    for record in records:
        where = f"group {quote(record['group'])} of arm {quote(record['arm'])}"
        if not record["bounded"]:
            found.append(
                f"There are too few rows ({record['rows']:,}) to calibrate {where}, so its bounds "
                "are infinite. Merge it with another group."
            )
        elif record["fcr_low"] > fcr:
            found.append(
                f"In {where} the bounds miss {record['fcr']:.1%} of outcomes, more than the "
                f"{fcr:.1%} required overall. Calibrating within groups would mend that."
            )
    return found


@one_thread()
def assemble(
    search: Search, trials: Sequence[Trial], validation: Validation, levels: Sequence[float] = ()
) -> Model:
    """`levels` are the arms' FCRs, if not the search's. The model states the highest."""
    chosen, folds = chosen_programs(search, trials, validation), fold_predictions(search)
    levels = levels or [search.settings.fcr for _ in search.arms]
    finished = [
        _finish_arm(search.at(level), arm, *chosen[arm], folds) for arm, level in enumerate(levels)
    ]
    search = search.at(max(levels))
    arms = tuple(arm for arm, _ in finished)
    groups = [record for _, records in finished for record in records]
    return Model(
        profile=search.profile,
        outcome_model=search.outcome_model,
        arms=arms,
        candidates=validation.records,
        group_fcr=tuple(groups),
        warnings=(
            *search.profile.warnings,
            *search.warnings,
            *search.forecast.warnings,
            *search.forecast.disagreements,
            *dominant_mass_warnings(search.rows, search.settings.fcr),
            *missed_warnings(search.profile.arms, arms, search.settings.fcr),
            *_group_warnings(groups, search.settings.fcr),
        ),
        forecast=replace(search.forecast, fcr=search.settings.fcr),
        ties_go_by_chance=True,
    )
