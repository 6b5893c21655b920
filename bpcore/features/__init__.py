"""What the bounds are linear in: the feature map of each kernel.

In: encoded rows, and any nuisance predictions.
Out: a `Design` for each arm.
Imports: `learners` and below.
"""
