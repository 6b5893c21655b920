"""Stage 2: apply the study's confounding rule to the training rows, or pass them through."""

import numpy as np

from bpcore.errors import InputError
from bpcore.inputs.names import listing
from tasks.runtime.steps import step
from tasks.store import Entry, Output, Store
from tasks.study.ingestion import roles_of
from tasks.study.roles import KEY, ROW
from tasks.study.rows import arm_named
from tasks.study.schema import Study
from tasks.study.split import draw_train, dropped_by_rule

BY_RULE, NOT_SAMPLED = "confounding rule", "not sampled"


@step
def confound(store: Store, study: Study, ingested: Entry) -> Entry:
    roles, arms = roles_of(ingested), tuple(ingested.facts["arms"])

    def build() -> Output:
        rows = ingested.table("train")
        keys = rows[KEY].to_numpy()
        by_rule = np.zeros(len(rows), bool)
        if rule := study.confound:
            in_arm = (rows[roles.treatment] == arm_named(rule.arm, arms, "confound.arm")).to_numpy()
            by_rule = dropped_by_rule(in_arm, rows[roles.rule_column], keys, rule, study.seed)
        kept = draw_train(keys, ~by_rule, study.split, study.seed)
        if emptied := set(arms) - set(rows[roles.treatment][kept].unique()):
            raise InputError(
                f"`confound` and `split.train` leave no training row in arm {listing(emptied)}."
            )
        reasons = np.where(by_rule[~kept], BY_RULE, NOT_SAMPLED)
        tables = {
            # True potential outcomes stop here, so that no later stage can fit on them.
            "train": rows.loc[kept, [ROW, KEY, *roles.observed]],
            "dropped": roles.trace(rows[~kept]).assign(bp_reason=reasons),
        }
        dropped = {BY_RULE: int(by_rule.sum()), NOT_SAMPLED: int((~kept & ~by_rule).sum())}
        return Output(tables, facts={"rows": int(kept.sum()), "dropped": dropped})

    settings = study.model_dump(mode="json", include={"confound", "split", "seed"})
    inputs = [ingested.files["train"], ingested.facts["roles"], arms, settings]
    return store.cached("confound", inputs, build)
