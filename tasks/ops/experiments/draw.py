"""One repeat's rows, and the propensity model that the paper's methods share."""

from pathlib import Path

from bpcore import PotentialOutcomeBounds
from bpcore.data.cohort import build_cohort
from bpcore.stages import fit_weighting
from tasks.io.store import Entry, Output, Store
from tasks.io.study.row_keys import rows_digest
from tasks.ops.experiments.catalogue import Experiment
from tasks.ops.experiments.protocol import PAPER_PROTOCOL
from tasks.ops.runtime.steps import step


@step
def draw_repeat(store: Store, experiment: Experiment, data: Path | None, seed: int) -> Entry:
    """The training table holds no potential outcome, so no model can see one."""
    sample = experiment.sample(data, seed)
    covariates, treatment, outcome = sample.covariates, sample.treatment, sample.outcome
    train = sample.train[[*covariates, treatment, outcome]]
    test = sample.test[[*covariates, *sample.potential_outcomes.values()]]

    def build() -> Output:
        cohort = build_cohort(train[covariates], train[treatment], train[outcome])
        settings = PotentialOutcomeBounds(random_state=seed).set_params(**PAPER_PROTOCOL).settings()
        return Output(
            tables={"train": train, "test": test},
            states={"weighted": fit_weighting(cohort, settings.weighting)},
            facts={
                "seed": seed,
                "covariates": covariates,
                "treatment": treatment,
                "outcome": outcome,
                "potential_outcomes": sample.potential_outcomes,
            },
        )

    return store.cached("draw", [rows_digest(sample.train), rows_digest(sample.test), seed], build)
