"""The training stage: do the work that a grid shares, then solve one candidate at a time."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from bpcore.codec.packing import stored
from bpcore.errors import InputError, SolverError
from bpcore.features.bases import linear_bounds, widen
from bpcore.forecast.change import find_change
from bpcore.forecast.doses import DoseModel, as_dosed, fit_doses
from bpcore.forecast.fitting import Forecast, fit_forecast
from bpcore.forecast.outcome import FittedOutcome, OutcomeModel, fit_outcome
from bpcore.inputs.cohort import Cohort
from bpcore.learners.signals import Signals
from bpcore.learners.skew import fit_skew
from bpcore.numerics.arrays import Floats, Ints
from bpcore.numerics.cores import for_each
from bpcore.numerics.splits import assign_folds, at_most, generator
from bpcore.numerics.threads import one_thread
from bpcore.settings import Settings, check_with_doses
from bpcore.solvers import solve_many
from bpcore.solvers.program import Solution
from bpcore.training.grid import (
    AROUND_THE_CHANCE,
    CHANCE_FAMILY,
    Candidate,
    Tails,
    choose_families,
    leaves_the_shape_open,
    list_candidates,
)
from bpcore.training.present import before_change, since_change, telling_of
from bpcore.training.programs import arm_coefficients, build_programs
from bpcore.training.spaces import Space, build_space
from bpcore.weights.profile import Profile, describe
from bpcore.weights.sufficiency import check_enough_rows
from bpcore.weights.weighting import CALIBRATION, FIT, UNSEEN, Weighting, fit_weighting

# Rows an arm: these kernels have hundreds of features.
_WIDE_KERNEL_ROWS = 10_000
# Past these, more rows hardly move a margin or an average.
_CALIBRATION_ROWS, _AVERAGED_ROWS = 100_000, 100_000


@stored("search")
@dataclass(frozen=True)
class Search:
    settings: Settings
    profile: Profile
    rows: Cohort
    fold: Ints
    # Out of fold.
    signals: Signals
    # The rows kept back for calibration="split", with their signals.
    reserved: tuple[Cohort, Signals] | None
    outcome_model: OutcomeModel
    forecast: Forecast
    spaces: tuple[Space, ...]
    candidates: tuple[Candidate, ...]

    @property
    def arms(self) -> range:
        return range(len(self.profile.arms))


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
        table = pd.DataFrame({"position": search.rows.position, "fold": search.fold})
        if self.coefficients is None:
            return table.iloc[:0]
        for arm, label in enumerate(search.profile.arms):
            design = search.spaces[self.candidate.family].designs[arm]
            bounds = design.in_outcome_units(widen(self.held_out(search, arm), 0.0))
            table[[f"lower_{label}", f"upper_{label}"]] = bounds
        return table


def _take(weighting: Weighting, role: int, limit: int, seed: int) -> Ints:
    rows, arm, rng = weighting.in_role(role), weighting.rows.arm, generator(seed, "search rows")
    by_arm = [at_most(rows[arm[rows] == a], limit, rng) for a in range(weighting.rows.arm_count)]
    return np.sort(np.concatenate(by_arm))


def _signals_of(
    rows: Ints,
    weighting: Weighting,
    learning: Ints,
    fitted: FittedOutcome,
    at_levels: Signals | None = None,
) -> Signals:
    """For any of the cohort's rows, never from a model that learnt from the row."""
    place = np.minimum(learning.searchsorted(rows), len(learning) - 1)
    signals = (at_levels or fitted.signals).take(place)
    others = np.flatnonzero(learning[place] != rows)

    def fill(part: Ints) -> None:
        some, modelled = weighting.rows.take(rows[part]), weighting.modelled[rows[part]]
        new = fitted.model.predict(some.X, modelled)
        if isinstance(fitted.model, DoseModel) and some.dose is not None and not at_levels:
            new = as_dosed(new, fitted.model.at(some.X, modelled, some.dose), some.arm)
        for name, values in vars(signals).items():
            if values is not None:
                values[part] = getattr(new, name)

    for_each(fill, np.array_split(others, len(others) // 30_000 + 1) if len(others) else ())
    return signals


@one_thread()
def prepare_search(
    weighting: Weighting, settings: Settings, earlier: Cohort | None = None
) -> Search:
    """`earlier` are rows from before a change in the outcome, which only teach the learners."""
    cohort, seed, arms = weighting.rows, settings.seed, weighting.rows.arm_count
    if settings.calibrate_groups and cohort.group is None:
        raise InputError("calibrate_groups needs groups: name the column that holds them.")
    if cohort.doses:
        check_with_doses(settings.kernel, settings.learner)
    wide, split = settings.kernel in ("rbf", "poly", "spline"), settings.calibration == "split"
    kept = _take(weighting, FIT, _WIDE_KERNEL_ROWS if wide else len(cohort), seed)
    held = _take(weighting, CALIBRATION, _CALIBRATION_ROWS, seed)
    rows = weighting.select(kept, settings.fcr)
    judge = weighting.select(held, settings.fcr) if split else rows
    check_enough_rows(weighting, judge, settings)
    profile = describe(weighting, rows, settings)

    folds = 3 if settings.calibration == "paper" or len(kept) > 10_000 else 5
    # Censored people have no outcome for the programs, but the learners can use them.
    censored = np.flatnonzero((weighting.role == UNSEEN) & cohort.recorded)
    share = len(kept) / len(weighting.in_role(FIT))
    censored = at_most(censored, math.ceil(share * len(censored)), generator(seed, "censored"))
    learning = np.union1d(kept, censored)
    # The learners see the propensities that new rows will bring: the model's.
    taught = replace(cohort, propensity=weighting.modelled).take(learning)
    if earlier is not None and settings.learner is None:
        chances = weighting.model.predict(earlier.X)
        taught = taught.followed_by(replace(earlier, propensity=chances))
    strata = taught.arm + arms * ~taught.current
    dealt = assign_folds(strata, taught.unit, folds, generator(seed, "folds"))
    fit = partial(fit_doses, gaps=weighting.weigher.gaps) if cohort.doses else fit_outcome
    fitted = fit(taught, dealt, profile.scale, settings)
    if cohort.date is not None and earlier is None:
        # Of a yes or no, or of a time that may be censored, the spread only follows the level.
        with_spread = bool(taught.seen.all()) and not profile.scale.binary
        if change := find_change(taught, fitted.surprise, with_spread, generator(seed, "change")):
            with telling_of(cohort, change):
                since = fit_weighting(since_change(cohort, change), settings.weighting)
                return prepare_search(since, settings, before_change(taught, change))
    signals_of = partial(_signals_of, weighting=weighting, learning=learning, fitted=fitted)
    signals, everyone = signals_of(kept), np.flatnonzero(cohort.population_weight)
    everyone = at_most(everyone, _AVERAGED_ROWS, generator(seed, "averaged rows"))

    numeric = int(cohort.encoder.numeric_features.sum())
    fold, skew = dealt[learning.searchsorted(kept)], None
    shaped = leaves_the_shape_open(settings) and taught.seen.all() and not cohort.doses
    if shaped and not profile.scale.binary:
        skew = fit_skew(rows, fold, signals, seed)
    # A user's learner may give no true chances, and then the spread has something to add.
    own_way = settings.calibration == "paper" or settings.learner is not None
    if by_chance := shaped and profile.scale.yes_or_no and not own_way:
        families = [CHANCE_FAMILY]
    else:
        families = choose_families(
            settings, len(kept), cohort.X.shape[1], numeric, bool(cohort.doses), bool(skew)
        )
    spaces = tuple(build_space(family, rows, signals, settings, skew) for family in families)

    of_target = None
    if cohort.target is not None:
        others = cohort.target.X[cohort.target.reached]
        of_target = fitted.model.predict(others, weighting.model.predict(others))

    def usual_budgets(family: int, tails: Tails) -> tuple[float, float]:
        space = spaces[family]
        by_arm = [space.budgets(rows, np.flatnonzero(rows.arm == a), tails) for a in range(arms)]
        lower, upper = np.mean(by_arm, axis=0) * space.designs[0].scale.mean()
        return lower, upper

    candidates = list_candidates(families, settings.loss, len(kept) / arms, usual_budgets)
    return Search(
        settings=settings,
        profile=profile,
        rows=rows,
        fold=fold,
        signals=signals,
        reserved=(judge, signals_of(held)) if split else None,
        outcome_model=fitted.model,
        forecast=fit_forecast(
            cohort.take(everyone),
            signals_of(everyone),
            fitted.distribution,
            settings,
            fitted.at_levels and signals_of(everyone, at_levels=fitted.at_levels),
            of_target,
        ),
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
        for program in build_programs(space, candidate, search.rows, subset, settings)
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
