"""Array types, seeded splits, scaling and thread limits.

In: plain arrays.
Out: plain arrays.
Imports: `codec`.
"""
