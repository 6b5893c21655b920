"""How many of those who qualify are recommended an arm, and is the risk then held?

python -m benchmarks.shyness [--repeats 20]
"""

import numpy as np
from joblib import Parallel, delayed
from scipy import special

from benchmarks.running import fit, main


def case_control(rng):
    """Of 10,000 people in a trial, every case and one in twenty of the rest."""

    def risks(X):
        return special.expit(-3.4 + X[:, :1] - 0.5 * np.arange(2))

    X, arm = rng.normal(size=(10_000, 4)), rng.integers(2, size=10_000)
    y = rng.random(len(X)) < risks(X)[np.arange(len(X)), arm]
    kept = y | (rng.random(len(X)) < 0.05)
    given = {"sample_weight": np.where(y, 1, 20)[kept]}
    return fit(X[kept], arm[kept], y[kept], None, given), risks, (0, 0), 0.02


def survey(rng):
    """The healthy are undersampled, so light rows are unsafe for who they are, not by design."""

    def risks(X):
        return special.expit(-2.5 + X[:, :1] - 0.5 * np.arange(2))

    X, arm = rng.normal(size=(6_000, 4)), rng.integers(2, size=6_000)
    y, weight = rng.random(len(X)) < risks(X)[np.arange(len(X)), arm], np.where(X[:, 0] < 0, 8, 1)
    kept = rng.random(len(X)) * weight < 1
    return (
        fit(X[kept], arm[kept], y[kept], None, {"sample_weight": weight[kept]}),
        risks,
        (0, 0),
        0.03,
    )


def times(rng):
    """500 people, of whom a quarter are censored. The safe range is to last a year."""

    def rates(X):
        return 0.45 * np.exp(0.6 * X[:, :1] - 0.35 * np.arange(2))

    X, arm = rng.normal(size=(500, 4)), rng.integers(2, size=500)
    time, followed = rng.exponential(1 / rates(X)[np.arange(500), arm]), rng.uniform(0.3, 2.5, 500)
    model = fit(X, arm, np.minimum(time, followed), None, {"event": time <= followed}, horizon=1)
    return model, lambda X: -np.expm1(-rates(X)), (1, None), 0.2


def measure(design, seed):
    rng = np.random.default_rng(seed)
    model, risks, safe_range, risk = design(rng)
    truth = risks(new := rng.normal(size=(5_000, 4)))
    advice = model.recommend(new, safe_range, risk)["recommendation"]
    given = advice.notna().to_numpy()
    unsafe = truth[given, advice[given].astype(int)].mean() if given.any() else np.nan
    return {
        "design": design.__name__.replace("_", " "),
        "risk": risk,
        "qualify": np.mean(truth.min(axis=1) <= risk),
        "recommended": given.mean(),
        "unsafe": unsafe,
        "fits_over": unsafe > risk,
    }


def recommended(repeats):
    """`unsafe` is the true risk of those recommended, and `fits_over` how often it is too high."""
    designs = case_control, survey, times
    return Parallel(2)(delayed(measure)(one, seed) for one in designs for seed in range(repeats))


if __name__ == "__main__":
    main(__doc__.splitlines()[0], {"recommended": recommended})
