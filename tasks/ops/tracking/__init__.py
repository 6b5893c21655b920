"""Runs, models and the registry, in MLflow.

In: stages, metrics and models.
Out: runs and registered versions.
Imports: `study` and below.
"""
