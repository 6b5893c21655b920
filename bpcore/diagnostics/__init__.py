"""What the weighted rows can support: overlap, balance, warnings and refusals.

In: a `Weighting`.
Out: a `Profile`, or a refusal.
Imports: `nuisance` and below.
"""
