"""A fitted model, and all that it says of new people.

In: a `Model` and a user's rows.
Out: bounds, flags and recommendations.
Imports: `weights` and below.
"""
