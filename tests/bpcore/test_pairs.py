"""Every pair of options is fitted, saved, loaded and asked, or is refused by name."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from benchmarks.pair_designs import CHANGE, MARKING, OPTIONS, REFUSED, Design
from bpcore import InputError, PotentialOutcomeBounds
from bpcore.data.splits import CALIBRATION

pytestmark = pytest.mark.usefixtures("short_search")
# With many options at once, few rows are left to set a margin.
LOOSE_FCR, PEOPLE = 0.4, 1_500


def covering_array(most=10):
    """Sets of at most `most` options that between them hold every pair that combines."""
    left = [set(pair) for pair in combinations(OPTIONS, 2) if frozenset(pair) not in REFUSED]
    while left:
        case = set(left[0])
        while len(case) < most:
            fitting = [
                name
                for name in OPTIONS
                if name not in case and not any(pair <= {*case, name} for pair in REFUSED)
            ]
            case.add(max(fitting, key=lambda name: sum(pair <= {*case, name} for pair in left)))
        left = [pair for pair in left if not pair <= case]
        yield tuple(name for name in OPTIONS if name in case)


CASES = list(covering_array())
WITH_SPLIT = [case for case in CASES if "split" in case]


def loose_study(case, **params):
    study = Design(*case).study(0, PEOPLE)
    return replace(study, params=study.params | {"fcr": LOOSE_FCR} | params)


def test_the_cases_hold_every_pair():
    held = {frozenset(pair) for case in CASES for pair in combinations(case, 2)}
    assert held | set(REFUSED) == set(map(frozenset, combinations(OPTIONS, 2)))


@pytest.mark.parametrize("pair", REFUSED, ids=lambda pair: "+".join(sorted(pair)))
def test_a_pair_that_cannot_combine_is_refused_by_name(pair):
    with pytest.raises(InputError, match=REFUSED[pair]):
        loose_study(pair).fit()


@pytest.mark.parametrize("case", CASES, ids="+".join)
@pytest.mark.filterwarnings("ignore:.* people have no arm")
def test_a_fit_is_saved_loaded_and_asked(case, tmp_path):
    model, truth = loose_study(case).fit(), Design(*case).truth(0, 1_000)
    model.save(tmp_path / "model.bp")
    loaded = PotentialOutcomeBounds.load(tmp_path / "model.bp")
    safe_range = (1, 1) if "yes_or_no" in case else (1, None)
    for risk in (None, 0.5):
        table, again = (
            one.predict_table(truth.X, safe_range, risk=risk, **truth.known)
            for one in (model, loaded)
        )
        pd.testing.assert_frame_equal(table, again)
    assert table.filter(regex="^(mean|chance)_").notna().all(axis=None)
    sure = loaded.predict_table(truth.X, safe_range, interval=0.9, **truth.known)
    for name in (name for name in sure if "_low_" in name):
        low, point, high = (sure[name.replace("_low_", one)] for one in ("_low_", "_", "_high_"))
        assert ((low <= point + 1e-9) & (point <= high + 1e-9) & (low < high)).all(), name
    assert np.isfinite(loaded.average_effect_["estimate"]).all()
    assert len(loaded.simple_rule(truth.X, safe_range, **truth.known))
    spent = loaded.allocate(truth.X, 1, 100, better="higher", **truth.known)
    assert spent["cost"].sum() == 100
    tested = {k: v for k, v in Design(*case).study(1, PEOPLE).given.items() if k != "target"}
    curve = loaded.gain_curve(**tested, costs=1, better="higher")
    gain, low, high = curve.iloc[-1][["gain", "low", "high"]]
    assert -np.inf < low < gain < high < np.inf and high > 0
    assert np.isfinite(loaded.explain(truth.X[:1])["contribution"]).all()
    # One fit on so few effective rows: this holds only against a gross fault.
    assert truth.fcr(loaded).max() < LOOSE_FCR + 0.15


@pytest.mark.parametrize("case", WITH_SPLIT, ids="+".join)
def test_a_calibration_rows_outcome_moves_the_bounds_only_through_the_margin(case):
    # The horizon is left to be chosen, since that looks at outcomes too.
    study, truth = loose_study(case, horizon=None), Design(*case).truth(0, 300)
    weighting = study.weighting()
    parts = [(weighting.rows.data, weighting.splits)]
    parts += [(weighting.earlier.data, weighting.earlier.splits)] if weighting.earlier else []
    rows = np.hstack([data.position[splits.role == CALIBRATION] for data, splits in parts])
    y = study.given["y"].copy()
    if "yes_or_no" in case:
        y[rows] = 1 - y[rows]
    else:
        # Larger, rising with the date, and with a point mass: each could sway some choice.
        date = study.given.get("dates", np.zeros(len(y)))[rows]
        y[rows] = np.maximum(2 * y[rows] * (1 + (date > 0.8)), 1)
    model, other = study.fit(), replace(study, given=study.given | {"y": y}).fit()

    def bounds(fitted, margins_of):
        arms = tuple(
            replace(arm, margins=theirs.margins, point_mass=theirs.point_mass)
            for arm, theirs in zip(fitted.model_.arms, margins_of.model_.arms, strict=True)
        )
        mixed = PotentialOutcomeBounds()._adopt(replace(fitted.model_, arms=arms), {})
        return mixed.predict_bounds(truth.X, **truth.known)

    pd.testing.assert_frame_equal(bounds(other, model), bounds(model, model), check_exact=True)
    margins = [one.model_.arms[0].margins.outcome[0].margins for one in (model, other)]
    assert not np.array_equal(*margins)


def marked_shares(study, weights, data, name):
    marked = study.marks[name][data.position]
    return [
        np.average(marked[own], weights=weights[own]) for own in np.eye(2, dtype=bool)[data.arm].T
    ]


WEIGHED = [name for name in MARKING if name != "calibrate_groups"]


@pytest.mark.parametrize(
    "pair",
    [pair for pair in combinations([*WEIGHED, "dates"], 2) if frozenset(pair) not in REFUSED],
    ids="+".join,
)
def test_each_arms_weights_undo_the_bias_that_each_option_plants(pair):
    design = Design(*pair)
    study, truth = design.study(0, 9_000), design.truth(0, 50_000)
    rows = study.weighting().rows
    for name in design.marking:
        wanted = np.average(truth.marks[name], weights=truth.weights)
        weighted, plain = (
            np.abs(np.subtract(marked_shares(study, weights, rows.data, name), wanted)).max()
            for weights in (rows.weights.importance, 1.0 * rows.data.seen)
        )
        assert weighted < 0.05 < plain, name


def test_after_a_change_the_roles_and_folds_are_those_drawn_before_it():
    study = Design("dates", "split").study(0, PEOPLE)
    dated = study.weighting()
    plain = replace(study, given=study.given | {"dates": None}).weighting()
    since = dated.rows.data.position
    assert study.given["dates"][since].min() == pytest.approx(CHANGE, abs=0.05)
    assert np.array_equal(dated.splits.role, plain.splits.role[since])
    assert np.array_equal(dated.splits.fold, plain.splits.fold[since])


def test_the_data_cannot_be_written_to_and_the_users_arrays_still_can():
    study = Design("missing", "dates").study(0, 400)
    weighting = study.weighting()
    for column in (weighting.rows.data.y, weighting.rows.data.X, weighting.splits.fold):
        with pytest.raises(ValueError, match="read-only"):
            column[0] = 0
    study.given["y"][0] = 0
