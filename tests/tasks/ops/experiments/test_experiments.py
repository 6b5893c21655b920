from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from bpcore import FCRNotMetError, InputError, PotentialOutcomeBounds
from bpcore.data.cohort import build_cohort
from bpcore.nuisance.fitting import FIT, PROPENSITY, fit_weighting
from tasks.io.store import Store
from tasks.ops.experiments.acic_figures import acic_figures
from tasks.ops.experiments.attempt import FIGURES, Attempt
from tasks.ops.experiments.catalogue import EXPERIMENTS, checked_experiment
from tasks.ops.experiments.draw import draw_repeat
from tasks.ops.experiments.figures import draw_figures
from tasks.ops.experiments.levels import fit_levels
from tasks.ops.experiments.summary import summarise

ACIC = EXPERIMENTS["acic"]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return Store(str(tmp_path_factory.mktemp("store")))


@pytest.mark.parametrize("calibration", ["paper", "cross"])
@pytest.mark.usefixtures("short_search")
def test_one_training_gives_what_a_fit_at_each_level_gives(calibration):
    rng = np.random.default_rng(0)
    X, treated = rng.normal(size=(300, 1)), rng.integers(2, size=300)
    y = X[:, 0] + rng.normal(size=300)
    model = PotentialOutcomeBounds(kernel="linear", calibration=calibration)
    cohort, settings = build_cohort(X, treated, y, propensity=0.5), model.settings()
    levels = fit_levels(fit_weighting(cohort, settings.weighting), settings, (1e-3, 0.05, 0.2))

    direct = model.set_params(fcr=0.05).fit(X, treated, y, 0.5)
    pd.testing.assert_frame_equal(levels[0.05].predict_bounds(X), direct.predict_bounds(X))
    with pytest.raises(FCRNotMetError) as refusal:
        model.set_params(fcr=1e-3).fit(X, treated, y, 0.5)
    assert levels[1e-3] == str(refusal.value)


@pytest.mark.slow
def test_acic_has_the_papers_rows_and_shows_what_was_not_answered(store):
    drawn = draw_repeat.fn(store, ACIC, None, 0)
    assert len(drawn.table("test")) == 1000
    assert not {"y0", "y1", "e"} & set(drawn.table("train"))
    for size in ACIC.sizes:
        weighting = Attempt(ACIC, drawn, size, "KR-CI").weighted()
        assert (len(weighting.in_role(FIT)), len(weighting.in_role(PROPENSITY))) == (size, 1000)

    results = Attempt(ACIC, drawn, 200, "KR-CI").run().tables["results"]
    summary = summarise(ACIC, results)
    status = summary.set_index(["model", "n", "required_fcr", "arm"])["status"]
    assert status["KR-CI", 200, 0.001, "0"] == "infinite"
    assert status["KR-CI", 200, 0.2, "0"] == "ok"
    assert status["BART-CCI", 200, 0.2, "0"] == "not run"
    widths = acic_figures(summary)["acic-200"].axes[0].lines[0].get_ydata()
    finite = results.query("arm == '0' and infinite_share == 0")
    assert list(widths) == list(finite["mean_width"])


@pytest.mark.slow
def test_the_heteroskedastic_design_needs_bounds_that_widen(store):
    experiment = EXPERIMENTS["ist-heteroskedastic"]
    drawn = draw_repeat.fn(store, experiment, None, 0)
    attempts = [Attempt(experiment, drawn, 3000, model) for model in ("BP-D-L2", "KR-CI")]
    fitted = {one.model: store.cached("reproduce", one.key, one.run) for one in attempts}
    summary = summarise(experiment, pd.concat(entry.table("results") for entry in fitted.values()))
    rows = summary.set_index("model")
    assert set(rows["arm"]) == {"1"}
    assert rows.loc["BP-D-L2", "max_width"] > 1.3 * rows.loc["BP-D-L2", "mean_width"]
    assert rows.loc["KR-CI", "max_width"] == pytest.approx(rows.loc["KR-CI", "mean_width"])
    files = draw_figures(experiment, summary, drawn, fitted)
    assert files["ist-heteroskedastic.png"].startswith(b"\x89PNG")


def test_refusals_and_infinite_bounds_never_pass_for_narrow_ones():
    experiment = replace(ACIC, models=("QR",), sizes=(200,), levels=(0.1, 0.01), arms=("0",))
    refused = (np.nan,) * 4 + ("too few rows",)
    repeats = [
        (0.1, 0.08, 2.0, 3.0, 0.0, ""),
        (0.1, 0.04, 4.0, 5.0, 0.5, ""),
        (0.1, 0.0, np.inf, np.inf, 1.0, ""),
        (0.1, *refused),
        (0.01, *refused),
    ]
    results = pd.DataFrame(repeats, columns=["required_fcr", *FIGURES, "refusal"])
    partly, never = summarise(experiment, results.assign(model="QR", n=200, arm="0")).itertuples()
    assert (partly.status, partly.refused, partly.finite_share) == ("partial", 1, 1.5 / 4)
    assert (partly.fcr, partly.mean_width, partly.mean_width_se) == pytest.approx((0.04, 3, 1))
    assert never.status == "refused"
    assert np.isnan([never.fcr, never.mean_width]).all()


@pytest.mark.parametrize(
    ("name", "data", "repeats", "message"),
    [
        ("its", None, 20, "Use one of: ist, ist-heteroskedastic, acic"),
        ("ist", None, 0, "repeats is 0"),
        ("ist", "absent.csv", 20, "Cannot read"),
        ("acic", "absent", 20, "holds no ACIC simulation"),
    ],
)
def test_mistakes_are_named(tmp_path, name, data, repeats, message):
    with pytest.raises(InputError, match=message):
        checked_experiment(name, data and tmp_path / data, repeats)
