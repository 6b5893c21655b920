import numpy as np
import pandas as pd
import pytest

from tasks.io.study.files import load_study
from tasks.io.study.rows import load_rows, source_digest
from tasks.io.tables import Table, choose_columns

ROWS = 300
RANDOM = np.random.default_rng(0)
ARM = RANDOM.integers(0, 2, ROWS)
IDLE = {f"x{k}": RANDOM.lognormal(size=ROWS) for k in range(8)}
NOISE = RANDOM.normal(size=ROWS)
BEFORE = RANDOM.normal(80, 12, ROWS).round(1)
AFTER = (BEFORE - 2 * ARM + RANDOM.normal(0, 5, ROWS)).round(1)
WEIGHTS = {"before": BEFORE, "after": AFTER}
ITEMS = {f"q{k}": RANDOM.integers(0, 4, ROWS) for k in range(12)}
STAY = RANDOM.integers(1, 30, ROWS)
ADMITTED = pd.Timestamp("2020-01-01") + pd.to_timedelta(RANDOM.integers(0, 900, ROWS), "D")
DIED = RANDOM.random(ROWS) < 0.15
EVERY_50TH = np.arange(ROWS) % 50 == 0


def choose(columns, y, **roles):
    frame = pd.DataFrame(IDLE | columns | {"arm": ARM, "y": y})
    return choose_columns(Table(frame), treatment="arm", outcome="y", **roles)


LEAKS = {
    "difference": (WEIGHTS, AFTER - BEFORE),
    "gaps": (WEIGHTS | {"after": np.where(NOISE > 0.5, np.nan, AFTER)}, AFTER - BEFORE),
    "slips": (WEIGHTS, AFTER - BEFORE + 40 * EVERY_50TH),
    "ratio": (WEIGHTS, (AFTER / BEFORE).round(3)),
    "log ratio": (WEIGHTS, np.log(AFTER / BEFORE)),
    "percent lost": (WEIGHTS, (100 * (BEFORE - AFTER) / BEFORE).round(1)),
    "product": ({"days": STAY, "rate": np.exp(NOISE)}, STAY * np.exp(NOISE)),
    "sum": (ITEMS, sum(ITEMS.values())),
    "worded items": (
        {
            name: np.array(["never", "some", "often", "always"])[ITEMS[name]]
            for name in ("q0", "q1")
        },
        ITEMS["q0"] + ITEMS["q1"],
    ),
    "dates": ({"in": ADMITTED, "out": ADMITTED + pd.to_timedelta(STAY, "D")}, STAY),
    "threshold": ({"responded": np.where(NOISE < -0.5, "yes", "no")}, NOISE),
    "yes at a threshold": ({"after": AFTER}, (AFTER < 75) * 1),
    "yes for a change": (WEIGHTS, ((AFTER - BEFORE).round(1) <= -3) * 1),
    "yes for a percent change": (WEIGHTS, (AFTER / BEFORE < 0.95) * 1),
    "fixed score": ({"died": DIED}, np.where(DIED, 0, STAY)),
    "date of death": ({"died_on": ADMITTED.where(DIED)}, DIED * 1),
    "later status": ({"status": np.where(DIED, "dead", np.where(ARM * STAY > 9, "a", "b"))}, DIED),
}


@pytest.mark.parametrize("kind", LEAKS)
def test_a_leak_is_named_by_its_own_columns_and_no_others(kind):
    columns, y = LEAKS[kind]
    chosen = choose(columns, y)
    assert chosen.leaks == (tuple(columns),)
    assert all(repr(name) in chosen.warnings[0] for name in columns)


def test_each_part_of_a_composite_event_is_named():
    parts = {f"part{k}": (np.arange(ROWS) % 14 == k) * 1 for k in range(4)}
    assert choose(parts, sum(parts.values())).leaks == tuple((name,) for name in parts)


def test_labelled_scores_leak_through_their_stored_numbers():
    scores = {"before": pd.Series(STAY % 11), "after": pd.Series(np.roll(STAY, 1) % 11)}
    frame = pd.DataFrame({name: score.map("level {}".format) for name, score in scores.items()})
    frame = frame.assign(arm=ARM, y=scores["after"] - scores["before"])
    chosen = choose_columns(Table(frame, numbers=scores), treatment="arm", outcome="y")
    assert chosen.leaks == (("before", "after"),)


def test_a_leak_stands_until_it_is_left_out_or_named():
    assert choose(WEIGHTS, AFTER - BEFORE, unwanted=["after"]).warnings == ()
    named = choose(WEIGHTS, AFTER - BEFORE, covariates=["before", "after"])
    assert named.leaks == () and "can be worked out" in named.warnings[0]


@pytest.mark.parametrize(
    ("columns", "y"),
    [
        ({"before": BEFORE, "heavy": BEFORE > 90}, AFTER),
        ({"before": BEFORE, "heavy": BEFORE > 96}, (AFTER > 80) * 1),
        ({"State": [f"s{k}" for k in STAY]}, STAY + NOISE),
        ({"sex": DIED * 1}, NOISE + 7 * DIED),
        (WEIGHTS, (AFTER + BEFORE) / 20 + ARM + NOISE / 100),
        ({"last_year": np.roll(DIED & (NOISE > 1), 1) * STAY}, (DIED & (NOISE > 1)) * STAY),
        ({f"gene{k}": RANDOM.normal(size=ROWS) for k in range(200)}, NOISE),
    ],
    ids=[
        "baseline",
        "baseline of a yes or no",
        "place",
        "two kinds of people",
        "little noise",
        "mostly zeros",
        "many columns",
    ],
)
def test_a_good_predictor_is_no_leak(columns, y):
    assert choose(columns, y).leaks == ()


def test_nhefs_leaks_through_its_two_weights_alone():
    study = load_study("nhefs").model_copy(update={"covariates": None})
    assert load_rows(study, source_digest(study)).chosen.leaks == (("wt71", "wt82"),)
