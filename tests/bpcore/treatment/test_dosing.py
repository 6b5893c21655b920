"""Which doses each kind of person had, where only some are dosed by a formula."""

import numpy as np
import pytest

from benchmarks.dose_designs import DESIGNS
from benchmarks.running import fit
from bpcore import PotentialOutcomeBounds

pytestmark = pytest.mark.usefixtures("short_search")


@pytest.mark.parametrize("slope", [30, 0])
def test_those_dosed_by_a_formula_are_flagged_away_from_it_and_the_rest_are_not(slope, tmp_path):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(900, 3))
    formula, usual = X[:, 1] > 0.4, 50 + slope * np.tanh(X[:, 0])
    dose = np.where(formula, usual + slope / 30 * rng.normal(size=900), rng.uniform(10, 90, 900))
    fit(X, dose, dose / 25 + rng.normal(size=900), fcr=0.1).save(tmp_path / "model.bp")
    model = PotentialOutcomeBounds.load(tmp_path / "model.bp")
    table = model.predict_doses(X, range(20, 81, 3))
    row, flagged = table["row"], table["flagged"]
    away = np.abs(table["dose"] - usual[row])
    assert flagged[formula[row] & (away > 8)].mean() > 0.99
    assert flagged[formula[row] & (away < 1)].mean() < 0.5
    assert flagged[X[row, 1] < 0.3].mean() < 0.05
    assert sum("x1 over" in text and "by a formula" in text for text in model.warnings_) == 1


def test_a_spread_that_grows_with_the_dose_is_no_formula():
    model = fit(*DESIGNS["sicker get more"].draw(np.random.default_rng(0), 900), fcr=0.1)
    assert not model.model_.outcome_model.dosing.kinds
