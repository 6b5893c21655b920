import warnings

import numpy as np
import pandas as pd
import pytest

from benchmarks.designs import DESIGNS
from bpcore import BoundsWarning, PotentialOutcomeBounds
from bpcore.numerics.threads import one_thread


@pytest.fixture(autouse=True)
def _one_thread():
    with one_thread():
        yield


@pytest.fixture
def draw():
    def people(design, rows, seed=0):
        chosen = DESIGNS[design] if isinstance(design, str) else design
        return chosen.draw(np.random.default_rng(seed), rows)

    return people


@pytest.fixture
def fit():
    """A quick fit: linear unless told otherwise, with the library's own warnings silenced."""

    def fitted(people, propensity=None, groups=None, ids=None, **params):
        params = {"kernel": "linear", "propensity_model": "logistic"} | params
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", BoundsWarning)
            return PotentialOutcomeBounds(**params).fit(
                people.X, people.treatment, people.y, propensity, groups=groups, ids=ids
            )

    return fitted


@pytest.fixture
def misses():
    def by_arm(bounds, outcomes):
        pairs = np.asarray(bounds).reshape(len(outcomes), -1, 2)
        return ((outcomes < pairs[..., 0]) | (outcomes > pairs[..., 1])).mean(axis=0)

    return by_arm


@pytest.fixture
def widths():
    return lambda bounds: np.diff(np.asarray(bounds).reshape(len(bounds), -1, 2))[..., 0]


@pytest.fixture(scope="session")
def clinic():
    """Heparin puts INR near 2.5 at any age; without it, INR falls from 2.5 to 1.5 at 70."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"age": rng.uniform(40, 90, 600), "sex": rng.choice(["f", "m"], 600)})
    treatment = pd.Series(rng.choice(["heparin", "none"], 600))
    mean = np.where((treatment == "none") & (X["age"] > 70), 1.5, 2.5)
    return X, treatment, pd.Series(mean + rng.normal(0, 0.1, 600))


@pytest.fixture(scope="session")
def clinic_model(clinic):
    return PotentialOutcomeBounds().fit(*clinic)
