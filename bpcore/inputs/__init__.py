"""A user's covariates, treatments and outcomes, checked and turned into arrays.

In: frames, series and lists as people have them.
Out: a `Cohort`, or an error that gives the mend.
Imports: `numerics` and below.
"""
