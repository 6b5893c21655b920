"""Find and remove all that a home holds of a person.

In: a study, and the identifiers of people who have withdrawn.
Out: a plan; then a home without them, and a list of what could not be reached.
Imports: `monitoring` and below.
"""
