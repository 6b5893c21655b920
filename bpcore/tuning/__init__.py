"""The estimator as scikit-learn's tools need it, and the score by which they compare candidates.

In: a table that holds the treatment as a column, and the outcome.
Out: `BoundsEstimator`.
Imports: `estimator` and all below it.
"""
