"""Seeded programs on standardised data, awkward in every way that the solvers must handle."""

from dataclasses import replace

import numpy as np

from bpcore.solvers.program import LOSSES, Block, Program

FEATURES = ("plain", "poly", "rbf", "spline", "collinear", "constant", "none", "wide", "discrete")


def make_features(kind, raw, random):
    first = raw[:, :1]
    if kind == "poly":
        return np.hstack([raw, raw**2, first * raw[:, 1:], first**3])
    if kind == "rbf":
        landmarks = raw[:30]
        gram = np.exp(-0.2 * ((raw[:, None] - landmarks) ** 2).sum(axis=2))
        values, vectors = np.linalg.eigh(gram[:30])
        return gram @ vectors[:, values > 1e-6] / np.sqrt(values[values > 1e-6])
    if kind == "spline":
        return np.maximum(1 - np.abs(np.clip(first, -2, 2) - np.arange(-2, 3)), 0)
    if kind == "collinear":
        return np.hstack([raw, first, 2 * first - raw[:, 1:2]])
    if kind == "constant":
        return np.hstack([raw, np.full_like(first, 0.7), np.zeros_like(first)])
    if kind == "none":
        return raw[:, :0]
    if kind == "wide":
        return np.hstack([raw, random.normal(size=(len(raw), 40))])
    return np.sign(raw) if kind == "discrete" else raw


def make_weights(count, random):
    weights = np.exp(random.choice([0, 0.5, 2]) * random.normal(size=count))
    if random.random() < 0.3:
        weights[1:][random.random(count - 1) < 0.2] = 0
    return weights / weights.sum()


def random_program(seed, rows=None):
    """Consecutive seeds go through every pairing of a loss with a kind of features."""
    random = np.random.default_rng(seed)
    loss, kind = LOSSES[seed % 3], FEATURES[seed // 3 % len(FEATURES)]
    coupled = random.random() < 0.4
    arms = random.choice([2, 2, 3, 8]) if coupled else 1
    if kind == "wide":
        arms = min(arms, 2)
    count = rows or arms * random.integers(8, 30 if kind == "wide" or arms == 8 else 120)

    raw = random.normal(size=(count, random.integers(2, 6)))
    noise = random.standard_t(random.choice([3, 30]), size=count) * np.exp(0.4 * raw[:, 1])
    y = np.tanh(2 * raw[:, 0]) + random.choice([0.1, 1]) * noise
    y = (y - y.mean()) / y.std()
    if random.random() < 0.2:
        y = np.round(y)
    features = make_features(kind, raw, random)
    if random.random() < 0.25:
        again = random.integers(count // 2, size=count)
        features, y = features[again], y[again]

    everyone = (features, make_weights(count, random)) if coupled else (None, None)
    blocks = []
    for arm in range(arms):
        budgets = 10 ** random.uniform(-4, -0.7, size=2) * (random.random(2) > 0.15)
        own = slice(arm, None, arms)
        weights = make_weights(len(y[own]), random)
        blocks.append(Block(features[own], y[own], weights, *budgets, *everyone))
    alpha = 10 ** random.uniform(-5, 0) * (random.random() > 0.2)
    return Program(tuple(blocks), loss, alpha)


def in_other_units(program, y_unit, feature_unit=1.0):
    """The same program with outcomes and features rescaled and shifted; its objective's factor."""
    factor = y_unit ** (2 if program.loss == "l2" else 1)

    def moved(features):
        return None if features is None else (features + 50) * feature_unit

    blocks = tuple(
        replace(
            block,
            features=moved(block.features),
            width_features=moved(block.width_features),
            y=(block.y + 100) * y_unit,
            beta_lower=block.beta_lower * y_unit,
            beta_upper=block.beta_upper * y_unit,
        )
        for block in program.blocks
    )
    alpha = program.alpha * factor * (feature_unit / y_unit) ** 2
    return Program(blocks, program.loss, alpha), factor
