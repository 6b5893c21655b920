"""A study: its file, its rows and their split. Nothing here imports Prefect or MLflow.

In: a study file or flags.
Out: a `Study`, and its rows with their roles.
Imports: `store`, `sources` and `tables`.
"""
