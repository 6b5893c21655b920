"""The user's data, checked and encoded, and its splits.

In: whatever holds a user's columns.
Out: a `Cohort`, which holds nothing fitted and never changes, and its `Splits`.
Imports: `learners` and below.
"""
