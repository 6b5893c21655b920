"""The library's estimator for a study."""

import importlib
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from bpcore.errors import InputError
from bpcore.parameters import Parameters
from bpcore.parameters.declaring import declared
from bpcore.settings import Settings, check_correlation, check_settings
from tasks.io.study.roles import Roles
from tasks.io.study.schema import Estimator, Study

if TYPE_CHECKING:
    from bpcore import PotentialOutcomeBounds
    from bpcore.stages import ConfoundingRule


def method_settings(study: Study) -> dict[str, Any]:
    """All that decides the model once the training rows are fixed, as JSON."""
    keys = {one.key for one in declared(Parameters)} - {"n_jobs"}
    return study.model_dump(mode="json", include=keys)


def checked_settings(study: Study) -> Settings:
    """What `PotentialOutcomeBounds` would make of the same parameters."""
    params = estimator_params(study)
    if study.correlation is not None:
        check_correlation(study.correlation, params)
    return check_settings(params)


def confounding_rule(study: Study, roles: Roles) -> "ConfoundingRule | None":
    from bpcore.stages import ConfoundingRule

    if (rule := study.confound) is None or roles.rule_column is None:
        return None
    return ConfoundingRule(rule.drop, rule.arm, roles.rule_column, rule.above, rule.below)


def estimator_params(study: Study) -> dict[str, Any]:
    params = {one.name: getattr(study, one.key) for one in declared(Parameters)}
    for key, kind in (("learner", "regressor or classifier"), ("propensity_model", "classifier")):
        if isinstance(params[key], Estimator):
            params[key] = _build(params[key], key, kind, study.seed)
    return params


def estimator_for(study: Study) -> "PotentialOutcomeBounds":
    from bpcore import PotentialOutcomeBounds

    return PotentialOutcomeBounds(**estimator_params(study))


def _build(named: Estimator, key: str, kind: str, seed: int) -> Any:
    from sklearn.base import BaseEstimator
    from sklearn.utils import get_tags

    module, _, name = named.name.rpartition(".")
    try:
        found = getattr(importlib.import_module(module), name)
    except (ImportError, AttributeError) as error:
        raise InputError(f"{key}: scikit-learn has no class {named.name}.") from error
    if not (isinstance(found, type) and issubclass(found, BaseEstimator)):
        raise InputError(f"{key}: {named.name} is not a scikit-learn {kind}.")
    try:
        estimator = found(**named.params)
        # scikit-learn has no public check of parameters. Without this one, `fit` makes it later.
        with suppress(AttributeError):
            estimator._validate_params()
    except (TypeError, ValueError) as error:
        raise InputError(f"{key}: {error}") from error
    if get_tags(estimator).estimator_type not in kind.split(" or "):
        raise InputError(f"{key}: {named.name} is not a scikit-learn {kind}.")
    if estimator.get_params().get("random_state", 0) is None:
        estimator.set_params(random_state=seed)
    return estimator
