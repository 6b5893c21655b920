"""Censored times: python -m benchmarks.survival [PART ...]

`real` needs scikit-survival, from the `benchmarks` extra.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit

from benchmarks.running import data_folder, fit, main
from bpcore.evaluation import judge_rows
from bpcore.numerics.threads import one_thread

ROWS, NEW_PEOPLE = 2_000, 4_000


def _weibull(X, arm):
    return stats.weibull_min(1.5, scale=10 * np.exp(0.4 * X[:, 0] - 0.3 * X[:, 1] + 0.3 * arm))


def _log_normal(X, arm):
    centre = 2.2 + 0.5 * np.sin(1.5 * X[:, 0]) + 0.3 * X[:, 1] * (2 * arm - 1)
    return stats.lognorm(0.7, scale=np.exp(centre))


def _crossing(X, arm):
    """The treatment has an early risk and a late gain."""
    scale = 10 * np.exp(0.5 * (X[:, 0] > 0) - 0.3 * np.abs(X[:, 2]) + 0.3 * arm)
    return stats.weibull_min(2.0 - 0.9 * arm, scale=scale)


def _exponential(X, arm):
    return stats.expon(scale=15 * np.exp(0.4 * X[:, :3].sum(axis=1) / 1.5 + 0.4 * arm))


# The law of the time; that of the end of follow-up; the horizon.
DESIGNS = {
    "Weibull": (_weibull, lambda X, arm: stats.expon(scale=35 * np.exp(0.6 * X[:, 0])), 12),
    "log-normal": (
        _log_normal,
        lambda X, arm: stats.expon(scale=16 * np.exp(0.5 * X[:, 1] - 0.3 * arm)),
        10,
    ),
    "crossing hazards": (
        _crossing,
        lambda X, arm: stats.uniform(0, np.where(X[:, 0] > 0, 25, 14)),
        8,
    ),
    "exponential": (
        _exponential,
        lambda X, arm: stats.weibull_min(1.3, scale=16 * np.exp(-0.4 * X[:, 2])),
        8,
    ),
}


@dataclass(frozen=True)
class Followed:
    X: np.ndarray
    arm: np.ndarray
    time: np.ndarray
    event: np.ndarray


def draw(rng, name, rows=ROWS):
    times, observation, _ = DESIGNS[name]
    X = rng.normal(size=(rows, 6))
    arm = (rng.random(rows) < expit(0.7 * X[:, 0] - 0.4 * X[:, 2])).astype(int)
    time, end = (law(X, arm).rvs(rows, random_state=rng) for law in (times, observation))
    return Followed(X, arm, np.minimum(time, end), time <= end)


def generated(repeats):
    """Lower bounds and the chance of reaching the horizon, on half the repeats."""
    for name, (times, _, horizon) in DESIGNS.items():
        for seed in range(-(-repeats // 2)):
            rng = np.random.default_rng(seed)
            train, X = draw(rng, name), rng.normal(size=(NEW_PEOPLE, 6))
            laws = [times(X, arm) for arm in (0, 1)]
            grid = np.linspace(0, horizon, 101)[:, None]
            restricted = [np.trapezoid(law.sf(grid).mean(axis=1), grid[:, 0]) for law in laws]
            for fcr in (0.05, 0.1):
                model = fit(
                    train.X,
                    train.arm,
                    train.time,
                    given={"event": train.event},
                    fcr=fcr,
                    horizon=horizon,
                )
                table, effect = (
                    model.predict_table(X, (horizon, None)),
                    model.average_effect_.iloc[0],
                )
                lower = [table[f"lower_{arm}"] for arm in (0, 1)]
                ideal = [np.minimum(law.ppf(fcr), horizon).mean() for law in laws]
                errors = [table[f"chance_{a}"] - law.sf(horizon) for a, law in enumerate(laws)]
                yield {
                    "design": name,
                    "required": str(fcr),
                    "censored": 1 - train.event.mean(),
                    **{f"fcr_{a}": law.cdf(lower[a]).mean() for a, law in enumerate(laws)},
                    **{f"of_true_{a}": lower[a].mean() / ideal[a] for a in (0, 1)},
                    "chance_error": np.abs(errors).mean(),
                    "effect_covered": effect["low"]
                    <= restricted[1] - restricted[0]
                    <= effect["high"],
                }


def real(repeats):
    """The estimated FCR at 0.1, and Brier scores at the chosen horizon, on a held-out 30%."""
    from sksurv.ensemble import RandomSurvivalForest
    from sksurv.linear_model import CoxPHSurvivalAnalysis
    from sksurv.metrics import brier_score
    from sksurv.util import Surv

    for name in ("actg175_survival", "gbsg", "rotterdam"):
        everyone = pd.read_csv(data_folder() / "outside" / f"{name}.csv.gz")
        X = everyone.drop(columns=["t", "time", "event", "rtime", "recur"], errors="ignore")
        numbers = pd.get_dummies(X.assign(t=everyone["t"].astype(str)), drop_first=True).astype(
            float
        )
        numbers = (numbers - numbers.mean()) / numbers.std()
        outcomes = Surv.from_arrays(everyone["event"] == 1, everyone["time"])
        for seed in range(repeats):
            order = np.random.default_rng(seed).permutation(len(X))
            train, new = np.split(order, [int(0.7 * len(X))])
            old, test = everyone.iloc[train], everyone.iloc[new]
            model = fit(
                X.iloc[train], old["t"], old["time"], given={"event": old["event"]}, fcr=0.1
            )
            if model is None:
                yield {"data": name, "refused": True}
                continue
            horizon = model.horizon_
            judged = judge_rows(model, X.iloc[new], test["t"], test["time"], event=test["event"])
            chances = judged.prediction.chances((horizon, None)).to_numpy()
            surviving = {"ours": chances[np.arange(len(new)), judged.rows.arm]}
            rivals = {
                "cox": CoxPHSurvivalAnalysis(alpha=1.0),
                "forest": RandomSurvivalForest(100, min_samples_leaf=15, random_state=0),
            }
            for key, rival in rivals.items():
                with one_thread():
                    rival.fit(numbers.iloc[train], outcomes[train])
                    curves = rival.predict_survival_function(numbers.iloc[new], return_array=True)
                surviving[key] = curves[:, rival.unique_times_.searchsorted(horizon, "right") - 1]
            rates = [judged.result(arm).fcr for arm in range(len(model.arms_))]
            yield {"data": name, "refused": False, "horizon": horizon} | {
                **{f"fcr_{arm}": rate for arm, rate in enumerate(rates)},
                **{
                    key: brier_score(outcomes, outcomes[new], value, horizon)[1][0]
                    for key, value in surviving.items()
                },
            }


if __name__ == "__main__":
    main(__doc__, {part.__name__: part for part in (generated, real)})
