"""One distribution a person and arm, and what is read from it for everyone together.

In: a `Cohort`, its `Weighting` and its folds.
Out: each row's out-of-fold `Signals`, and a `Forecast` for the model to keep.
Imports: `weights` and below.
"""
