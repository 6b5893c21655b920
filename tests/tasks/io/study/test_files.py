import pytest

from bpcore import InputError, PotentialOutcomeBounds
from tasks.io.sources.shipped import built_in_studies
from tasks.io.study.files import load_study, study_yaml
from tasks.io.study.method import estimator_for
from tasks.io.study.samples import IST_RULE, IST_SPLIT

LEAST = "data: rows.csv\ntreatment: t\noutcome: y\n"


@pytest.fixture
def load(tmp_path):
    def read(text, **flags):
        (tmp_path / "my study.yaml").write_text(text)
        return load_study(tmp_path / "my study.yaml", flags)

    return read


def test_a_study_has_the_librarys_parameters_and_defaults(load, tmp_path):
    study = load(LEAST)
    assert estimator_for(study).get_params() == PotentialOutcomeBounds().get_params()
    assert (study.name, study.data) == ("my-study", tmp_path / "rows.csv")


def test_flags_win_and_leave_the_rest(load):
    text = LEAST + "fcr: 0.2\nread: {decimal: ',', sheet: 2}"
    study = load(text, fcr=0.1, loss=None, read={"decimal": "."}, safe_range=(float("-inf"), 3))
    assert (study.fcr, study.loss, study.safe_range) == (0.1, "l2", (None, 3))
    assert (study.read.decimal, study.read.sheet) == (".", "2")


@pytest.mark.parametrize("name", ["ist", "heparin"])
def test_the_stroke_studies_follow_the_papers_protocol(name):
    study = load_study(name)
    assert (study.split, study.confound, study.fcr) == (IST_SPLIT, IST_RULE, 0.01)
    protocol = (study.kernel, study.calibration, study.propensity_model, study.propensity_fit)
    assert protocol == ("linear", "paper", "logistic", "holdout")


@pytest.mark.parametrize("name", built_in_studies())
def test_the_logged_study_file_reads_back(load, name):
    assert load(study_yaml(load_study(name))) == load_study(name)


def test_estimators_are_built_by_name_and_seeded(load):
    text = LEAST + (
        "seed: 4\npropensity_model: sklearn.naive_bayes.GaussianNB\n"
        "learner: {class: sklearn.ensemble.ExtraTreesRegressor, params: {max_depth: 3}}"
    )
    model = estimator_for(load(study_yaml(load(text))))
    assert (model.learner.max_depth, model.learner.random_state) == (3, 4)
    assert type(model.propensity_model).__name__ == "GaussianNB"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (LEAST.replace("treatment", "treatmnet"), "unknown key 'treatmnet'. Did you mean 'treat"),
        (LEAST + "split: {tset: 0.3}", "unknown key 'split.tset'. Did you mean 'test'"),
        (LEAST + "fcr: 5", "fcr cannot be '5': it should be less than 1"),
        (LEAST + "fcr: .nan", "fcr cannot be"),
        (LEAST + "fcr: 0.1\nfcr: 0.2", "line 5: 'fcr' is given twice"),
        (LEAST + "kernel: cubic", "'linear', 'poly'"),
        (LEAST + "safe_range: [3, 2]", "low end must be below"),
        (LEAST + "name: ../up", "name cannot be"),
        (LEAST + "format: 2", "study format 2.*Upgrade"),
        (LEAST + "calibrate_groups: true", "needs `groups`"),
        (LEAST + "learner: pathlib.Path", "give sklearn.MODULE.CLASS"),
        (LEAST + "learner: sklearn.utils.Bunch", "not a scikit-learn regressor"),
        (LEAST + "learner: sklearn.cluster.KMeans", "not a scikit-learn regressor"),
        (LEAST + "learner: sklearn.svm.Nothing", "has no class"),
        (LEAST + "learner: {class: sklearn.svm.SVR, params: {C: -1}}", "'C' parameter"),
        (LEAST + "fcr: !!python/name:math.pi", "line 4"),
        ("treatment: t\noutcome: y", "`data` must name"),
        ("data: a.csv\noutcome: y", "'treatment' is required"),
        ("", "must hold `key: value` lines"),
    ],
)
def test_a_bad_study_file_is_explained(load, text, message):
    with pytest.raises(InputError, match=message):
        estimator_for(load(text))
