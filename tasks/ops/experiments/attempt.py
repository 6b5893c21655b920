"""Fit one model on one repeat's rows, and judge it on the true potential outcomes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bpcore import FCRNotMetError, PotentialOutcomeBounds
from bpcore.baselines.catalogue import make_baseline
from bpcore.data.cohort import Cohort, build_cohort
from bpcore.evaluation import arm_result
from bpcore.numerics.splits import at_most, generator
from bpcore.stages import FIT, Weighting, fit_weighting
from tasks.io.store import Entry, Output
from tasks.ops.experiments.catalogue import BP_MODELS, DEFAULTS, Experiment
from tasks.ops.experiments.levels import fit_levels
from tasks.ops.experiments.protocol import PAPER_PROTOCOL

FIGURES = ("fcr", "mean_width", "max_width", "infinite_share")


@dataclass(frozen=True)
class Attempt:
    experiment: Experiment
    drawn: Entry
    size: int
    model: str

    @property
    def seed(self) -> int:
        return self.drawn.facts["seed"]

    @property
    def key(self) -> list[Any]:
        return [self.experiment.name, self.drawn.content, self.size, self.model]

    def run(self) -> Output:
        """Table `results` has a row for each level and arm. With one level, table `bounds` holds
        the test rows' bounds, for the figures."""
        test, facts = self.drawn.table("test"), self.drawn.facts
        answers = self._answers(test[facts["covariates"]])
        results = pd.DataFrame(
            {"model": self.model, "n": self.size, "repeat": self.seed}
            | {"required_fcr": level, "arm": arm}
            | _judge(answer, arm, test[facts["potential_outcomes"][arm]])
            for level, answer in answers.items()
            for arm in self.experiment.arms
        )
        first, *others = answers.values()
        bounds = {} if others or isinstance(first, str) else {"bounds": first}
        return Output({"results": results, **bounds})

    def weighted(self) -> Weighting:
        """The repeat's rows, with `size` of them to fit on."""
        weighting = self.drawn.state("weighted")
        rows = at_most(weighting.in_role(FIT), self.size, generator(self.seed, "model rows"))
        return weighting.fitting_only(rows)

    def _answers(self, X: pd.DataFrame) -> dict[float, pd.DataFrame | str]:
        """For each level, the bounds or the reason for a refusal."""
        levels, kernel = self.experiment.levels, self.experiment.kernel
        weighting = self.weighted()
        estimator = PotentialOutcomeBounds(random_state=self.seed)
        if self.model == DEFAULTS:
            weighting = fit_weighting(self._own_cohort(weighting), estimator.settings().weighting)
        elif self.model in BP_MODELS:
            loss, coupled = BP_MODELS[self.model]
            estimator.set_params(loss=loss, coupled=coupled, kernel=kernel, **PAPER_PROTOCOL)
        else:
            baseline = make_baseline(self.model, levels, kernel, self.seed)
            try:
                return dict(baseline.fit_stages(weighting).predict_levels(X))
            except FCRNotMetError as error:
                return dict.fromkeys(levels, str(error))
        return {
            level: fitted if isinstance(fitted, str) else fitted.predict_bounds(X)
            for level, fitted in fit_levels(weighting, estimator.settings(), levels).items()
        }

    def _own_cohort(self, weighting: Weighting) -> Cohort:
        """The defaults cross-fit their own propensities, so they get the n rows and no others."""
        facts, rows = self.drawn.facts, self.drawn.table("train")
        if not self.experiment.size_counts_propensity_rows:
            rows = rows.iloc[weighting.rows.data.position[weighting.in_role(FIT)]]
        return build_cohort(
            rows[facts["covariates"]], rows[facts["treatment"]], rows[facts["outcome"]]
        )


def _judge(answer: pd.DataFrame | str, arm: str, truth: pd.Series) -> dict[str, Any]:
    if isinstance(answer, str):
        return dict.fromkeys(FIGURES, np.nan) | {"refusal": answer}
    result = arm_result(answer[[f"lower_{arm}", f"upper_{arm}"]].to_numpy(), truth.to_numpy())
    return {name: getattr(result, name) for name in FIGURES} | {"refusal": ""}
