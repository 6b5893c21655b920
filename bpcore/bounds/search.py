"""The training stage: do the work that a grid shares, then solve one candidate at a time."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bpcore.bounds.grid import (
    AROUND_THE_CHANCE,
    CHANCE_FAMILY,
    Candidate,
    Tails,
    choose_families,
    leaves_the_shape_open,
    list_candidates,
)
from bpcore.bounds.learning import learn_outcome
from bpcore.bounds.programs import arm_coefficients, build_programs
from bpcore.bounds.spaces import Space, build_space
from bpcore.codec.packing import stored
from bpcore.data.cohort import Cohort
from bpcore.data.doses import check_kernel
from bpcore.data.splits import CALIBRATION, FIT
from bpcore.diagnostics.profile import Profile, describe
from bpcore.diagnostics.sufficiency import check_enough_rows
from bpcore.effects.forecast import Forecast, fit_forecast
from bpcore.effects.together import OutOfFold
from bpcore.errors import InputError, SolverError
from bpcore.features.bases import linear_bounds, widen
from bpcore.learners.location_scale import OutcomePredictions
from bpcore.learners.skew import fit_skew
from bpcore.nuisance.weighting import Weighting
from bpcore.numerics.arrays import Floats, Ints
from bpcore.numerics.splits import at_most, generator
from bpcore.numerics.threads import one_thread
from bpcore.outcome.model import OutcomeModel
from bpcore.settings import Settings
from bpcore.solvers import solve_many
from bpcore.solvers.program import Solution
from bpcore.treatment.kinds import treatment_kind
from bpcore.weights import WeightedRows

# Rows an arm: these kernels have hundreds of features.
_WIDE_KERNEL_ROWS = 10_000
# Past this, more rows hardly move a margin.
_CALIBRATION_ROWS = 100_000


@stored("search")
@dataclass(frozen=True)
class Search:
    settings: Settings
    profile: Profile
    rows: WeightedRows[Cohort]
    fold: Ints
    # Out of fold.
    predicted: OutcomePredictions
    # The rows kept back for calibration="split", with their predictions and moves.
    reserved: tuple[WeightedRows[Cohort], OutcomePredictions, Floats] | None
    outcome_model: OutcomeModel
    forecast: Forecast
    spaces: tuple[Space, ...]
    candidates: tuple[Candidate, ...]
    # Of the outcome model.
    warnings: tuple[str, ...]
    out_of_fold: OutOfFold

    def at(self, fcr: float) -> "Search":
        """The same candidates, to be calibrated at another FCR."""
        return replace(self, settings=replace(self.settings, fcr=fcr))

    @property
    def arms(self) -> range:
        return range(len(self.profile.arms))

    @property
    def y(self) -> Floats:
        """On the modelled scale."""
        return self.profile.limits.transform(self.rows.data.y)


@stored("trial")
@dataclass(frozen=True)
class Trial:
    candidate: Candidate
    # (folds, arms, features + 1, 2); None where a solve failed.
    coefficients: Floats | None
    failure: str | None
    solves: int
    fallbacks: int

    def held_out(self, search: Search, arm: int) -> Floats:
        """Each row's bounds from the fold that left it out, in the program's units."""
        assert self.coefficients is not None
        features = search.spaces[self.candidate.family].designs[arm].features
        bounds = np.empty((len(features), 2))
        for k, coefficients in enumerate(self.coefficients[:, arm]):
            rows = np.flatnonzero(search.fold == k)
            bounds[rows] = linear_bounds(features.take(rows, axis=0), coefficients)
        return bounds

    def table(self, search: Search) -> pd.DataFrame:
        """Out-of-fold bounds with no margin, in the outcome's units. Empty after a failure."""
        table = pd.DataFrame({"position": search.rows.data.position, "fold": search.fold})
        if self.coefficients is None:
            return table.iloc[:0]
        in_units = search.profile.limits.transform.inverse
        for arm, label in enumerate(search.profile.arms):
            design = search.spaces[self.candidate.family].designs[arm]
            bounds = design.as_modelled(widen(self.held_out(search, arm), 0.0))
            table[[f"lower_{label}", f"upper_{label}"]] = in_units(bounds)
        return table


def _take(weighting: Weighting, role: int, limit: int, seed: int) -> Ints:
    rows, arm, rng = weighting.in_role(role), weighting.rows.arm, generator(seed, "search rows")
    by_arm = [at_most(rows[arm[rows] == a], limit, rng) for a in range(weighting.rows.arm_count)]
    return np.sort(np.concatenate(by_arm))


@one_thread()
def prepare_search(weighting: Weighting, settings: Settings) -> Search:
    cohort, seed, arms = weighting.rows.data, settings.seed, weighting.rows.arm_count
    if settings.calibrate_groups and cohort.group is None:
        raise InputError("calibrate_groups needs groups: name the column that holds them.")
    treatment = treatment_kind(cohort.doses)
    check_kernel(cohort.doses, settings.kernel)
    wide, split = settings.kernel in ("rbf", "poly", "spline"), settings.calibration == "split"
    kept = _take(weighting, FIT, _WIDE_KERNEL_ROWS if wide else len(cohort), seed)
    held = _take(weighting, CALIBRATION, _CALIBRATION_ROWS, seed)
    rows = weighting.select(kept, settings.fcr)
    calibration = weighting.select(held, settings.fcr) if split else rows
    check_enough_rows(weighting, calibration, settings)
    profile = describe(weighting, rows, settings)

    learnt = learn_outcome(weighting, kept, profile.outcome, treatment, settings)
    fold, (_, predicted) = learnt.fold_of(kept), learnt.predictions_for(kept)
    moves, y = learnt.moves(rows, predicted), profile.limits.transform(rows.data.y)
    shaped = leaves_the_shape_open(settings) and not treatment.needs_proportional_bounds
    skew = None
    if shaped and profile.outcome.has_own_shape(learnt.training.data):
        skew = fit_skew(
            rows.data.sample(y - moves[rows.own]), rows.data.unit, fold, predicted, seed
        )
    # A user's learner may give no true chances, and then the scale has something to add.
    own_way = settings.calibration == "paper" or settings.learner is not None
    if by_chance := shaped and profile.outcome.bounded_around_the_mean and not own_way:
        families = [CHANCE_FAMILY]
    else:
        sizes = len(kept), cohort.X.shape[1], int(cohort.encoder.numeric_features.sum())
        families = choose_families(
            settings, *sizes, treatment.needs_proportional_bounds, bool(skew)
        )
    spaces = tuple(
        build_space(family, rows, y, predicted, moves, settings, skew) for family in families
    )

    def usual_budgets(family: int, tails: Tails) -> tuple[float, float]:
        space = spaces[family]
        by_arm = [space.budgets(rows, np.flatnonzero(rows.arm == a), tails) for a in range(arms)]
        lower, upper = np.mean(by_arm, axis=0) * space.designs[0].scale.mean()
        return lower, upper

    candidates = list_candidates(families, settings.loss, len(kept) / arms, usual_budgets)
    reserved, everyone = None, learnt.everyone(seed)
    if split:
        _, theirs = learnt.predictions_for(held)
        reserved = calibration, theirs, learnt.moves(calibration, theirs)
    return Search(
        settings=settings,
        profile=profile,
        rows=rows,
        fold=fold,
        predicted=predicted,
        reserved=reserved,
        outcome_model=learnt.fitted.model,
        forecast=fit_forecast(
            everyone,
            profile.outcome,
            learnt.fitted.distribution,
            settings,
            treatment.curve,
        ),
        warnings=learnt.fitted.warnings,
        out_of_fold=OutOfFold.of(everyone),
        spaces=spaces,
        candidates=(AROUND_THE_CHANCE,) if by_chance else candidates,
    )


def solve_candidate(search: Search, candidate: Candidate, subsets: list[Ints]) -> Trial:
    """Solve the candidate's programs once for each subset of the rows."""
    space, settings = search.spaces[candidate.family], search.settings
    if candidate == AROUND_THE_CHANCE:
        shape = len(subsets), len(search.arms), space.designs[0].features.shape[1] + 1, 2
        return Trial(candidate, np.zeros(shape), None, 0, 0)
    programs = [
        program
        for subset in subsets
        for program in build_programs(space, candidate, search.rows, search.y, subset, settings)
    ]
    results = solve_many(programs, settings.solver)
    solutions = [result for result in results if isinstance(result, Solution)]
    fallbacks = sum(solution.fell_back for solution in solutions)
    for result in results:
        if isinstance(result, SolverError):
            return Trial(candidate, None, str(result), len(results), fallbacks)
    coefficients = arm_coefficients(solutions, len(subsets), len(search.arms))
    return Trial(candidate, coefficients, None, len(results), fallbacks)


@one_thread()
def train_candidate(search: Search, candidate: Candidate) -> Trial:
    """One solve for each fold and arm. A failure is recorded in the trial, not raised."""
    subsets = [np.flatnonzero(search.fold != k) for k in range(search.fold.max() + 1)]
    return solve_candidate(search, candidate, subsets)
