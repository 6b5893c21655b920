"""Choose among the trained candidates, and calibrate the winners.

In: a `Search` and its trials.
Out: a `Validation`, then a `Model`.
Imports: `training`, `answers` and below.
"""
