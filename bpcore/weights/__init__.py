"""Who the promise is for: one weight a row, and who the rows cannot speak for.

In: a `Cohort`.
Out: a `Weighting`, the weighted `Rows` and their `Profile`.
Imports: `settings`, `features` and below.
"""
