"""A fitted model, and all that it says of new people.

In: a `Model` and a user's rows.
Out: bounds, chances, flags and recommendations.
Imports: `forecast` and below.
"""
