"""The grid of candidates, and the programs that train each one.

In: a `Cohort` and its `Weighting`.
Out: a `Search`, and a `Trial` for each candidate.
Imports: `forecast` and below.
"""
