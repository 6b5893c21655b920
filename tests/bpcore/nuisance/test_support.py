import numpy as np

from benchmarks import observational_designs as designs
from bpcore.data.cohort import build_cohort
from bpcore.data.splits import FIT
from bpcore.nuisance.fitting import fit_weighting
from bpcore.nuisance.support import Support
from bpcore.settings import WeightingSettings

QUICK = WeightingSettings("logistic", False, False, 0.01, 0)


def test_few_new_people_are_outside_the_range_of_many_covariates():
    rng = np.random.default_rng(0)
    study, new = (designs.randomised(rng, rows, 100) for rows in (400, 3_000))
    cohort = build_cohort(study.X, study.treatment, study.y, propensity=0.5)
    weighting = fit_weighting(cohort, QUICK)
    support = Support.fit(cohort, weighting.rows.data.take(weighting.in_role(FIT)), np.zeros(2))
    X = new.X.to_numpy(float)
    assert support.outside(X).any(axis=1).mean() < 0.03
    X[:, 0] = 12
    assert support.outside(X).all()
