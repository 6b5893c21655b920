"""What the bounds are linear in: the feature map of each kernel.

In: encoded rows, and any learned signals.
Out: a `Design` for each arm.
Imports: `learners` and below.
"""
