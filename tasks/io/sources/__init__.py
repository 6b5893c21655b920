"""The rows of the built-in studies. Plain functions: nothing here imports Prefect or MLflow.

In: a seed, and the path of any published file.
Out: a frame with true potential outcomes.
Imports: nothing else in `tasks`.
"""
