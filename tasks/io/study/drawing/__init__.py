"""Draw the rows that a fit needs from a table that is too large to hold.

In: `Parts`, and the columns that tell rows, people and clusters apart.
Out: a `Draw`: the rows, each one's chance of having been drawn, and counts of all the others.
Imports: `tables`, `runtime`, and of `study` only `row_keys`.
"""
