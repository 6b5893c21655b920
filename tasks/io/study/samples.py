"""The paper's samples as plain frames, drawn exactly as the built-in studies draw them."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from tasks.io.sources.acic import COVARIATES, load_acic
from tasks.io.sources.ist import ist_cohort, simulate_inr, synthetic_cohort
from tasks.io.study.row_keys import person_keys
from tasks.io.study.schema import Confound, Split
from tasks.io.study.split import draw_test, draw_train, dropped_by_rule

IST_SPLIT = Split(test=3000, train=3000)
IST_RULE = Confound(drop=0.7, arm="0", column="age", above=70)


@dataclass(frozen=True)
class Sample:
    train: pd.DataFrame
    test: pd.DataFrame
    covariates: list[str]
    treatment: str
    outcome: str
    # The column of each arm's true outcome.
    potential_outcomes: dict[str, str]


def ist_sample(path: str | Path | None, seed: int, *, heteroskedastic: bool = False) -> Sample:
    """3,000 test rows, then 3,000 confounded training rows. No path gives the synthetic cohort."""
    cohort = synthetic_cohort(seed) if path is None else ist_cohort(path)
    rows = simulate_inr(cohort, seed, heteroskedastic=heteroskedastic)
    keys = person_keys(rows["id"])
    test = draw_test(keys, IST_SPLIT, seed)
    untreated = (rows["heparin"] == 0).to_numpy()
    dropped = dropped_by_rule(untreated, rows["age"], keys, IST_RULE, seed)
    train = draw_train(keys, ~test & ~dropped, IST_SPLIT, seed)
    return Sample(rows[train], rows[test], ["age"], "heparin", "inr", {"0": "inr_0", "1": "inr_1"})


def acic_sample(folder: str | Path | None, seed: int, *, train: int, test: int = 1000) -> Sample:
    """Rows of the folder's simulation number `seed`, counted from 0; the shipped one by default."""
    rows = load_acic(folder, seed)
    keys, split = person_keys(rows["id"]), Split(test=test, train=train)
    held_out = draw_test(keys, split, seed)
    chosen = draw_train(keys, ~held_out, split, seed)
    return Sample(rows[chosen], rows[held_out], list(COVARIATES), "z", "y", {"0": "y0", "1": "y1"})
