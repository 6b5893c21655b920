"""All that a program can ask of a model of release 537ff83, and the answers that it recorded."""

import gzip
import io
import json
from pathlib import Path

import numpy as np
import pandas as pd

from tests.release.recorded import assert_as_recorded, read
from tests.release.third.rows import FITS, chances_of_arms

MODELS = Path(__file__).with_name("models")
VALUES = "arms_ covariates_ n_features_in_ dropped_ warnings_ notes_ horizon_ since_"
TABLES = """average_effect_ group_effect_ cause_effect_ sensitivity_ gaps_ candidates_ overlap_
    balance_ group_fcr_"""
# What stands under these JSON keys depends on what a fit happens to find.
FOUND = {"most_missed", "extrapolated", "who_gains", "gaps", "comparison"}


def new_people():
    """The first six have a missing value, a new category or an age outside the range."""
    return pd.read_csv(MODELS / "new.csv", parse_dates=["born"])


def answers(name, model):
    fit, everyone = FITS[name], new_people()
    safe, some, few = fit.safe_range, everyone[:24], everyone[3:9]
    found = {
        "table": model.predict_table(some, safe),
        "table at a risk": model.predict_table(some, safe, risk=0.3),
        "table with no range": model.predict_table(few),
        "bounds": model.predict_bounds(few),
        "effect": model.predict_effect(few),
        "flags": model.predict_flags(everyone),
        "chance": model.predict_chance(some, safe),
        "mean": model.predict_mean(some),
        "propensity": model.predict_propensity(some),
        "explain": model.explain(everyone[5:8]),
        "simple rule": model.simple_rule(everyone, safe),
        "theorem": model.generalization_bound().drop(columns="reading"),
    }
    for risk in (None, 0.01, 0.05, 0.15, 0.4, 1):
        found[f"recommend at {risk}"] = model.recommend(everyone, safe, risk)
    if not fit.params.keys() & {"hidden_confounding", "confidence", "calibrate_groups"}:
        found["correlated"] = model.predict_effect(few, correlation=0.5)
    if fit.treatment in ("mg", "hours"):
        found["grid of doses"] = model.predict_doses(few, safe_range=safe)
        found["named doses"] = model.predict_doses(some, [0, 1.5, 3, 4.25, 8.5, 20])
    if "event" in fit.given:
        found["causes"] = model.predict_causes(some)
    if "propensity" in fit.given:
        chances = chances_of_arms(some.assign(placebo=np.geomspace(0.002, 0.95, len(some))))
        known = {"propensity": chances, "groups": some["site"][::-1].to_numpy()}
        found["known chances"] = model.predict_table(some, safe, risk=0.3, **known)
    for attribute in TABLES.split():
        table = getattr(model, attribute)
        found[attribute] = table.reset_index(drop=table.index.name is None)
    return {question: table for question, table in found.items() if len(table.columns)}


def values(model):
    found = {attribute: getattr(model, attribute) for attribute in VALUES.split()}
    return json.loads(json.dumps(found | {"params": model.get_params(deep=False)}, default=repr))


def recorded(name):
    """Its `answers`, each as the text of a CSV file, and its `values`."""
    return json.loads(gzip.decompress((MODELS / f"{name}.json.gz").read_bytes()))


def assert_same(table, text):
    """Columns may be added. Each `reason` must keep its words, since programs match on them."""
    assert_as_recorded(table, io.StringIO(text))
    if "reason" in (then := read(io.StringIO(text))):
        assert table["reason"].tolist() == then["reason"].tolist()


def key_paths(value, path=""):
    """Every key of a JSON document, as a path. A list's items share the step `*`."""
    if isinstance(value, list):
        return set().union(*(key_paths(item, f"{path}/*") for item in value))
    if not isinstance(value, dict):
        return set()
    below = (key_paths(value[key], f"{path}/{key}") for key in value if key not in FOUND)
    return {f"{path}/{key}" for key in value}.union(*below)
