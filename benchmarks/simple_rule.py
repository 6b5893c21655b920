"""How often `simple_rule` finds a known rule, and how often it splits where none helps.

python -m benchmarks.simple_rule [--repeats N] [DESIGN ...]
"""

import argparse
import warnings

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.results import show
from bpcore import PotentialOutcomeBounds
from bpcore.answers.prediction import predict
from bpcore.policy.simple_rule import find_rule
from bpcore.rules.policy_tree import choices, leaves

SAFE = (0.5, None)
# The effect of each arm but the control, and the covariates that the true rule asks about.
DESIGNS = {
    "threshold": (lambda X: [np.where(X.a > 0.3, 1, -1)], {"a"}),
    "slope": (lambda X: [X.a], {"a"}),
    "corner": (lambda X: [np.where((X.a > -0.3) & (X.b < 0.3), 1, -1)], {"a", "b"}),
    "category": (lambda X: [np.where(X.site.isin(["B", "D"]), 1, -1)], {"site"}),
    "three-arms": (lambda X: [np.where(X.a > 0, 1.5, -1), np.where(X.a > 0, -1, 1.5)], {"a"}),
    "yes-or-no": (lambda X: [np.where(X.a > 0.3, 1, -1)], {"a"}),
    "no-effect": (lambda X: [0 * X.a], set()),
    "same-effect": (lambda X: [0 * X.a + 0.3], set()),
    "all-gain": (lambda X: [0.2 + (X.a > 0)], set()),
    "three-alike": (lambda X: [0 * X.a, 0 * X.a], set()),
    "yes-or-no-alike": (lambda X: [0 * X.a], set()),
}


def people(design, rows, rng):
    X = pd.DataFrame(rng.normal(size=(rows, 5)), columns=list("abcde"))
    X["site"] = rng.choice(list("ABCDE"), rows)
    effects = np.column_stack([np.zeros(rows), *DESIGNS[design][0](X)])
    treated = rng.random(rows) < expit(0.6 * X.c + np.log(effects.shape[1] - 1))
    arm = treated.to_numpy() * rng.integers(1, effects.shape[1], rows)
    y = 0.5 + 0.6 * X.c + 0.3 * X.d + effects[np.arange(rows), arm] + rng.normal(size=rows)
    return X, arm, 1.0 * (y > 0.5) if design.startswith("yes-or-no") else y, effects


def trial(design, seed, rows):
    """Whether the tree split, and whether it is the true rule: it asks about just the true
    covariates, and gives at least 90% of new people their best arm."""
    rng = np.random.default_rng(seed)
    X, arm, y, _ = people(design, rows, rng)
    model = PotentialOutcomeBounds(0.1, random_state=seed).fit(X, arm, y).model_
    tree = find_rule(predict(model, X).people, SAFE, np.ones(rows)).tree
    encoder = model.profile.encoder
    features = {split.features[0] for path, _ in leaves(tree) for split, _ in path}
    asked = {encoder.columns[encoder.feature_column[feature]] for feature in features}
    new, _, _, effects = people(design, 5_000, rng)
    right = choices(tree, encoder.transform(new).matrix) == effects.argmax(axis=1)
    return bool(asked), asked == DESIGNS[design][1] and right.mean() >= 0.9


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", default=list(DESIGNS))
    parser.add_argument("--repeats", type=int, default=20)
    parser.add_argument("--rows", type=int, default=1_500)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    rows = [
        (
            name,
            given.repeats,
            *np.sum([trial(name, k, given.rows) for k in range(given.repeats)], 0),
        )
        for name in given.designs
    ]
    table = pd.DataFrame(rows, columns=["design", "fits", "split", "found"])
    show("rules", table.set_index("design"))
