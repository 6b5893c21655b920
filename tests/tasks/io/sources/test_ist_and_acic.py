import numpy as np
import pytest

from bpcore import InputError
from tasks.io.sources import acic, ist
from tasks.io.study.samples import acic_sample, ist_sample


def test_the_trial_cohort_has_the_published_size_and_ages(data_dir):
    cohort = ist.ist_cohort(data_dir / "ist.csv")
    assert cohort["heparin"].value_counts().to_dict() == {0: 4613, 1: 4611}
    assert (cohort["age"].min(), cohort["age"].max()) == (ist.YOUNGEST, ist.OLDEST)
    assert cohort["age"].mean() == pytest.approx(71.8, abs=0.05)


def test_the_trial_file_is_known_by_its_columns_in_any_encoding(tmp_path):
    path = tmp_path / "IST_corrected.csv"
    lines = ["RDATE,AGE,RATRIAL,RXASP,RXHEP", "paź-91,70,N,N,L", "sty-92,60,,N,N", "x,50,Y,Y,N"]
    path.write_text("\n".join(lines), encoding="cp1250")
    assert ist.ist_cohort(path).to_numpy().tolist() == [[1, 70, 1, "low"]]
    path.write_text("a,b\n1,2\n")
    with pytest.raises(InputError, match=r"lacks AGE.*doi\.org/10\.7488/ds/104"):
        ist.ist_cohort(path)


def test_the_synthetic_cohort_has_the_trials_ages():
    age = ist.synthetic_cohort(0)["age"]
    assert (age.mean(), age.std(), age.skew()) == pytest.approx((71.8, 11.6, -0.78), rel=0.08)


def test_inr_follows_the_papers_equations():
    cohort = ist.synthetic_cohort(0)
    rows = ist.simulate_inr(cohort, 0)
    young, middle, old = (rows[rows.age.between(*ages)] for ages in [(16, 48), (64, 67), (82, 98)])
    means = [part[["inr_0", "inr_1"]].mean().tolist() for part in (young, middle, old)]
    np.testing.assert_allclose(means, [[2.5, 3.5], [2.5, 2.5], [1.5, 2.5]], atol=0.02)
    assert old["inr_1"].std() == pytest.approx(0.1, rel=0.05)
    assert (rows["inr"] == rows["inr_1"].where(rows["heparin"] == 1, rows["inr_0"])).all()

    x = (cohort["age"] - 57) / 20.5
    residual = ist.simulate_inr(cohort, 0, heteroskedastic=True)["inr_1"] - x**2
    assert (residual / (0.1 + x.clip(lower=0))).std() == pytest.approx(1, rel=0.03)


def test_only_training_rows_are_confounded():
    sample = ist_sample(None, 0)
    assert (len(sample.train), len(sample.test)) == (3000, 3000)
    assert not set(sample.train["id"]) & set(sample.test["id"])
    treated = [part[part["age"] > 70]["heparin"].mean() for part in (sample.train, sample.test)]
    assert treated == pytest.approx([1 / 1.3, 0.5], abs=0.04)


def test_shipped_acic_observes_the_outcome_of_the_arm_received():
    sample = acic_sample(None, 0, train=200)
    assert (len(sample.train), len(sample.test), len(sample.covariates)) == (200, 1000, 58)
    rows = sample.test
    assert (rows["y"] == rows["y1"].where(rows["z"] == 1, rows["y0"])).all()


def test_a_folder_of_simulations_is_taken_in_numeric_order(data_dir, tmp_path):
    assert acic.acic_files(data_dir / "acic7", 9)[1].name == "zymu_10.csv"
    assert "e" in acic.load_acic(data_dir / "acic7", 1)
    with pytest.raises(InputError, match="holds no ACIC simulation"):
        acic.load_acic(tmp_path)
