import numpy as np

from bpcore import PotentialOutcomeBounds
from bpcore.data.cohort import build_cohort
from bpcore.diagnostics.sufficiency import lowest_fcr
from bpcore.nuisance.fitting import fit_weighting
from tasks.io.study.preview import preview
from tests.clinic import visits, write_study


def test_a_check_warns_as_a_fit_does_where_nearly_every_outcome_is_zero(tmp_path, recwarn):
    rows = visits(400)
    rows["pressure"] *= rows.index % 25 == 0
    found = preview(write_study(tmp_path, rows))["warnings"]
    model = PotentialOutcomeBounds(0.1, kernel="linear", propensity_model="logistic")
    model.fit(rows[["age"]], rows["drug"], rows["pressure"])
    piles = {warning for warning in model.warnings_ if warning.startswith("Nearly every outcome")}
    assert len(piles) == 2 and piles <= set(found)


def test_no_fcr_is_supported_by_an_arm_of_nine_people():
    settings = PotentialOutcomeBounds(propensity_model="logistic").settings()

    def lowest(treated):
        X, y = np.random.default_rng(0).normal(size=(2, 60, 1))
        cohort = build_cohort(X, np.arange(60) < treated, y[:, 0])
        return lowest_fcr(fit_weighting(cohort, settings.weighting), settings)

    assert lowest(9) == np.inf and lowest(10) < 0.2
