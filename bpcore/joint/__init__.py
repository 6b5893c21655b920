"""Several outcomes of the same people, as one estimator.

In: a user's rows, and an estimator for each outcome.
Out: a fitted `JointBounds`.
Imports: `estimator` and all below it.
"""
