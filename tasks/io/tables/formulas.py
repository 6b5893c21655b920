"""Find a few columns from which the outcome can be worked out.

A sum or a difference is linear in its columns, and a ratio, a product or a percent change is linear
in their logarithms. The treatment is not among the columns: a formula that holds in every arm
without it must take in the treatment's effect, as no measurement made beforehand could.
"""

from collections.abc import Iterator

import numpy as np

from bpcore.numerics.arrays import Floats, Ints

# What a formula may leave, as a share of the outcome's spread. This allows for rounding, and is
# an R² of 0.995; a baseline score that correlates 0.9 with the outcome leaves 0.44.
_CLOSE = 0.07
# The share of rows that may be slips of the keyboard.
_SLIPS = 0.05
# Enough for the items of a long questionnaire.
_MOST_TERMS = 60
_FEWEST_ROWS = 10
# A change is a ratio less 1, a percent change is 100 times that, and a loss has the other sign.
_SHIFTS = (0, 1, -1, 100, -100)


def find_formula(X: Floats, y: Floats) -> list[int]:
    """The columns of X, which may have gaps, that give y; or none.

    Half of the rows choose the columns and the other half test them, so chance finds nothing.
    """
    if len(y) < 2 * _FEWEST_ROWS or X.shape[1] < 2:
        return []
    for features, targets in _scales(X, y):
        for target in targets:
            known = np.flatnonzero(np.isfinite(target))
            search, test = known[::2], known[1::2]
            if len(test) < _FEWEST_ROWS:
                continue
            terms = _grow(features[search], target[search])
            if terms and _left(features[:, terms][test], target[test]) < _CLOSE:
                return _prune(features[known], target[known], terms)
    return []


def likeliest_pair(X: Floats, y: Floats) -> list[int]:
    """The two columns of X that together tell most of y; or none."""
    Z, present, usable = _standardised(X)
    if len(usable) < 2 or np.ptp(y) == 0:
        return []
    return usable[_best_pair(Z, present, (y - y.mean()) / y.std())].tolist()


def _scales(X: Floats, y: Floats) -> Iterator[tuple[Floats, list[Floats]]]:
    yield X, [y]
    # On an outcome with few values, a logarithm only renames them.
    if len(np.unique(y)) >= _FEWEST_ROWS:
        logs = _log(X)
        yield logs, [y, *(_log(y + shift) for shift in _SHIFTS if _could_be_ratio(y, shift))]


def _could_be_ratio(y: Floats, shift: int) -> bool:
    return shift == 0 or (np.sign(y + shift) == np.sign(shift)).mean() > 0.8


def _log(values: Floats) -> Floats:
    return np.log(np.abs(np.where(values == 0, np.nan, values)))


def _standardised(X: Floats) -> tuple[Floats, np.ndarray, Ints]:
    """The usable columns with 0 in their gaps, where they have values, and their positions."""
    present = ~np.isnan(X)
    count = np.maximum(present.sum(axis=0), 1)
    mean = np.nansum(X, axis=0) / count
    centred = np.where(present, X - mean, 0.0)
    spread = np.sqrt((centred**2).sum(axis=0) / count)
    usable = np.flatnonzero((spread > 1e-9 * np.abs(mean)) & (count >= _enough(len(X))))
    return centred[:, usable] / spread[usable], present[:, usable], usable


def _grow(X: Floats, y: Floats) -> list[int]:
    """Add one column at a time to the best pair: neither end of a change need tell of it alone."""
    Z, present, usable = _standardised(X)
    if len(usable) < 2 or np.ptp(y) == 0:
        return []
    y = (y - y.mean()) / y.std()
    terms = _best_pair(Z, present, y)
    while terms:
        if _left(X[:, usable[terms]], y) < _CLOSE:
            return usable[terms].tolist()
        rows = np.flatnonzero(present[:, terms].all(axis=1))
        if len(terms) >= min(_MOST_TERMS, len(usable), len(rows) / 3):
            break
        term = _next_term(Z[rows], y[rows], terms)
        if term is None:
            break
        terms.append(term)
    return []


def _enough(rows: int) -> float:
    """Columns that few rows have could give the outcome away only for them."""
    return max(_FEWEST_ROWS, rows / 5)


def _best_pair(Z: Floats, present: np.ndarray, y: Floats) -> list[int]:
    """Every pair's R², each on the rows that have both columns. Z is 0 where it has a gap."""
    has = present.astype(float) if not present.all() else np.ones((len(y), 1))
    n = np.maximum(has.T @ has, 1)
    # Entry (i, j) sums over the rows that have both, and is of column i where one is meant.
    z, t = Z.T @ has, (has.T * y) @ has
    zz, tt = (Z**2).T @ has - z**2 / n, (has.T * y**2) @ has - t**2 / n
    zt, cross = (Z.T * y) @ has - z * t / n, Z.T @ Z - z * z.T / n
    determinant = zz * zz.T - cross**2
    explained = zt**2 * zz.T + zt.T**2 * zz - 2 * zt * zt.T * cross
    sound = (determinant > 1e-10 * n**2) & (tt > 1e-6 * n) & (n >= _enough(len(y)))
    if not sound.any():
        return []
    share = np.where(sound, explained / np.where(sound, determinant * tt, 1), -1)
    return [int(k) for k in np.unravel_index(share.argmax(), share.shape)]


def _next_term(Z: Floats, y: Floats, terms: list[int]) -> int | None:
    basis, _ = np.linalg.qr(np.column_stack([np.ones(len(y)), Z[:, terms]]))
    residual = y - basis @ (basis.T @ y)
    unexplained = (Z**2).sum(axis=0) - ((basis.T @ Z) ** 2).sum(axis=0)
    gain = (residual @ Z) ** 2 / np.where(unexplained > 1e-8 * len(y), unexplained, np.inf)
    # One of at most so many terms that make up the rest must explain about its share of it.
    return int(gain.argmax()) if gain.max() * 2 * _MOST_TERMS > residual @ residual else None


def _prune(X: Floats, y: Floats, terms: list[int]) -> list[int]:
    """Drop the columns that the search picked up on its way."""
    rows = ~np.isnan(X[:, terms]).any(axis=1)
    X, y = X[rows], y[rows]
    allowed = max(_CLOSE, 1.2 * _left(X[:, terms], y))
    for term in terms[::-1]:
        rest = [other for other in terms if other != term]
        if rest and _left(X[:, rest], y) < allowed:
            terms = rest
    return sorted(terms)


def _left(X: Floats, y: Floats) -> float:
    """What the best linear fit leaves of y's spread, on the complete rows and less a few slips."""
    complete = ~np.isnan(X).any(axis=1)
    X, y = X[complete], y[complete]
    values, counts = np.unique(y, return_counts=True)
    # Where most outcomes are one value, only the others put a formula to the test.
    varied = len(y) - counts.max(initial=0)
    if varied < X.shape[1] + _FEWEST_ROWS // 2:
        return np.inf
    design = np.column_stack([np.ones(len(y)), (X - X.mean(axis=0)) / (X.std(axis=0) + 1e-300)])
    kept: Ints = np.arange(len(y))
    slips = int(_SLIPS * varied) if len(values) >= _FEWEST_ROWS else 0
    for _ in range(3 if slips else 1):
        errors = np.abs(y - design @ np.linalg.lstsq(design[kept], y[kept])[0])
        kept = np.argsort(errors)[: len(y) - slips]
    overall = np.sqrt((errors[kept] ** 2).sum() / (len(kept) - design.shape[1])) / y[kept].std()
    # A few very large outcomes can hide that the fit says little of the usual ones.
    usual = np.median(np.abs(y - np.median(y)))
    return float(max(overall, np.median(errors) / usual / 2 if usual else 0))
