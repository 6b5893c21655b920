"""A study's baselines: fitted on its training rows, and judged on its test rows as BP is."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from bpcore import FCRNotMetError
from bpcore.baselines.catalogue import BASELINES, make_baseline
from bpcore.numerics.splits import at_most, generator
from bpcore.stages import CALIBRATION, FIT
from tasks.io.store import Entry, Output, Store
from tasks.io.study.ingestion import roles_of
from tasks.io.study.schema import Study
from tasks.ops.experiments.attempt import FIGURES
from tasks.ops.experiments.cores import run_jobs
from tasks.ops.publish import Stages, arm_metrics
from tasks.ops.runtime.progress import announce
from tasks.ops.tracking.runs import Run
from tasks.stages.propensity import propensity
from tasks.stages.testing.rows import evaluate_rows
from tasks.stages.validate import model_in

# Gaussian processes and BART do not scale much further.
ROWS_PER_ARM, TEST_ROWS = 2_500, 20_000
OWN_MODEL = "BP"


@dataclass(frozen=True)
class Comparison:
    model: str
    fcr: float
    kernel: str
    seed: int
    ingested: Entry
    weighted: Entry
    validated: Entry

    @property
    def key(self) -> list[Any]:
        entries = (self.ingested, self.weighted, self.validated)
        return [self.model, self.fcr, self.kernel, self.seed, *(e.content for e in entries)]

    def run(self) -> Output:
        roles, test = roles_of(self.ingested), self.ingested.table("test")
        chosen = at_most(np.arange(len(test)), TEST_ROWS, generator(self.seed, "compared rows"))
        notes = [f"judged on {TEST_ROWS:,} test rows"] * (len(chosen) < len(test))
        test, instead, model = test.iloc[chosen], {}, model_in(self.validated)
        if self.model != OWN_MODEL:
            if model.model_.profile.limits.side != "both":
                notes.append("two-sided, so its widths do not compare with BP's one-sided ones")
            try:
                instead["bounds"] = self._baseline_bounds(test, notes)
            except FCRNotMetError as error:
                return Output(facts={"arms": {}, "note": f"refused: {error}"})
        result = evaluate_rows(model, roles, test, **instead)
        return Output(facts={"arms": asdict(result)["arms"], "note": "; ".join(notes)})

    def _baseline_bounds(self, test: pd.DataFrame, notes: list[str]) -> np.ndarray:
        weighting, roles = self.weighted.state("weighted"), roles_of(self.ingested)
        cohort = weighting.rows.data
        given, rng = np.isin(weighting.role, (FIT, CALIBRATION)), generator(self.seed, "baselines")
        by_arm = [np.flatnonzero(given & (cohort.arm == a)) for a in range(len(cohort.arms))]
        rows = np.concatenate([at_most(own, ROWS_PER_ARM, rng) for own in by_arm])
        if len(rows) < given.sum():
            notes.append(f"fitted on {len(rows):,} of {given.sum():,} rows")
        if weighting.earlier is not None:
            notes.append("learns only from the rows since the change")
        if not cohort.seen.all():
            notes.append("learns only from rows whose outcome was seen")
        baseline = make_baseline(self.model, [self.fcr], self.kernel, self.seed)
        baseline.fit_stages(weighting.fitting_only(rows))
        known = roles.known(test)["propensity"]
        bounds = baseline.predict_bounds(test[roles.covariates], propensity=known)
        return bounds.to_numpy().reshape(len(test), -1, 2)


def compare_baselines(run: Run, store: Store, study: Study, stages: Stages) -> pd.DataFrame:
    """A row for each model and arm, the study's own first. Each baseline gets a child run."""
    weighted = propensity(store, study, roles_of(stages.ingested), stages.confounded)
    kernel = "linear" if study.kernel == "linear" else "rbf"
    missing = {name: why for name, kind in BASELINES.items() if (why := kind.missing_extra())}
    jobs = [
        Comparison(name, study.fcr, kernel, study.seed, stages.ingested, weighted, stages.validated)
        for name in (OWN_MODEL, *BASELINES)
        if name not in missing
    ]
    announce(f"Comparing with {len(jobs) - 1} baselines")
    entries = list(run_jobs(store, "compare", jobs))
    found = {job.model: entry.facts for job, entry in zip(jobs, entries, strict=True)}
    for model, facts in found.items():
        if model != OWN_MODEL:
            with run.child(model, "baseline") as child:
                params = {"model": model, "fcr": study.fcr, "note": facts["note"]}
                child.log(params, arm_metrics("test", facts["arms"]))
    found |= {name: {"arms": {}, "note": f"not run: {why}"} for name, why in missing.items()}
    return pd.DataFrame(
        {"model": model, "arm": arm}
        | {name: facts["arms"].get(arm, {}).get(name, np.nan) for name in FIGURES}
        | {"note": facts["note"]}
        for model, facts in found.items()
        for arm in found[OWN_MODEL]["arms"]
    )
