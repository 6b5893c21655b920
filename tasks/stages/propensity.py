"""Stage 3: encode the training rows, draw the splits, fit the nuisance models and weigh."""

from dataclasses import asdict

from bpcore.stages import fit_weighting, using_cores
from tasks.io.store import Entry, Output, Store
from tasks.io.study.method import checked_settings, confounding_rule, method_settings
from tasks.io.study.roles import Roles
from tasks.io.study.schema import Study
from tasks.io.study.target import TARGET
from tasks.ops.runtime.steps import step


@step
def propensity(store: Store, study: Study, roles: Roles, confounded: Entry) -> Entry:
    settings = checked_settings(study).weighting

    def build() -> Output:
        rows = confounded.table("train")
        target = confounded.table(TARGET) if TARGET in confounded.files else None
        cohort = roles.cohort(rows, study.control, study.horizon, target)
        weighting = fit_weighting(cohort, settings, confounding_rule(study, roles))
        weights = weighting.table()
        return Output(
            tables={"weights": roles.traced(weights, rows)},
            states={"weighted": weighting},
            facts={"clipped": int(weights["clipped"].sum())},
        )

    named = vars(settings) | {"model": method_settings(study)["propensity_model"]}
    inputs = [
        confounded.files["train"],
        asdict(roles),
        study.control,
        study.horizon,
        named,
        study.model_dump(mode="json", include={"confound"}),
        confounded.files.get(TARGET),
    ]
    with using_cores(study.n_jobs or -1):
        return store.cached("propensity", inputs, build)
