import math

import numpy as np
import pytest

from bpcore.fitted.theory import TheoremTerms, generalization_table


def test_theorem_two_is_computed_as_stated():
    terms = TheoremTerms(10**6, 2.0, 1.5, 3.0, np.array([0.5, 0.0]), np.array([5.0, 5.0]))
    k = math.ceil(36 + 10 * math.log(math.e * (10**6 + 9) / 10)) + math.log(20)
    assert terms.risk(0, 0.05) == pytest.approx(8 * k / 3e6 + math.sqrt(12 * k / 1e6))
    table = generalization_table(("a", "b"), [terms, terms], 0.05)
    assert table["quantity"].tolist() == ["outcome", "outcome", "effect"]
    assert table["reading"].str.contains("margin is not positive").all()


def test_theorem_two_says_plainly_when_it_exceeds_one(clinic_model):
    table = clinic_model.generalization_bound()
    assert not table["informative"].any()
    assert table["reading"].str.contains("exceeds 1").all()
