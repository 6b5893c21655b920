"""The methods that BP is compared with, behind the same `fit` and `predict_bounds`. Internal.

In: what `PotentialOutcomeBounds.fit` takes.
Out: bounds for each arm.
Imports: the public classes and below.
"""
