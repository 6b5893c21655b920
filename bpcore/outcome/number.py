"""An outcome that is a number. The other kinds say only how they differ from it."""

from dataclasses import dataclass
from typing import Any

from bpcore.data.outcomes import Outcomes, outcomes_as_fitted
from bpcore.data.table import Data
from bpcore.errors import InputError
from bpcore.learners.location_scale import (
    OutcomePredictions,
    cross_fit,
    is_classifier,
    worth_keeping,
)
from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.outcome.limits import Limits
from bpcore.outcome.mixture import fit_distribution
from bpcore.outcome.model import Distribution, FittedOutcome, TrainingSet
from bpcore.settings import Settings, check_safe_range
from bpcore.weights import WeightedRows


@dataclass(frozen=True)
class Curves:
    """The share with no event before each time. `observed` is NaN once nobody is followed."""

    times: list[float]
    observed: list[float]
    predicted: list[float]


@dataclass(frozen=True)
class Number:
    limits: Limits

    @property
    def bounded_around_the_mean(self) -> bool:
        """Whether the narrowest bounds lie equally far on each side of the mean."""
        return False

    @property
    def two_values(self) -> tuple[float, float] | None:
        return None

    @property
    def causes(self) -> tuple[str, ...]:
        """The kinds of event that may end it."""
        return ()

    @property
    def natural_range(self) -> tuple[float, float] | None:
        """A range whose chance is worth knowing, good or bad, where the user names none."""
        return None

    def has_own_shape(self, data: Data) -> bool:
        """Whether residuals can show a scale and a skew that do not merely follow the mean."""
        return True

    def check_range(self, safe_range: Any) -> tuple[float, float]:
        return check_safe_range(safe_range, binary=self.limits.binary)

    def check_recent(self, data: Data) -> None:
        """Refuse rows since a change that are too new to show the outcome."""

    def check_learner(self, learner: Any) -> None:
        if is_classifier(learner):
            raise InputError(
                f"The learner {type(learner).__name__} is a classifier, which combines only with "
                "a yes-or-no outcome. Give a regressor."
            )

    def fit(self, training: TrainingSet, settings: Settings) -> FittedOutcome:
        sample = training.data.sample(training.data.y, training.propensity)
        model, predicted = cross_fit(
            sample, training.fold, settings.seed, settings.learner, training.names
        )
        distribution = fit_distribution(training, predicted, self.limits)
        kept = worth_keeping(model, len(sample))
        return FittedOutcome(kept, distribution, predicted, predicted, model.averaged_folds())

    def standardised_residuals(self, data: Data, fold: Ints, seed: int) -> Floats:
        """From a quick model, out of fold. Their mean is 0 for any kind of person."""
        _, predicted = cross_fit(data.sample(data.y), fold, seed, quick=True)
        return (data.y - predicted.mean[data.own]) / predicted.scale[data.own]

    def read(self, y: Any, event: Any, with_truth: bool = False) -> Outcomes:
        """Test rows' outcomes. `with_truth` says that their potential outcomes are known too."""
        return outcomes_as_fitted(y, None, None, None)

    def as_modelled(self, values: Floats) -> Floats:
        """True potential outcomes, as the quantity that is bounded."""
        return values

    def judgeable_dates(self, date: Floats, last_known: Floats) -> Floats:
        """NaN where a row is too new for its outcome to be judged fairly."""
        return date

    def observed_among(self, rows: WeightedRows, among: Bools) -> Floats | None:
        """Each row's probability of being observed, for judging one period's rows alone."""
        return rows.nuisance.observed

    def curves(
        self, rows: WeightedRows, distribution: Distribution, predicted: OutcomePredictions
    ) -> dict[int, Curves]:
        """For each arm, survival as observed and as predicted. `rows` are weighed for being
        recorded, and not for censoring."""
        return {}
