"""Weighted conformal margins and miss rates, apart from any model.

In: scores and weights, as plain arrays.
Out: margins, and rates with their intervals.
Imports: `numerics` and below.
"""
