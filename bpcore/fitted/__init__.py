"""A fitted model, which is what a model file holds, and its answers on encoded rows.

In: encoded rows.
Out: `AtLevels`, their bounds, predictions and flags under each arm.
Imports: `effects` and below.
"""
