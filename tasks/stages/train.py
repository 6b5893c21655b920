"""Stage 4: prepare what the candidates share, then train each one."""

from functools import lru_cache

import pandas as pd

from bpcore.stages import Search, load_before_threads, prepare_search, train_candidate, using_cores
from tasks.io.store import Entry, Output, Store
from tasks.io.study.method import checked_settings, method_settings
from tasks.io.study.roles import Roles
from tasks.io.study.schema import Study
from tasks.ops.runtime.steps import step


@step
def prepare(store: Store, study: Study, roles: Roles, confounded: Entry, weighted: Entry) -> Entry:
    def build() -> Output:
        load_before_threads(scikit_learn=True)
        search = prepare_search(weighted.state("weighted"), checked_settings(study))
        candidates = [{"name": one.name, "params": one.params()} for one in search.candidates]
        folds = pd.DataFrame({"position": search.rows.data.position, "fold": search.fold})
        traced = roles.traced(folds, confounded.table("train", roles.tracing))
        return Output({"folds": traced}, {"search": search}, {"candidates": candidates})

    with using_cores(study.n_jobs or -1):
        return store.cached("search", [weighted.content, method_settings(study)], build)


@step
def train(store: Store, prepared: Entry, number: int, n_jobs: int | None = None) -> Entry:
    def build() -> Output:
        search = search_in(prepared)
        trial = train_candidate(search, search.candidates[number])
        facts = {"failure": trial.failure, "solves": trial.solves, "fallbacks": trial.fallbacks}
        return Output({"out_of_fold": trial.table(search)}, {"trial": trial}, facts)

    with using_cores(n_jobs or -1):
        return store.cached("train", [prepared.content, number], build)


@lru_cache(maxsize=1)
def search_in(prepared: Entry) -> Search:
    """Read once in each process, however many candidates it trains."""
    return prepared.state("search")
