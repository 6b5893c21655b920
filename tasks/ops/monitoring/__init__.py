"""Judge the champion on newly labelled rows, without training.

In: the champion's run, and a file of rows.
Out: a series in MLflow, and perhaps an alarm.
Imports: `retraining` and below.
"""
