"""Kinds of people that can be said in words, and the search for the kind that stands out.

In: encoded covariates, and a number for each row.
Out: a `Rule`, such as "age over 71 and eGFR under 45", and what the search for it cost.
Imports: `data` and below.
"""
