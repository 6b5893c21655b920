"""A sparse additive model with interactions, in the manner of MARS (Friedman, 1991).

Terms are products of up to three factors: a column, a step or a hinge in it, or an arm. They are
added one at a time while they pay for themselves, and several randomised fits are averaged.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from bpcore.codec.packing import stored
from bpcore.learners.base import with_arm
from bpcore.learners.sample import Sample
from bpcore.numerics.arrays import Floats, Ints
from bpcore.numerics.scaling import Scaler
from bpcore.numerics.splits import generator

# Limits on time.
_MAX_ROWS = 5_000
_CACHED_ROWS = 8_192
_MAX_TERMS = 60
_FITS = 3
_SHORTLIST = 30
_PARENTS_TRIED = 12
_SILENT_PARENTS = 4
# By judgement: there are more products on offer than plain terms, so more look good by luck.
_PRODUCT_HANDICAP = 0.8
_LINE, _STEP, _RISE, _FALL = range(4)
# What a term must gain in twice the log likelihood: about 2 log(the number of terms on offer).
_PRICE = 14.0

Term = tuple[int, ...]


@stored("factors")
@dataclass(frozen=True)
class Factors:
    column: Ints
    knot: Floats
    shape: Ints

    def __call__(self, X: Floats) -> Floats:
        values = X.T[self.column] - self.knot[:, None]
        steps, rises, falls = (self.shape == shape for shape in (_STEP, _RISE, _FALL))
        values[steps] = values[steps] > 0
        values[rises] = np.maximum(values[rises], 0)
        values[falls] = np.minimum(values[falls], 0)
        return values.T


@stored("additive_model")
@dataclass(frozen=True)
class AdditiveModel:
    factors: Factors
    scaler: Scaler
    terms: tuple[Term, ...]
    coefficients: Floats
    arms: int

    def predict(self, X: Floats) -> Floats:
        of_arm = self.factors.column >= X.shape[1]
        by_arm = self.scaler(
            self.factors(with_arm(X[:1].repeat(self.arms, 0), np.arange(self.arms), self.arms))
        )
        scales = [
            coefficient * by_arm[:, [f for f in term if of_arm[f]]].prod(axis=1)[:, None]
            for term, coefficient in zip(self.terms, self.coefficients, strict=True)
        ]
        others = [[f for f in term if not of_arm[f]] for term in self.terms]
        total = np.zeros((self.arms, len(X)))
        for start in range(0, len(X), _CACHED_ROWS):
            rows = slice(start, start + _CACHED_ROWS)
            values, part = self.factors(with_arm(X[rows], 0, self.arms)).T, total[:, rows]
            values -= self.scaler.mean[:, None]
            values /= self.scaler.scale[:, None]
            for scale, factors in zip(scales, others, strict=True):
                part += scale * reduce(np.multiply, [values[f] for f in factors] or [1.0])
        return total.T


def _offer_factors(X: Floats, arms: int) -> Factors:
    steps = int(np.clip(200 // X.shape[1], 7, 40))
    offered = []
    for index, column in enumerate(X.T):
        values = np.unique(column)
        if len(values) > 1:
            offered.append((index, 0.0, _LINE))
        if len(values) <= 2:
            continue
        ordered = np.sort(column)
        for shapes, count in (((_STEP,), steps), ((_RISE, _FALL), steps // 2)):
            levels = (np.arange(count) + 0.6) / (count + 0.2)
            knots = np.unique(values.searchsorted(ordered[(levels * (len(X) - 1)).astype(int)]))
            knots = knots[knots + 1 < len(values)]
            # Halfway between two values, so that rounding cannot move a row across a step.
            middles = ((values[knots] + values[knots + 1]) / 2).tolist()
            offered += [(index, knot, shape) for knot in middles for shape in shapes]
    offered += [(X.shape[1] + arm, 0.0, _LINE) for arm in range(1, arms)]
    index_of, knot_of, shape_of = zip(*offered, strict=True)
    return Factors(np.array(index_of), np.array(knot_of), np.array(shape_of))


def _silent_parents(values: Floats, sample: Sample, start: list[Term], lines: Ints) -> list[Term]:
    """Columns that matter through a product, in every arm or by arm. Forward selection would never
    reach one that has no effect alone."""
    design = np.vstack([*(values[list(term)].prod(axis=0) for term in start), values[lines]]).T
    residual = sample.weight * (sample.y - design @ np.linalg.lstsq(design, sample.y)[0])
    strength: dict[Term, float] = {}
    for term in start:
        parents = values[lines] * values[list(term)].prod(axis=0) * residual
        z = parents @ values[lines].T / np.sqrt(parents**2 @ values[lines].T ** 2 + 1e-12)
        best = np.abs(np.triu(z)).max(axis=1).round(6)
        strength |= {(*term, int(line)): one for line, one in zip(lines, best, strict=True)}
    clear = [term for term in strength if strength[term] ** 2 > _PRICE]
    return sorted(clear, key=lambda term: -strength[term])[:_SILENT_PARENTS]


def _select(
    values: Floats,
    sample: Sample,
    root_weights: Floats,
    start: list[Term],
    silent: list[Term],
    offered: Ints,
) -> dict[Term, float]:
    """Forward selection. `values` is (factors, rows); the answer maps terms to coefficients."""

    def column(term: Term) -> Floats:
        return root_weights * values[list(term)].prod(axis=0)

    terms, parents = list(start), [*start, *silent]
    y, rows = sample.y, sample.weight.sum()
    target = root_weights * y
    spanned = np.linalg.qr(np.column_stack([column(term) for term in terms]))[0].T
    residual = target - spanned.T @ (spanned @ target)
    # Single precision is enough to make the shortlist, which is most of the work.
    children = values.astype(np.float32)[offered]
    squares = (children**2).T
    exact_parents = np.empty((len(parents) + 2 * _MAX_TERMS, len(y)))
    exact_parents[: len(parents)] = [column(term) for term in parents]
    parent_values = exact_parents[: len(parents)].astype(np.float32)
    norms = parent_values**2 @ squares + 1e-9
    outlook = np.full(len(parents), np.inf)
    best_score, best_size = rows * np.log(residual @ residual + 1e-12), len(terms)
    while len(terms) < min(_MAX_TERMS, len(y) // 4, best_size + 4):
        # A cheap correlation makes a shortlist; the exact gain then picks from it.
        handicap = np.where(np.arange(len(parents)) < len(start), 1.0, _PRODUCT_HANDICAP)
        # Only the new parents and the most promising are tried each time (Friedman, 1993).
        tried = np.argsort(-outlook, kind="stable")[:_PARENTS_TRIED]
        products = children @ (parent_values[tried] * residual.astype(np.float32)).T
        promise = products.T**2 / norms[tried] * handicap[tried, None]
        outlook[tried], promise = promise.max(axis=1), promise.ravel()
        shortlist = np.argpartition(-promise, min(_SHORTLIST, len(promise) - 1))[:_SHORTLIST]
        parent, child = np.divmod(shortlist, len(offered))
        parent = tried[parent]
        fresh = exact_parents[parent] * values[offered[child]]
        fresh -= (fresh @ spanned.T) @ spanned
        left = np.einsum("ij,ij->i", fresh, fresh)
        gain = (fresh @ residual) ** 2 / (left + 1e-9) * handicap[parent]
        gain[left < 1e-3 * norms[parent, child]] = 0
        if gain.max() <= 1e-9:
            break
        # Equivalent terms tie; take the first, whatever rounding says.
        tied = np.flatnonzero(gain >= gain.max() * (1 - 1e-9))
        pick = tied[(parent * len(offered) + child)[tied].argmin()]
        direction = fresh[pick] / np.sqrt(left[pick])
        spanned = np.vstack([spanned, direction])
        residual -= direction * (direction @ residual)
        term = (*parents[parent[pick]], int(offered[child[pick]]))
        terms.append(term)
        for new in (term, term[-1:]):
            if len(new) < 3 and new not in parents:
                exact_parents[len(parents)] = added = column(new)
                parents.append(new)
                outlook = np.append(outlook, np.inf)
                parent_values = np.vstack([parent_values, added], dtype=np.float32)
                norms = np.vstack([norms, parent_values[-1] ** 2 @ squares + 1e-9])
        score = rows * np.log(residual @ residual + 1e-12) + _PRICE * (len(terms) - len(start))
        if score < best_score:
            best_score, best_size = score, len(terms)
    design = np.column_stack([column(term) for term in terms[:best_size]])
    gram = design.T @ design
    coefficients = np.linalg.solve(gram + np.diag(1e-4 * gram.diagonal() + 1e-9), design.T @ target)
    return dict(zip(terms, coefficients.tolist(), strict=False))


def fit_additive(sample: Sample, seed: int) -> tuple[AdditiveModel, Floats]:
    """The model, and how much each covariate matters to it."""
    sample = sample.thin(_MAX_ROWS, seed)
    rng = generator(seed, "additive")
    factors = _offer_factors(sample.X, sample.arm_count)
    raw = factors(with_arm(sample.X, sample.arm, sample.arm_count))
    scaler = Scaler.fit(raw)
    values = np.ascontiguousarray(scaler(raw).T)
    of_arm = factors.column >= sample.X.shape[1]
    start: list[Term] = [(), *((int(factor),) for factor in np.flatnonzero(of_arm))]
    lines = np.flatnonzero((factors.shape == _LINE) & ~of_arm)
    silent = _silent_parents(values, sample, start, lines) if len(lines) else []
    merged: dict[Term, float] = {}
    for _ in range(_FITS):
        offered = np.flatnonzero(
            of_arm | (factors.shape == _LINE) | (rng.random(len(of_arm)) < 0.6)
        )
        root_weights = np.sqrt(rng.gamma(4, 0.25, len(sample)) * sample.weight)
        selected = _select(values, sample, root_weights, start, silent, offered)
        for term, coefficient in selected.items():
            merged[term] = merged.get(term, 0.0) + coefficient / _FITS

    relevance = np.zeros(sample.X.shape[1] + sample.arm_count)
    for term, coefficient in merged.items():
        relevance[factors.column[list(term)]] += (coefficient * values[list(term)].prod(0)).var()
    used = np.array(sorted({factor for term in merged for factor in term}), dtype=np.intp)
    model = AdditiveModel(
        Factors(factors.column[used], factors.knot[used], factors.shape[used]),
        Scaler(scaler.mean[used], scaler.scale[used]),
        tuple(tuple(used.searchsorted(term).tolist()) for term in merged),
        np.array(list(merged.values())),
        sample.arm_count,
    )
    return model, relevance[: -sample.arm_count]
