"""What every baseline shares: BP's input checks, its weights and the form of its output."""

from collections.abc import Sequence
from importlib.util import find_spec
from itertools import product
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from bpcore.data.cohort import build_cohort
from bpcore.data.names import quote
from bpcore.data.propensities import check_propensity
from bpcore.data.splits import CALIBRATION, FIT
from bpcore.data.vectors import as_frame
from bpcore.errors import FCRNotMetError, InputError
from bpcore.estimator import PotentialOutcomeBounds
from bpcore.nuisance.fitting import fit_weighting
from bpcore.nuisance.weighting import Weighting
from bpcore.numerics.arrays import Floats
from bpcore.numerics.scaling import Scaler
from bpcore.numerics.threads import one_thread
from bpcore.settings import check_seed, check_share
from bpcore.weights import WeightedRows

_FEWEST_PEOPLE = 8
# Most baselines hold a number for each pair of a new row and a training row.
_CHUNK = 2_000


class Baseline(BaseEstimator):
    """Bounds at the required `fcr`, and from the same fit at each of `other_fcrs`.

    Where an arm has too few rows for a level, its bounds are infinite.
    """

    # The package that the baseline needs, and the extra that installs it.
    needs: ClassVar[tuple[str, str] | None] = None

    def __init__(
        self,
        fcr: float = 0.05,
        *,
        other_fcrs: Sequence[float] = (),
        control: Any = None,
        random_state: Any = 0,
    ) -> None:
        self.fcr = fcr
        self.other_fcrs = other_fcrs
        self.control = control
        self.random_state = random_state

    def fit(self, X: Any, treatment: Any, y: Any, propensity: Any = None) -> Self:
        """As `PotentialOutcomeBounds.fit`, with its default propensity model."""
        self._check_installed()
        settings = PotentialOutcomeBounds(self.fcr, random_state=self.random_state).settings()
        cohort = build_cohort(X, treatment, y, control=self.control, propensity=propensity)
        return self.fit_stages(fit_weighting(cohort, settings.weighting))

    @one_thread()
    def fit_stages(self, weighting: Weighting) -> Self:
        """Fit on the rows and weights that BP is given."""
        self._check_installed()
        levels = (check_share("fcr", fcr, "0.05") for fcr in (self.fcr, *self.other_fcrs))
        self.levels_ = tuple(dict.fromkeys(levels))
        self.seed_ = check_seed(self.random_state)
        rows = weighting.rows.take(np.isin(weighting.role, (FIT, CALIBRATION)))
        for arm, label in enumerate(rows.data.arms):
            people = len(np.unique(rows.data.unit[rows.arm == arm]))
            if people < _FEWEST_PEOPLE:
                raise FCRNotMetError(
                    f"Arm {quote(label)} has {people} people to fit on; "
                    f"a baseline needs at least {_FEWEST_PEOPLE}."
                )
        self.encoder_, self.nuisances_ = rows.data.encoder, weighting.models
        self.scaler_ = Scaler.fit(rows.data.X)
        self._fit(rows, self.scaler_(rows.data.X), len(rows.data.arms))
        self.arms_ = rows.data.arms
        return self

    def predict_bounds(self, X: Any, *, propensity: Any = None) -> pd.DataFrame:
        """Columns lower_<arm> and upper_<arm> for each arm, on X's index."""
        return self.predict_levels(X, propensity=propensity)[self.levels_[0]]

    @one_thread()
    def predict_levels(self, X: Any, *, propensity: Any = None) -> dict[float, pd.DataFrame]:
        """What `predict_bounds` gives, for `fcr` and for each of `other_fcrs`."""
        check_is_fitted(self, "arms_", msg="This %(name)s has no bounds yet: call fit.")
        frame = as_frame(X)
        matrix = self.encoder_.transform(frame).matrix
        known = propensity
        if propensity is not None:
            known = check_propensity(propensity, self.arms_, len(frame))
        chances = self.nuisances_.predict(matrix, known).among_kept
        matrix, arms = self.scaler_(matrix), len(self.arms_)
        table = np.empty((len(self.levels_), len(frame), arms, 2))
        for start, arm in product(range(0, len(frame), _CHUNK), range(arms)):
            chunk = slice(start, start + _CHUNK)
            table[:, chunk, arm] = self._bounds(matrix[chunk], arm, chances[chunk, arm])
        names = [f"{side}_{arm}" for arm in self.arms_ for side in ("lower", "upper")]
        return {
            level: pd.DataFrame(bounds.reshape(-1, len(names)), frame.index, names)
            for level, bounds in zip(self.levels_, table, strict=True)
        }

    @classmethod
    def missing_extra(cls) -> str | None:
        """What to install, where the baseline cannot run."""
        if cls.needs is None or find_spec(cls.needs[0]):
            return None
        return f"it needs the `{cls.needs[1]}` extra: pip install '.[{cls.needs[1]}]'"

    def _check_installed(self) -> None:
        if reason := self.missing_extra():
            raise InputError(f"Cannot fit {type(self).__name__}: {reason}.")

    def _fit(self, rows: WeightedRows, X: Floats, arms: int) -> None:
        """`X` is `rows.data.X`, standardised."""
        raise NotImplementedError

    def _bounds(self, X: Floats, arm: int, propensity: Floats) -> Floats:
        """Shaped (levels, rows, 2)."""
        raise NotImplementedError
