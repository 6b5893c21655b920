"""Stage 3: encode the training rows, draw the splits, fit the nuisance models and weigh."""

from dataclasses import asdict
from typing import Any

import pandas as pd

from bpcore.stages import Cohort, Weighting, fit_weighting, load_before_threads, using_cores
from tasks.io.store import Entry, Output, Store
from tasks.io.study.further_rows import beside
from tasks.io.study.ingestion import roles_of
from tasks.io.study.method import checked_settings, confounding_rule, method_settings
from tasks.io.study.roles import Roles
from tasks.io.study.schema import Study
from tasks.io.study.target import TARGET
from tasks.ops.runtime.steps import step


@step
def propensity(store: Store, study: Study, roles: Roles, confounded: Entry) -> Entry:
    def build() -> Output:
        rows = confounded.table("train")
        return _weighed(study, roles, rows, _cohort(study, roles, rows, confounded))

    with using_cores(study.n_jobs or -1):
        return store.cached("propensity", _inputs(study, roles, confounded), build)


@step
def weigh_further(
    store: Store, study: Study, values: Entry, confounded: Entry, weighted: Entry
) -> Entry:
    """A further outcome has the first's splits and propensity, and its own missing values."""
    roles = roles_of(values)

    def build() -> Output:
        rows = beside(confounded.table("train"), values.table("values"))
        first = weighted.state("weighted")
        cohort = _cohort(study, roles, rows, confounded).beside(first.cohort)
        return _weighed(study, roles, rows, cohort, first)

    inputs = [_inputs(study, roles, confounded), values.content, weighted.content]
    with using_cores(study.n_jobs or -1):
        return store.cached("propensity", inputs, build)


def _cohort(study: Study, roles: Roles, rows: pd.DataFrame, confounded: Entry) -> Cohort:
    target = confounded.table(TARGET) if TARGET in confounded.files else None
    return roles.cohort(rows, study.control, study.horizon, target)


def _weighed(
    study: Study, roles: Roles, rows: pd.DataFrame, cohort: Cohort, first: Weighting | None = None
) -> Output:
    load_before_threads()
    settings, rule = checked_settings(study).weighting, confounding_rule(study, roles)
    weighting = fit_weighting(cohort, settings, rule, first.shared if first else None)
    weights = weighting.table()
    return Output(
        tables={"weights": roles.traced(weights, rows)},
        states={"weighted": weighting},
        facts={"clipped": int(weights["clipped"].sum())},
    )


def _inputs(study: Study, roles: Roles, confounded: Entry) -> list[Any]:
    settings = checked_settings(study).weighting
    return [
        confounded.files["train"],
        asdict(roles),
        study.control,
        study.horizon,
        vars(settings) | {"model": method_settings(study)["propensity_model"]},
        study.model_dump(mode="json", include={"confound"}),
        confounded.files.get(TARGET),
    ]
