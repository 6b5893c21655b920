import numpy as np
import pandas as pd
import pytest

from bpcore import PotentialOutcomeBounds
from bpcore.answers.explanations import drivers
from bpcore.errors import InputError
from bpcore.numerics.shapley import Game
from tests.shortcuts import shortened_search


def tangled(X):
    return np.column_stack([X[:, 0] * X[:, 1] * X[:, 2] + np.sin(X[:, 3]), X[:, :6].max(axis=1)])


def game(function, columns, rows=16):
    background = np.random.default_rng(0).normal(size=(rows, columns))
    return Game(function, background, np.full(rows, 1 / rows), np.arange(columns))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_the_values_are_those_of_shap():
    import shap

    ours, X = game(tangled, 10), np.random.default_rng(1).normal(size=(3, 10))
    theirs = shap.KernelExplainer(tangled, ours.background).shap_values(X, l1_reg=0, silent=True)
    np.testing.assert_allclose(ours.values(X, budget=10**6), theirs, atol=1e-8)
    np.testing.assert_allclose(ours.values(X, budget=4_096), theirs, atol=0.05)


def test_sampled_values_are_exact_for_pairs_and_keep_a_columns_features_together():
    def pairs(X):
        return (X[:, 0] * X[:, 1] + X[:, 2] - X[:, 3] ** 2)[:, None]

    plain, X = game(pairs, 9), np.random.default_rng(1).normal(size=(2, 9))
    exact = plain.values(X, budget=10**6)
    np.testing.assert_allclose(plain.values(X, budget=1), exact, atol=1e-12)
    joined = Game(pairs, plain.background, plain.weights, np.array([0, 0, *range(1, 8)]))
    np.testing.assert_allclose(joined.values(X, budget=1)[:, 0], exact[:, :2].sum(axis=1))


@pytest.fixture(scope="module")
@shortened_search()
def fitted():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(1_000, 3)), columns=["age", "gene", "noise"])
    X["site"] = rng.choice(["a", "b", "c"], len(X))
    X.loc[::10, "noise"] = np.nan
    X.index = [f"P{k}" for k in range(len(X))]
    arm = rng.integers(2, size=len(X))
    y = 3 * X["age"] + 2 * (X["site"] == "b") + arm * X["gene"] + rng.normal(0, 0.3, len(X))
    return PotentialOutcomeBounds(0.1, kernel="linear").fit(X, arm, y.to_numpy()), X


def test_contributions_add_up_to_the_mean_less_the_populations(fitted):
    model, X = fitted
    found = model.explain(X[:20])
    assert list(found) == ["row", "arm", "covariate", "contribution"]
    totals = found.groupby(["row", "arm"])["contribution"].sum().unstack().loc[X.index[:20]]
    baseline = model.predict_mean(X[:20]).to_numpy() - totals.to_numpy()
    assert np.ptp(baseline, axis=0).max() < 1e-9
    assert baseline[0] == pytest.approx(model.predict_mean(X).mean().to_numpy(), abs=0.02)
    age = found.query("arm == '1' and covariate == 'age'")["contribution"].to_numpy()
    assert age == pytest.approx(3 * (X["age"][:20] - X["age"].mean()).to_numpy(), abs=0.25)


def test_a_rows_reasons_do_not_depend_on_the_other_rows(fitted, tmp_path):
    model, X = fitted
    model.save(tmp_path / "model.bp")
    alone = PotentialOutcomeBounds.load(tmp_path / "model.bp").explain(X[39:40])
    pd.testing.assert_frame_equal(alone, model.explain(X[:40])[-8:].reset_index(drop=True))
    assert model.explain(X[:0]).empty
    with pytest.raises(InputError, match="gene"):
        model.explain(X.drop(columns="gene"))


def test_what_drives_the_outcome_is_told_from_what_drives_the_difference(fitted):
    model, X = fitted
    encoded = model.model_.profile.encoder.transform(X).matrix
    found = drivers(model.model_, encoded, np.ones(len(X)))
    assert [one.covariate for one in found] == ["age", "site", "gene", "noise"]
    assert max(found, key=lambda one: one.difference).covariate == "gene"
    assert found[0].outcome == pytest.approx(3 * np.sqrt(2 / np.pi), rel=0.15)
