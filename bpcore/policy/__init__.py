"""From each person's table of options to a choice and a reason.

In: a `Menu`, such as the arms or a grid of doses, and a `Policy` that fills the table from it.
Out: a `Choice`.
Imports: `fitted` and below.
"""
