"""Stage 2: apply the study's confounding rule to the training rows, or pass them through."""

import numpy as np

from bpcore.stages import using_cores
from tasks.io.store import Entry, Output, Store
from tasks.io.study.ingestion import roles_of
from tasks.io.study.roles import KEY, ROW, added_to
from tasks.io.study.schema import Study
from tasks.io.study.split import draw_training
from tasks.io.study.target import TARGET
from tasks.ops.runtime.steps import step

BY_RULE, NOT_SAMPLED = "confounding rule", "not sampled"


@step
def confound(store: Store, study: Study, ingested: Entry) -> Entry:
    roles, arms = roles_of(ingested), tuple(ingested.facts["arms"])

    def build() -> Output:
        rows = ingested.table("train")
        kept, by_rule = draw_training(rows, roles, arms, study)
        reasons = np.where(by_rule[~kept], BY_RULE, NOT_SAMPLED)
        tables = {
            # True potential outcomes stop here, so that no later stage can fit on them.
            "train": rows.loc[kept, [ROW, KEY, *roles.observed, *added_to(rows)]],
            "dropped": roles.trace(rows[~kept]).assign(bp_reason=reasons),
        }
        if TARGET in ingested.files:
            tables[TARGET] = ingested.table(TARGET)
        dropped = {BY_RULE: int(by_rule.sum()), NOT_SAMPLED: int((~kept & ~by_rule).sum())}
        return Output(tables, facts={"rows": int(kept.sum()), "dropped": dropped})

    settings = study.model_dump(mode="json", include={"confound", "split", "seed"})
    inputs = [
        ingested.files["train"],
        ingested.facts["roles"],
        arms,
        settings,
        ingested.files.get(TARGET),
    ]
    with using_cores(study.n_jobs or -1):
        return store.cached("confound", inputs, build)
