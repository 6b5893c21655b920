import numpy as np
import pandas as pd
import pytest

from bpcore import PotentialOutcomeBounds
from bpcore.storage.pyfunc import ServedModel, Usage
from tests.tasks.present.app.wards import PERSON, release


@pytest.mark.parametrize(("labels", "code"), [(["north", "south"], "UNK"), ([1, 2], -99)])
def test_a_declared_code_in_the_groups_is_the_group_of_the_missing(labels, code, short_search):
    rng = np.random.default_rng(0)
    site = pd.Series([*labels, None] * 200, dtype=object)
    X, y = pd.DataFrame({"age": rng.normal(size=600)}), rng.normal(size=600) * (1 + 3 * site.isna())
    model = PotentialOutcomeBounds(0.2, kernel="linear", calibrate_groups=True)
    model.fit(X, rng.integers(2, size=600), y, groups=site)
    served = ServedModel(model, Usage(groups="site", missing=(str(code),)))
    table = served.predict(pd.DataFrame({"age": 0.0, "site": [labels[0], code]}))
    assert not table["unseen_group"].any()
    blank = model.predict_bounds([[0.0]], groups=[None])
    assert table.loc[1, "upper_1"] == blank.loc[0, "upper_1"] > 2 * table.loc[0, "upper_1"]


def test_a_known_propensity_that_is_a_number_needs_no_column():
    model, person = release("number").model, pd.DataFrame([PERSON])
    assert not ServedModel(model, Usage()).predict(person).loc[0, "rare_drug"]
    usage = Usage.from_json(Usage(propensity={"drug": 0.0001}).to_json())
    assert ServedModel(model, usage).predict(person).loc[0, "rare_drug"]
