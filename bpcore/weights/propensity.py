"""Models of which arm a person receives, chosen by out-of-fold log loss."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import softmax
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression

from bpcore.codec.packing import stored
from bpcore.errors import InputError
from bpcore.learners.forest import Forest, export_forest
from bpcore.learners.ridge import LinearModel
from bpcore.learners.signals import seeded_clone
from bpcore.numerics.arrays import Floats, Ints
from bpcore.numerics.scaling import Scaler

_INVERSE_PENALTIES = (1e-4, 1e-3, 1e-2, 0.03, 0.1, 1.0, 10.0, 1e3)
_TREE_COUNTS = (5, 10, 20, 40, 80)
_SMALLEST = 1e-6
_SMALLEST_IMITATED = 1e-3


@stored("logistic_propensity")
@dataclass(frozen=True)
class Logistic:
    scores: LinearModel

    def predict_proba(self, X: Floats) -> Floats:
        return softmax(self.scores.predict(X), axis=1)


@stored("boosted_propensity")
@dataclass(frozen=True)
class Boosted:
    # Two arms have one forest, for the second arm's log odds.
    forests: tuple[Forest, ...]

    def predict_proba(self, X: Floats) -> Floats:
        scores = [forest.predict(X) for forest in self.forests]
        return softmax(np.column_stack([np.zeros(len(X))] * (len(scores) == 1) + scores), axis=1)


@stored("propensity_model")
@dataclass(frozen=True)
class PropensityModel:
    name: str
    scaler: Scaler
    members: tuple[Any, ...]

    def predict(self, X: Floats) -> Floats:
        """P(arm | x), shaped (rows, arms)."""
        X = self.scaler(X)
        return _positive(np.mean([member.predict_proba(X) for member in self.members], axis=0))


# Fits a path of models from simple to flexible, or only its first `steps`.
Family = Callable[[Floats, Floats, int | None], list[Any]]


def _positive(probabilities: Floats) -> Floats:
    floored = np.maximum(probabilities, _SMALLEST)
    return floored / floored.sum(axis=1, keepdims=True)


def _labelled(X: Floats, targets: Floats) -> tuple[Floats, Ints, Floats | None]:
    """Rows, labels and weights. A known propensity is a soft label: one weighted row an arm."""
    rows, labels = np.nonzero(targets)
    return X[rows], labels, None if len(rows) == len(X) else targets[rows, labels]


def _logistic_path(X: Floats, targets: Floats, steps: int | None) -> list[Any]:
    rows = _labelled(X, targets)
    model = LogisticRegression(warm_start=True, max_iter=200)
    path = []
    for inverse_penalty in _INVERSE_PENALTIES[:steps]:
        with warnings.catch_warnings():
            # Separable arms have no optimum; the held-out loss judges what was reached.
            warnings.simplefilter("ignore", ConvergenceWarning)
            model.set_params(C=inverse_penalty).fit(*rows)
        missing = targets.shape[1] - len(model.intercept_)
        slopes = np.pad(model.coef_.T, ((0, 0), (missing, 0)))
        path.append(Logistic(LinearModel(slopes, np.pad(model.intercept_, (missing, 0)))))
    return path


def _boosted_path(X: Floats, targets: Floats, steps: int | None, seed: int) -> list[Any]:
    counts = _TREE_COUNTS[:steps]
    settings = {
        "max_iter": counts[-1],
        "learning_rate": 0.15,
        "max_depth": 3 if len(X) < 10_000 else 4,
        "max_bins": 100,
        "max_features": 0.5 if X.shape[1] > 10 else 1.0,
        "l2_regularization": 2.0,
        "early_stopping": False,
        "random_state": seed,
    }
    if np.count_nonzero(targets) == len(X):
        model = HistGradientBoostingClassifier(**settings).fit(X, targets.argmax(axis=1))
        forests = [export_forest(model, output) for output in range(model.n_trees_per_iteration_)]
    else:
        logs = np.log(np.maximum(targets, _SMALLEST_IMITATED))
        scores = np.diff(logs) if targets.shape[1] == 2 else logs
        forests = [
            export_forest(HistGradientBoostingRegressor(**settings).fit(X, s)) for s in scores.T
        ]
    return [Boosted(tuple(forest.first(count) for forest in forests)) for count in counts]


def _users_path(X: Floats, targets: Floats, classifier: Any, seed: int) -> list[Any]:
    try:
        return [seeded_clone(classifier, seed).fit(X, targets.argmax(axis=1))]
    except (ValueError, TypeError) as error:
        raise InputError(f"The propensity model failed on {len(X)} rows: {error}") from error


def _log_loss(probabilities: Floats, targets: Floats) -> float:
    return float(-(targets * np.log(_positive(probabilities))).sum(axis=1).mean())


def _best_on_path(family: Family, X: Floats, targets: Floats, fold: Ints) -> tuple[int, Floats]:
    """The best step of a family's path, and its out-of-fold probabilities."""
    by_fold = {}
    for k in np.unique(fold):
        path = family(X[fold != k], targets[fold != k], None)
        by_fold[k] = np.array([model.predict_proba(X[fold == k]) for model in path])
    held_out = np.empty((len(path), *targets.shape))
    for k, probabilities in by_fold.items():
        held_out[:, fold == k] = probabilities
    step = int(np.argmin([_log_loss(probabilities, targets) for probabilities in held_out]))
    return step, held_out[step]


def fit_propensity(
    X: Floats, targets: Floats, fold: Ints, kind: Any, seed: int
) -> tuple[PropensityModel, Floats]:
    """The model fitted on all rows, and out-of-fold probabilities for the same rows.

    `targets` is (rows, arms): an indicator of the arm received, or known propensities.
    """
    scaler = Scaler.fit(X)
    X = scaler(X)
    families: dict[str, Family] = {"logistic": _logistic_path}
    if not isinstance(kind, str):
        families = {type(kind).__name__: lambda X, t, _: _users_path(X, t, kind, seed)}
    elif kind == "auto":
        families["boosted trees"] = lambda X, t, steps: _boosted_path(X, t, steps, seed)
    best = {name: _best_on_path(family, X, targets, fold) for name, family in families.items()}
    options = dict.fromkeys([*((name,) for name in families), tuple(families)])
    held_out = {names: np.mean([best[name][1] for name in names], axis=0) for names in options}
    chosen = min(options, key=lambda names: _log_loss(held_out[names], targets))
    members = tuple(families[name](X, targets, best[name][0] + 1)[-1] for name in chosen)
    return PropensityModel(" and ".join(chosen), scaler, members), _positive(held_out[chosen])


def constant_propensity(columns: int, shares: Floats) -> PropensityModel:
    """Everyone has the same chances: a randomised trial, or too few rows to learn more."""
    scores = LinearModel(np.zeros((columns, len(shares))), np.log(shares))
    scaler = Scaler(np.zeros(columns), np.ones(columns))
    return PropensityModel("constant", scaler, (Logistic(scores),))
