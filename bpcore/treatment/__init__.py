"""The kinds of treatment. Each owns what a level is, and what lies between two of them.

In: a `TrainingSet`, or a model's answers at the levels.
Out: a `FittedOutcome`, a recommendation, or answers for the treatment that a row received.
Imports: `policy` and below.
"""
