"""The kinds of outcome. Each owns its model, its distribution and its limits.

In: a `TrainingSet`.
Out: a `FittedOutcome`, with each row's out-of-fold predictions.
Imports: `settings`, `data` and below.
"""
