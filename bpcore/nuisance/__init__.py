"""The nuisance models: the change, the propensity, being observed, and the density ratio.

In: a `Cohort`.
Out: a `Weighting`, which holds the splits, the models, their out-of-fold predictions and weights.
Imports: `outcome` and below.
"""
