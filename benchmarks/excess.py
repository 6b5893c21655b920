"""Where the width goes, at an FCR of 0.05: python -m benchmarks.excess [PART ...]

Each rule is scaled until it misses exactly 0.05 of the new people. No fit could do that, so these
widths only compare the rules' shapes.
"""

import numpy as np
from scipy.special import expit, ndtri

from benchmarks.designs import DESIGNS, Design
from benchmarks.outside_sets import draw
from benchmarks.running import fit, main, missed
from bpcore.answers.prediction import predict

FCR, NEW = 0.05, 10_000
WITH_KNOWN_NOISE = "acic2017-10", "acic2017-14", "acic2017-16", "lei-candes-100-constant"


def exact_width(y, middle, half):
    return 2 * np.quantile(np.abs(y - middle) / half, 1 - FCR, axis=0) * half.mean(axis=0)


def widths(model, X, outcomes):
    """For each arm: the bounds as they are, their shape, and the mean and scale alone."""
    found = predict(model.model_, X).people
    bounds, predicted = found.bounds.outcome, found.predicted
    half = np.diff(bounds)[..., 0].clip(1e-9) / 2
    shaped = exact_width(outcomes, bounds.mean(axis=2), half)
    plain = exact_width(outcomes, predicted.mean, predicted.scale)
    return 2 * half.mean(axis=0), shaped, plain, predicted.mean


def causes(repeats):
    """The width over the noise's, as a product of four factors."""
    for name in WITH_KNOWN_NOISE:
        for seed in range(max(repeats // 2, 1)):
            split = draw(name, seed)
            model = fit(split.X, split.treatment, split.y, fcr=FCR, random_state=seed)
            judged, noise = ~np.isnan(split.outcomes[0]), split.noise.clip(1e-9)
            given, shaped, plain, mean = widths(model, split.test_X, split.outcomes)
            centred = exact_width(split.outcomes, mean, noise)
            least = 2 * ndtri(1 - FCR / 2) * noise.mean(axis=0)
            steps = np.array([least, centred, plain, shaped, given])[:, judged].mean(axis=1)
            names = "centre", "spread", "program", "margin"
            factors = dict(zip(names, steps[1:] / steps[:-1], strict=True))
            yield {"set": name, "in_all": steps[-1] / steps[0], **factors}


def skewed_by_person(tail):
    def world(rng, X):
        means = np.column_stack([X[:, 0], X[:, 0] + 1 + X[:, 1]])
        treated = expit(0.6 * X[:, 0])
        return np.column_stack([1 - treated, treated]), means + tail(rng, X[:, 2:3], means.shape)

    return Design(2_000, 5, world)


SHAPES = {
    "normal noise of varying size": DESIGNS["heteroskedastic"],
    "the same skew for everyone": DESIGNS["skewed"],
    "strong skew, either way by person": skewed_by_person(
        lambda rng, x, shape: np.sign(x) * (rng.exponential(size=shape) - 1)
    ),
    "mild skew, either way by person": skewed_by_person(
        lambda rng, x, shape: np.sign(x) * (rng.gamma(4, size=shape) - 4) / 2
    ),
}


def program(repeats):
    """The program's width over that of the mean plus or minus a multiple of the scale."""
    for name, design in SHAPES.items():
        for seed in range(repeats):
            rng = np.random.default_rng(seed)
            rows, new = design.draw(rng), design.draw(rng, NEW)
            model = fit(rows.X, rows.treatment, rows.y, fcr=FCR, random_state=seed)
            _, shaped, plain, _ = widths(model, new.X, new.outcomes)
            rates = missed(model, new.X, new.outcomes).mean(axis=0)
            ratio = shaped.mean() / plain.mean()
            yield {"noise": name, "ratio": ratio, "fcr_0": rates[0], "fcr_1": rates[1]}


if __name__ == "__main__":
    main(__doc__, {part.__name__: part for part in (causes, program)})
