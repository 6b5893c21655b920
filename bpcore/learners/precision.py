"""Weigh each row by how quiet its noise is, so that noisy people do not blur the quiet ones."""

from dataclasses import replace

import numpy as np

from bpcore.learners.curves import fit_curves
from bpcore.learners.sample import Sample
from bpcore.numerics.arrays import Floats

# A limit on time.
_NOISE_ROWS = 2_000
# By judgement: no row counts for more than this many of its arm's mean noise.
_MOST_PRECISE = 20.0


def _by_arm(values: Floats, rows: Sample) -> Floats:
    counts = np.bincount(rows.arm, minlength=rows.arm_count)
    return np.bincount(rows.arm, values, rows.arm_count) / np.maximum(counts, 1)


def weigh_by_precision(sample: Sample, mean: Floats, seed: int) -> tuple[Sample, Floats]:
    """The rows, and each arm's noise variance at a precision of 1. `mean` is a first fit's."""
    errors, precision = sample.y - mean, np.ones(len(sample))
    mean_error = _by_arm(np.abs(errors), sample)[sample.arm] + 1e-6
    sizes = replace(
        sample,
        X=np.column_stack([mean, sample.X]).round(6),
        y=(np.abs(errors) / mean_error).round(6),
    )
    # The errors of a yes or no, or of a constant, tell only the mean over again.
    varied = [len(np.unique(sample.y[sample.arm == arm])) > 2 for arm in range(sample.arm_count)]
    if (told := np.array(varied)[sample.arm]).any():
        curves = fit_curves(sizes.take(told).thin(_NOISE_ROWS, seed), 0, seed)
        variance = np.exp(2 * curves.predict(sizes.X)[sample.own])
        relative = _by_arm(variance, sample)[sample.arm] / variance
        precision[told] = np.minimum(relative, _MOST_PRECISE)[told].round(6)
    weighed = replace(sample, weight=sample.weight * precision)
    return weighed, _by_arm(precision * errors**2, sample).round(4)
