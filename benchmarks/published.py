"""Is each rival as good as a published run of its method? python -m benchmarks.published

Where a design has no treatment, its rows are arm 1, beside a few rows of a constant arm 0.
"""

import numpy as np

from benchmarks.outside import RIVALS, judge
from benchmarks.outside_sets import draw
from benchmarks.running import main

NEW_ROWS, IDLE_ROWS = 2_000, 40


def x_sin_x(rng, rows):
    X = rng.uniform(-5, 5, (rows, 1))
    return X, X[:, 0] * np.sin(X[:, 0]) + 0.5 * rng.normal(size=rows)


def friedman(rng, rows):
    X = rng.random((rows, 100))
    a, b, c, d, e = X.T[:5]
    mean = 10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e
    return X, mean + rng.normal(size=rows)


# The rival, the design, its rows, the required FCR, and the published FCR and width.
CASES = [
    # MAPIE's tutorial "Comparison between conformalized quantile regressor and cross methods",
    # section 1. Its learner is a polynomial of degree 10, and it reports one draw.
    ("MAPIE", x_sin_x, 600, 0.05, 0.04, 1.94),
    ("CQR", x_sin_x, 600, 0.05, 0.02, 2.54),
    # It has no CatBoost: this is its plain cross-validated interval.
    ("CatBoost", x_sin_x, 600, 0.05, 0.04, 1.94),
    # bartMachine at p = 100, in table 9 of PubMed Central's article PMC6238959, on BART-BMA. The
    # table does not give its number of rows or its noise, so those are our choice.
    ("BART", friedman, 400, 0.25, 0.228, 4.45),
]


def rivals(repeats):
    """Each rival's FCR and mean width, beside the published ones."""
    for name, design, rows, required, their_fcr, their_width in CASES:
        for seed in range(repeats):
            rng = np.random.default_rng(seed)
            (X, y), (new, truth) = design(rng, rows + IDLE_ROWS), design(rng, NEW_ROWS)
            arm = (np.arange(len(y)) < rows).astype(int)
            rival = RIVALS[name](required, random_state=seed).fit(X, arm, y * arm, arm.mean())
            bounds = rival.predict_bounds(new, propensity=arm.mean())
            lower, upper = bounds["lower_1"], bounds["upper_1"]
            yield {
                "rival": name,
                "design": design.__name__,
                "required": required,
                "fcr": ((truth < lower) | (truth > upper)).mean(),
                "width": (upper - lower).mean(),
                "published_fcr": their_fcr,
                "published_width": their_width,
            }


def lei_candes(repeats):
    """Lei and Candes (2021) plot FCRs near 0.05 for both, with 10 covariates and constant noise."""
    for name in ("BART", "CQR"):
        for seed in range(repeats):
            split = draw("lei-candes-10-constant", seed)
            rival = RIVALS[name](0.05, random_state=seed).fit(split.X, split.treatment, split.y)
            (found,) = judge(split, rival.predict_bounds(split.test_X))
            record = {"required": 0.05, "fcr": found["fcr"], "width": found["width"]}
            yield {"rival": name, "design": "Lei and Candes", **record, "published_fcr": 0.05}


if __name__ == "__main__":
    main(__doc__, {"rivals": rivals, "lei_candes": lei_candes})
