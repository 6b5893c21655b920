"""One person's mean effect: its error (PEHE), and the coverage of its 90% interval.

    python -m benchmarks.persons [rivals] [kinds] [--repeats 20]

`rivals` needs Rscript with grf (conda-forge has `r-grf`), and BART needs the extra `bart`.
The rivals' answers are kept in build/persons, under a hash of the rows.
"""

import hashlib
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.stats import norm

from benchmarks.outside_sets import ACIC_SETTINGS
from benchmarks.person_designs import LEVEL, OWN, acic, covered_of_kind
from benchmarks.running import fit, main
from bpcore.baselines.bart import sample_bart

HERE = Path(__file__).parent


def by_bp(X, arm, y, new, seed):
    if (model := fit(X, arm, y, random_state=seed)) is None:
        return None
    table = model.predict_mean(new, interval=LEVEL)
    return table[["effect_1", "effect_low_1", "effect_high_1"]].to_numpy()


def _forest(X, arm, y, new, seed):
    with tempfile.TemporaryDirectory() as folder:
        for name, values in {"X": X, "arm": arm, "y": y, "new": new}.items():
            np.savetxt(Path(folder, name), values)
        subprocess.run(["Rscript", HERE / "forest_rival.R", folder, str(seed)], check=True)
        effect, variance = np.loadtxt(Path(folder, "found")).T
    return np.column_stack([effect, *norm.interval(LEVEL, effect, np.sqrt(variance))])


def _bart(X, arm, y, new, seed):
    """With the propensity as a covariate, as Hahn, Murray and Carvalho (2020) advise."""
    from sklearn.linear_model import LogisticRegressionCV

    standard = (np.vstack([X, new]) - X.mean(axis=0)) / (X.std(axis=0) + 1e-9)
    scores = LogisticRegressionCV(
        scoring="neg_log_loss", max_iter=500, l1_ratios=(0,), use_legacy_attributes=False
    ).fit(standard[: len(X)], arm)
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
    jobs = [("ACIC 2016", partial(acic, "acic7"), seed) for seed in range(repeats // 2)]
    for seed in range(repeats):
        setting = ACIC_SETTINGS[seed % len(ACIC_SETTINGS)]
        jobs.append(("ACIC 2017", partial(acic, f"acic2017-{setting}"), seed))
    jobs += [(name, source, seed) for name, source in OWN.items() for seed in range(repeats // 2)]
    found = Parallel(2)(delayed(_compared)(*job) for job in jobs)
    return [one for part in found for one in part]


def kinds(repeats):
    """The shares covered. `unusual` is the tenth whose true effect is furthest from the average."""
    names = "number", "yes or no", "censored time", "clusters"
    return Parallel(2)(
        delayed(covered_of_kind)(name, seed) for name in names for seed in range(repeats)
    )


if __name__ == "__main__":
    main(__doc__.splitlines()[0], {"rivals": rivals, "kinds": kinds})
