"""Stage 3: encode the training rows, fit the propensity and weigh each row."""

from dataclasses import asdict

from bpcore.numerics.cores import using_cores
from bpcore.weights.weighting import fit_weighting
from tasks.io.store import Entry, Output, Store
from tasks.io.study.method import checked_settings, method_settings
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
        weighting = fit_weighting(cohort, settings)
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
        confounded.files.get(TARGET),
    ]
    with using_cores(study.n_jobs or -1):
        return store.cached("propensity", inputs, build)
