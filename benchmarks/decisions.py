"""Chances, recommendations and effects: python -m benchmarks.decisions [PART ...]

`average` needs DoubleML, from the `benchmarks` extra.
"""

import numpy as np
import pandas as pd
from scipy.special import expit
from scipy.stats import norm
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, LogisticRegressionCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks.designs import DESIGNS
from benchmarks.running import data_folder, fit, main
from bpcore import PotentialOutcomeBounds
from bpcore.bounds.search import prepare_search
from bpcore.data.cohort import build_cohort
from bpcore.nuisance.fitting import fit_weighting
from bpcore.numerics.threads import one_thread

ROWS, NEW_PEOPLE, RISK = 1_000, 3_000, 0.1
OWN = ("skewed", "heteroskedastic", "counts", "interactions")


def _acic_2017(seed):
    files = sorted((data_folder() / "outside" / "acic2017").glob("*.csv.gz"))
    rows = pd.read_csv(files[seed % len(files)]).sample(frac=1, random_state=seed)
    means, spreads = rows[["mu0", "mu1"]].to_numpy(), rows[["sd0", "sd1"]].to_numpy()
    # As published, both arms share one draw of noise. The arm not received gets a fresh one.
    fresh = np.random.default_rng(seed).normal(means, spreads)
    outcomes = np.where(np.eye(2)[rows["t"]], rows[["y0", "y1"]], fresh)
    return (
        rows.filter(like="x_"),
        rows["t"].to_numpy(),
        outcomes,
        lambda low: norm.sf(low, means, spreads),
    )


def _acic_7(seed):
    folder = data_folder() / "acic7"
    rows = pd.read_csv(folder / f"zymu_{seed % 20 + 1}.csv").sample(frac=1, random_state=seed)
    means, outcomes = rows[["mu0", "mu1"]].to_numpy(), rows[["y0", "y1"]].to_numpy()
    X, noise = pd.read_csv(folder / "x.csv").loc[rows.index], np.sort((outcomes - means).ravel())
    return (
        X,
        rows["z"].to_numpy(),
        outcomes,
        lambda low: 1 - noise.searchsorted(low - means) / len(noise),
    )


def _own(name):
    def draw(seed):
        rng = np.random.default_rng(seed)
        people = DESIGNS[name].draw(rng, ROWS + NEW_PEOPLE)

        def truth(low):
            return np.mean([DESIGNS[name].world(rng, people.X)[1] >= low for _ in range(400)], 0)

        return pd.DataFrame(people.X), people.treatment, people.outcomes, truth

    return draw


def _by_tenths(chance, inside):
    tenths = np.array_split(np.argsort(chance), 10)
    return np.mean([abs(chance[rows].mean() - inside[rows].mean()) for rows in tenths])


def chances(repeats):
    """The chance of an outcome above its 40th centile, risk=0.1, and effects, from 1,000 rows."""
    sets = {"ACIC 2017": _acic_2017, "ACIC 7": _acic_7} | {name: _own(name) for name in OWN}
    for name, draw in sets.items():
        for seed in range(repeats if name == "ACIC 2017" else -(-repeats // 4)):
            X, arm, outcomes, truth = draw(seed)
            y = outcomes[np.arange(len(X)), arm]
            low, train, new = np.quantile(y[:ROWS], 0.4), slice(ROWS), slice(ROWS, None)
            model = fit(X[train], arm[train], y[train])
            table = model.predict_table(X[new], (low, None), risk=RISK)
            ours, true = table[["chance_0", "chance_1"]].to_numpy(), truth(low)[new]
            numbers, inside = pd.get_dummies(X).to_numpy(float), outcomes[new] >= low
            with one_thread():
                rival = np.column_stack([
                    HistGradientBoostingClassifier(max_depth=3, random_state=0)
                    .fit(numbers[train][own], y[train][own] >= low)
                    .predict_proba(numbers[new])[:, 1]
                    for own in (arm[train] == 0, arm[train] == 1)
                ])  # fmt: skip
            advised = table["recommendation"].notna().to_numpy()
            chosen = table["recommendation"][advised].to_numpy().astype(int)
            record = {
                "data": name,
                "by_tenths": np.mean([_by_tenths(ours[:, a], inside[:, a]) for a in (0, 1)]),
                "from_truth": np.abs(ours - true).mean(),
                "classifier": np.abs(rival - true).mean(),
                "advised": advised.mean(),
                "truth_advises": (true.max(axis=1) >= 1 - RISK).mean(),
                "unsafe": 1 - inside[advised, chosen].mean() if advised.any() else np.nan,
            }
            stated = model.predict_effect(X[new], correlation=0).to_numpy()
            effect = np.diff(outcomes[new])[:, 0]
            default = (table["effect_upper_1"] - table["effect_lower_1"]).mean()
            yield record | {
                "fcr_effect": ((effect < stated[:, 0]) | (effect > stated[:, 1])).mean(),
                "width_ratio": np.diff(stated).mean() / default,
            }


def average(repeats):
    """The average effect with good overlap, from 1,000 rows: ten fits a repeat."""
    import doubleml

    for seed in range(10 * repeats):
        rng, curved = np.random.default_rng(seed), seed % 2
        X = rng.normal(size=(ROWS, 5))
        arm = (rng.random(ROWS) < expit(0.6 * X[:, 0] - 0.4 * X[:, 1])).astype(int)
        base = 2 * np.sin(X[:, 0]) + X[:, 1] ** 2 if curved else X[:, 0] - X[:, 1]
        y = base + arm * (1 + 0.5 * X[:, 2]) + rng.normal(size=ROWS)
        # The average effect is settled before any program is solved.
        cohort, settings = build_cohort(X, arm, y), PotentialOutcomeBounds().settings()
        search = prepare_search(fit_weighting(cohort, settings.weighting), settings)
        ours = search.forecast.effects[0]
        # The rival gets the learner that suits the design, and the right propensity model.
        learner = (
            HistGradientBoostingRegressor(max_depth=3, max_iter=50)
            if curved
            else LinearRegression()
        )
        data = doubleml.DoubleMLData.from_arrays(X, y, arm)
        np.random.seed(seed)
        with one_thread():
            low, high = (
                doubleml.DoubleMLIRM(data, learner, LogisticRegression()).fit().confint().iloc[0]
            )
        yield {
            "design": "curved" if curved else "straight",
            "covers": ours["low"] <= 1 <= ours["high"],
            "width": ours["high"] - ours["low"],
            "warned": any(
                "effect" in w for w in search.profile.warnings + search.forecast.warnings
            ),
            "doubleml_covers": low <= 1 <= high,
            "doubleml_width": high - low,
        }


def twins(repeats):
    """Brier scores on the true outcomes of a yes-or-no study: a split for every four repeats."""
    everyone = pd.read_csv(data_folder() / "outside" / "twins.csv.gz")
    names = [name for name in everyone if name not in ("t", "y", "y0", "y1")]
    rivals = {
        "logistic": make_pipeline(
            StandardScaler(), LogisticRegressionCV(Cs=6, cv=3, scoring="neg_log_loss", max_iter=300)
        ),
        "boosting": HistGradientBoostingClassifier(
            max_depth=3, early_stopping=True, random_state=0
        ),
    }
    for size in (1_000, 8_000):
        for seed in range(-(-repeats // 4)):
            rows = everyone.sample(frac=1, random_state=seed)
            train, new = rows[:size], rows[8_000:]
            truth = new[["y0", "y1"]].to_numpy()
            ours = fit(train[names], train["t"], train["y"]).predict_chance(new[names], (1, None))
            record = {"rows": str(size), "ours": ((ours.to_numpy() - truth) ** 2).mean()}
            for name, rival in rivals.items():
                with one_thread():
                    rival.fit(train[[*names, "t"]], train["y"])
                    theirs = [rival.predict_proba(new[names].assign(t=t))[:, 1] for t in (0, 1)]
                record[name] = ((np.column_stack(theirs) - truth) ** 2).mean()
            yield record


if __name__ == "__main__":
    main(__doc__, {part.__name__: part for part in (chances, average, twins)})
