"""The grid of candidates, their programs, the choice among them, and their calibration.

In: a `Weighting`.
Out: a `Search`, a `Trial` for each candidate, a `Validation`, and then a `Model`.
Imports: `treatment` and below.
"""
