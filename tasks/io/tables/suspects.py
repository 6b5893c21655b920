"""Spot columns that should not be covariates, or whose values are not what they seem."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bpcore.data.labels import label_text
from bpcore.data.limits import MAX_LEVELS, MISSING_CODES
from bpcore.data.names import flag, listing, quote
from bpcore.numerics.arrays import Bools, Floats, Ints
from tasks.io.tables.identifiers import is_identifier, names_people

_WITH_UNIT = r"[<>~]?\s*[-+$€£]?\s*[\d.,]+\s*[^\d\s]{0,8}"
_MOST_CODES = 100
_SHARED_BY = 5


def reason_to_leave_out(name: str, column: pd.Series) -> str | None:
    present = column.dropna()
    if present.empty:
        return "empty"
    if column.dtype.kind in "fmM" and not _is_whole(present):
        varies = len(present) < len(column) or present.min() < present.max()
        return None if varies else "the same in every row"
    count = present.nunique()
    if count == 1 and len(present) == len(column):
        return "the same in every row"
    if is_identifier(name, column):
        return "an identifier"
    if column.dtype.kind in "iuf":
        return None
    all_differ = count == len(column) >= 20
    if isinstance(column.dtype, pd.CategoricalDtype) and count <= MAX_LEVELS and not all_differ:
        return None
    if count > MAX_LEVELS or (count >= 20 and 2 * count > len(present)):
        return "an identifier or free text"
    return None


def shared_label_warnings(frame: pd.DataFrame, left_out: Mapping[str, str]) -> list[str]:
    """Many rows share a hospital or a diagnosis, so it is no identifier, and may confound."""
    counts = {
        name: frame[name].value_counts()
        for name, why in left_out.items()
        if why.startswith("an identifier") and not names_people(name, frame[name])
    }
    return [
        f"Column {quote(name)} was left out, since it has {len(rows):,} labels"
        + f" and a covariate may have {MAX_LEVELS:,}" * (len(rows) > MAX_LEVELS)
        + f". But about {rows.mean():,.0f} rows share each, so it may bear on both the treatment "
        f"and the outcome. If it names places or providers, give {flag('clusters', name)}. If it "
        "describes people, merge its labels into broader ones."
        for name, rows in counts.items()
        if rows.mean() >= _SHARED_BY
    ]


def _is_whole(present: pd.Series) -> bool:
    return present.dtype.kind == "f" and bool((present == np.rint(present)).all())


def number_with_unit(column: pd.Series) -> str | None:
    """A cell such as "72 kg", where the column is many different ones of that sort."""
    if not pd.api.types.is_string_dtype(column.dtype) or column.dtype == "category":
        return None
    texts = pd.Series(column.dropna().iloc[:2000].unique()).astype(str)
    measured = texts[texts.str.fullmatch(_WITH_UNIT) & ~texts.str.fullmatch(r"[-+\d.]+")]
    units = measured.str.replace(r"[\d.,\s]", "", regex=True).nunique()
    is_measure = len(measured) > max(15, 0.8 * len(texts)) and units <= 3
    return measured.iloc[0] if is_measure else None


def missing_code_warnings(columns: Mapping[str, Floats]) -> list[str]:
    """Warn of a value such as -999 that stands far from all the others in its column."""
    codes = {name: _missing_code(values) for name, values in columns.items()}
    found = []
    for name, code in codes.items():
        if code is None:
            continue
        mend = f"give --missing={code}"
        # The flag holds for every column, and 99 may be a true age or a true number of days.
        if true := [c for c in columns if codes[c] != code and (columns[c] == code).any()]:
            mend = f"blank those cells, since --missing would blank it in {listing(true, 3)} too"
        found.append(
            f"Column {quote(name)} holds {code}, far from its other values. "
            f"If that means no value, {mend}."
        )
    return found


def _missing_code(values: Floats) -> int | None:
    for code in MISSING_CODES:
        if code not in (np.nanmin(values), np.nanmax(values)):
            continue
        rest = values[(values != code) & ~np.isnan(values)]
        if len(rest) >= 10 and np.abs(rest - code).min() > 2 * np.ptp(rest) > 0:
            return code
    return None


def rows_apart(ids: pd.Series, has_treatment: Bools, has_outcome: Bools) -> str | None:
    """Say so where outcomes stand on other rows of a person than their treatment does."""
    stranded = has_outcome & ~has_treatment & ids.isin(ids[has_treatment].dropna()).to_numpy()
    if stranded.sum() <= 0.1 * has_outcome.sum():
        return None
    person = ids[stranded].iloc[0]
    treated_on = ids.index[has_treatment & ids.isin([person]).to_numpy()][0]
    return (
        f"The treatment and the outcome stand on different rows of one person: {quote(ids.name)} "
        f"{quote(label_text(person))} has the treatment on row {treated_on} and an outcome on row "
        f"{ids.index[stranded][0]}, and {stranded.sum():,} outcomes are apart like this. Reshape "
        "the table to one row a person: take the row with the treatment and what was known by "
        "then, and add the outcome from the follow-up row. Keep the people who have no outcome."
    )


def treatment_warning(name: str) -> str:
    return (
        f"Column {quote(name)} all but gives away the treatment, so the arms hardly overlap. If it "
        "is another name for the treatment, or follows from it, leave it out with --exclude. If it "
        "decided who was treated, keep it: without it the answers would look sound and be biased."
    )


def gives_away_treatment(column: pd.Series, arm: Ints) -> bool:
    arms = np.unique(arm)
    # No learner looks up each value of a measurement, though each may belong to one arm.
    has_levels = column.dtype.kind not in "iuf" or column.nunique() <= _MOST_CODES
    for own in (arm == k for k in (arms[1:] if len(arms) == 2 else arms)):
        if min(own.sum(), (~own).sum()) < 5:
            continue
        marks = (column, column.isna()) if has_levels else (column.isna(),)
        if any(explained_by_levels(mark, own) > 0.9 for mark in marks):
            return True
        if column.dtype.kind in "iufM" and column.notna().mean() > 0.9:
            # The area under the ROC curve, from ranks.
            ranks = column.rank().fillna((column.count() + 1) / 2).to_numpy(dtype=float)
            if abs(ranks[own].mean() - ranks[~own].mean()) / column.count() > 0.495:
                return True
    return False


def explained_by_levels(column: pd.Series, target: np.ndarray) -> float:
    """The share of the target's variance that the column's levels explain, adjusted for chance."""
    codes, levels = pd.factorize(column, use_na_sentinel=False)
    if 5 * len(levels) > len(target) or target.var() == 0:
        return 0.0
    means = np.bincount(codes, target) / np.bincount(codes)
    left = ((target - means[codes]) ** 2).sum() / (len(target) - len(levels))
    return float(1 - left / target.var(ddof=1))
