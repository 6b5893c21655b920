"""Bounds on several outcomes that hold together."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone
from sklearn.utils.validation import check_is_fitted

from bpcore.answers.joint import JointAnswers
from bpcore.answers.methods import Groups, Propensity, Table
from bpcore.bounds.joint import Searched, assemble_joint, divided, explained_share
from bpcore.bounds.search import prepare_search, train_candidate
from bpcore.bounds.validation import validate
from bpcore.codec.model_file import read_model, write_model
from bpcore.codec.pickling import frozen, thawed
from bpcore.data.recoding import recoded_note
from bpcore.data.several import check_apart, check_arms_only, outcome_columns, warnings_of_all
from bpcore.errors import BoundsWarning, InputError
from bpcore.estimator import PotentialOutcomeBounds
from bpcore.evaluation import Rows
from bpcore.fitted.joint import JointModel
from bpcore.nuisance.fitting import fit_weighting
from bpcore.nuisance.weighting import Weighting
from bpcore.numerics.cores import for_each, using_cores
from bpcore.settings import Settings, check_share

# These say who the people are and how the rows are split, weighed and calibrated.
_SHARED = (
    *("control", "random_state", "calibration", "confidence", "hidden_confounding"),
    *("calibrate_groups", "population", "propensity_model", "propensity_fit", "clip", "doses"),
)


class JointBounds(JointAnswers, BaseEstimator):
    """Bounds, chances and recommendations for several outcomes of the same people.

    Parameters
    ----------
    outcomes : mapping from name to PotentialOutcomeBounds
        Up to eight, each of any kind and with its own `horizon`, `side`, `scale` or `learner`.
        Their own `fcr` is not used. They must agree on the control, the seed, the propensity and
        the calibration.
    fcr : float, default 0.05
        The share of people, in each arm, who may have any outcome outside its bounds.

    Attributes
    ----------
    outcomes_ : dict
        Each outcome's fitted model, whose `fcr` is the part that it was given.
    arms_ : tuple of str
    correlation_ : DataFrame
        For each `arm`, the `correlation` of the `first` and the `second` outcome of each pair,
        given the covariates: that of the normal scores of their out-of-fold residuals. It is
        missing where too few rows have both.
    warnings_ : tuple of str

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> X, treated = rng.normal(size=(400, 2)), rng.integers(2, size=400)
    >>> Y = {"pain": X[:, 0] - treated + rng.normal(size=400), "nausea": rng.normal(treated)}
    >>> each = PotentialOutcomeBounds(kernel="linear")
    >>> model = JointBounds({"pain": each, "nausea": each}, fcr=0.1).fit(X, treated, Y)
    >>> safe = {"pain": (None, 2), "nausea": (None, 1.5)}
    >>> model.recommend([[0, 0]], safe, risk={"pain": 0.2, "nausea": 0.2})["reason"][0]
    'the only safe arm; nausea rules out 1'
    """

    def __init__(self, outcomes: Mapping[str, PotentialOutcomeBounds], fcr: float = 0.05) -> None:
        self.outcomes = outcomes
        self.fcr = fcr

    def fit(
        self,
        X: Table,
        treatment: ArrayLike,
        Y: Table | Mapping[str, ArrayLike],
        propensity: Propensity = None,
        *,
        groups: Groups = None,
        ids: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
        event: Mapping[str, ArrayLike] | pd.DataFrame | None = None,
        clusters: Groups = None,
        dates: Groups = None,
        target: Table | None = None,
    ) -> Self:
        """Learn the bounds, on one set of splits and with one model of the propensity.

        Parameters
        ----------
        X, treatment, propensity, groups, ids, sample_weight, clusters, dates, target
            As in `PotentialOutcomeBounds.fit`. The treatment must be arms, not a dose.
        Y : DataFrame, mapping or array-like of shape (rows, outcomes)
            A column for each outcome, by name or, for an array, by position. Each may be missing
            in rows of its own.
        event : mapping from outcome to array-like of shape (rows,), optional
            For each outcome that is a time: whether it ended in the event.

        Returns
        -------
        self
        """
        fcr, estimators = check_share("fcr", self.fcr, "0.05 for 5%"), self._estimators()
        columns, events = outcome_columns(list(estimators), Y, event)
        check_apart(X, columns, events)
        head = next(iter(estimators.values())).settings()
        part = divided(fcr, head.confidence, len(estimators)) | {"random_state": head.seed}
        rows: dict[str, Any] = {"groups": groups, "ids": ids, "sample_weight": sample_weight}
        rows |= {"clusters": clusters, "dates": dates, "target": target}
        weighted: dict[str, tuple[Weighting, Settings]] = {}
        first, shared = None, None

        def searched(name: str) -> Searched:
            with explained_share(name, fcr, len(estimators)):
                search = prepare_search(*weighted[name])
                trials = [train_candidate(search, one) for one in search.candidates]
                return Searched(search, trials, validate(search, trials))

        with using_cores(head.n_jobs):
            for name, estimator in estimators.items():
                with explained_share(name, fcr, len(estimators)):
                    settings = estimator.set_params(**part).settings()
                    cohort = estimator.cohort(
                        settings, X, treatment, columns[name], propensity, events.get(name), rows
                    )
                check_arms_only(cohort.doses)
                cohort = cohort if first is None else cohort.beside(first)
                # The first outcome has settled which rows are copies.
                first, rows["may_be_copies"] = cohort if first is None else first, False
                with explained_share(name, fcr, len(estimators)):
                    weighting = fit_weighting(cohort, settings.weighting, shared=shared)
                weighted[name], shared = (weighting, settings), shared or weighting.shared
            found = dict(zip(estimators, for_each(searched, list(estimators)), strict=True))
            self._adopt(assemble_joint(found, fcr, head.confidence))
        for name, model in self.outcomes_.items():
            given = Rows(X, treatment, columns[name], None, propensity, groups, ids, sample_weight)
            given = replace(given, event=events.get(name), clusters=clusters, dates=dates)
            model.remember(weighted[name][0], model.settings(), given)
        for message in self.warnings_:
            warnings.warn(message, BoundsWarning, stacklevel=2)
        return self

    def _estimators(self) -> dict[str, PotentialOutcomeBounds]:
        given = self.outcomes if isinstance(self.outcomes, Mapping) else {}
        if not given or not all(
            isinstance(name, str) and isinstance(one, PotentialOutcomeBounds)
            for name, one in given.items()
        ):
            raise InputError(
                "outcomes must map each outcome's name to its estimator, as in "
                '{"stroke": PotentialOutcomeBounds(), "bleed": PotentialOutcomeBounds()}.'
            )
        for key in _SHARED:
            if len({repr(getattr(one, key)) for one in given.values()}) > 1:
                raise InputError(f"The outcomes' estimators differ in {key}. Give all the same.")
        return {name: clone(one) for name, one in given.items()}

    @classmethod
    def of(cls, joint: JointModel) -> Self:
        """The estimator of a model that is already fitted. Internal."""
        outcomes = {name: PotentialOutcomeBounds(**one) for name, one in joint.params.items()}
        for one in outcomes.values():
            one.set_params(fcr=joint.fcr, confidence=joint.confidence)
        return cls(outcomes, joint.fcr)._adopt(joint)

    def _fitted(self) -> JointModel:
        check_is_fitted(self, "joint_", msg="This %(name)s has no bounds yet: call fit or load.")
        return self.joint_

    def _adopt(self, joint: JointModel) -> Self:
        self.joint_, self.arms_ = joint, joint.first.profile.arms
        self.outcomes_ = {
            name: PotentialOutcomeBounds.of(joint.params[name], model)
            for name, model in joint.models.items()
        }
        each = warnings_of_all({name: one.warnings for name, one in joint.models.items()})
        self.warnings_ = (*joint.warnings, *each)
        columns = ["arm", "first", "second", "correlation"]
        self.correlation_ = pd.DataFrame(joint.correlations(), columns=columns)
        return self

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file that loads with no pickle.

        Parameters
        ----------
        path : str or path
        """
        write_model({"joint": self._fitted()}, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str], trusted: Sequence[str] = ()) -> Self:
        """Read a file that `save` wrote, or the `model.bp` of a study with `also`.

        Parameters
        ----------
        path : str or path
        trusted : sequence of str
            As in `PotentialOutcomeBounds.load`.

        Returns
        -------
        JointBounds
        """
        if "joint" not in (stored := read_model(path, trusted)):
            raise InputError(f"{path} is a model of one outcome. Use PotentialOutcomeBounds.load.")
        if recode := stored["joint"].first.profile.recode:
            warnings.warn(recoded_note(recode), BoundsWarning, stacklevel=2)
        return cls.of(stored["joint"])

    def __getstate__(self) -> dict[str, Any]:
        fitted = {"joint_": self.joint_} if hasattr(self, "joint_") else {}
        return frozen({"outcomes": self.outcomes, "fcr": self.fcr}, fitted)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(thawed(state))
        if hasattr(self, "joint_"):
            self._adopt(self.joint_)
