"""Notice covariates that may follow from the treatment, as taking up an offer does."""

import re
from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from bpcore.data.encoder import Encoder
from bpcore.data.figures import figure
from bpcore.data.names import flag, listing, quote
from bpcore.data.outcomes import Outcomes
from bpcore.data.words import NAMED_AS_EARLIER, NAMED_AS_LATER, name_words
from bpcore.numerics.arrays import Bools, Floats, Ints
from bpcore.numerics.survival import kaplan_meier
from tasks.io.tables.identifiers import is_place
from tasks.io.tables.suspects import explained_by_levels

_FEWEST_ROWS = 15
_ROWS = 10_000


def mediators(covariates: pd.DataFrame, arm: Ints) -> tuple[list[str], list[str]]:
    """Those that one arm all but lacks, and those that only a name suggests. `arm` 0 is control."""
    some = slice(None, None, len(arm) // _ROWS + 1)
    signs = {
        str(name): _sign(str(name), column, arm[some])
        for name, column in covariates.iloc[some].items()
    }
    return [n for n in signs if signs[n] == "rows"], [n for n in signs if signs[n] == "name"]


def _sign(name: str, column: pd.Series, arm: Ints) -> Literal["rows", "name"] | None:
    words = name_words(name)
    if NAMED_AS_EARLIER.search(words) or is_place(name):
        return None
    is_named, is_linked = bool(NAMED_AS_LATER.search(words)), False
    codes = pd.factorize(column, use_na_sentinel=False)[0]
    for k in np.unique(arm):
        own = arm == k
        unusual = codes != np.bincount(codes[own]).argmax()
        here, elsewhere = unusual[own].mean(), unusual[~own].mean()
        is_telling = min(unusual[~own].sum(), elsewhere * own.sum()) >= _FEWEST_ROWS
        # A few kinds of people who never get a treatment more likely have a contraindication.
        least = 0.1 if k == 0 or is_named else 0.5
        if is_telling and elsewhere >= least and here <= elsewhere / 50:
            return "rows"
        if is_named and is_telling and explained_by_levels(column, own) > 0.1:
            is_linked = True
    return "name" if is_linked else None


def named_mediator_warning(names: Sequence[str]) -> str:
    """A confounder goes with the arm just as closely, so this takes no side and gives no figure."""
    return (
        f"By name alone, {listing(names)} may come after treatment; the rows cannot tell. Check "
        "when each was recorded. What was known before treatment was chosen must stay, since the "
        "arms differ in it and the effect would be biased without it. Only what came later belongs "
        "in --exclude."
    )


def mediator_warning(
    names: Sequence[str],
    covariates: pd.DataFrame,
    arm: Ints,
    arms: Sequence[str],
    outcomes: Outcomes | None,
    weights: Floats,
) -> str:
    it, effects = "it" if len(names) == 1 else "them", ""
    others = covariates.drop(columns=list(names))
    found = _rough_effects(others, arm, len(arms), outcomes, weights) if outcomes else None
    if found is not None:
        each = (
            f"{'+' * bool(effect > 0)}{figure(effect, 3)} for arm {quote(label)}"
            for label, effect in zip(arms[1:], found, strict=True)
        )
        effects = f" Without {it}, a linear fit puts the average effect at about {', '.join(each)}."
    # The flag parts names at commas, unless they are in quotation marks.
    written = ('"{}"'.format(n.replace('"', '""')) if re.search('[,"]', n) else n for n in names)
    return (
        f"{listing(names)} may come after treatment, since the arms differ so sharply in {it}. If "
        f"so, give {flag('exclude', ','.join(written))}: to adjust for what follows from a "
        "treatment can hide its effect or turn it round, and no choice of population mends that."
        f"{effects} Keep {it} only if known before treatment was chosen."
    )


def _rough_effects(
    covariates: pd.DataFrame, arm: Ints, arms: int, outcomes: Outcomes, weights: Floats
) -> Floats | None:
    """By weighted least squares. It is advice, and nothing is fitted or chosen by it."""
    seen = ~np.isnan(outcomes.y)
    rows = np.flatnonzero(seen)
    rows = np.random.default_rng(0).permutation(rows)[:_ROWS]
    if len(np.unique(arm[rows])) < arms:
        return None
    design = (arm[rows, None] == np.arange(arms)).astype(float)
    if covariates.shape[1]:
        X = Encoder.fit(covariates).transform(covariates.iloc[rows]).matrix
        design = np.hstack([design, (X - X.mean(axis=0)) / np.maximum(X.std(axis=0), 1e-12)])
    weighted = design.T * (weights / _still_followed(outcomes, seen, arm))[rows]
    weighted /= weighted[:arms].sum() / len(rows)
    ridge = np.diag(np.arange(design.shape[1]) >= arms)
    means = np.linalg.solve(weighted @ design + ridge, weighted @ outcomes.y[rows])[:arms]
    return means[1:] - means[0]


def _still_followed(outcomes: Outcomes, seen: Bools, arm: Ints) -> Floats:
    """Each row's chance of not having been censored before its time, within its arm."""
    chance = np.ones(len(arm))
    if (followed := outcomes.followed) is not None:
        for own in ((arm == k) & ~np.isnan(followed) for k in np.unique(arm)):
            times, left = kaplan_meier(followed[own], ~seen[own])
            chance[own] = np.append(1, left)[times.searchsorted(followed[own])]
    return np.maximum(chance, 0.025)
