"""What is read from the outcome model for everyone together: effects, causes and sensitivity.

In: weighted rows, and their out-of-fold predictions.
Out: a `Forecast` for the model to keep.
Imports: `diagnostics` and below.
"""
