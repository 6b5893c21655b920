"""Regressions that supply a conditional mean and a scale for each person and arm.

In: a `Sample` of rows and its folds.
Out: a `LocationScaleModel`, and its out-of-fold `OutcomePredictions`.
Imports: `numerics` and below.
"""
