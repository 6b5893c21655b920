"""Find covariates that give away the outcome, alone or together."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bpcore.data.dates import as_days
from bpcore.data.names import listing, quote
from bpcore.numerics.arrays import Bools, Floats, Ints
from tasks.io.tables.formulas import find_formula, likeliest_pair
from tasks.io.tables.identifiers import is_place
from tasks.io.tables.suspects import explained_by_levels

Leak = tuple[str, ...]

# A status, or an item of a questionnaire, has at most this many values.
_FEW_LEVELS = 8
_FEWEST_WITH_STATUS = 15
_MOST_FORMULAS = 5
_FORMULA_ROWS = 2_000
# Comparing every pair of columns costs rows times columns squared.
_PAIR_CELLS = 500_000_000
_ALONE = "all but gives away the outcome"
_TOGETHER = "The outcome can be worked out from the columns"


def find_leaks(
    covariates: pd.DataFrame, y: Floats, arm: Ints, codes: Mapping[str, pd.Series]
) -> list[Leak]:
    """Every row has an outcome and an arm. `codes` are the stored numbers of labelled columns."""
    if np.ptp(y) == 0:
        return []
    parts = _parts_of_event(covariates, y)
    alone = [name for name in covariates if name in parts or _gives_away(covariates[name], y, arm)]
    rest = covariates.drop(columns=alone)
    for name, numbers in codes.items():
        if name in rest and numbers.nunique() > _FEW_LEVELS:
            rest[name] = numbers
    return [*((name,) for name in alone), *_together(rest, y)]


def is_leak_warning(warning: str) -> bool:
    return _ALONE in warning or _TOGETHER in warning


def leak_warning(leak: Leak, named: bool) -> str:
    if len(leak) == 1:
        found = f"Column {quote(leak[0])} {_ALONE}"
        mend = "If it was not known before treatment, leave it out with --exclude."
    else:
        found = f"{_TOGETHER} {listing(leak, 20)}"
        mend = "Leave out with --exclude those that were not known before treatment."
    if named:
        return f"{found}. {mend}"
    return (
        f"{found}, so the bounds will look far narrower than they can be for a new person. {mend} "
        "If nothing here was measured later, list all the covariates in --covariates to say so."
    )


def _gives_away(column: pd.Series, y: Floats, arm: Ints) -> bool:
    if any(_implies(status, y) for status in _statuses(column)):
        return True
    if column.dtype.kind not in "iuf":
        # A place may settle the outcome, as a state does its tax rate, and was known beforehand.
        return not is_place(str(column.name)) and explained_by_levels(column, y) > 0.96
    x = column.to_numpy(dtype=float, na_value=np.nan)
    # A potential outcome equals the outcome in its own arm only.
    for own in (arm == k for k in np.unique(arm)):
        values, counts = np.unique(y[own], return_counts=True)
        if len(values) >= 10:
            # Two amounts that are mostly zero agree in most rows, and tell nothing by it.
            varied = own & (y != values[counts.argmax()])
            if (x[varied] == y[varied]).mean() > 0.95:
                return True
    if _is_threshold_of(x, y):
        return True
    x, y = x[~np.isnan(x)], y[~np.isnan(x)]
    if len(x) < 20 or np.ptp(x) == 0 or np.ptp(y) == 0:
        return False
    return max(abs(np.corrcoef(*pair)[0, 1]) for pair in ((x, y), (_ranks(x), _ranks(y)))) > 0.98


def _is_threshold_of(x: Floats, y: Floats) -> bool:
    """Whether y is a yes or no that says on which side of some value x lies."""
    yes, no = (x[(y == end) & np.isfinite(x)] for end in (y.max(), y.min()))
    if min(len(yes), len(no)) < _FEWEST_WITH_STATUS or not _is_yes_or_no(y):
        return False
    return np.ptp(np.append(yes, no)) > 0 and (_cuts(yes, no) or _cuts(-yes, -no))


def _is_yes_or_no(y: Floats) -> bool:
    return bool(((y == y.min()) | (y == y.max())).all())


def _parts_of_event(covariates: pd.DataFrame, y: Floats) -> list[str]:
    """The statuses that make up a composite event, such as "stroke or death".

    A group at high risk may all have the event too, but such groups do not hold all its cases.
    """
    event = y == y.max()
    if not _is_yes_or_no(y) or min(event.sum(), (~event).sum()) < _FEWEST_WITH_STATUS:
        return []
    parts, covered = [], np.zeros(len(y), bool)
    for name in covariates:
        for status in _statuses(covariates[name]):
            if event[status].all() and event.mean() ** status.sum() < 1e-3 / covariates.shape[1]:
                parts.append(name)
                covered |= status
    return parts if covered[event].mean() > 0.9 else []


def _change_at_threshold(X: Floats, y: Floats) -> list[int]:
    """The two columns whose difference or ratio settles a yes or no, as it does for "responded"."""
    if not (_is_yes_or_no(y) and (pair := likeliest_pair(X, y))):
        return []
    first, second = X[:, pair].T
    changes = (first - second, first / np.where(second == 0, np.nan, second))
    # A change that is exactly at the threshold may have been compared before rounding or after.
    found = any(_is_threshold_of(x, y) for change in changes for x in (change, change.round(9)))
    return sorted(pair) if found else []


def _ranks(values: Floats) -> Floats:
    _, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    return (np.cumsum(counts) - counts / 2)[which]


def _statuses(column: pd.Series) -> list[Bools]:
    """The rows of each of a few levels. A date of death is a status too: it is there or not."""
    codes, levels = pd.factorize(column)
    return [codes == k for k in range(-1, len(levels) if len(levels) <= _FEW_LEVELS else 0)]


def _implies(status: Bools, y: Floats) -> bool:
    inside, outside = y[status], y[~status]
    if min(len(inside), len(outside)) < _FEWEST_WITH_STATUS:
        return False
    return _fixes_one_value(inside, outside) or _cuts(inside, outside) or _cuts(-inside, -outside)


def _fixes_one_value(inside: Floats, outside: Floats) -> bool:
    """As "died" fixes a score at 0, and "bought nothing" a sum spent."""
    value = np.median(inside)
    if (inside != value).mean() > 0.002:
        return False
    elsewhere = int((outside == value).sum())
    # A low-risk group may have no events too, but then most other rows have none either.
    if elsewhere > len(outside) / 2 or elsewhere > 2 * len(inside):
        return False
    share = (elsewhere + len(inside)) / (len(inside) + len(outside))
    return bool(len(inside) * np.log(share) < np.log(1e-9))


def _cuts(high: Floats, low: Floats) -> bool:
    """As "responded" parts the outcomes at a threshold."""
    if (high <= np.quantile(low, 0.998, method="higher")).mean() > 0.002:
        return False
    # Two kinds of people whose outcomes lie far apart leave a gap; a threshold leaves none.
    gap = np.quantile(high, 0.05, method="lower") - np.quantile(low, 0.95, method="higher")
    step = np.diff(np.unique(np.append(high, low))).min()
    return bool(gap <= max(step, 0.6 * max(high.std(), low.std())))


def _together(covariates: pd.DataFrame, y: Floats) -> list[Leak]:
    rows = np.random.default_rng(0).permutation(len(y))[:_FORMULA_ROWS]
    features = [
        (name, values) for name in covariates for values in _features(covariates[name].iloc[rows])
    ]
    count = max(400, _PAIR_CELLS // max(1, len(features)) ** 2)
    found: list[Leak] = []
    while len(features) > 1 and len(found) < _MOST_FORMULAS:
        X = np.column_stack([values[:count] for _, values in features])
        terms = find_formula(X, y[rows][:count]) or _change_at_threshold(X, y[rows][:count])
        leak = tuple(dict.fromkeys(features[k][0] for k in terms))
        if not leak:
            break
        found.append(leak)
        features = [(name, values) for name, values in features if name not in leak]
    return found


def _features(column: pd.Series) -> list[Floats]:
    if column.dtype.kind in "mM":
        return [as_days(column, "a date")]
    if column.dtype.kind in "biuf":
        return [column.to_numpy(dtype=float, na_value=np.nan)]
    codes, levels = pd.factorize(column)
    marked = range(1, len(levels)) if len(levels) <= _FEW_LEVELS else ()
    return [np.where(codes < 0, np.nan, codes == k) for k in marked]
