"""A model of each kind of outcome, on one ward where nobody over 78 is given the drug."""

import socket
import threading
import warnings
from contextlib import contextmanager
from functools import cache

import numpy as np
import pandas as pd
import uvicorn

from bpcore import JointBounds, PotentialOutcomeBounds
from bpcore.storage.pyfunc import Aim, ServedModel, Usage
from tasks.present.app.following import Follower
from tasks.present.app.release import Release
from tasks.present.app.server import build_app
from tests.shortcuts import shortened_search

HOSTILE = '<img src=x onerror="document.title=1">{{7*7}}'
PERSON = {"age": 55, "weight": 80, "site": "north"}
WITH_LABS = PERSON | {"platelets": 250_000, "diabetes": "0", "grade": 2, "base excess": -1}


def ward(rows=900):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(
        {
            "age": rng.uniform(40, 90, rows),
            "weight": np.where(rng.random(rows) < 0.1, np.nan, rng.normal(75, 12, rows)),
            "site": rng.choice(["north", "south", HOSTILE], rows),
        }
    )
    drug = (rng.random(rows) < 0.55) & (X["age"] < 78).to_numpy()
    return X, drug, rng


@cache
def release(kind):
    if kind == "two outcomes":
        return with_a_bleed()
    X, drug, rng = ward()
    level = ((X["age"] - 65) / 15 + 0.5 * (X["site"] == "south") - 1.5 * drug).to_numpy()
    arm, options, more = np.where(drug, "drug", "placebo"), {"kernel": "linear"}, {}
    if kind == "labs":
        X["platelets"] = np.r_[17_000, rng.gamma(7, 36_000, len(X) - 1).round(-3)]
        X["diabetes"], X["grade"] = rng.integers(2, size=len(X)), rng.integers(1, 5, len(X))
        X["base excess"] = rng.normal(0, 3, len(X))
    if kind in ("number", "labs"):
        name, y = "pressure", 145 + 10 * level + rng.normal(0, 5, len(X))
        usage = Usage((100, 135), id="patient", missing=("-99",))
    elif kind == "yes or no":
        name, y = "stroke", rng.random(len(X)) < 1 / (1 + np.exp(1 - level))
        usage = Usage((None, 0.5), risk=0.2)
    elif kind == "dose":
        # Nobody over 78 has more than 6.
        arm = rng.uniform(0, np.where(X["age"] < 78, 10, 6)).round(1)
        name, y = "pressure", 145 + (X["age"] - 65) / 2 - 4 * arm + rng.normal(0, 4, len(X))
        usage, options = Usage((110, 135), risk=0.1), {}
    elif kind == "time":
        came, left = rng.exponential(40 * np.exp(-level / 2)), rng.exponential(150, len(X))
        name, y, usage = "months", np.minimum(came, left), Usage((12, None), risk=0.25)
        cause = np.where(rng.random(len(X)) < 0.3 + 0.4 * drug, "death", "relapse")
        options |= {"horizon": 36, "event_value": ["relapse", "death"]}
        more = {"event": np.where(came < left, cause, "censored")}
    with shortened_search(), warnings.catch_warnings(action="ignore"):
        model = PotentialOutcomeBounds(0.1, propensity_model="logistic", **options)
        model.fit(X, arm, y, **more)
    names = {"outcome": name, "treatment": "mg" if kind == "dose" else "therapy"}
    return Release(ServedModel(model, usage), "ward", "2024-01-31", 3, names)


@cache
def with_a_bleed():
    """The drug lowers everyone's pressure, and makes those over 65 bleed."""
    X, drug, rng = ward(2500)
    Y = {
        "pressure": 138 - 10 * drug + rng.normal(0, 6, len(X)),
        "bleed": rng.random(len(X)) < 0.01 + 0.3 * drug * (X["age"] > 65),
    }
    with warnings.catch_warnings(action="ignore"):
        each = dict.fromkeys(Y, PotentialOutcomeBounds(propensity_model="logistic"))
        model = JointBounds(each, 0.1).fit(X, np.where(drug, "drug", "placebo"), Y)
    usage = Usage((100, 140), risk=0.5, also={"bleed": Aim((0, 0), 0.1)})
    served = ServedModel(model.outcomes_["pressure"], usage, model.joint_)
    each = {name: {"outcome": name, "treatment": "therapy"} for name in Y}
    return Release(served, "ward", "2024-01-31", 3, each["pressure"] | {"outcomes": each})


@contextmanager
def serving(look):
    """The address of a real server, which runs in a thread."""
    config = uvicorn.Config(build_app(Follower(look)), log_config=None, access_log=False)
    server = uvicorn.Server(config)
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=server.run, args=[[listener]])
        thread.start()
        try:
            yield f"http://127.0.0.1:{listener.getsockname()[1]}"
        finally:
            server.should_exit = True
            thread.join()
