"""Covariates that are part of the treatment, or were made from it."""

import re
from itertools import product

import numpy as np
import pandas as pd

from bpcore.data.labels import as_labels
from bpcore.data.limits import MAX_ARMS
from bpcore.data.meanings.suspicion import (
    Inspected,
    Suspicion,
    as_indicator,
    as_marks,
    rank_correlation,
    settles,
)
from bpcore.data.names import flag, listing, quote
from bpcore.data.words import NAMED_AS_EARLIER, name_words
from bpcore.numerics.arrays import Bools, Floats

SEQUENCE = "the order of a crossover's arms"
_NAMES_ARMS = re.compile(r"\b(arm|treat\w*|trt|tx|drug|therapy|regimen|condition|allocat\w+)\b")
_FOLLOWS_THE_ARM = re.compile(r"rescue|cross(ed)? ?over|switch|\b(post|after)\b")
_NAMES_WEIGHTS = re.compile(r"\b(weights?|wt|wgt|w|sw|ipt?w)\b")
_FEWEST_ROWS, _MOST_COLUMNS = 15, 60
# By judgement: of the controls, the share that makes an arm, by a like name and by the rows alone.
_AN_ARM_BY_NAME, _AN_ARM = 0.05, 0.25
# A weight follows the propensity this closely, upwards in one arm and downwards in the other.
_FOLLOWS = 0.6


def other_arms(table: Inspected) -> Suspicion | None:
    """Indicators that are never on together with the treatment's own."""
    own = str(table.treatment.name)
    searches = (_apart_from(table, treated, own) for treated in _treated(table))
    found, is_everyone = next((one for one in searches if one[0]), ([], False))
    if not found:
        return None
    it = "it marks another arm" if len(found) == 1 else "they mark other arms"
    keep = (
        "Merely to leave that out would count those people as controls. Keep it as a covariate "
        "only if it is a reason why they were not treated."
    )
    factors = own.split("+") if table.arm.max() > 1 else [own]
    flags = " ".join(flag("treatment", name) for name in (*factors, *found))
    flags += ", and name the one that marks the control with --control" * is_everyone
    return Suspicion(
        tuple(found),
        "may mark another arm",
        f"{listing(found)} is never on where the treatment {quote(own)} is, so it may be part of "
        "the treatment.",
        f"If {it}, give {flags}. {keep}",
        f"If {it}, join the columns into one that names each row's arm. {keep}",
    )


def _treated(table: Inspected) -> list[Bools]:
    """Who is treated. Of two arms coded 1 and 2, either may be."""
    if (marks := as_indicator(table.treatment)) is not None:
        return [marks == 1]
    if table.arm.max() == 1:
        return [table.arm == 1, table.arm == 0]
    return [table.arm > 0] * ("+" in str(table.treatment.name))


def _apart_from(table: Inspected, treated: Bools, own: str) -> tuple[list[str], bool]:
    """Also whether they and the treatment leave nobody over."""
    found, taken = [], treated
    if treated.sum() < _FEWEST_ROWS:
        return [], False
    untreated = as_labels(table.treatment[~treated]).levels
    of_indicators = table.arm.max() > 1 or as_indicator(table.treatment) is not None
    for name in sorted(table.covariates, key=lambda name: not _are_akin(name, own)):
        words, akin = name_words(name), _are_akin(name, own)
        if NAMED_AS_EARLIER.search(words) or (_FOLLOWS_THE_ARM.search(words) and not akin):
            continue
        is_on = _is_on(table.frame[name], untreated, of_indicators)
        if is_on is None or is_on[taken].any():
            continue
        share = is_on[~treated].mean()
        is_telling = share * treated.sum() >= _FEWEST_ROWS
        if is_telling and (_AN_ARM_BY_NAME if akin else _AN_ARM) <= share < 0.98:
            found.append(name)
            taken = taken | is_on
    return found, bool(taken.all())


def _is_on(column: pd.Series, untreated: tuple[str, ...], of_indicators: bool) -> Bools | None:
    """Only of a column that is coded as the treatment is."""
    if (marks := as_marks(column)) is not None:
        return marks == 1 if of_indicators else None
    if column.iloc[:200].nunique() == 2 and len((labels := as_labels(column)).levels) == 2:
        off = [k for k, level in enumerate(labels.levels) if level in untreated]
        return labels.codes == 1 - off[0] if off else None
    return None


def _are_akin(first: str, second: str) -> bool:
    """As treat_a and treat_b are, or arm1 and arm2."""
    one, other = (set(re.findall(r"[^\W\d_]{2,}", name_words(name))) for name in (first, second))
    return bool(one & other) or (len(first) > 2 and first[:-1] == second[:-1])


def finer_treatment(table: Inspected) -> Suspicion | None:
    """A column of arms, of which the treatment's control lumps several together."""
    own = str(table.treatment.name)
    for name in table.covariates:
        column, words = table.frame[name], name_words(name)
        if column.iloc[:200].nunique() > MAX_ARMS or column.nunique() > MAX_ARMS:
            continue
        labels = as_labels(column)
        # Whatever it is called, one of its values may be the treatment itself.
        is_one_value = len(np.unique(labels.codes[table.arm > 0])) == 1
        if not (is_one_value or _NAMES_ARMS.search(words) or _are_akin(name, own)):
            continue
        shares = pd.Series(labels.codes[table.arm == 0]).value_counts(normalize=True)
        lumped = [labels.levels[k] for k, share in shares.items() if k >= 0 and share > 0.1]  # type: ignore[index,operator]
        if len(lumped) > 1 and settles(labels.codes, table.arm) > 0.99:
            return Suspicion(
                (name,),
                "may be the whole treatment",
                f"{quote(name)} may be part of the treatment: it settles {quote(own)}, whose "
                f"control holds {listing(lumped)} together.",
                f"If those are arms, give {flag('treatment', name)} {flag('exclude', own)}. If it "
                "decided who was treated, keep it.",
                "If those are arms, pass that column as the treatment.",
            )
    return None


def saved_weights(table: Inspected) -> Suspicion | None:
    """Inverse propensity weights rise with the propensity among controls, and fall among the
    treated, as nothing measured before treatment does."""
    measured = {
        name: values
        for name in table.covariates[:_MOST_COLUMNS]
        if (values := table.numbers(name)) is not None and np.nanstd(values) > 0
    }
    if table.arm.max() != 1 or len(measured) < 2 or len(table.arm) < 5 * len(measured):
        return None
    names, X = list(measured), np.column_stack([*measured.values()])
    X = np.nan_to_num((X - np.nanmean(X, axis=0)) / np.nanstd(X, axis=0))
    # A weight's name may also be a body's, so the propensity is tried with and without them all.
    plain = np.array([not _NAMES_WEIGHTS.search(name_words(name)) for name in names])
    products, towards = X.T @ X + np.eye(len(names)), X.T @ (table.arm - table.arm.mean())
    found = []
    for k, name in enumerate(names):
        if not (np.nanmin(measured[name]) > 0 and len(np.unique(measured[name])) > 10):
            continue
        others = np.arange(len(names)) != k
        for used in (others, *[others & plain] * (not plain[k] and bool((others & plain).any()))):
            score = X[:, used] @ np.linalg.solve(products[np.ix_(used, used)], towards[used])
            if _turns_with_the_arm(X[:, k], score, table.arm == 1):
                found.append(name)
                break
    found = [name for name in found if not plain[names.index(name)]] or found
    if not found:
        return None
    return Suspicion(
        tuple(found),
        "looks like propensity weights",
        f"{listing(found)} looks like saved propensity weights, which are made from the treatment: "
        "it rises with the chance of treatment among the controls, and falls among the treated.",
        f"Give {' '.join(flag('exclude', name) for name in found)}, and do not pass it as weights: "
        "the run makes its own.",
        "Leave it out of X, and do not pass it as sample_weight: the fit makes its own.",
    )


def _turns_with_the_arm(values: Floats, score: Floats, treated: np.ndarray) -> bool:
    # Most columns are ruled out by their plain correlation, which is quicker than by ranks.
    if (values[treated] - values[treated].mean()) @ score[treated] >= 0:
        return False
    among = [rank_correlation(values[rows], score[rows]) for rows in (~treated, treated)]
    return among[0] > _FOLLOWS and among[1] < -_FOLLOWS


def sequences(table: Inspected) -> Suspicion | None:
    """In a crossover, a column that with the period settles the arm, though everyone had each."""
    had = pd.Series(table.arm).groupby(table.person).nunique()
    if (had > 1).mean() < 0.8:
        return None
    codes = {
        str(name): pd.factorize(column, use_na_sentinel=False)[0]
        for name, column in table.frame.items()
        if 2 <= column.nunique() <= min(24, len(had) / 5)
    }
    fixed = [name for name in codes if settles(table.person, codes[name]) == 1]
    periods = [
        name for name in codes if name not in fixed and settles(codes[name], table.arm) < 0.9
    ]
    found = [
        name
        for name, period in product(fixed, periods)
        if name in table.covariates and settles(24 * codes[name] + codes[period], table.arm) > 0.98
    ]
    if not (found := list(dict.fromkeys(found))):
        return None
    return Suspicion(
        tuple(found),
        SEQUENCE,
        f"{listing(found)} is made from the treatment: it is {SEQUENCE}, and with the period it "
        "settles the arm. Each person had every arm, so it confounds nothing.",
        f"Give {' '.join(flag('exclude', name) for name in found)}.",
        "Leave it out of X.",
    )
