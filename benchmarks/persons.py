"""One person's mean effect: its error (PEHE), and the coverage of its 90% interval.

    FOREST_PYTHON=PATH python -m benchmarks.persons [rivals] [kinds] [--repeats 20]

FOREST_PYTHON is the Python of an environment with EconML, and BART needs the extra `bart`. The
rivals' answers are kept in build/persons, under a hash of the rows.
"""

import hashlib
import os
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.special import expit
from scipy.stats import norm

from benchmarks.outside_sets import ACIC_SETTINGS, draw
from benchmarks.running import fit, main
from bpcore.baselines.bart import sample_bart

LEVEL, ROWS, NEW_PEOPLE = 0.9, 1_000, 1_000
HERE = Path(__file__).parent


def _acic(name, seed):
    split = draw(name, seed)
    new = slice(NEW_PEOPLE)
    return split.X, split.treatment, split.y, split.test_X[new], split.means[new]


def _own(means, log_odds, outcome, seed):
    rng = np.random.default_rng([seed, 36])
    X = pd.DataFrame(rng.normal(size=(ROWS + NEW_PEOPLE, 10))).add_prefix("x")
    both = np.column_stack(means(*X.to_numpy().T[:5]))
    arm = (rng.random(ROWS) < expit(log_odds * X["x0"][:ROWS])).to_numpy(int)
    return X[:ROWS], arm, outcome(rng, both[np.arange(ROWS), arm]), X[ROWS:], both[ROWS:]


def _steps(a, b, c, d, e):
    return a + np.abs(b), a + np.abs(b) + (c > 0) - 0.7 * (d > 0.7)


def _curves(a, b, c, d, e):
    return np.sin(2 * a) + b * c, np.sin(2 * a) + b * c + 2 * expit(3 * d) * expit(3 * e)


def _costs(a, b, c, d, e):
    return np.exp(0.5 * a + 0.4 * b), np.exp(0.5 * a + 0.4 * b - 0.3 + 0.2 * c)


# None of these had a say in how the intervals are made.
OWN = {
    "steps": partial(_own, _steps, 0.8, lambda rng, mean: rng.normal(mean)),
    "curves": partial(_own, _curves, 0.0, lambda rng, mean: rng.normal(mean)),
    "costs": partial(_own, _costs, 0.6, lambda rng, mean: rng.gamma(3, mean / 3)),
}


def by_bp(X, arm, y, new, seed):
    if (model := fit(X, arm, y, random_state=seed)) is None:
        return None
    table = model.predict_mean(new, interval=LEVEL)
    return table[["effect_1", "effect_low_1", "effect_high_1"]].to_numpy()


def _forest(X, arm, y, new, seed):
    with tempfile.TemporaryDirectory() as folder:
        given, found = Path(folder, "in.npz"), Path(folder, "out.npy")
        np.savez(given, X=X, treatment=arm, y=y, new=new, seed=seed, level=LEVEL)
        script = HERE / "forest_rival.py"
        subprocess.run([os.environ["FOREST_PYTHON"], "-P", script, given, found], check=True)
        return np.load(found)


def _bart(X, arm, y, new, seed):
    """With the propensity as a covariate, as Hahn, Murray and Carvalho (2020) advise."""
    from sklearn.linear_model import LogisticRegressionCV

    standard = (np.vstack([X, new]) - X.mean(axis=0)) / (X.std(axis=0) + 1e-9)
    scores = LogisticRegressionCV(scoring="neg_log_loss", max_iter=500).fit(standard[: len(X)], arm)
    rows, new = np.split(np.c_[np.vstack([X, new]), scores.decision_function(standard)], [len(X)])
    model = sample_bart(np.c_[rows, arm], y, np.ones(len(y)), 1, seed)
    control, treated = (
        model.predict(np.c_[new, np.full(len(new), one)], terms="y_hat") for one in (0, 1)
    )
    ends = np.quantile(treated - control, [(1 - LEVEL) / 2, (1 + LEVEL) / 2], axis=1)
    return np.column_stack([(treated - control).mean(axis=1), *ends])


def _cached(rival, X, arm, y, new, seed):
    numbers = pd.get_dummies(pd.concat([X, new])).to_numpy(float)
    key = hashlib.sha256(numbers.tobytes() + arm.tobytes() + y.tobytes()).hexdigest()[:20]
    path = HERE.parent / "build" / "persons" / f"{rival.__name__[1:]}-{seed}-{key}.npy"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        np.save(path, rival(numbers[: len(X)], arm, y, numbers[len(X) :], seed))
    return np.load(path)


METHODS = {"BP": by_bp, "causal forest": partial(_cached, _forest), "BART": partial(_cached, _bart)}


def _compared(name, source, seed):
    *given, means = source(seed)
    truth, records = np.diff(means)[:, 0], []
    for method, answer in METHODS.items():
        if (found := answer(*given, seed)) is None:
            return []
        effect, low, high = found.T
        figures = {
            "pehe": np.sqrt(np.mean((effect - truth) ** 2)),
            "covered": np.mean((low <= truth) & (truth <= high)),
            "width": np.mean(high - low),
        }
        records.append({"data": name, "method": method, **figures})
    return records


def rivals(repeats):
    """1,000 rows, judged on 1,000 new people. Where BP is refused, the rivals are left out too."""
    jobs = [("ACIC 2016", partial(_acic, "acic7"), seed) for seed in range(repeats // 2)]
    for seed in range(repeats):
        setting = ACIC_SETTINGS[seed % len(ACIC_SETTINGS)]
        jobs.append(("ACIC 2017", partial(_acic, f"acic2017-{setting}"), seed))
    jobs += [(name, source, seed) for name, source in OWN.items() for seed in range(repeats // 2)]
    found = Parallel(2)(delayed(_compared)(*job) for job in jobs)
    return [one for part in found for one in part]


def covered_of_kind(name, seed):
    """The treatment's effect is linear in one covariate, and a step in another."""
    rng = np.random.default_rng([seed, 37])
    X = rng.normal(size=(ROWS + NEW_PEOPLE, 6))
    index = 0.6 * X[:, :1] + np.outer(0.3 + 0.3 * X[:, 1] + 0.4 * (X[:, 2] > 0), [0, 1])
    arm = (rng.random(ROWS) < expit(0.6 * X[:ROWS, 0])).astype(int)
    own, index, given, params = index[np.arange(ROWS), arm], index[ROWS:], {}, {}
    if name == "yes or no":
        y, ends = 1.0 * (rng.random(ROWS) < expit(own)), (1, 1)
        mean = chance = expit(index)
    elif name == "censored time":
        time, followed = rng.exponential(np.exp(own)), rng.uniform(0.5, 4, ROWS)
        y, given, params = np.minimum(time, followed), {"event": time <= followed}, {"horizon": 2}
        mean = -np.exp(index) * np.expm1(-2 * np.exp(-index))
        chance, ends = np.exp(-np.exp(-index)), (1, None)
    else:
        if name == "clusters":
            given = {"clusters": np.arange(ROWS) % 40}
        shared = 0.5 * rng.normal(size=40)[np.arange(ROWS) % 40] * bool(given)
        y, mean, ends = rng.normal(own + shared), index, (0, None)
        chance = norm.cdf(index / np.sqrt(1 + 0.25 * bool(given)))
    table = fit(X[:ROWS], arm, y, given=given, **params).predict_table(
        X[ROWS:], ends, interval=LEVEL
    )

    def covered(figure, truth):
        low, high = (table.filter(regex=f"^{figure}_{end}_").to_numpy() for end in ("low", "high"))
        return ((low <= truth) & (truth <= high)).mean(axis=1)

    effects = covered("effect", truth := np.diff(mean))
    unusual = np.abs(truth - truth.mean())[:, 0]
    return {
        "outcome": name,
        "mean": covered("mean", mean).mean(),
        "chance": covered("chance", chance).mean(),
        "effect": effects.mean(),
        "unusual": effects[unusual >= np.quantile(unusual, 0.9)].mean(),
    }


def kinds(repeats):
    """The shares covered. `unusual` is the tenth whose true effect is furthest from the average."""
    names = "number", "yes or no", "censored time", "clusters"
    return Parallel(2)(
        delayed(covered_of_kind)(name, seed) for name in names for seed in range(repeats)
    )


if __name__ == "__main__":
    main(__doc__.splitlines()[0], {"rivals": rivals, "kinds": kinds})
